"""The sectors of panels and fixed patterns, as wedges for the maps."""

from weakref import WeakKeyDictionary

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis.radio.antennas import ELEMENT_WIDTH_DEG, Patterns, pattern_file
from mmwgis.radio.equipment import antenna_names, station_mounts
from mmwgis.simulation.outcome import Outcome

_SHARE_OF_SIDE = 1 / 22
_RADIUS_M = (8.0, 45.0)
_NARROWEST_DEG = 8.0
_ARC_POINTS = 13


_known: WeakKeyDictionary[Outcome, GeoDataFrame] = WeakKeyDictionary()


def wedges_of(outcome: Outcome) -> GeoDataFrame:
    """Return a run's `sector_wedges`, which are made once for all its outputs."""
    if outcome not in _known:
        _known[outcome] = sector_wedges(outcome)
    return _known[outcome]


def sector_wedges(outcome: Outcome) -> GeoDataFrame:
    """Return a wedge for each face, with its `station`, `sector`, angles and `width_deg`.

    A wedge spans the half-power width of its face. Its length says nothing of the range.
    """
    scenario, site, stations = outcome.scenario, outcome.site, outcome.stations
    names = antenna_names(scenario.stations, stations)
    beams = {name: _beam_deg(outcome.inputs.patterns, name) for name in names.unique()}
    left_deg, width_deg = np.array([beams[name] for name in names]).reshape(-1, 2).T
    mounts = station_mounts(scenario.stations, site, stations)
    faces = np.where(outcome.radio.has_sectors, mounts["sectors"], 0).astype(int)
    row = np.repeat(np.arange(len(stations)), faces)
    number = np.arange(len(row)) - (np.cumsum(faces) - faces)[row]
    azimuth_deg = (mounts["azimuth_deg"][row] + 360 * (number / faces[row])) % 360

    drawn_deg = np.maximum(width_deg[row], _NARROWEST_DEG)
    first_deg = (
        azimuth_deg - site.convergence_deg + left_deg[row] - (drawn_deg - width_deg[row]) / 2
    )
    bearing = np.radians(first_deg[:, None] + drawn_deg[:, None] * np.linspace(0, 1, _ARC_POINTS))
    radius_m = np.clip(_SHARE_OF_SIDE * max(site.grid.shape) * site.grid.cell_m, *_RADIUS_M)
    apex = shapely.get_coordinates(stations.geometry.to_numpy())[row, None]
    arc = apex + radius_m * np.stack([np.sin(bearing), np.cos(bearing)], axis=2)
    columns = {
        "station": stations["id"].array.take(row),
        "sector": number + 1,
        "azimuth_deg": azimuth_deg,
        "tilt_deg": mounts["tilt_deg"][row],
        "width_deg": width_deg[row],
    }
    wedges = shapely.polygons(np.concatenate([apex, arc], axis=1))
    return GeoDataFrame(columns, geometry=wedges, crs=site.crs)


def _beam_deg(patterns: Patterns, name: str) -> tuple[float, float]:
    """Return where a face's half-power width starts, and that width."""
    if (file := pattern_file(name)) is None:
        return -ELEMENT_WIDTH_DEG / 2, ELEMENT_WIDTH_DEG
    pattern, steps = patterns(file), np.arange(0, 180, 0.5)
    peak_deg = pattern.peak_azimuth_deg
    losses_db = [pattern.azimuth_loss_db(peak_deg + side * steps) for side in (-1, 1)]
    left, right = (steps[np.cumprod(own <= own[0] + 3).sum() - 1] for own in losses_db)
    return peak_deg - left, max(left + right, 0.5)
