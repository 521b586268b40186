"""Choose the azimuth and tilt of stations with sectors, for the most cells or homes.

Turning an antenna changes no path. So each link is weighed once, as if the antenna faced it, and
a trial of angles only multiplies that by the sector's own gain in the link's direction. Stations
take turns, each seeking the angles that add most to what the others serve, until none can do
better. This is a local search.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis._lanes import LANES, Lanes, part, where
from mmwgis._report import muted, note, progress, warn
from mmwgis._threads import thread_map
from mmwgis._wording import counted
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.errors import SettingError
from mmwgis.inputs import ANGLES
from mmwgis.radio.equipment import Radio, station_mounts
from mmwgis.radio.gain import ARRAY, Antennas, pick, sector_view
from mmwgis.scenario.load import preset_scenario
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.criterion import Criterion
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.targets import Targets, cell_targets, search_cells
from mmwgis.tracing.paths import Paths, directions, row

_AZIMUTH_STEP_DEG = 5
_TILTS_DEG = np.arange(-45, 46, 3)
_MOST_ROUNDS = 8
_LEAST_CELLS, _CELLS_A_STATION = 20_000, 500
HOPELESS = 0.5
"""A link with less than this share of the SNR that it needs is not looked at."""
_SPARE_WORTH = 1e-3
"""Of a target's weight: what SNR to spare can add, so that it decides between equal angles."""


class Angles(NamedTuple):
    """How stations hang, and what may be changed.

    Attributes:
        degrees: (stations, 2) azimuth from true north, and tilt.
        free: (stations, 2) whether each is to be chosen.
        convergence_deg: Of the site.
    """

    degrees: Floats
    free: Bools
    convergence_deg: float

    @property
    def turning(self) -> Bools:
        """By station, whether either angle is to be chosen."""
        return self.free[:, 0] | self.free[:, 1]

    def of(self, rows: Ints) -> "Angles":
        """Return those of some stations."""
        return self._replace(degrees=self.degrees[rows], free=self.free[rows])

    def written(self, stations: GeoDataFrame) -> GeoDataFrame:
        """Return the table with the chosen angles in its columns."""
        if not self.free.any():
            return stations
        degrees = np.where(self.free, self.degrees, _given_deg(stations))
        return stations.assign(**dict(zip(ANGLES, degrees.T, strict=True)))


class Links(NamedTuple):
    """One station's links, by target and then from strong to weak.

    Attributes:
        target: Those that it has links to, rising.
        start: Target i of these has the links `start[i]:start[i + 1]`.
        departure: As in `Paths`.
        margin: The SNR over what the criterion asks, as a ratio, if the antenna faced the link.
    """

    target: Ints
    start: Ints
    departure: Floats
    margin: Floats


def aim(
    prepared: PreparedSite, stations: GeoDataFrame, targets: Targets | None = None
) -> GeoDataFrame:
    """Return the stations with an `azimuth_deg` and `tilt_deg` wherever they need and lack one.

    Args:
        prepared: The place.
        stations: As in `Outcome`. Empty those cells of the two columns that are to be chosen anew.
        targets: A `HomeSurvey`'s, or any others; by default the outdoor cells.
    """
    if prepared.scenario.tracing.paths is not None:
        raise SettingError("--aim traces the stations itself. Leave out --paths (tracing.paths).")
    targets = targets or targets_to_aim_at(prepared, prepared.site.outdoors, len(stations))
    network = targets.network(stations)
    angles = free_angles(prepared, network)
    if angles.free.any():
        note(f"Aiming {counted(int(angles.turning.sum()), 'station')}.")
        angles = aimed_together(prepared, network, angles, targets)
    return angles.written(stations)


def targets_to_aim_at(prepared: PreparedSite, weight: Array, stations: int) -> Targets:
    """Return enough cells of a raster of whole weights to aim this many stations by."""
    most = max(_LEAST_CELLS, _CELLS_A_STATION * stations)
    return cell_targets(
        prepared, search_cells(weight, min(most, prepared.scenario.plan.search_cells))
    )


def free_angles(prepared: PreparedSite, network: Network) -> Angles:
    """Return the angles to start from. Warn if no antenna has a side to aim."""
    stations, site = network.stations, prepared.site
    has_sectors = network.radio.has_sectors
    if not has_sectors.any():
        warn(
            "--aim has no effect: every antenna turns to face each beam. Use a panel such as "
            "--bs-antenna panel-8x8, or a pattern file with stations.steering = fixed."
        )
    mounts = station_mounts(prepared.scenario.stations, site, stations)
    degrees = np.column_stack([mounts[name] for name in ANGLES])
    free = np.isnan(_given_deg(stations)) & has_sectors[:, None]
    whole = np.column_stack([degrees[:, 0].round() % 360, degrees[:, 1].round()])
    return Angles(np.where(free, whole, degrees), free, site.convergence_deg)


