"""Reflected paths' losses beside Sionna RT's, on Helsinki: python -m benchmarks.sionna_walls.

Blocks take four materials in turn. Half the stations stand above the roofs, so that steep rays
mix the polarisations. Sionna's walls are slabs: a thick one is the half-space that mmwgis models.
The exit status is 1 if more than one path in a hundred differs by 0.1 dB.
"""

import sys

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

import mmwgis
from benchmarks.common import prepare
from benchmarks.sionna_scene import add_radios, prism_scene, rt, tune
from mmwgis import load_scenario
from mmwgis.readers.site import load_site
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.simulate import placed_stations

MATERIALS = ("concrete", "glass", "wood", "metal")
CASES = ((28, "vertical"), (28, "horizontal"), (60, "vertical"), (60, "horizontal"))
THICKNESS_M = 10.0
RAYS = 100_000


def helsinki() -> tuple[Scenario, rt.Scene]:
    """Return the same city, stations and users for both tracers."""
    scenario = load_scenario("helsinki", size=300, ue_density=700)
    prepared = prepare(scenario)
    site = prepared.site
    buildings = site.buildings.assign(material=block_materials(site.buildings))
    stations = placed_stations(prepared)
    stations["height_m"] = np.resize([6.0, 35.0], len(stations))
    users = prepared.users
    stations["id"], users["id"] = stations.index.astype(str), users.index.astype(str)
    settings = {
        "buildings.files": [buildings[["id", "height_m", "material", "geometry"]]],
        "walls.material_column": "material",
        "stations.file": stations[["id", "height_m", "geometry"]],
        "users.file": users[["id", "geometry"]],
    }
    slabs = [
        (rt.ITURadioMaterial(f"slab-{material}", material, THICKNESS_M), group)
        for material, group in buildings.groupby("material")
    ]
    scene = prism_scene(site, slabs)
    add_radios(scene, site, rt.Transmitter, stations, stations["height_m"])
    add_radios(scene, site, rt.Receiver, users, scenario.users.height_m)
    return changed(scenario, settings), scene


def block_materials(buildings: GeoDataFrame) -> list[str]:
    """Return one material for each block: a wall that two footprints share must not have two."""
    blocks = shapely.get_parts(buildings.buffer(0.1).union_all())
    _, block = shapely.STRtree(blocks).query(buildings.representative_point(), "within")
    return [MATERIALS[number % len(MATERIALS)] for number in block]


def sionna_paths(scene: rt.Scene, frequency_ghz: float, polarization: str) -> pd.DataFrame:
    """Return Sionna's specular paths between isotropic antennas of one polarisation."""
    tune(scene, frequency_ghz, polarization)
    paths = rt.PathSolver()(scene, max_depth=2, samples_per_src=RAYS, refraction=False)
    valid = paths.valid.numpy()
    user, station, _ = np.nonzero(valid)
    real, imaginary = (part.numpy()[:, 0, :, 0].astype(float)[valid] for part in paths.a)
    return pd.DataFrame(
        {
            "station": station.astype(str),
            "user": user.astype(str),
            "bounces": np.count_nonzero(paths.interactions.numpy(), axis=0)[valid],
            "their_length_m": paths.tau.numpy()[valid] * 299_792_458.0,
            "their_aod_el_deg": 90 - np.degrees(paths.theta_t.numpy()[valid]),
            "their_aod_az_deg": 90 - np.degrees(paths.phi_t.numpy()[valid]),
            "their_loss_db": -10 * np.log10(real**2 + imaginary**2),
            "their_field": real + 1j * imaginary,
        }
    )


def paired(ours: pd.DataFrame, theirs: pd.DataFrame, convergence_deg: float) -> pd.DataFrame:
    """Return those of our paths that Sionna finds too, each with its figures there."""
    both = ours.reset_index().merge(theirs, on=["station", "user", "bounces"])
    turn_deg = (both["aod_az_deg"] - convergence_deg - both["their_aod_az_deg"] + 180) % 360 - 180
    same = (both["length_m"] - both["their_length_m"]).abs().lt(0.01) & turn_deg.abs().lt(0.02)
    same &= (both["aod_el_deg"] - both["their_aod_el_deg"]).abs().lt(0.02)
    return both[same].drop_duplicates("index")


def main() -> int:
    """Print the agreement in each case."""
    scenario, scene = helsinki()
    convergence_deg, worst_db = load_site(scenario).convergence_deg, 0
    print("GHz  polarisation  reflected  paired  steepest  median dB  99 % dB  worst dB")
    for frequency_ghz, polarization in CASES:
        radio = {"radio.frequency_ghz": frequency_ghz, "radio.polarization": polarization}
        ours = pd.DataFrame(mmwgis.trace(changed(scenario, radio))).query("bounces > 0")
        both = paired(ours, sionna_paths(scene, frequency_ghz, polarization), convergence_deg)
        gap_db = (both["loss_db"] - both["their_loss_db"]).abs().to_numpy()
        median_db, high_db, most_db = np.quantile(gap_db, [0.5, 0.99, 1])
        print(
            f"{frequency_ghz:3}  {polarization:12}  {len(ours):9}  {len(both):6}"
            f"  {both['aod_el_deg'].abs().max():7.0f}°  {median_db:9.5f}  {high_db:7.4f}"
            f"  {most_db:8.4f}"
        )
        worst_db = max(worst_db, high_db)
    return int(worst_db > 0.1)


if __name__ == "__main__":
    sys.exit(main())
