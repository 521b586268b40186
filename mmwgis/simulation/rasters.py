"""Every raster that a run can have: its name, values, nodata, colours and caption.

To add one, add a row to `RASTERS`. Its GeoTIFF, QGIS layer, web map layer, figure and place in
`Result.rasters` and `probe` all follow from that row.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis._wording import RSRP_SHARES, scheme_label
from mmwgis.allocation.beams import Beams, changed_beams, path_loads
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.heatmaps import Newcomers, strongest, summed_path_gain
from mmwgis.allocation.schemes import SCHEMES, Allocation
from mmwgis.allocation.sectors import BySector, by_sector
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import from_db, link_rates_mbps, to_db
from mmwgis.radio.rates import uplink_factor
from mmwgis.scenario.settings import Scenario
from mmwgis.tracing.paths import CORNER, LOS, REFLECTED, Paths

ALLOCATED, ONE_MORE_USER = "as allocated", "for one more user"
LOS_NO_PATH, LOS_DIRECT, LOS_INDIRECT_ONLY = range(3)
SERVER_NONE = 0


class Cells:
    """Some outdoor cells with their paths: what a raster's values are worked out from.

    Attributes:
        radio: Of the network.
        allocations: What the users got, by scheme.
        paths: To these cells, which are their receivers.
        channel: Those paths, weighed by the losses and antennas.
        reached: By cell, whether it has a path.
        snr: By cell, of the best link at full power, as a ratio; 0 without a path.
        snr_db: That in decibels; NaN without a path.
        server: By cell, the row of that link's station; -1 without a path.
        covered: By cell, whether that link reaches the floor.
        rate_mbps: By cell, of that link to a lone user.
        nearest_user: By cell, the row of the nearest outdoor user; -1 without a path.
    """

    def __init__(
        self, radio: Radio, allocations: Mapping[str, Allocation], paths: Paths, nearest_user: Ints
    ) -> None:
        self.radio, self.allocations, self.paths = radio, allocations, paths
        self.channel = build_channel(radio, paths)
        self.reached = np.diff(paths.start) > 0
        self.snr, self.server = strongest(self.channel, radio.power_mw / radio.noise_mw)
        self.snr_db = _decibels(self.snr)
        self.covered = self.snr >= radio.rate.sinr_min
        self.rate_mbps = link_rates_mbps(radio.rate, self.snr)
        self.nearest_user = np.where(self.reached, nearest_user, -1)
        self._newcomers: dict[tuple[str, Beams], Newcomers] = {}
        self._first_loads: tuple[Allocation, Floats] | None = None

    @cached_property
    def rsrp_mw(self) -> Floats:
        """By cell, of the strongest broadcast beam; 0 without a path or subcarriers."""
        power_mw = self.radio.broadcast_mw
        return np.zeros(len(self.snr)) if power_mw is None else strongest(self.channel, power_mw)[0]

    @cached_property
    def uplink_snr(self) -> Floats:
        """By cell, of the best link from a user at full power, as a ratio; 0 without a path."""
        radio = self.radio
        power = np.full(len(radio.power_mw), radio.uplink_power_mw / radio.station_noise_mw)
        return strongest(self.channel, power)[0]

    def newcomer_sinr_db(self, mac: str) -> Floats:
        """Return the SINR that one more user could get under a scheme; NaN without a link."""
        if not SCHEMES[mac].shared:
            return np.where(self.covered, self.snr_db, np.nan)
        return _decibels(self._beside(mac, self.allocations[mac]).sinr)

    def newcomer_mbps(self, mac: str) -> Floats:
        """Return that user's rate."""
        if not SCHEMES[mac].shared:
            return self.rate_mbps
        return self._beside(mac, self.allocations[mac]).rate_mbps

    @cached_property
    def _by_sector(self) -> BySector:
        return by_sector(self.radio, self.channel)

    def _beside(self, mac: str, used: Allocation) -> Newcomers:
        if (key := (mac, used.beams)) not in self._newcomers:
            scheme = SCHEMES[mac]
            assert scheme.one_more_user is not None
            given = self._beside(scheme.base, used) if scheme.base else self._loads(used)
            self._newcomers[key] = scheme.one_more_user(*self._by_sector[:2], used, given)
        return self._newcomers[key]

    def _loads(self, used: Allocation) -> Floats:
        """Schemes share most of their beams, so the loads of the first are only amended."""
        radio, channel = self._by_sector[:2]
        if self._first_loads is not None:
            first, load = self._first_loads
            changes = _changed_beams(radio, first, used)
            if not len(changes.link):
                return load
            if len(changes.link) < len(used.beams.link):
                return load + path_loads(radio, channel, changes)
        self._first_loads = used, path_loads(radio, channel, used.beams)
        return self._first_loads[1]

    @cached_property
    def path_kind(self) -> Ints:
        """By cell, its most direct kind of path, counted from 1; 0 without a path."""
        kind = np.zeros(len(self.reached), np.int8)
        first = self.paths.start[:-1][self.reached]
        kind[self.reached] = np.minimum.reduceat(self.paths.kind, first) + 1
        return kind

    @cached_property
    def covered_round_corners(self) -> Bools:
        """By cell, whether it is covered, but by no link along a direct or reflected path."""
        if self.paths.turn_deg is None:
            return np.zeros(len(self.snr), bool)
        exact = self.channel._replace(
            link_gain=self.channel.link_gain * (self.paths.kind != CORNER)
        )
        snr = strongest(exact, self.radio.power_mw / self.radio.noise_mw)[0]
        return self.covered & (snr < self.radio.rate.sinr_min)


