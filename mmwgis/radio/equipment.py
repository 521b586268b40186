"""A network's radios: each station's antenna, mount, power and beam limit, and the losses."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis import _report
from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._wording import listed, quoted
from mmwgis.deploy.stations import street_azimuths_deg
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.radio.antennas import (
    Design,
    Mounts,
    Patterns,
    design_named,
    pack_antennas,
    pattern_file,
)
from mmwgis.radio.gain import SECTORS, Antennas
from mmwgis.radio.link import RateModel, from_db, noise_dbm, station_power_dbm, to_db
from mmwgis.radio.losses import Losses, to_homes
from mmwgis.radio.rates import NR_OCCUPIED_SHARE
from mmwgis.scenario.settings import Scenario, StationSettings
from mmwgis.tracing.paths import CORNER, Paths, direct_paths

UNLIMITED_BEAMS = 2**31 - 1

_LENGTHS_M = np.geomspace(1, 20_000, 400)
_MOUNT_KEYS = ("sectors", "azimuth_deg", "tilt_deg")
_NEEDS_SECTORS = (
    "the antenna turns to face every beam. Use a panel such as panel-8x8, or a pattern file "
    "with stations.steering = fixed."
)


@dataclass(frozen=True, eq=False)
class Radio:
    """The antennas, powers, losses and rate model of one network.

    Attributes:
        antennas: A row for each station, then one for the users.
        power_mw: (stations,) by equation 7, before it is divided among beams.
        max_beams: (stations,) int64 N_limit; huge where there is none.
        noise_mw: At a user.
        station_noise_mw: At a station.
        rate: The rate at each SINR.
        uplink_power_mw: A user's transmit power.
        losses: What lies between the antennas.
        broadcast_mw: (stations,) the power of one resource element, less what a broadcast beam
            lacks in gain. None without a subcarrier spacing.
        sector_radios: Whether each sector has that power and beam limit, and its own air time.
    """

    antennas: Antennas
    power_mw: Floats
    max_beams: Ints
    noise_mw: float
    station_noise_mw: float
    rate: RateModel
    uplink_power_mw: float
    losses: Losses
    broadcast_mw: Floats | None
    sector_radios: bool = False

    @cached_property
    def by_sector(self) -> "Radio":
        """The same with a row for each radio of a station; itself if none has several."""
        counts = self.antennas.rows["sector_count"]
        if not self.sector_radios or (counts == 1).all():
            return self
        row = np.repeat(np.arange(len(counts)), counts)
        rows, station = self.antennas.rows[row], row[:-1]
        rows["first_facing"] += 4 * (np.arange(len(row)) - np.searchsorted(row, row))
        rows["sector_count"] = 1
        return replace(
            self,
            antennas=self.antennas._replace(rows=rows),
            power_mw=self.power_mw[station],
            max_beams=self.max_beams[station],
            broadcast_mw=None if self.broadcast_mw is None else self.broadcast_mw[station],
        )

    def of(self, stations: Ints) -> "Radio":
        """Return that of some stations alone, numbered in this order."""
        rows, samples = self.antennas.rows[np.append(stations, -1)], self.antennas.samples
        curves = self.antennas.rows["first_facing"].min()
        sizes = 4 * rows["sector_count"] * (rows["kind"] == SECTORS)
        ends = zip(rows["first_facing"], rows["first_facing"] + sizes, strict=True)
        samples = np.concatenate([samples[:curves], *(samples[first:end] for first, end in ends)])
        rows["first_facing"] = curves + sizes.cumsum() - sizes
        return replace(
            self,
            antennas=Antennas(rows, samples),
            power_mw=self.power_mw[stations],
            max_beams=self.max_beams[stations],
            broadcast_mw=None if self.broadcast_mw is None else self.broadcast_mw[stations],
        )

    @property
    def has_sectors(self) -> Bools:
        """By station, whether its antenna is mounted, or else turns to each beam."""
        mounted: Bools = self.antennas.rows["kind"][:-1] == SECTORS
        return mounted

    @property
    def needs_points(self) -> bool:
        """Whether paths must carry their `points` and `building`."""
        return self.losses.walls is not None

    @property
    def uplink_ratio(self) -> Floats:
        """By station, an uplink's SNR over its downlink's, since a path is reciprocal."""
        return self.uplink_power_mw / self.station_noise_mw * self.noise_mw / self.power_mw


class Terminal(NamedTuple):
    """One end of a link.

    Attributes:
        antenna: Its name, or that of its pattern file.
        power_dbm: The most that it sends.
        eirp_dbm: The limit that may hold it below that.
        noise_dbm: Of its receiver, over the channel.
    """

    antenna: str
    power_dbm: float
    eirp_dbm: float
    noise_dbm: float


def station_terminal(scenario: Scenario) -> Terminal:
    """Return that of a station whose table gives it nothing of its own."""
    own = scenario.stations
    return Terminal(own.antenna, own.power_dbm, own.eirp_dbm, _noise(scenario, own.noise_figure_db))


def user_terminal(scenario: Scenario) -> Terminal:
    """Return that of the users, who may be homes. With no power set, it sends as a station."""
    users, homes, station = scenario.users, scenario.homes, station_terminal(scenario)
    power_dbm = homes.power_dbm if users.fixed and homes.power_dbm is not None else users.power_dbm
    limits = (station.power_dbm, station.eirp_dbm) if power_dbm is None else (power_dbm, math.inf)
    noise = _noise(scenario, homes.noise_figure_db if users.fixed else None)
    return Terminal(users.antenna, *limits, noise)


def _noise(scenario: Scenario, figure_db: float | None) -> float:
    radio = scenario.radio
    return noise_dbm(radio.bandwidth_mhz, radio.noise_figure_db if figure_db is None else figure_db)


def build_radio(
    scenario: Scenario,
    site: Site,
    stations: GeoDataFrame,
    losses: Losses,
    rate: RateModel,
    patterns: Patterns,
) -> Radio:
    """Return the radio model of these stations, and warn of settings that do nothing."""
    antennas = _mount_antennas(scenario, site, stations, patterns)
    user = user_terminal(scenario)
    uplink_dbm = min(user.power_dbm, user.eirp_dbm - float(to_db(antennas.rows["peak"][-1])))
    power_mw = _power_mw(scenario.stations, stations, antennas)
    radio = Radio(
        antennas=antennas,
        power_mw=power_mw,
        max_beams=_max_beams(scenario, stations),
        noise_mw=from_db(user.noise_dbm),
        station_noise_mw=from_db(station_terminal(scenario).noise_dbm),
        rate=rate,
        uplink_power_mw=from_db(uplink_dbm),
        losses=to_homes(losses, scenario) if scenario.users.fixed else losses,
        broadcast_mw=_broadcast_mw(scenario, stations, antennas, power_mw),
        sector_radios=scenario.stations.sector_radios,
    )
    _warn_of_cut_corner_paths(scenario, radio)
    return radio


def _mount_antennas(
    scenario: Scenario, site: Site, stations: GeoDataFrame, patterns: Patterns
) -> Antennas:
    """Return the antennas of the stations and the users."""
    settings, frequency_ghz = scenario.stations, scenario.radio.frequency_ghz
    choice, names = pd.factorize(antenna_names(settings, stations))
    fixed, designs = settings.steering == "fixed", []
    for code, name in enumerate(names):
        where = "stations.antenna"
        if name != settings.antenna:
            where = f"Station {quoted(stations['id'].iloc[np.argmax(choice == code)])}"
        designs.append(design_named(name, where, frequency_ghz, patterns, is_fixed=fixed))
    if fixed and len(names) and not any(map(pattern_file, names)):
        _report.warn("stations.steering has no effect: it is for pattern files, and none is used.")

    has_sectors = np.array([design.kind == SECTORS for design in designs], bool)[choice]
    _warn_of_idle_mounts(settings, stations, has_sectors)
    sectors, azimuth_deg, tilt_deg = (
        np.append(values, 0) for values in station_mounts(settings, site, stations).values()
    )
    mounts = Mounts(sectors.astype(np.int64), azimuth_deg - site.convergence_deg, tilt_deg)
    choice = np.append(choice, len(designs))
    return pack_antennas([*designs, receiver_design(scenario, "users", patterns)], choice, mounts)


def station_mounts(
    settings: StationSettings, site: Site, stations: GeoDataFrame
) -> dict[str, Floats]:
    """Return each station's `sectors`, `azimuth_deg` and `tilt_deg`: its own, else the default."""
    defaults = {key: getattr(settings, key) for key in _MOUNT_KEYS}
    if settings.facing == "street" and not settings.azimuth_deg:
        defaults["azimuth_deg"] = np.nan_to_num(street_azimuths_deg(stations, site))
    return {key: _numbers(stations, key, default) for key, default in defaults.items()}


