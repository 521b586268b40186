"""What the web map, the figures and QGIS share: titles, colours, ramps and line styles.

The ramps sample viridis and plasma, and the classes come from Okabe and Ito's palette and Paul
Tol's, all of which readers with a colour vision deficiency can tell apart.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._wording import counted
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import (
    BY_NAME,
    ONE_MORE_USER,
    SERVER_NONE,
    Raster,
    Scale,
)
from mmwgis.tracing.paths import KINDS, LOS

GROUND = "#f7f6f3"
BUILDING = "#c9ccd1"
BUILDING_EDGE = "#9a9fa7"
RAISED_EDGE = "#4b525c"
TREE = "#4f8a4b"
AREA_EDGE = "#30363f"
NO_LINK = "#fdeae4"
FIBRE = "#ff7a00"
HOLE = "#d55e00"
STATION = "#d7191c"
STATION_EDGE = "#ffffff"
USERS = {"served": "#0072b2", "dropped": "#e69f00", "no_coverage": "#1a1a1a", "indoors": "#8a8f98"}
USER_LABELS = {
    "served": "Served",
    "dropped": "Dropped",
    "no_coverage": "No coverage",
    "indoors": "Indoors",
}
SERVERS = (
    "#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377",
    "#ee7733", "#009988", "#332288", "#999933", "#ffaabb", "#882255", "#bbcc33",
)  # fmt: skip
RESIDUALS = {
    "Over 10 dB weaker": (-10, "#b2182b"),
    "3 to 10 dB weaker": (-3, "#f4a582"),
    "Within 3 dB": (3, "#ffffff"),
    "3 to 10 dB stronger": (10, "#92c5de"),
    "Over 10 dB stronger": (math.inf, "#2166ac"),
}
"""How a measured signal compares with the predicted one: each class's upper end and colour."""

_PALETTES = {
    "viridis": (
        "#440154", "#482475", "#414487", "#355f8d", "#2a788e", "#21918c",
        "#22a884", "#44bf70", "#7ad151", "#bddf26", "#fde725",
    ),
    "plasma": (
        "#0d0887", "#3f049c", "#6600a7", "#8a09a5", "#aa2395", "#c5407e",
        "#db5c68", "#ed7953", "#f99a3e", "#febe2a", "#f7e425",
    ),
}  # fmt: skip
_MOST_TICK_STEPS = 6
_STATION_PAD = 1 / 32


class LinkStyle(NamedTuple):
    """How links of one kind are drawn. `dashes` are lengths on and off, in line widths."""

    label: str
    colour: str
    dashes: tuple[float, ...] = ()


LINK_STYLES = {
    "los": LinkStyle("Line of sight", "#14213d"),
    "reflected": LinkStyle("Reflected", "#d55e00", (4, 2.3)),
    "corner": LinkStyle("Round corners", "#c2188f", (1.2, 1.2)),
}
"""By the names in `KINDS`."""
LOS_KIND = KINDS[LOS]


@dataclass(frozen=True)
class Ramp:
    """The colours of a raster of measures.

    Attributes:
        stops: Rising (value, colour) pairs, evenly spaced on a legend. Colours are linear between
            them and level beyond.
        ticks: Values worth a label.
        step: A power of ten that is fine enough to round values to.
        no_link: The value that means no link, besides nodata; NaN if there is none.
    """

    stops: tuple[tuple[float, str], ...]
    ticks: tuple[float, ...]
    step: float
    no_link: float = math.nan

    @property
    def low(self) -> float:
        """The value of the first colour."""
        return self.stops[0][0]

    @property
    def high(self) -> float:
        """The value of the last colour."""
        return self.stops[-1][0]

    def position(self, values: Array) -> Floats:
        """Return where values lie on the legend, from 0 to 1."""
        stops = [value for value, _ in self.stops]
        return np.asarray(np.interp(values, stops, np.linspace(0, 1, len(stops))))

    def palette(self, count: int) -> Array:
        """Return (count, 3) uint8 colours, evenly spaced along the legend."""
        colours = np.array([rgb(colour) for _, colour in self.stops])
        wanted, given = np.linspace(0, 1, count), np.linspace(0, 1, len(colours))
        channels = [np.interp(wanted, given, channel) for channel in colours.T]
        return np.column_stack(channels).round().astype(np.uint8)

    def linked(self, values: Array, nodata: np.generic) -> Bools:
        """Tell which outdoor cells have a link."""
        return np.asarray(~np.isnan(values) & (values != nodata) & (values != self.no_link))


Classes = list[tuple[int, str, str]]
"""The colours of a raster of classes: each one's value, colour and label."""


def rgb(colour: str) -> tuple[int, int, int]:
    """Return the red, green and blue of `#rrggbb`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue


def server_colour(number: int) -> str:
    """Return the colour of a station's cells, by its row counted from 1."""
    return SERVERS[(number - 1) % len(SERVERS)]


def residual_classes(residual_db: Floats) -> Ints:
    """Return each residual's place in `RESIDUALS`. NaN comes after them all."""
    return np.searchsorted([upper for upper, _ in RESIDUALS.values()], residual_db)