Values = Callable[[Cells], Array]


@lru_cache(maxsize=2)
def _changed_beams(radio: Radio, before: Allocation, after: Allocation) -> Beams:
    return changed_beams(radio, before.beams, after.beams)


@lru_cache(maxsize=len(SCHEMES))
def _by_user(used: Allocation) -> tuple[Floats, Floats]:
    """Return the users' SINRs in decibels and rates, and last those of no user."""
    sinr = np.where(used.link >= 0, used.sinr, np.nan)
    return _decibels(np.append(sinr, np.nan)), np.append(used.rate_mbps, 0)


class Scale(NamedTuple):
    """A ramp of colours over a fixed range, so that schemes and runs compare.

    Attributes:
        low: The value of the first colour.
        high: That of the last. None stands for the radio's highest rate: the ramp then follows
            the square root, since shared air time puts most rates in the lowest tenth.
        palette: Both suit readers with a colour vision deficiency.
        high_is_bad: Turns the palette round, as for a loss, so that bright is always good.
        no_link: The value of cells with no link, where that is not NaN.
    """

    low: float
    high: float | None
    palette: Literal["viridis", "plasma"] = "viridis"
    high_is_bad: bool = False
    no_link: float = np.nan


class Class(NamedTuple):
    """One value of a raster of classes. The colour None is that of cells with no link."""

    value: int
    colour: str | None
    label: str


@dataclass(frozen=True)
class Raster:
    """One raster.

    Attributes:
        name: Its file's stem, ending in its unit.
        title: For legends.
        caption: A sentence on what it shows.
        unit: As legends spell it.
        colours: A ramp, classes, or `stations` for a colour for each station's number.
        values: Gives a value for each cell. In a raster of floats, NaN means `empty`.
        empty: What legends call outdoor cells without a value.
        nodata: The value indoors and outside the area. Its type is the raster's.
        wanted: Tells whether a scenario has this raster.
        mac: The scheme that it belongs to, if any.
        measure: With `mac`: what it shows, in the same words under every scheme.
        group: With `mac`: `ALLOCATED` or `ONE_MORE_USER`. A group is one figure of all schemes.
        figure: Whether it gets a map of its own in `figures/`.
    """

    name: str
    title: str
    caption: str
    unit: str
    colours: Scale | tuple[Class, ...] | Literal["stations"]
    values: Values
    empty: str = "No link"
    nodata: np.generic = np.float32(np.nan)  # noqa: RUF009
    wanted: Callable[[Scenario], bool] = lambda _: True
    mac: str | None = None
    measure: str = ""
    group: str = ""
    figure: bool = False


SINR_SCALE = Scale(-10, 50)
RATE_SCALE = Scale(0, None, "plasma", no_link=0.0)


def _decibels(ratio: Floats) -> Floats:
    """The natural logarithm is thrice as quick as `to_db`, and the same in a raster's 32 bits."""
    return np.log(np.where(ratio > 0, ratio, np.nan)) * (10 / math.log(10))


