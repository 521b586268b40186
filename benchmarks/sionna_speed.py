"""mmwgis beside Sionna RT, on the same prisms and cores: python -m benchmarks.sionna_speed.

Both find two specular bounces and nothing else, off lossless walls. It takes several minutes.
"""

import sys
import time
from functools import partial
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from benchmarks.common import city, print_machine, timed, writing_s
from benchmarks.sionna_scene import add_radios, prism_scene, rt, tune
from mmwgis import load_scenario
from mmwgis._arrays import Floats
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import LIGHT_SPEED_M_S
from mmwgis.readers.site import load_site
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.simulate import placed_stations
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import Scene, trace
from mmwgis.tracing.wedges import Launch

SPECULAR = {"max_depth": 2, "refraction": False, "diffuse_reflection": False, "diffraction": False}
MAP_RAYS = 10**8
PATH_RAYS = (25_000, 50_000, 100_000, 200_000)
# Sionna RT loses the paths whose hashes collide, and its table is as long as this setting.
PATH_SLOTS_PER_RAY = 25
USERS = 250


def our_raster(scene: Scene, radio: Radio, receivers: Receivers, launch: Launch) -> Floats:
    """Return one station's summed path gain in every cell. Too little work for a second core."""
    traced, raster = trace(scene, [launch], receivers), np.zeros(scene.grid.shape)
    for band in traced.bands():
        paths = traced.paths(band)
        lit = np.flatnonzero(np.diff(paths.start))
        cells = receivers.cell[traced.receivers_in(band)][lit]
        raster.ravel()[cells] = np.add.reduceat(radio.losses.gain(paths), paths.start[lit])
    return raster


def their_raster(site: Site, scene: Any, height_m: float) -> Floats:
    """Return Sionna RT's radio map on our grid."""
    width_m, depth_m = site.grid.columns, site.grid.rows
    found = rt.RadioMapSolver()(
        scene,
        center=[width_m / 2, -depth_m / 2, height_m],
        orientation=[0, 0, 0],
        size=[width_m, depth_m],
        cell_size=[1, 1],
        samples_per_tx=MAP_RAYS,
        **SPECULAR,
    )
    return found.path_gain.numpy()[0, ::-1]


def compare_rasters(scenario: Scenario, site: Site, stations: GeoDataFrame, theirs: Any) -> None:
    """Time the raster of the station that has the median number of paths."""
    network = PreparedSite(scenario, Inputs(site)).network(stations)
    scene, radio, launches = network.scene, network.radio, network.launches
    receivers = scene.receivers(np.flatnonzero(site.outdoors))
    counts = [trace(scene, [launch], receivers).row_paths.sum() for launch in launches]
    row = int(np.argsort(counts)[len(counts) // 2])
    print(f"Writing its {counts[row]:,} paths alone takes {writing_s(counts[row]) * 1e3:.2f} ms")

    add_radios(theirs, site, rt.Transmitter, stations.iloc[[row]], scenario.stations.height_m)
    found, turns = their_raster(site, theirs, scenario.users.height_m), []
    for _ in range(7):  # In turns, so that a busy spell slows both alike.
        our_s, ours = timed(partial(our_raster, scene, radio, receivers, launches[row]), 501)
        start = time.perf_counter()
        their_raster(site, theirs, scenario.users.height_m)
        turns.append((our_s, time.perf_counter() - start))
    our_s, their_s = np.median(turns, axis=0)
    print("Ratios of the turns:", *(f"{other / own:,.0f}" for own, other in turns))
    theirs.remove("Transmitter-0")
    lit = ours > 0
    with np.errstate(divide="ignore"):
        off_db = np.abs(10 * np.log10(found[lit] / ours[lit]))
    print(f"Raster of one station ({counts[row]:,} paths, {lit.sum():,} lit cells)")
    print(f"  mmwgis {our_s * 1e3:.1f} ms; Sionna RT at {MAP_RAYS:.0e} rays {their_s:.1f} s")
    print(
        f"  {their_s / our_s:,.0f} times; its median cell is {np.median(off_db):.2f} dB off, ",
        end="",
    )
    print(f"{np.mean(off_db > 1):.0%} are more than 1 dB off")


def compare_paths(scenario: Scenario, site: Site, stations: GeoDataFrame, theirs: Any) -> None:
    """Time the paths to the users, doubling Sionna RT's rays until it finds 99 % of them."""
    users = PreparedSite(scenario, Inputs(site)).users.iloc[:USERS]

    def our_paths() -> Paths:
        prepared = PreparedSite(scenario, Inputs(site))
        return prepared.network(stations).trace_users(site, users)[0]

    our_s, ours = timed(our_paths)
    print(f"{len(ours):,} paths from {len(stations)} stations to {len(users)} users")
    print(f"  mmwgis, mesh included: {our_s * 1e3:.0f} ms")
    add_radios(theirs, site, rt.Transmitter, stations, scenario.stations.height_m)
    add_radios(theirs, site, rt.Receiver, users, scenario.users.height_m)
    solver = rt.PathSolver()
    solver(theirs, samples_per_src=1000, **SPECULAR).tau.numpy()
    for rays in PATH_RAYS:
        start = time.perf_counter()
        found = solver(
            theirs,
            samples_per_src=rays,
            max_num_paths_per_src=max(PATH_SLOTS_PER_RAY * rays, 10**6),
            **SPECULAR,
        )
        lengths_m = np.where(found.valid.numpy(), found.tau.numpy() * LIGHT_SPEED_M_S, np.inf)
        their_s = time.perf_counter() - start
        matches = np.abs(lengths_m[ours.receiver, ours.station] - ours.length_m[:, None]) < 0.01
        known = np.isinf(lengths_m)
        np.logical_or.at(known, (ours.receiver, ours.station), matches)
        share = matches.any(axis=1).mean()
        print(f"  Sionna RT at {rays:,} rays a station: {their_s:.1f} s, ", end="")
        print(f"{their_s / our_s:,.0f} times; finds {share:.1%} and {(~known).sum()} that we lack")
        if share >= 0.99:
            break


def main() -> None:
    """Print times and accuracy; with the argument `raster`, of the raster alone."""
    print_machine()
    scenario = load_scenario(**city("frankfurt"), ue_density=1400, settings={"walls.loss_db": 0})
    site = load_site(scenario)
    stations = placed_stations(PreparedSite(scenario, Inputs(site)))
    metal = rt.ITURadioMaterial("metal", "metal", thickness=0.1)
    theirs = prism_scene(site, [(metal, site.buildings)])
    tune(theirs, scenario.radio.frequency_ghz)
    compare_rasters(scenario, site, stations, theirs)
    if sys.argv[1:] != ["raster"]:
        compare_paths(scenario, site, stations, theirs)


if __name__ == "__main__":
    main()