def _power_mw(settings: StationSettings, stations: GeoDataFrame, antennas: Antennas) -> Floats:
    """Return each station's whole power by equation 7, with the peak gain of its own antenna."""
    most_dbm = _numbers(stations, "power_dbm", settings.power_dbm)
    power_dbm = station_power_dbm(most_dbm, settings.eirp_dbm, to_db(antennas.rows["peak"][:-1]))
    # The default is a ceiling that directional antennas never reach; any other power was meant.
    meant = most_dbm != StationSettings.model_fields["power_dbm"].default
    meant |= ~np.isnan(_numbers(stations, "power_dbm", np.nan))
    capped = meant & (power_dbm < most_dbm - 0.005)
    if capped.any():
        _report.warn(
            f"stations.eirp_dbm ({settings.eirp_dbm:g}) holds {_named(stations, capped)} below the "
            "power_dbm given. Raise it if the licence allows more."
        )
    return from_db(power_dbm)


def _broadcast_mw(
    scenario: Scenario, stations: GeoDataFrame, antennas: Antennas, power_mw: Floats
) -> Floats | None:
    radio, settings = scenario.radio, scenario.stations
    if radio.subcarrier_khz is None:
        return None
    subcarriers = NR_OCCUPIED_SHARE * radio.bandwidth_mhz * 1000 / radio.subcarrier_khz
    # No beam is wider than all round, and a fixed pattern has but one.
    loss = np.clip(antennas.rows["peak"][:-1], 1, from_db(settings.broadcast_loss_db))
    if settings.steering == "fixed":
        loss[[bool(pattern_file(name)) for name in antenna_names(settings, stations)]] = 1
    broadcast_mw: Floats = power_mw / subcarriers / loss
    return broadcast_mw