def angles_to_plan(prepared: PreparedSite, network: Network, existing: int) -> Angles | None:
    """Return the angles that a plan starts from, or None if it is to choose none.

    Unasked, it turns no station that stands, and keeps an angle that the scenario has set.
    """
    scenario = prepared.scenario
    if scenario.stations.aim is not None:
        return free_angles(prepared, network) if scenario.stations.aim else None
    with muted():
        angles, unset = free_angles(prepared, network), left_to_the_preset(scenario)
    angles.free[:existing] = False
    angles.free[:] &= [name in unset for name in ANGLES]
    return angles if angles.free.any() else None


def left_to_the_preset(scenario: Scenario) -> list[str]:
    """Return the names of the angles that a scenario has as its preset does."""
    own, preset = scenario.stations, preset_scenario(scenario).stations
    return [name for name in ANGLES if getattr(own, name) == getattr(preset, name)]


def _given_deg(stations: GeoDataFrame) -> Floats:
    given: Floats = stations.reindex(columns=list(ANGLES)).to_numpy(float, na_value=np.nan)
    return given


def aimed_together(
    prepared: PreparedSite, network: Network, angles: Angles, targets: Targets
) -> Angles:
    """Return the angles at which the stations together serve most of the targets."""
    radio, count = network.radio, len(angles.free)
    angles, turning = angles._replace(degrees=angles.degrees.copy()), angles.turning
    with progress("Aiming the stations"):
        traced, facing = targets.trace(network, HOPELESS), facing_every_link(radio, turning)

        def in_band(band: range) -> list[Array]:
            paths = traced.paths(band, points=radio.needs_points or targets.are_homes)
            owner = targets.owner[traced.receivers_in(band)]
            return useful_links(facing, targets.criterion, paths, owner)

        parts = thread_map(in_band, traced.bands(), prepared.scenario.compute.threads)
        links = links_by_station(parts, range(count))
        margins = _Margins(links, len(targets.weight), prepared.scenario.plan.stations_per_cell)
        for station, own in enumerate(links):
            margins.of(station)[:] = own.margin[own.start[:-1]]
            if turning[station]:
                margins.of(station)[:] = _margins_at(radio.antennas, station, own, angles)
        for _ in range(_MOST_ROUNDS):
            before = angles.degrees.copy()
            for station in np.flatnonzero(turning).tolist():
                own = links[station]
                weight, others = targets.weight[own.target], margins.of_others(station)
                angles.degrees[station] = best_angles(radio, station, own, angles, weight, others)
                margins.of(station)[:] = _margins_at(radio.antennas, station, own, angles)
            if (angles.degrees == before).all():
                break
    return angles


def facing_every_link(radio: Radio, stations: Bools) -> Radio:
    """Return a radio in which these stations' sectors turn to each beam, as an array does."""
    rows = radio.antennas.rows.copy()
    rows["kind"][:-1][stations], rows["sector_count"][:-1][stations] = ARRAY, 1
    return replace(radio, antennas=radio.antennas._replace(rows=rows))


def useful_links(facing: Radio, criterion: Criterion, paths: Paths, owner: Ints) -> list[Array]:
    """Return the station, target, departure and margin of links that are or come near to good."""
    margin = link_snr(facing, build_channel(facing, paths)) / criterion.needed_snr(facing, paths)
    kept = np.flatnonzero(margin >= HOPELESS)
    kept = kept[criterion.are_clear(paths, kept)]
    return [paths.station[kept], owner[paths.receiver[kept]], paths.departure[kept], margin[kept]]


def links_by_station(parts: Iterable[list[Array]], stations: range) -> list[Links]:
    """Join what `useful_links` found."""
    station, target, departure, margin = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((-margin, target, station))
    links = []
    for rows in np.split(order, np.searchsorted(station[order], stations[1:])):
        targets, start = np.unique(target[rows], return_index=True)
        links.append(Links(targets, np.append(start, len(rows)), departure[rows], margin[rows]))
    return links