def _path_loss_db(cells: Cells) -> Floats:
    allowance_db = sum(cells.radio.losses.allowances_db.values())
    return -_decibels(summed_path_gain(cells.channel, cells.server)) - allowance_db


def _has_uplink(scenario: Scenario) -> bool:
    return scenario.users.power_dbm is not None


def _has_rsrp(scenario: Scenario) -> bool:
    return scenario.radio.subcarrier_khz is not None


def _coverage_probability(cells: Cells) -> Floats:
    """Shadowing is taken to be the same on all links of a cell, so the surest one decides."""
    radio, channel, best = cells.radio, cells.channel, np.full(len(cells.snr), -np.inf)
    direct = cells.paths.kind == LOS
    for kind, links in (LOS, direct), (CORNER, ~direct):
        these = channel._replace(link_gain=channel.link_gain * links)
        spare = strongest(these, radio.power_mw / radio.noise_mw / radio.rate.sinr_min)[0]
        best = np.maximum(best, to_db(spare) / radio.losses.spread_db(np.array(kind)))
    _to_normal_probability(best)
    return best


@kernel
def _to_normal_probability(deviations: Floats) -> None:
    """SciPy has this too, but would take longer to import than a district's rasters to compute."""
    for cell in range(len(deviations)):
        deviations[cell] = math.erfc(-deviations[cell] / math.sqrt(2)) / 2


def _los(cells: Cells) -> Ints:
    return np.minimum(cells.path_kind, LOS_INDIRECT_ONLY)


def _scheme_rasters(mac: str) -> list[Raster]:
    """Return a scheme's SINR and throughput, as allocated and for one more user."""

    def allocated(measure: int) -> Values:
        return lambda cells: _by_user(cells.allocations[mac])[measure].take(cells.nearest_user)

    def pair(prefix: str, group: str, caption: str, sinr_db: Values, mbps: Values) -> list[Raster]:
        return [
            Raster(
                name=f"{prefix}_sinr_db",
                title=f"{scheme_label(mac)} SINR {group}",
                caption=caption,
                unit="dB",
                colours=SINR_SCALE,
                values=sinr_db,
                mac=mac,
                measure="SINR",
                group=group,
            ),
            Raster(
                name=f"{prefix}_rate_mbps",
                title=f"{scheme_label(mac)} throughput {group}",
                caption=caption,
                unit="Mbit/s",
                colours=RATE_SCALE,
                values=mbps,
                mac=mac,
                measure="Throughput",
                group=group,
            ),
        ]

    nearest = "Each spot shows its nearest user's result, so gaps may be false."
    newcomer = "What a newcomer could get, ignoring harm to others."
    return [
        *pair(f"{mac}_allocated", ALLOCATED, nearest, allocated(0), allocated(1)),
        *pair(
            mac,
            ONE_MORE_USER,
            newcomer,
            partial(Cells.newcomer_sinr_db, mac=mac),
            partial(Cells.newcomer_mbps, mac=mac),
        ),
    ]


