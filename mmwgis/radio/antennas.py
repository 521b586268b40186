"""Antennas by name, as the numbers and curves that `radio.gain` reads, and mounted on stations."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmwgis import _report
from mmwgis._arrays import Array, Floats, Ints
from mmwgis._wording import quoted
from mmwgis.errors import SettingError
from mmwgis.geometry.patterns import Pattern
from mmwgis.radio.gain import ARRAY, CURVES, IDEAL, ROW, SECTORS, STEERED, Antennas
from mmwgis.radio.link import from_db
from mmwgis.scenario.values import names_a_file
from mmwgis.tracing.paths import directions

IDEAL_GAINS_DBI = {30: 15.0, 10: 25.0, 6: 30.0, 2: 40.0}
"""Table II of the paper, by beamwidth in degrees."""

ELEMENT_GAIN_DBI, ELEMENT_WIDTH_DEG, ELEMENT_DEPTH_DB = 8.0, 65.0, 30.0
"""3GPP TR 38.901, Table 7.3-1."""

_SAMPLES_PER_ELEMENT = 64  # Interpolation then errs by under 0.01 dB, away from the nulls.
_SAMPLES_PER_QUARTER_TURN = 1800


MAX_ELEMENTS_A_SIDE = 512

Patterns = Callable[[Path], Pattern]

_ARRAY_NAME = re.compile(r"(panel-)?([0-9]{1,9}) ?[x×] ?([0-9]{1,9})")
_IDEAL_WIDTHS_DEG = {f"ideal-{width_deg}": width_deg for width_deg in IDEAL_GAINS_DBI}
_CHOICES = (
    f"iso, {', '.join(_IDEAL_WIDTHS_DEG)}, an array such as 8x8, a panel such as panel-8x8, "
    "or an MSI Planet file"
)


class Sampled(NamedTuple):
    """A function's values at even steps, `scale` to a unit, with its zero in the middle."""

    values: Floats
    scale: float


_ONE = Sampled(np.ones(3), 0.0)


@dataclass(frozen=True, eq=False)
class Design:
    """An antenna before it is mounted. `gain.ROW` explains the fields."""

    kind: int
    peak: float
    cos_half_width: float = -2.0
    across: Sampled = _ONE
    up: Sampled = _ONE
    element_across: Sampled = _ONE
    element_up: Sampled = _ONE
    element_floor: float = 0.0


def isotropic() -> Design:
    """Return 0 dBi all round."""
    return Design(IDEAL, 1.0)


def ideal(width_deg: int) -> Design:
    """Return one of the paper's flat-topped beams."""
    peak = from_db(IDEAL_GAINS_DBI[width_deg])
    # The slack keeps a direction that lies on the very edge inside, whatever the rounding.
    return Design(IDEAL, peak, math.cos(math.radians(width_deg / 2)) - 1e-14)


def array(across: int, up: int) -> Design:
    """Return the paper's array: isotropic elements before a baffle, turned to face each beam."""
    return Design(ARRAY, array_peak(across, up), across=_factor(across), up=_factor(up))


def panel(across: int, up: int) -> Design:
    """Return a mounted array of TR 38.901 elements, steered by phase alone."""
    element = _bydiamond_angle(lambda angle_deg: -element_loss_db(angle_deg))
    return Design(
        SECTORS,
        from_db(ELEMENT_GAIN_DBI) * across * up,
        across=_factor(across),
        up=_factor(up),
        element_across=element,
        element_up=element,
        element_floor=from_db(-ELEMENT_DEPTH_DB),
    )


def fixed(pattern: Pattern) -> Design:
    """Return a pattern that stays as it is mounted."""
    return Design(
        SECTORS,
        from_db(pattern.gain_dbi),
        element_across=_bydiamond_angle(lambda angle_deg: -pattern.azimuth_loss_db(angle_deg)),
        element_up=_bydiamond_angle(lambda angle_deg: -pattern.elevation_loss_db(angle_deg)),
    )


def steered(pattern: Pattern) -> Design:
    """Return a pattern whose own peak is put on each path."""

    def amplitude(loss_db: Callable[[Floats], Floats], peak_deg: float, turns: float) -> Sampled:
        steps = round(4 * turns * _SAMPLES_PER_QUARTER_TURN) + 1
        offset_deg = np.arange(-steps, steps + 1) * (90 / _SAMPLES_PER_QUARTER_TURN)
        scale = _SAMPLES_PER_QUARTER_TURN / (math.pi / 2)
        return Sampled(from_db(-loss_db(peak_deg + offset_deg) / 2), scale)

    return Design(
        STEERED,
        from_db(pattern.gain_dbi),
        across=amplitude(pattern.azimuth_loss_db, pattern.peak_azimuth_deg, turns=1),
        up=amplitude(pattern.elevation_loss_db, pattern.peak_elevation_deg, turns=0.5),
    )


def array_factor(elements: int, offset: Floats) -> Floats:
    """Return sin(Nπu/2) / (N sin(πu/2)): the amplitude of a row at half-wave spacing."""
    # Taken about the nearest grating lobe, where the plain quotient would be 0 / 0.
    lobe = np.round(offset / 2)
    half = offset / 2 - lobe
    sign = np.where(lobe * (elements - 1) % 2 == 0, 1.0, -1.0)
    return sign * np.sinc(elements * half) / np.sinc(half)


@lru_cache(maxsize=64)
def array_peak(across: int, up: int) -> float:
    """Return the directivity, as a ratio, of an array that radiates into one half-space.

    Two elements d half-waves apart add sinc(d) to the mean of the pattern over the sphere. The
    baffle removes half of that power and leaves the peak.
    """
    columns, rows = np.ogrid[1 - across : across, 1 - up : up]
    pairs = (across - abs(columns)) * (up - abs(rows))
    return 2 * (across * up) ** 2 / float(np.sum(pairs * np.sinc(np.hypot(columns, rows))))