def raster_style(raster: Raster, outcome: Outcome) -> Ramp | Classes:
    """Return a raster's colours, with what its row leaves to the run filled in."""
    if isinstance(raster.colours, Scale):
        return _ramp(raster.colours, outcome.radio.rate.max_rate_mbps)
    if raster.colours == "stations":
        named = enumerate(outcome.stations["id"], 1)
        return [(SERVER_NONE, NO_LINK, "None"), *((n, server_colour(n), name) for n, name in named)]
    return [(value, colour or NO_LINK, label) for value, colour, label in raster.colours]


def _ramp(scale: Scale, max_rate_mbps: float) -> Ramp:
    colours = _PALETTES[scale.palette][:: -1 if scale.high_is_bad else 1]
    along = np.linspace(0, 1, len(colours))
    if scale.high is None:
        top = float(f"{max_rate_mbps:.2g}")
        values, finest = top * along**2, top / 10_000
        ticks = [0.0, *(float(f"{top * share:.1g}") for share in (0.025, 0.11, 0.24, 0.5)), top]
    else:
        span = scale.high - scale.low
        values, finest = scale.low + span * along, span / 2000
        ticks = _round_values(scale.low, scale.high)
    stops = tuple(zip(values.round(9).tolist(), colours, strict=True))
    return Ramp(stops, tuple(ticks), 10.0 ** math.ceil(math.log10(finest)), scale.no_link)


def _round_values(low: float, high: float) -> list[float]:
    """Return the multiples in a range of 1, 2 or 5 times a power of ten: a few, for a legend."""
    least = (high - low) / _MOST_TICK_STEPS
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least * 0.999)
    multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [round(multiple * step, 9) for multiple in multiples]


def run_rasters(outcome: Outcome) -> list[Raster]:
    """Return the rasters that a run has, in the order in which maps list them."""
    return [raster for name, raster in BY_NAME.items() if name in outcome.rasters]


def opening_raster(outcome: Outcome, mac: str) -> Raster | None:
    """Return the heatmap that a view of a scheme opens on: always one computed cell by cell.

    Where stations may be full, what one more user could get is nothing, and the SNR says more.
    """
    own = None if _may_be_full(outcome, mac) else BY_NAME[f"{mac}_sinr_db"]
    return next((r for r in (own, BY_NAME["snr_db"]) if r and r.name in outcome.rasters), None)


def view_bounds(outcome: Outcome) -> tuple[float, float, float, float]:
    """Return the west, south, east and north of the area, widened to any station outside it."""
    west, south, east, north = outcome.site.grid.bounds
    x, y = shapely.get_coordinates(outcome.stations.geometry.to_numpy()).T
    pad_m = _STATION_PAD * max(east - west, north - south)
    return (
        float(x[x < west].min(initial=west + pad_m) - pad_m),
        float(y[y < south].min(initial=south + pad_m) - pad_m),
        float(x[x > east].max(initial=east - pad_m) + pad_m),
        float(y[y > north].max(initial=north - pad_m) + pad_m),
    )


def raster_caption(raster: Raster, outcome: Outcome) -> str:
    """Return what a raster shows in this run."""
    full = raster.mac and raster.group == ONE_MORE_USER and _may_be_full(outcome, raster.mac)
    return raster.caption + (" A station at its beam limit takes none." if full else "")


def _may_be_full(outcome: Outcome, mac: str) -> bool:
    limited = bool(outcome.scenario.allocation.max_beams) or "max_beams" in outcome.stations
    return limited and SCHEMES[mac].fills_up


def link_kinds(outcome: Outcome) -> dict[str, LinkStyle]:
    """Return the kinds of link for a legend: line of sight, and those that the run has."""
    tables = [*outcome.links.values(), *(layer.frame for layer in outcome.layers.values())]
    used = {LOS_KIND}.union(
        *(links["kind"].dropna().unique() for links in tables if "kind" in links)
    )
    return {kind: style for kind, style in LINK_STYLES.items() if kind in used}


def overhead(outcome: Outcome) -> Bools:
    """Tell which buildings start above the users. Maps outline them, to show what is beneath."""
    return np.asarray(outcome.site.buildings["base_m"] > outcome.scenario.users.height_m)


def site_title(outcome: Outcome) -> str:
    """Return the site's name, or else where it is."""
    site = outcome.summary["site"]
    lat, lon = site["center"]
    place = f"{abs(lat):.4f}° {'S' if lat < 0 else 'N'}, {abs(lon):.4f}° {'W' if lon < 0 else 'E'}"
    return str(site["name"] or place)


def run_caption(outcome: Outcome) -> str:
    """Return the run in one line, such as `60 GHz · 16 stations · 250 users`."""
    outdoor_users = int((~outcome.users["indoors"].to_numpy(bool)).sum())
    band = f"{outcome.scenario.radio.frequency_ghz:g} GHz"
    counts = counted(len(outcome.stations), "station"), counted(outdoor_users, "user")
    return " · ".join([band, *counts[: 1 + outcome.reports_users]])
