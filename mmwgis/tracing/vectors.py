"""Points and directions in the plane, as complex numbers: x east, y north."""

import math

from mmwgis._jit import inline


@inline
def dot(a: complex, b: complex) -> float:
    """Return the scalar product."""
    return a.real * b.real + a.imag * b.imag


@inline
def cross(a: complex, b: complex) -> float:
    """Return the cross product, which is positive when `b` lies to the left of `a`."""
    return a.real * b.imag - a.imag * b.real


@inline
def scaled(a: complex, factor: float) -> complex:
    """Return `a * factor` in two products, where a complex product takes four."""
    return complex(a.real * factor, a.imag * factor)


@inline
def mirror_of(wall: complex) -> complex:
    """Return the mirror in a wall's direction, for `mirrored`."""
    return scaled(wall * wall, 1 / dot(wall, wall))


@inline
def mirrored(direction: complex, mirror: complex) -> complex:
    """Return a direction's reflection."""
    return mirror * complex(direction.real, -direction.imag)


@inline
def norm(a: complex) -> float:
    """Return the length, far sooner than `abs` does."""
    return math.sqrt(dot(a, a))