def _max_beams(scenario: Scenario, stations: GeoDataFrame) -> Ints:
    """Return each station's N_limit."""
    default = min(scenario.allocation.max_beams or UNLIMITED_BEAMS, UNLIMITED_BEAMS)
    return np.minimum(_numbers(stations, "max_beams", default), UNLIMITED_BEAMS).astype(np.int64)


def receiver_design(scenario: Scenario, table: str, patterns: Patterns) -> Design:
    """Return the antenna that the scenario's `users` or `homes` have."""
    name = getattr(scenario, table).antenna
    design = design_named(
        name, f"{table}.antenna", scenario.radio.frequency_ghz, patterns, is_fixed=False
    )
    if design.kind == SECTORS:
        raise SettingError(
            f"{table}.antenna: {name} is a panel, which faces a fixed way, and nothing says which "
            f"way a user faces. Use {name.lower().removeprefix('panel-')}, which turns to its path."
        )
    return design


def antenna_names(settings: StationSettings, stations: GeoDataFrame) -> pd.Series:
    """Return each station's antenna: its own, else the default."""
    if "antenna" not in stations:
        return pd.Series([settings.antenna] * len(stations), dtype=object)
    names = stations["antenna"].astype(object).fillna("").map(str)
    return names.where(names != "", settings.antenna)


