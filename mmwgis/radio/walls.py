"""What walls are made of (ITU-R P.2040-4, Table 3), and their Fresnel reflection.

The field is a complex pair: `upright`, in the vertical plane of the ray, and `level`. A wall splits
it into a part in the plane of incidence (TM) and one across it (TE). For a level ray `upright` is
all TE; for a sloping one each bounce mixes the two. The pair's axes are mirrored along with the
ray, so that a perfect conductor gives −1 for both parts, and their handedness flips at each bounce.
"""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from numpy.typing import NDArray

from mmwgis import _report
from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._wording import did_you_mean, listed, quoted
from mmwgis.errors import SettingError
from mmwgis.scenario.settings import WallSettings
from mmwgis.tracing.paths import Paths

Permittivities = NDArray[np.complex128]
NO_MATERIAL = 0j


_LEAST_GAIN = 1e-30

Pair = tuple[float, float]
Field = tuple[complex, complex]
Route = tuple[Floats, Ints, Floats, Floats]


class Fit(NamedTuple):
    """A material over a band: its relative permittivity, and a conductivity of c · f^d S/m."""

    low_ghz: float
    high_ghz: float
    permittivity: float
    c: float
    d: float


MATERIALS = {
    "concrete": (Fit(1, 100, 5.24, 0.0462, 0.7822), Fit(110, 330, 5.17, 0.0145, 1.09)),
    "brick": (Fit(1, 40, 3.91, 0.0238, 0.16), Fit(110, 330, 4.15, 0.0006, 1.5712)),
    "glass": (Fit(0.1, 100, 6.31, 0.0036, 1.3394), Fit(100, 400, 6.5767, 0.0012, 1.4697)),
    "wood": (Fit(0.001, 100, 1.99, 0.0047, 1.0718), Fit(100, 400, 2.1183, 0.0055, 1.1113)),
    "marble": (Fit(1, 60, 7.074, 0.0055, 0.9262), Fit(100, 400, 8.62, 0.0027, 1.15)),
    "metal": (Fit(1, 100, 1, 1e7, 0),),
    "plasterboard": (Fit(1, 100, 2.73, 0.0085, 0.9395), Fit(100, 400, 2.65, 0.0002, 1.598)),
    "plywood": (Fit(1, 40, 2.71, 0.33, 0), Fit(100, 400, 2.17, 0.0063, 1.045)),
    "chipboard": (Fit(1, 100, 2.58, 0.0217, 0.78), Fit(100, 200, 2.16, 0.0023, 1.359)),
}

# OpenStreetMap's `building:material` and Overture's `facade_material`, by the nearest in the table.
_OTHER_WORDS = {
    "concrete": "cement plaster stucco render roughcast precast",
    "brick": "bricks brickwork masonry clinker clay terracotta adobe",
    "glass": "mirror glazed glazing",
    "wood": "wooden timber log logs",
    "marble": "stone sandstone limestone granite slate travertine basalt",
    "metal": "steel aluminium aluminum copper zinc tin iron",
    "plasterboard": "gypsum drywall",
}
_BY_WORD = {word: name for name, words in _OTHER_WORDS.items() for word in words.split()}
_BLANKS = {"", "none", "null", "nan", "n/a", "unknown", "-"}


def permittivity(material: str, frequency_ghz: float) -> complex:
    """Return η = ε′ − j 17.98 σ / f. Outside the material's bands, warn and use the nearest."""

    def beyond(fit: Fit) -> float:
        return max(math.log(fit.low_ghz / frequency_ghz), math.log(frequency_ghz / fit.high_ghz), 0)

    fit = min(MATERIALS[material], key=beyond)
    if beyond(fit):
        _report.warn(
            f"ITU-R P.2040 gives {material} from {fit.low_ghz:g} to {fit.high_ghz:g} GHz; "
            f"its values are extrapolated to {frequency_ghz:g} GHz."
        )
    return complex(fit.permittivity, -17.98 * fit.c * frequency_ghz ** (fit.d - 1))


def material_named(text: str) -> str | None:
    """Return the material of the first known word, as in `Reinforced_Concrete` or `brick;glass`."""
    words = re.findall(r"[^\W\d_]+", text.casefold())
    for joined in ("".join(words), *words):
        if joined in MATERIALS or joined in _BY_WORD:
            return _BY_WORD.get(joined, joined)
    return None


def wall_permittivities(
    settings: WallSettings, buildings: GeoDataFrame, frequency_ghz: float
) -> Permittivities | None:
    """Return η, or `NO_MATERIAL`, for each building's walls; None if no building has a material."""
    default = _site_material(settings)
    choice, names = np.zeros(len(buildings), np.int64), [default]
    if settings.material_column and "material" in buildings:
        codes, texts = pd.factorize(buildings["material"])
        choice = codes + 1
        names += _column_materials([str(text) for text in texts], default, settings)
    used = {names[code] for code in np.unique(choice)}
    by_name = {name: permittivity(name, frequency_ghz) for name in MATERIALS if name in used}
    if not by_name:
        return None
    return np.array([by_name.get(name or "", NO_MATERIAL) for name in names])[choice]


def _site_material(settings: WallSettings) -> str | None:
    text = settings.material or ""
    material = material_named(text)
    if material is None and text.strip().casefold() not in ("", "none"):
        raise SettingError(
            f"walls.material: there is no material {quoted(text)}."
            f"{did_you_mean(text, MATERIALS)} Use one of {', '.join(MATERIALS)}."
        )
    return material