def best_angles(
    radio: Radio,
    station: int,
    links: Links,
    angles: Angles,
    weight: Floats,
    others: Floats | None = None,
) -> Floats:
    """Return a station's best azimuth and tilt; its present ones unless others are better.

    Args:
        radio: Of the network.
        station: Its row.
        links: Its own.
        angles: Of the network.
        weight: For each of `links.target`.
        others: As from `_Margins.of_others`; None for a station on its own.
    """
    others = np.tile([0, np.inf], (len(weight), 1)) if others is None else others
    sectors = radio.antennas.rows["sector_count"][station]
    scans = (
        (0, np.arange(0, 360 / sectors, _AZIMUTH_STEP_DEG)),
        (1, _TILTS_DEG),
        (0, np.array([-2, -1, 1, 2])),
    )
    best: Floats = angles.degrees[station]
    for axis, values in scans:
        if angles.free[station, axis]:
            trials = np.tile(best, (1 + len(values), 1))
            trials[1:, axis] = values if axis else (best[0] + values) % 360
            antennas = turned(radio.antennas, station, trials, angles.convergence_deg)
            worth = np.zeros(len(trials))
            numbered = np.arange(len(trials), dtype=np.int32), worth
            _add_worth(antennas, station, links, others, weight, numbered, np.empty(len(weight)))
            best = trials[np.argmax(worth >= worth.max() * (1 - 1e-12))]
    return best


def turned(antennas: Antennas, station: int, degrees: Floats, convergence_deg: float) -> Antennas:
    """Return antennas in which a station hangs at the first of (n, 2) angles.

    The faces at the other angles follow as further sectors, which only `_add_worth` looks at.
    """
    rows = antennas.rows.copy()
    count = rows["sector_count"][station]
    bearing_deg = (degrees[:, :1] - convergence_deg) + 360 * np.arange(count) / count
    facings = directions(bearing_deg.ravel(), -np.repeat(degrees[:, 1], count))
    rows["first_facing"][station] = len(antennas.samples)
    return Antennas(rows, np.concatenate([antennas.samples, facings.ravel()]))


def _margins_at(antennas: Antennas, station: int, links: Links, angles: Angles) -> Floats:
    """Return the margin of a station's best link to each of its targets, as it hangs now."""
    count = len(links.target)
    antennas = turned(antennas, station, angles.degrees[[station]], angles.convergence_deg)
    margins, alone = np.empty(count), np.tile([0, np.inf], (count, 1))
    trial = np.zeros(1, np.int32), np.zeros(1)
    _add_worth(antennas, station, links, alone, np.ones(count), trial, margins)
    return margins


class _Margins:
    """The margin that each station gives each of its targets."""

    def __init__(self, links: list[Links], targets: int, stations_per_target: int) -> None:
        self._first = np.cumsum([0, *(len(own.target) for own in links)])
        self._target = np.concatenate([own.target for own in links])
        self._margin, self._needed = np.zeros(len(self._target)), stations_per_target
        self._order = np.argsort(self._target, kind="stable")
        self._start = np.searchsorted(self._target[self._order], np.arange(targets + 1))

    def of(self, station: int) -> Floats:
        """Return a station's own, to read or to write."""
        return self._margin[self._first[station] : self._first[station + 1]]

    def of_others(self, station: int) -> Floats:
        """Return (targets, 2): between these, the station's margin is the one that decides."""
        first, end = self._first[station : station + 2]
        best = np.zeros((end - first, self._needed + 1))
        best[:, 0] = np.inf
        _rank_others(self._target, self._margin, (self._start, self._order), first, best)
        return best[:, [-1, -2]].copy()


@kernel
def _rank_others(
    target: Ints, margin: Floats, by_target: tuple[Ints, Ints], first: int, best: Floats
) -> None:
    """Sort the other stations' margins at each target into its falling row of `best`."""
    start, order = by_target
    for own in range(len(best)):
        for at in range(start[target[first + own]], start[target[first + own] + 1]):
            if order[at] != first + own:
                value = margin[order[at]]
                for rank in range(1, best.shape[1]):
                    best[own, rank], value = (
                        max(best[own, rank], value),
                        min(best[own, rank], value),
                    )


@kernel
def _add_worth(
    antennas: Antennas,
    station: int,
    links: Links,
    others: Floats,
    weight: Floats,
    trials: tuple[Ints, Floats],
    margins: Floats,
) -> None:
    """Add up the weight that is served at each trial of angles, given by its number.

    `margins` are those of the trial, if there is only one.
    """
    antenna, (numbers, worth) = pick(antennas, station), trials
    for target in range(len(weight)):
        first, end = links.start[target], links.start[target + 1]
        if links.margin[first] <= others[target, 0]:
            continue
        for trial in range(0, len(worth), LANES):
            these = part(trial, len(worth))
            best: Lanes = others[target, 0]
            for link in range(first, end):
                if not sum(where(links.margin[link] > best, 1.0, 0.0)):
                    break
                along = row(links.departure, link)
                for face in range(antenna.sector_count):
                    sector = numbers[these] * antenna.sector_count + face
                    gain = sector_view(antenna, sector, along)[2] / antenna.peak
                    best = max(best, links.margin[link] * gain)
            margins[part(target, target + 1)] = best = min(best, others[target, 1])
            served = where(best >= 1, 1.0, 0.0) + _SPARE_WORTH * best / (best + 10)
            worth[these] += weight[target] * served
