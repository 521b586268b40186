"""The titles, ranges and colours that the web map, the figures and QGIS share.

The ramps sample viridis and plasma, and the classes come from Okabe and Ito's palette and Paul
Tol's, all of which readers with a colour vision deficiency can tell apart.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmwgis._arrays import Array, Floats
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.rasters import LOS_DIRECT, LOS_INDIRECT_ONLY, LOS_NO_PATH

GROUND = "#f7f6f3"
BUILDING = "#c9ccd1"
BUILDING_EDGE = "#9a9fa7"
TREE = "#4f8a4b"
AREA_EDGE = "#30363f"
NO_LINK = "#fdeae4"
HOLE = "#d55e00"
STATION = "#d7191c"
STATION_EDGE = "#ffffff"
LINK_LOS = "#14213d"
LINK_NLOS = "#d55e00"
USERS = {"served": "#0072b2", "dropped": "#e69f00", "no_coverage": "#1a1a1a", "indoors": "#8a8f98"}
USER_LABELS = {
    "served": "Served",
    "dropped": "Dropped",
    "no_coverage": "No coverage",
    "indoors": "Indoors",
}
MACS = {"su": "#0072b2", "tdma": "#e69f00", "sdma": "#009e73"}
SERVERS = (
    "#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377",
    "#ee7733", "#009988", "#332288", "#999933", "#ffaabb", "#882255", "#bbcc33",
)  # fmt: skip

ALLOCATED, ONE_MORE_USER = "as allocated", "for one more user"

_VIRIDIS = (
    "#440154", "#482475", "#414487", "#355f8d", "#2a788e", "#21918c",
    "#22a884", "#44bf70", "#7ad151", "#bddf26", "#fde725",
)  # fmt: skip
_PLASMA = (
    "#0d0887", "#3f049c", "#6600a7", "#8a09a5", "#aa2395", "#c5407e",
    "#db5c68", "#ed7953", "#f99a3e", "#febe2a", "#f7e425",
)  # fmt: skip
_DB_RANGE = (-10.0, 50.0)


@dataclass(frozen=True)
class Ramp:
    """The style of a raster of measures.

    Attributes:
        title: Names the scheme, the measure and the kind of heatmap.
        unit: Of the values.
        stops: Rising (value, colour) pairs, evenly spaced on a legend. Colours are linear between
            them and level beyond.
        ticks: Values worth a label.
        no_link: The value that means no link, drawn in `NO_LINK`; None where that is nodata.
    """

    title: str
    unit: str
    stops: tuple[tuple[float, str], ...]
    ticks: tuple[float, ...]
    no_link: float | None = None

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


@dataclass(frozen=True)
class Classes:
    """The style of a raster of classes, each a (value, colour, label)."""

    title: str
    classes: tuple[tuple[int, str, str], ...]
    unit: str = ""


def rgb(colour: str) -> tuple[int, int, int]:
    """Return the red, green and blue of `#rrggbb`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue


def server_colour(number: int) -> str:
    """Return the colour of a station's cells, by its row counted from 1."""
    return SERVERS[(number - 1) % len(SERVERS)]


def sinr_ramp(title: str = "SINR") -> Ramp:
    """Return the one ramp of every SNR and SINR."""
    values = np.linspace(*_DB_RANGE, len(_VIRIDIS)).tolist()
    ticks = np.linspace(*_DB_RANGE, 7).tolist()
    return Ramp(title, "dB", tuple(zip(values, _VIRIDIS, strict=True)), tuple(ticks))


def rate_ramp(scenario: Scenario, title: str = "Throughput") -> Ramp:
    """Return the ramp from 0 to the scenario's highest rate.

    It follows the square root, since shared air time puts most TDMA rates in the lowest tenth.
    """
    radio = scenario.radio
    top = radio.efficiency * radio.bandwidth_mhz * math.log2(1 + 10 ** (radio.sinr_max_db / 10))
    top = float(f"{top:.2g}")
    values = (top * np.linspace(0, 1, len(_PLASMA)) ** 2).round(9).tolist()
    ticks = (0.0, *(float(f"{top * share:.1g}") for share in (0.025, 0.11, 0.24, 0.5)), top)
    return Ramp(title, "Mbit/s", tuple(zip(values, _PLASMA, strict=True)), ticks, no_link=0.0)


def raster_style(
    stem: str, scenario: Scenario, station_ids: tuple[str, ...] = ()
) -> Ramp | Classes:
    """Return the style of the raster with that file stem. `best_server` needs the stations' ids."""
    if stem == "los":
        classes = (
            (LOS_DIRECT, "#56b4e9", "Line of sight"),
            (LOS_INDIRECT_ONLY, "#f0c04a", "Reflections only"),
            (LOS_NO_PATH, NO_LINK, "No path"),
        )
        return Classes("Line of sight", classes)
    if stem == "best_server":
        servers = ((row, server_colour(row), name) for row, name in enumerate(station_ids, 1))
        return Classes("Best server", ((0, NO_LINK, "None"), *servers))
    if stem in ("snr_db", "uplink_snr_db"):
        return sinr_ramp("SNR" if stem == "snr_db" else "Uplink SNR")
    mac = stem.split("_")[0].upper()
    kind = ALLOCATED if "_allocated_" in stem else ONE_MORE_USER
    if stem.endswith("_sinr_db"):
        return sinr_ramp(f"{mac} SINR {kind}")
    return rate_ramp(scenario, f"{mac} throughput {kind}")