RASTERS = (
    Raster(
        name="snr_db",
        title="SNR",
        caption="The best link at full power, with no interference.",
        unit="dB",
        colours=SINR_SCALE,
        values=lambda cells: cells.snr_db,
        empty="No path",
        figure=True,
    ),
    Raster(
        name="uplink_snr_db",
        title="Uplink SNR",
        caption="The best link from a user at full power, with no interference.",
        unit="dB",
        colours=SINR_SCALE,
        values=lambda cells: _decibels(cells.uplink_snr),
        empty="No path",
        wanted=_has_uplink,
        figure=True,
    ),
    Raster(
        name="received_power_dbm",
        title="Received power",
        caption="The best link over the whole channel, with both antennas' gains.",
        unit="dBm",
        colours=Scale(-90, -30),
        values=lambda cells: cells.snr_db + to_db(cells.radio.noise_mw),
        empty="No path",
        figure=True,
    ),
    Raster(
        name="rsrp_dbm",
        title="SS-RSRP",
        caption="One resource element of the strongest broadcast beam.",
        unit="dBm",
        colours=Scale(-130, -60),
        values=lambda cells: _decibels(cells.rsrp_mw),
        empty="No path",
        wanted=_has_rsrp,
        figure=True,
    ),
    Raster(
        name="path_loss_db",
        title="Path loss",
        caption="To the best server, over all its paths, with no antenna gain or margin.",
        unit="dB",
        colours=Scale(80, 150, high_is_bad=True),
        values=_path_loss_db,
        empty="No path",
        figure=True,
    ),
    Raster(
        name="coverage_probability",
        title="Coverage probability",
        caption="The chance of a link under shadow fading, with no interference.",
        unit="",
        colours=Scale(0, 1, no_link=0.0),
        values=_coverage_probability,
        wanted=lambda scenario: scenario.streets.shadowing or scenario.plan.confidence is not None,
        figure=True,
    ),
    Raster(
        name="los",
        title="Line of sight",
        caption="Whether any station sees the spot directly.",
        unit="",
        colours=(
            Class(LOS_DIRECT, "#56b4e9", "Line of sight"),
            Class(LOS_INDIRECT_ONLY, "#f0c04a", "Indirect paths only"),
            Class(LOS_NO_PATH, None, "No path"),
        ),
        values=_los,
        nodata=np.uint8(255),
        figure=True,
    ),
    Raster(
        name="path_kind",
        title="Kind of path",
        caption="The most direct way from any station. Round a corner, levels are estimates.",
        unit="",
        colours=(
            Class(LOS + 1, "#56b4e9", "Line of sight"),
            Class(REFLECTED + 1, "#f0c04a", "Reflected"),
            Class(CORNER + 1, "#cc79a7", "Round a corner only"),
            Class(0, None, "No path"),
        ),
        values=lambda cells: cells.path_kind,
        nodata=np.uint8(255),
        wanted=lambda scenario: scenario.tracing.corner_paths,
        figure=True,
    ),
    Raster(
        name="best_server",
        title="Best server",
        caption="The station with the highest SNR.",
        unit="",
        colours="stations",
        values=lambda cells: np.where(cells.covered, cells.server + 1, SERVER_NONE),
        nodata=np.int32(-1),
        figure=True,
    ),
    *(raster for mac in SCHEMES for raster in _scheme_rasters(mac)),
)
"""In the order in which maps list them."""

BY_NAME = {raster.name: raster for raster in RASTERS}


class Share(NamedTuple):
    """A share of the outdoor area: its label, the cells that count, and which scenarios have it."""

    label: str
    cells: Values
    wanted: Callable[[Scenario], bool] = lambda _: True


def _rsrp_share(level_dbm: int) -> Share:
    label, least_mw = f"RSRP of −{-level_dbm} dBm", from_db(float(level_dbm))
    return Share(label, lambda cells: cells.rsrp_mw >= least_mw, _has_rsrp)


def _uplink_mbps(cells: Cells) -> Floats:
    radio = cells.radio
    return uplink_factor(radio.losses.radio) * link_rates_mbps(radio.rate, cells.uplink_snr)


AREA_SHARES = {
    **{name: _rsrp_share(level_dbm) for name, level_dbm in RSRP_SHARES.items()},
    "covered_share": Share("Covered", lambda cells: cells.covered),
    "corner_only_share": Share(
        "Covered only round a corner", lambda cells: cells.covered_round_corners
    ),
    "los_share": Share("In line of sight", lambda cells: cells.path_kind == LOS + 1),
    "share_100_mbps": Share("100 Mbit/s for a lone user", lambda cells: cells.rate_mbps >= 100),
    "share_1_gbps": Share("1 Gbit/s for a lone user", lambda cells: cells.rate_mbps >= 1000),
    "uplink_share_100_mbps": Share(
        "100 Mbit/s in the uplink", lambda cells: _uplink_mbps(cells) >= 100, _has_uplink
    ),
}
"""By their keys in the summary."""


def rasters_of(scenario: Scenario) -> list[Raster]:
    """Return the rasters that a run of this scenario has. Imported paths give none."""
    if scenario.tracing.paths is not None or (scenario.homes.mount and not scenario.site.heatmaps):
        return []
    macs = (None, *scenario.allocation.macs)
    return [raster for raster in RASTERS if raster.mac in macs and raster.wanted(scenario)]