def element_loss_db(angle_deg: Floats) -> Floats:
    """Return either cut of the TR 38.901 element, before its 30 dB limit."""
    return 12 * (angle_deg / ELEMENT_WIDTH_DEG) ** 2


@lru_cache(maxsize=64)
def _factor(elements: int) -> Sampled:
    scale = _SAMPLES_PER_ELEMENT * elements
    steps = 2 * scale + 1  # Direction cosines differ by up to 2.
    return Sampled(array_factor(elements, np.arange(-steps, steps + 1) / scale), scale)


def _bydiamond_angle(level_db: Callable[[Floats], Floats]) -> Sampled:
    """Sample a cut, as a power ratio, by the measure of angle that needs no trigonometry."""
    steps = 2 * _SAMPLES_PER_QUARTER_TURN + 1
    quarters = np.arange(-steps, steps + 1) / _SAMPLES_PER_QUARTER_TURN
    cosine = 1 - np.minimum(abs(quarters), 2)
    angle_deg = np.degrees(np.arctan2(np.copysign(1 - abs(cosine), quarters), cosine))
    return Sampled(from_db(level_db(angle_deg)), _SAMPLES_PER_QUARTER_TURN)


def design_named(
    text: str, where: str, frequency_ghz: float, patterns: Patterns, *, is_fixed: bool
) -> Design:
    """Return an antenna's design.

    Args:
        text: Its name, or that of its pattern file.
        where: The setting or station that asks for it, for messages.
        frequency_ghz: The carrier, which a pattern file should be meant for.
        patterns: Gives the content of a pattern file.
        is_fixed: Whether a pattern file stays as mounted, or else is steered.
    """
    file = pattern_file(text)
    if file is None:
        return _built_in(text, where)
    pattern = patterns(file)
    if pattern.frequency_ghz and not 0.8 <= pattern.frequency_ghz / frequency_ghz <= 1.25:
        _report.warn(
            f"{file.name} is a pattern for {pattern.frequency_ghz:g} GHz; "
            f"it is used unchanged at {frequency_ghz:g} GHz."
        )
    return fixed(pattern) if is_fixed else steered(pattern)


def pattern_file(text: str) -> Path | None:
    """Return the file that an antenna's text names, or None for a plain name."""
    return Path(text) if names_a_file(text) else None


@lru_cache(maxsize=64)
def _built_in(text: str, where: str) -> Design:
    name = text.strip().lower()
    if name == "iso":
        return isotropic()
    if name in _IDEAL_WIDTHS_DEG:
        return ideal(_IDEAL_WIDTHS_DEG[name])
    match = _ARRAY_NAME.fullmatch(name)
    if not match:
        raise SettingError(
            f"{where}: there is no antenna {quoted(text)}.{_hint(name)} Use {_CHOICES}."
        )
    across, up = int(match[2]), int(match[3])
    if min(across, up) < 1 or max(across, up) > MAX_ELEMENTS_A_SIDE:
        raise SettingError(
            f"{where}: the antenna {quoted(text)} is impossible. "
            f"Give it 1 to {MAX_ELEMENTS_A_SIDE} elements a side."
        )
    return panel(across, up) if match[1] else array(across, up)


def _hint(name: str) -> str:
    sides = re.findall(r"[0-9]+", name)
    size = "x".join(sides) if len(sides) == 2 else "8x8"
    near = get_close_matches(name, ["iso", *_IDEAL_WIDTHS_DEG, size, f"panel-{size}"], 1, 0.5)
    return f" Did you mean {near[0]}?" if near else ""


class Mounts(NamedTuple):
    """How each antenna hangs. Only those with sectors heed it.

    Attributes:
        sectors: How many faces there are, evenly around.
        bearing_deg: Of the first face, clockwise from the grid's north.
        tilt_deg: Of every face, positive downward.
    """

    sectors: Ints
    bearing_deg: Floats
    tilt_deg: Floats


def pack_antennas(designs: Sequence[Design], choice: Ints, mounts: Mounts) -> Antennas:
    """Return antennas whose row i is `designs[choice[i]]` on mount i."""
    unmounted, curves = _pack_designs(designs)
    rows = unmounted[choice]
    faces = np.where(rows["kind"] == SECTORS, mounts.sectors, 0)
    first_face = np.cumsum(faces) - faces
    rows["sector_count"] = np.maximum(faces, 1)
    rows["first_facing"] = len(curves) + 4 * first_face

    owner = np.repeat(np.arange(len(rows)), faces)
    turn_deg = 360 * (np.arange(len(owner)) - first_face[owner]) / faces[owner]
    facings = directions(mounts.bearing_deg[owner] + turn_deg, -mounts.tilt_deg[owner])
    return Antennas(rows, np.concatenate([curves, facings.ravel()]))


def _pack_designs(designs: Sequence[Design]) -> tuple[Array, Floats]:
    """Return a row for each design, and their curves end to end, each stored once."""
    rows = np.zeros(len(designs), ROW)
    stored: list[Floats] = []
    zeros: dict[int, int] = {}
    for row, design in zip(rows, designs, strict=True):
        for field in ("kind", "peak", "cos_half_width", "element_floor"):
            row[field] = getattr(design, field)
        for name in CURVES:
            curve = getattr(design, name)
            if id(curve) not in zeros:
                zeros[id(curve)] = sum(map(len, stored)) + len(curve.values) // 2
                stored.append(curve.values)
            row[f"{name}_zero"], row[f"{name}_scale"] = zeros[id(curve)], curve.scale
    return rows, np.concatenate(stored)
