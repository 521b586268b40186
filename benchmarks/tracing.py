"""The tracer and the heatmaps: python -m benchmarks.tracing."""

from functools import partial

import numpy as np

from benchmarks.common import (
    city,
    one_and_two,
    prepare,
    print_machine,
    timed,
    writing_s,
)
from mmwgis import load_scenario
from mmwgis._threads import thread_map
from mmwgis.simulation.assignments import UserPaths
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.simulate import placed_stations, serve_users
from mmwgis.simulation.tiles import compute_rasters, tile_job
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import Scene, trace
from mmwgis.tracing.wedges import Launch

# The paper's default, and a job long enough to hide the start of the threads.
STATIONS_PER_KM2 = 64, 576


def all_paths(scene: Scene, launches: list[Launch], receivers: Receivers, threads: int) -> int:
    """Trace and unpack every path, with its length and directions; return how many there are."""
    traced = trace(scene, launches, receivers, threads)
    return sum(thread_map(lambda band: len(traced.paths(band)), traced.bands(), threads))


def main() -> None:
    """Print the times."""
    print_machine()
    scenario = load_scenario(**city("frankfurt"))
    prepared = prepare(scenario)
    site = prepared.site
    seconds, scene = timed(lambda: PreparedSite(scenario, prepared.inputs).scene)
    print(f"Mesh of {len(scene.mesh.stack):,} triangles: {seconds * 1e3:.0f} ms")

    receivers = scene.receivers(np.flatnonzero(site.outdoors))
    for density in STATIONS_PER_KM2:
        dense = load_scenario(**city("frankfurt"), bs_density=density)
        launches = prepared.network(placed_stations(PreparedSite(dense, prepared.inputs))).launches
        count = all_paths(scene, launches, receivers, 1)
        print(f"{len(launches)} street stations, {count:,} paths to the whole grid: ", end="")
        print(one_and_two(partial(all_paths, scene, launches, receivers), 31))

    network, users = prepared.network(placed_stations(prepared)), prepared.users
    paths, lit = prepared.user_paths(network)
    allocations, _ = serve_users(
        UserPaths(network.stations, users, paths, network.radio), scenario.allocation
    )

    def heatmaps(threads: int) -> None:
        own = PreparedSite(load_scenario(scenario, threads=threads), prepared.inputs)
        compute_rasters(own, tile_job(own, network, lit, allocations))

    print("Tracing and all heatmaps: ", end="")
    print(one_and_two(heatmaps, 15))

    inside = site.buildings[site.buildings.within(site.area)].sort_values("height_m")
    for name, row in ("median", len(inside) // 2), ("highest", -1):
        building = inside.iloc[row]
        spot = building.geometry.representative_point()
        roof_m = site.buildings[site.buildings.intersects(spot)]["height_m"].max()
        rooftop = scene.launches(np.array([spot.x]), np.array([spot.y]), np.array([roof_m + 10]))
        count = all_paths(scene, rooftop, receivers, 1)
        print(f"A station 10 m over the {name} roof ({roof_m:.0f} m), {count:,} paths: ", end="")
        print(one_and_two(partial(all_paths, scene, rooftop, receivers), 31), end="; ")
        print(f"writing them alone {writing_s(count) * 1e3:.2f} ms")


if __name__ == "__main__":
    main()
