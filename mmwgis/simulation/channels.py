"""Complex channels: each path's gain with its phase, and the matrices between two arrays."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmwgis._arrays import Array, Floats, Ints
from mmwgis.errors import SettingError
from mmwgis.radio.equipment import station_mounts
from mmwgis.radio.link import LIGHT_SPEED_M_S, from_db
from mmwgis.radio.walls import Walls, wall_field
from mmwgis.simulation.assignments import UserPaths
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.tables import angle_columns, kind_names
from mmwgis.tracing.paths import CORNER, Paths, directions

CONVENTIONS = (
    "matrices[pair, subcarrier, user element, station element] = sum over the pair's paths of "
    "gain * exp(-2j pi offset_hz delay) * exp(2j pi user_position . arrival) * "
    "exp(2j pi station_position . departure), with positions in wavelengths and both directions "
    "pointing away from their antenna. gain is at baseband: it holds exp(-2j pi carrier delay), "
    "the walls' Fresnel coefficients and every loss of the path, between isotropic antennas of one "
    "polarisation. Azimuths are clockwise from true north, and elevations upward."
)
MOST_BYTES = 2_000_000_000
"""A .mat file holds no larger array."""

_PATHS_AT_ONCE_BYTES = 50_000_000


class ChannelSet(NamedTuple):
    """What `mmwgis.Channels` holds."""

    paths: pd.DataFrame
    pairs: pd.DataFrame
    matrices: Array
    carrier_hz: float
    offsets_hz: Floats
    bs_elements: Floats
    ue_elements: Floats


def find_channels(
    prepared: PreparedSite,
    found: UserPaths,
    arrays: tuple[str, str],
    subcarriers: int | Sequence[float],
    *,
    corners: bool,
) -> ChannelSet:
    """Return the channels of the paths to the users, between a station's and a user's array."""
    radio, site = prepared.scenario.radio, prepared.site
    if found.paths.loss_db is not None:
        raise SettingError("Imported paths have no phases. Take the channels from their tracer.")
    bs_elements, ue_elements = map(_elements, arrays, ("bs_array", "ue_array"))
    offsets_hz = _offsets_hz(subcarriers, radio.bandwidth_mhz)
    carrier_hz = 1e9 * radio.frequency_ghz
    order = np.lexsort((found.ids, found.paths.station))
    order = order[corners | (found.paths.kind[order] != CORNER)]
    paths, user = found.paths.rows(order), found.paths.receiver[order]
    opens = np.diff(paths.station * np.int64(len(found.users)) + user, prepend=-1) != 0
    shape = int(opens.sum()), len(offsets_hz), len(ue_elements), len(bs_elements)
    if (size := 8 * int(np.prod(shape, dtype=float))) > MOST_BYTES:
        raise SettingError(
            f"The matrices of {shape[0]:,} pairs would take {size / 1e9:,.1f} GB, and the limit is "
            f"{MOST_BYTES / 1e9:g}. Take fewer subcarriers, elements or users."
        )
    delay_s, losses = paths.length_m / LIGHT_SPEED_M_S, found.radio.losses
    phase = _wall_phase(losses.walls, paths, len(site.buildings), radio.polarization == "vertical")
    gain = from_db(-losses.path_loss_db(paths) / 2) * phase
    gain *= np.exp(-2j * np.pi * carrier_hz * delay_s)

    mounts = station_mounts(prepared.scenario.stations, site, found.stations)
    is_mounted = found.radio.has_sectors
    azimuth_deg, tilt_deg = (mounts[name] * is_mounted for name in ("azimuth_deg", "tilt_deg"))
    facing = directions(azimuth_deg - site.convergence_deg, -tilt_deg)[paths.station]
    north = directions(np.array([-site.convergence_deg]), np.zeros(1))
    pair, matrices = opens.cumsum() - 1, np.zeros(shape, np.complex64)
    step = max(1, _PATHS_AT_ONCE_BYTES // (16 * int(np.prod(shape[1:]))))
    for first in range(0, len(paths), step):
        some = slice(first, first + step)
        terms = np.einsum(
            "pf,pu,ps->pfus",
            gain[some, None] * np.exp(-2j * np.pi * np.outer(delay_s[some], offsets_hz)),
            _response(ue_elements, north, paths.arrival[some]),
            _response(bs_elements, facing[some], paths.departure[some]),
        )
        rows, starts = np.unique(pair[some], return_index=True)
        matrices[rows] += np.add.reduceat(terms, starts)

    table = pd.DataFrame(
        {
            "path": found.ids[order],
            "station": found.stations["id"].array.take(paths.station),
            "user": found.users["id"].array.take(user),
            "pair": pair,
            "kind": kind_names(paths.kind),
            "has_phase": paths.kind != CORNER,
            "gain": gain,
            "delay_ns": 1e9 * delay_s,
            **angle_columns(site, paths),
        }
    )
    pairs = table.loc[opens, ["station", "user"]].reset_index(drop=True)
    station: Ints = paths.station[opens]
    pairs = pairs.assign(bs_azimuth_deg=azimuth_deg[station], bs_tilt_deg=tilt_deg[station])
    return ChannelSet(table, pairs, matrices, carrier_hz, offsets_hz, bs_elements, ue_elements)


def _elements(name: str, option: str) -> Floats:
    """Return (n, 2) places to the right and up, in wavelengths, row by row from the lower left."""
    found = re.fullmatch(r"(?:panel-)?([1-9]\d{0,2}) ?[x×] ?([1-9]\d{0,2})", str(name).lower())
    if not found:
        raise SettingError(f"{option} must be elements across and up, such as 8x4; got {name!r}.")
    right, up = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / 2 for n in map(int, found.groups())))
    return np.column_stack([right.ravel(), up.ravel()])


def _offsets_hz(subcarriers: int | Sequence[float], bandwidth_mhz: float) -> Floats:
    if isinstance(subcarriers, int | np.integer) and 1 <= subcarriers <= 100_000:
        spacing_hz = 1e6 * bandwidth_mhz / subcarriers
        return np.asarray((np.arange(subcarriers) - subcarriers // 2) * spacing_hz)
    offsets_hz = np.asarray(subcarriers)
    is_list = offsets_hz.ndim == 1 and len(offsets_hz) and offsets_hz.dtype.kind in "iuf"
    if not (is_list and (abs(offsets_hz) <= 1e6 * bandwidth_mhz).all()):
        raise SettingError(
            "subcarriers must be a count from 1 to 100,000, or a list of offsets from the carrier "
            "in Hz, none larger than the bandwidth."
        )
    return offsets_hz.astype(float)


def _wall_phase(walls: Walls | None, paths: Paths, buildings: int, vertical: bool) -> Array:
    """Return unit numbers. A wall without a material turns the phase as a conductor does."""
    permittivity = np.zeros(buildings, complex) if walls is None else walls.permittivity
    field = wall_field(Walls(permittivity, -1.0, vertical), paths)
    # A level field's axis flips at each bounce, and the receiver's looks the other way.
    return np.asarray(np.exp(1j * np.angle(field)) * (1 if vertical else -((-1) ** paths.bounces)))


def _response(elements: Floats, facing: Floats, direction: Floats) -> Array:
    """Return (paths, elements) phases of an upright array that faces some way."""
    (sin_az, cos_az, sin_el, cos_el), face = direction.T, facing.T
    right = cos_el * (sin_az * face[1] - cos_az * face[0])
    up = sin_el * face[3] - cos_el * (sin_az * face[0] + cos_az * face[1]) * face[2]
    return np.asarray(np.exp(2j * np.pi * np.column_stack([right, up]) @ elements.T))