def _numbers(stations: GeoDataFrame, column: str, default: float | Floats) -> Floats:
    if column not in stations:
        return np.full(len(stations), default, float)
    values = stations[column].to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def _warn_of_idle_mounts(
    settings: StationSettings, stations: GeoDataFrame, has_sectors: Bools
) -> None:
    defaults = {key: StationSettings.model_fields[key].default for key in _MOUNT_KEYS}
    changed = [f"stations.{key}" for key in _MOUNT_KEYS if getattr(settings, key) != defaults[key]]
    if changed and len(stations) and not has_sectors.any():
        verb = "has" if len(changed) == 1 else "have"
        _report.warn(f"{' and '.join(changed)} {verb} no effect: {_NEEDS_SECTORS}")
    idle = {
        key: ~has_sectors & (_numbers(stations, key, default) != default)
        for key, default in defaults.items()
    }
    if columns := [key for key, rows in idle.items() if rows.any()]:
        which = _named(stations, np.any(list(idle.values()), axis=0))
        verb = "has" if len(columns) == 1 else "have"
        _report.warn(
            f"The table's {' and '.join(columns)} {verb} no effect on {which}: {_NEEDS_SECTORS}"
        )


def reach_m(
    radio: Radio,
    least_snr: Floats | None = None,
    fade_db: Callable[[Paths], Floats] | None = None,
    *,
    between_stations: bool = False,
) -> Floats:
    """Return for each station a length beyond which no direct link of its has an SNR.

    That is its own `least_snr` after a fade, or else the floor.
    """
    peak = radio.antennas.rows["peak"]
    heard = (
        peak[:-1].max(initial=0) / radio.station_noise_mw
        if between_stations
        else peak[-1] / radio.noise_mw
    )
    level = _level_paths(np.inf)
    # Rain takes its least from a level path or from a plumb one, by the polarization.
    both = level, replace(level, departure=np.tile([0.0, 1, 1, 0], (len(level), 1)))
    gain = np.max(
        [_gain(radio, one) / (from_db(fade_db(one)) if fade_db else 1) for one in both], 0
    )
    snr = radio.rate.sinr_min if least_snr is None else least_snr
    return _longest_m(radio, gain, 1.1 * heard / snr)


def corner_reach_m(radio: Radio, spare_db: float) -> Floats:
    """Likewise of a link that turns by a right angle, and may be this far under the floor."""
    count = len(_LENGTHS_M)
    paths = _level_paths(np.inf if radio.losses.mounted else 0)
    paths = replace(paths, kind=np.full(count, CORNER), turn_deg=np.full(count, 90.0))
    heard = radio.antennas.rows["peak"][-1] / radio.noise_mw
    return _longest_m(radio, _gain(radio, paths), from_db(spare_db) * heard / radio.rate.sinr_min)


def _level_paths(height_m: float) -> Paths:
    ends = np.zeros((len(_LENGTHS_M), 2, 3))
    ends[:, 1, 0] = _LENGTHS_M
    return direct_paths(np.zeros(len(ends), int), ends, np.full(len(ends), float(height_m)))


def _gain(radio: Radio, paths: Paths) -> Floats:
    return replace(radio.losses, walls=None).gain(paths)


def _longest_m(radio: Radio, path_gain: Floats, heard: Floats | float) -> Floats:
    """`heard` is the receiver's gain over the least power that will do."""
    most = radio.power_mw * radio.antennas.rows["peak"][:-1] * heard
    with np.errstate(divide="ignore"):
        loss = 1 / np.maximum.accumulate(path_gain[::-1])[::-1]
    lengths_m: Floats = _LENGTHS_M[np.searchsorted(loss, most).clip(max=len(loss) - 1)]
    return lengths_m


def _warn_of_cut_corner_paths(scenario: Scenario, radio: Radio) -> None:
    tracing, most_m = scenario.tracing, scenario.tracing.max_corner_length_m
    if not tracing.corner_paths or tracing.paths is not None or most_m is None:
        return
    if corner_reach_m(radio, -3).max(initial=0) > most_m:
        _report.warn(
            f"These radios reach farther round a corner than the {most_m:g} m of "
            "tracing.max_corner_length_m. Unset it, or the shadows beyond stay too empty."
        )


def _named(stations: GeoDataFrame, rows: Bools) -> str:
    return f"{'station' if rows.sum() == 1 else 'stations'} {listed(stations['id'][rows])}"
