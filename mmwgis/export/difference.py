"""What `diff` found, and its words and colours for the terminal, the folder and the map."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array
from mmwgis._wording import RSRP_SHARES, scheme_label
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import BY_NAME, Class, Raster

NEITHER, LOST, GAINED, BOTH, NODATA = 0, 1, 2, 3, 255
GAINED_COLOUR, LOST_COLOUR = "#08519c", "#b83c00"
COVERAGE = replace(
    BY_NAME["los"],
    name="coverage",
    title="Coverage gained and lost",
    caption="Where there is a link at or over the SNR floor.",
    colours=(
        Class(GAINED, GAINED_COLOUR, "Gained"),
        Class(LOST, LOST_COLOUR, "Lost"),
        Class(BOTH, "#e6ebe4", "Covered in both"),
        Class(NEITHER, None, "In neither"),
    ),
    nodata=np.uint8(NODATA),
)

_AVAILABILITY = "homes.least_availability"
_FIGURES = {
    "stations": ("Stations", 1, 0, 0),
    "users": ("Users", 1, 0, 0),
    **{
        f"area.{name}": (f"Ground at {level_dbm} dBm RSRP, %", 100, 1, 1)
        for name, level_dbm in RSRP_SHARES.items()
    },
    "area.covered_share": ("Ground covered, %", 100, 1, 1),
    "area.los_share": ("Ground in line of sight, %", 100, 1, 1),
    "area.share_1_gbps": ("Ground at 1 Gbit/s, %", 100, 1, 1),
    "homes.passed_share": ("Homes passed, %", 100, 1, 1),
    "homes.median_busy_hour_mbps": ("Median home in the busy hour, Mbit/s", 1, 0, 1),
    _AVAILABILITY: ("Least availability, %", 100, 3, 1),
    "costs.total": ("Cost", 1, 0, -1),
    "feeds.not_fed": ("Stations not fed", 1, 0, -1),
    "sectors.most_load": ("Busiest sector, %", 100, 1, -1),
    "coverage": ("{} users served, %", 100, 1, 1),
    "mean_rate_mbps": ("{} mean rate, Mbit/s", 1, 0, 1),
    "median_sinr_db": ("{} median SINR, dB", 1, 1, 1),
}
"""Those that are shown: label, factor, decimals and the sign of a gain. `{}` is the scheme."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two runs, A and B, compared. `Difference` describes the other parts.

    Attributes:
        names: Of their folders; empty for a result that was not read from one.
        homes: If both have homes, a row for each of B's: `change` (gained, lost, both, neither or
            empty if A lacks it), its `dwellings` and `a_row`, its row in A or -1.
        valued: For each raster of measures, which runs have a value, in the classes of `COVERAGE`.
    """

    a: Outcome
    b: Outcome
    names: tuple[str, str]
    figures: DataFrame
    settings: DataFrame
    stations: GeoDataFrame
    users: DataFrame
    homes: DataFrame | None
    ground: Mapping[str, float]
    rasters: Mapping[str, Array]
    valued: Mapping[str, Array]

    @property
    def files(self) -> frozenset[Path]:
        """What both were read from."""
        return self.a.inputs.files | self.b.inputs.files


class FigureRow(NamedTuple):
    """A figure of both runs as text. `verdict` is 1 if B is better, -1 if it is worse, else 0."""

    label: str
    a: str
    b: str
    change: str
    verdict: int = 0
    mac: str | None = None


def figure_rows(found: Comparison) -> Iterator[FigureRow]:
    """Yield the main figures side by side."""
    for name, *values, _ in found.figures.itertuples():
        section, _, key = name.rpartition(".")
        shown = _FIGURES.get(name) or (section not in ("area", "homes") and _FIGURES.get(key))
        if not shown or np.isnan(values).all():
            continue
        label, factor, decimals, sign = shown
        mac = section if "{}" in label else None
        a, b = factor * np.array(values)
        if name == _AVAILABILITY:  # Rounded down, so that it promises no more than there is.
            a, b = np.floor(np.array([a, b]) * 1e3 + 1e-6) / 1e3
        yield _row(label.format(scheme_label(section)), a, b, decimals, sign)._replace(mac=mac)
        if name == _AVAILABILITY:
            a, b = (run.scenario.air.rain_001_mm_h for run in (found.a, found.b))
            yield _row("  in a rain climate of, mm/h", a, b, int(bool(a % 1 or b % 1)), 0)


def _row(label: str, a: float, b: float, decimals: int, sign: int) -> FigureRow:
    change = round(b - a, decimals)
    one, other, by = ("-" if math.isnan(v) else f"{v:z,.{decimals}f}" for v in (a, b, change))
    direction = int(change > 0) - int(change < 0)
    return FigureRow(label, one, other, "+" * (direction > 0) + by, sign * direction)


def gains(found: Comparison) -> Iterator[tuple[str | None, str]]:
    """Yield a sentence on each thing that is gained and lost, after its scheme if it has one."""
    for mac, own in found.users.groupby("mac", sort=False):
        gained, lost = ((own["change"] == change).sum() for change in ("gained", "lost"))
        yield mac, f"Users served under {scheme_label(mac)}: {gained:,} gained, {lost:,} lost."
    if (homes := found.homes) is not None:
        gained, lost = (homes["dwellings"][homes["change"] == c].sum() for c in ("gained", "lost"))
        yield None, f"Dwellings passed: {gained:,} gained, {lost:,} lost."
    if ground := found.ground:
        words = "{gained_m2:,.0f} m² gained, {lost_m2:,.0f} m² lost, of {compared_m2:,.0f} m²"
        yield None, f"Ground covered: {words.format_map(ground)}."


def changed_raster(name: str) -> Raster:
    """Return how one of a comparison's rasters is titled."""
    if name == COVERAGE.name:
        return COVERAGE
    own = BY_NAME[name]
    return replace(
        own,
        title=f"Change in {own.title}",
        measure=f"Change in {own.measure}",
        unit=own.unit.replace("dBm", "dB"),
        caption="B less A; blue is better. The scale fits the change.",
        empty=f"{own.empty} in either",
    )