def _column_materials(
    texts: list[str], default: str | None, settings: WallSettings
) -> list[str | None]:
    names = {text: material_named(text) for text in texts}
    unknown = [t for t, name in names.items() if not name and t.strip().casefold() not in _BLANKS]
    column = quoted(settings.material_column)
    instead = f"are taken as {default}" if default else f"lose {settings.loss_db:g} dB a bounce"
    if unknown:
        _report.warn(
            f"The column {column} names materials that mmwgis does not know: {listed(unknown)}."
            f"{did_you_mean(unknown[0], MATERIALS)} Those walls {instead}."
        )
    elif not any(names.values()):
        _report.warn(f"The column {column} gives no building here a material. All walls {instead}.")
    return [names[text] or default for text in texts]


class Walls(NamedTuple):
    """How each building reflects.

    Attributes:
        permittivity: (buildings,) η of its walls, or 0 where they have no material.
        plain_amplitude: What a wall without a material leaves of the field.
        vertical: Whether both antennas are polarised vertically, or else horizontally.
    """

    permittivity: Permittivities
    plain_amplitude: float
    vertical: bool


def wall_gain(walls: Walls, paths: Paths) -> Floats:
    """Return the share of each path's power that its bounces leave for the receiver."""
    gain = np.empty(len(paths))
    _wall_gains(walls, _route(paths), gain)
    return gain


def wall_field(walls: Walls, paths: Paths) -> Array:
    """Return what they leave of its field, along the receiver's mirrored axis."""
    field = np.empty(len(paths), complex)
    _wall_fields(walls, _route(paths), field)
    return field


def _route(paths: Paths) -> Route:
    if paths.points is None or paths.building is None:
        raise ValueError("Walls of a material need paths with their points and buildings.")
    return paths.points, paths.building, paths.departure, paths.arrival


@inline
def fresnel(permittivity: complex, cos_incidence: float) -> tuple[complex, complex]:
    """Return the TE and TM coefficients of a thick wall: ITU-R P.2040-4, equations 37a and 37b.

    TM has the opposite of the Recommendation's sign, for the mirrored axes.
    """
    root = _root(permittivity - (1 - cos_incidence * cos_incidence))
    scaled = permittivity * cos_incidence
    return _over(cos_incidence - root, cos_incidence + root), _over(root - scaled, root + scaled)


@kernel
def _wall_gains(walls: Walls, route: Route, gain: Floats) -> None:
    for path in range(len(gain)):
        received = _received(walls, route, path)
        gain[path] = max(received.real**2 + received.imag**2, _LEAST_GAIN)


@kernel
def _wall_fields(walls: Walls, route: Route, field: Array) -> None:
    for path in range(len(field)):
        field[path] = _received(walls, route, path)


@inline
def _received(walls: Walls, route: Route, path: int) -> complex:
    points, building, departure, arrival = route
    most, field = building.shape[1], (1 + 0j, 0j) if walls.vertical else (0j, 1 + 0j)
    heading, rise = (departure[path, 0], departure[path, 1]), departure[path, 2]
    flat, handedness = departure[path, 3], 1.0
    for bounce in range(most):
        if building[path, bounce] < 0:
            break
        if bounce + 1 == most or building[path, bounce + 1] < 0:
            onward = (-arrival[path, 0], -arrival[path, 1])
        else:
            onward = _heading_after(points, path, bounce, heading)
        permittivity = walls.permittivity[building[path, bounce]]
        if permittivity.real == 0:
            field = (field[0] * walls.plain_amplitude, field[1] * walls.plain_amplitude)
        else:
            square, aside = _wall_normal(heading, onward)
            normal = (-rise * square, handedness * aside)
            field = _reflected(field, normal, fresnel(permittivity, flat * square))
        heading, handedness = onward, -handedness
    return field[0] if walls.vertical else field[1]


@inline
def _heading_after(points: Floats, path: int, bounce: int, before: Pair) -> Pair:
    east = points[path, bounce + 2, 0] - points[path, bounce + 1, 0]
    north = points[path, bounce + 2, 1] - points[path, bounce + 1, 1]
    length_m = math.sqrt(east * east + north * north)
    if length_m == 0:  # Two bounces in the very corner: share the turn between them.
        return before[1], -before[0]
    return east / length_m, north / length_m


@inline
def _wall_normal(before: Pair, after: Pair) -> Pair:
    """Return the normal into the wall that turns a ray so: along the ray, and to its left."""
    cos_turn = min(max(before[0] * after[0] + before[1] * after[1], -1.0), 1.0)
    leftward = before[0] * after[1] - before[1] * after[0]
    return math.sqrt((1 - cos_turn) / 2), math.copysign(math.sqrt((1 + cos_turn) / 2), -leftward)


@inline
def _reflected(field: Field, normal: Pair, coefficients: Field) -> Field:
    """Return the field after a wall whose normal, seen along the ray, marks the TM direction."""
    te, tm = coefficients
    # Head on there is no plane of incidence, and TE equals TM.
    per_square = 1 / (normal[0] * normal[0] + normal[1] * normal[1] + 1e-30)
    extra = (tm - te) * (field[0] * normal[0] + field[1] * normal[1]) * per_square
    return te * field[0] + extra * normal[0], te * field[1] + extra * normal[1]


@inline
def _root(value: complex) -> complex:
    """Return the square root of a number right of zero, far sooner than `cmath` does."""
    real = math.sqrt((math.sqrt(value.real**2 + value.imag**2) + value.real) / 2)
    return complex(real, value.imag / (2 * real))


@inline
def _over(above: complex, below: complex) -> complex:
    return above * below.conjugate() * (1 / (below.real**2 + below.imag**2))
