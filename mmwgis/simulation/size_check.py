"""Refuse at once a run that would not end in reasonable time, or fit in memory.

The costs below are those of one core of a recent server, and good to a factor of three.
"""

import os
from collections.abc import Mapping
from functools import partial

import numpy as np

from mmwgis._threads import core_count
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.deploy.users import scattered_cells
from mmwgis.errors import SettingError
from mmwgis.radio.gain import IDEAL
from mmwgis.scenario.settings import ComputeSettings
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.rasters import rasters_of
from mmwgis.tracing.tracer import trace

_PATH_S = 150e-9
_IDEAL_GAIN_S, _GAIN_S = 0.7e-9, 4e-9
_BEARING_SHARE = 0.04
_REFINING_S = 1e-6
"""For each path to a user, and each user of a station."""
_DROP_S = 0.5e-6
"""For each path to a user of each drop that a plan tries."""
_USER_PATH_BYTES, _SECTOR_PATH_BYTES = 300, 125
"""Where sectors are radios, a path is held once more for each."""
_TRIED_STATIONS, _TRIED_CELLS = 8, 2000
_MANY_PATHS = 3
"""To the power of the bounces, more paths than a station has to an average cell."""


def check_size(
    prepared: PreparedSite,
    network: Network,
    users: int,
    search_s: Mapping[str, float] | None = None,
    drops: int = 0,
) -> None:
    """Estimate the work from a few stations' paths to a few cells, unless it is surely little.

    A plan adds the seconds of its search, by their remedy, and the `drops` of users that it tries.
    """
    stations, bounces = len(network.launches), prepared.scenario.tracing.max_bounces
    objection_to = partial(_objection, prepared, network, users, search_s or {}, drops)
    if not objection_to(stations * _MANY_PATHS**bounces):
        return
    cells = np.unique(
        scattered_cells(prepared.site.outdoors, _TRIED_CELLS, np.random.default_rng(0))
    )
    tried = network.launches[:: -(-stations // _TRIED_STATIONS)]
    threads = prepared.scenario.compute.threads
    found = trace(network.scene, tried, network.scene.receivers(cells), threads).row_paths.sum()
    if objection := objection_to(found / len(cells) * stations / len(tried)):
        raise SettingError(objection)


def cores_of(compute: ComputeSettings) -> float:
    """Return how many cores share the tracing. A cluster may have any number."""
    return np.inf if compute.scheduler else compute.threads or core_count()


def _objection(
    prepared: PreparedSite,
    network: Network,
    users: int,
    search_s: Mapping[str, float],
    drops: int,
    paths_each: float,
) -> str:
    scenario, stations = prepared.scenario, len(network.launches)
    compute, allocation = scenario.compute, scenario.allocation
    fewer_paths = "use fewer stations, or lower tracing.max_bounces or tracing.max_length_m"
    radios = len(network.radio.by_sector.power_mw) / max(stations, 1)
    path_bytes = _USER_PATH_BYTES + _SECTOR_PATH_BYTES * radios * (radios > 1)
    needed_gb, memory_gb = users * paths_each * path_bytes / 1e9, _memory_bytes() / 1e9
    if needed_gb > memory_gb:
        return (
            f"{users:,} users with about {paths_each:,.0f} paths each would take some "
            f"{needed_gb:,.0f} GB of memory, and this computer has {memory_gb:.0f}. "
            f"Lower --ue-density, {fewer_paths}."
        )
    shared = sum(SCHEMES[mac].shared for mac in allocation.macs)
    beams = users / max(stations, 1) if shared else 0
    antennas = network.radio.antennas.rows[:-1]
    # Of ideal beams, only those near a path's bearing are weighed.
    near = np.arccos(np.maximum(antennas["cos_half_width"], -1)) / np.pi + _BEARING_SHARE
    load_s = beams * np.where(antennas["kind"] == IDEAL, near * _IDEAL_GAIN_S, _GAIN_S).max(
        initial=0
    )
    cells = np.count_nonzero(prepared.site.outdoors) if rasters_of(scenario) else 0
    cell_paths = cells * paths_each / cores_of(compute)
    refining_s = beams * _REFINING_S * (allocation.allocator == "refined")
    seconds = {
        f"Make the area smaller or site.cell_m larger, {fewer_paths}": cell_paths * _PATH_S,
        f"A station has {beams:,.0f} users: lower --ue-density, or run --mac su": load_s
        * (cell_paths + users * paths_each * shared),
        "Use --allocator greedy, or fewer users": users * paths_each * shared * refining_s,
        "Lower plan.moves, plan.drops or --ue-density": (_DROP_S + load_s)
        * (drops * users * paths_each),
        **search_s,
    }
    hours = sum(seconds.values()) / 3600
    if hours <= compute.max_hours:
        return ""
    return (
        f"This {'plan' if search_s else 'run'} would take some {hours:,.1f} hours. "
        f"{max(seconds, key=seconds.__getitem__)}. "
        f"To wait for it, add --set compute.max_hours={np.ceil(2 * hours):.0f}."
    )


def _memory_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say.
        return np.inf
