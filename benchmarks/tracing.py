"""The tracer and the heatmaps, with kernels compiled: python -m benchmarks.tracing."""

from functools import partial

import numpy as np

from benchmarks.common import city, one_and_two, print_machine, timed
from mmwgis._threads import thread_map
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.schemes import allocate
from mmwgis.deploy.stations import place_stations
from mmwgis.deploy.users import place_users
from mmwgis.radio.equipment import build_radio
from mmwgis.readers.site import load_site
from mmwgis.scenario.load import load_scenario
from mmwgis.scenario.settings import ComputeSettings
from mmwgis.simulation.layout import launch_stations, trace_cells, user_cells
from mmwgis.simulation.rasters import paint_rasters
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import Scene, build_scene, trace
from mmwgis.tracing.wedges import Launch

# The paper's default and its densest, and a job long enough to hide the start of the threads.
STATIONS_PER_KM2 = 64, 196, 576


def all_paths(scene: Scene, launches: list[Launch], receivers: Receivers, threads: int) -> int:
    """Trace and unpack every path, with its length and directions; return how many there are."""
    traced = trace(scene, launches, receivers, threads)
    return sum(thread_map(lambda band: len(traced.paths(band)), traced.bands(), threads))


def main() -> None:
    """Print the times."""
    print_machine()
    scenario = load_scenario(**city("frankfurt"))
    site = load_site(scenario)
    seconds, scene = timed(lambda: build_scene(site, scenario))
    print(f"Mesh of {len(scene.mesh.roof_m):,} triangles: {seconds * 1e3:.0f} ms")

    receivers = scene.receivers(np.flatnonzero(site.outdoors))
    for density in STATIONS_PER_KM2:
        dense = load_scenario(**city("frankfurt"), bs_density=density)
        launches = launch_stations(scene, place_stations(site, dense.stations))
        count = all_paths(scene, launches, receivers, 1)
        print(f"{len(launches)} street stations, {count:,} paths to the whole grid: ", end="")
        print(one_and_two(partial(all_paths, scene, launches, receivers), 31))

    stations = place_stations(site, scenario.stations)
    launches = launch_stations(scene, stations)
    users = place_users(site, scenario.users, scenario.seed)
    paths, layout = trace_cells(scene, launches, user_cells(site, users))
    radio = build_radio(scenario, site, stations)
    channel, settings = build_channel(radio, paths), scenario.allocation
    allocations = {mac: allocate(radio, channel, mac, settings) for mac in settings.macs}
    paint = partial(paint_rasters, site, layout, radio, users, allocations)
    print("Tracing and all heatmaps: ", end="")
    print(one_and_two(lambda threads: paint(ComputeSettings(threads=threads)), 15))

    inside = site.buildings[site.buildings.within(site.area)].sort_values("height_m")
    for name, row in ("median", len(inside) // 2), ("highest", -1):
        building = inside.iloc[row]
        spot = building.geometry.representative_point()
        roof_m = site.buildings[site.buildings.intersects(spot)]["height_m"].max()
        rooftop = scene.launches(np.array([spot.x]), np.array([spot.y]), np.array([roof_m + 10]))
        seconds, count = timed(partial(all_paths, scene, rooftop, receivers, 2))
        print(f"A station 10 m over the {name} roof ({roof_m:.0f} m), {count:,} paths: ", end="")
        print(f"{seconds * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
