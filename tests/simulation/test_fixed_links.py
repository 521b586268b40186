"""Fixed links: on a surveyed surface, both ways and in rain, and the installer's sheet."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely

import mmwgis
from benchmarks.lidar import delft_figures
from mmwgis.radio.attenuation import gas_db_per_km
from tests.support import clouds
from tests.support import small_town as town
from tests.support.district import district, terrain_and_trees
from tests.support.planning import poles

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    return clouds.write(tmp_path_factory.mktemp("cloud") / "town.laz", *clouds.points())


def sheet(**options):
    return mmwgis.run(**options).homes.set_index("id")


def street(away_m, settings=(), wall_m=0, **options):
    """Return the sheet's row of a house of 8 m, due north of a station of 10 m."""
    spots = town.points(house=(0, away_m + 1.5), wall=(0, away_m - 20))
    buildings = spots.set_geometry(spots.buffer([2, 8], cap_style="square"))
    buildings = buildings.assign(height=[8, wall_m])[: 1 + bool(wall_m)]
    place = {"center": town.lat_lon(0, away_m), "size": 12, "buildings": buildings}
    options = {
        "stations": town.points(mast=(0, 0)).assign(height_m=10),
        "preset": "mesh-60ghz",
    } | options
    return sheet(**place, **options, settings={"site.margin_m": 1200, **dict(settings)}).loc[
        "house"
    ]


def test_the_budget_worked_by_hand():
    home = street(200, {"homes.power_dbm": 6, "stations.noise_figure_db": 9})
    loss_db = 20 * np.log10(4 * np.pi * 200 * 60.48e9 / 299_792_458)
    loss_db += 0.2 * gas_db_per_km(60.48, 15, 1013.25, 7.5)
    received_dbm, noise_dbm = 40 + 22.74 - loss_db, -174 + 10 * np.log10(2160e6) + 7
    assert home["received_power_dbm"] == pytest.approx(received_dbm, abs=0.05)
    assert home["snr_db"] == pytest.approx(received_dbm - noise_dbm, abs=0.05)
    assert 18 < home["snr_db"] < 20, "MCS 12 would hold at full power, but backs off."
    assert home[["sector", "mode", "rate_mbps", "mast_m"]].tolist() == [1, "MCS 10", 1030, 2]
    assert home["uplink_rate_mbps"] == 645  # 6 dB less power and 2 dB more noise.
    assert home["fade_margin_db"] == pytest.approx(home["snr_db"] - 16)
    assert 0.999 < home["availability"] < 0.9999
    assert (home["passed"], home["rain_001_mm_h"], pd.isna(home["reason"])) == (True, 42, True)


@pytest.mark.parametrize(
    ("away_m", "options", "reason"),
    [
        (
            200,
            {"availability": "99.99%"},
            r"rain: the link to mast can fade by 3\.\d dB, and needs 7\.0$",
        ),
        (200, {"settings": {"air.rain_001_mm_h": 100}}, "rain"),
        (200, {"settings": {"homes.power_dbm": -5}}, "too far for the uplink: mast is 200 m"),
        (200, {"settings": {"homes.power_dbm": 6}, "min_uplink": 1000}, "too far for the uplink"),
        (200, {"settings": {"stations.azimuth_deg": 45}}, "too far off its sectors' axes"),
        (400, {}, "too far: mast is 400 m away$"),
        (1100, {}, "too far: mast is 1,100 m away$"),
        (100, {"wall_m": 30}, r"blocked by building wall at \S+ \S+, 12 m along the line to mast$"),
        (100, {"wall_m": 9.9}, "blocked by building wall .* Fresnel zone to mast; a mast of 2.5 m"),
    ],
)
def test_a_home_that_is_not_passed_has_the_reason(away_m, options, reason):
    home = street(away_m, **options)
    assert not home["passed"]
    assert re.match(reason, home["reason"])


def test_the_taller_mast_is_the_lowest_that_passes():
    mast_m = street(100, wall_m=12)["mast_m"]
    assert 2.5 < mast_m <= 6
    assert street(100, {"homes.mast_m": mast_m}, 12)["passed"]
    assert not street(100, {"homes.mast_m": mast_m - 0.5}, 12)["passed"]
    assert np.isnan(street(100, {"homes.max_mast_m": mast_m - 0.5}, 12)["mast_m"])


def test_a_steady_rain_is_not_counted_twice():
    dry, wet = street(150), street(150, {"air.rain_mm_h": 5})
    assert wet["snr_db"] < dry["snr_db"] - 0.3
    assert wet["availability"] == pytest.approx(dry["availability"], abs=1e-8)


def test_a_mounted_antenna_has_no_body_and_no_clutter_but_the_users_own_margin():
    def snr_db(**settings):
        return street(100, settings, preset="wigig-60ghz", homes="roof", mac="su")["snr_db"]

    bare = {"radio.margin_db": 0, "streets.clutter_exponent": 0}
    assert snr_db() == pytest.approx(snr_db(**bare))
    assert snr_db() == pytest.approx(snr_db(**{"radio.margin_db": 10}) + 6)
    assert snr_db() > snr_db(preset_version=2) + 8


def test_masts_stand_on_the_ridges_and_a_tree_blocks(cloud):
    homes = sheet(**clouds.options(cloud))
    assert homes["passed"].to_dict() == {"sw": True, "nw": True, "se": True, "ne": False}
    assert homes.at["ne", "reason"].startswith("blocked by a tree or another object at")
    east_m = homes.geometry.x - clouds.MIDDLE[0]
    roof_m = clouds.RIDGE_M - 0.4 * abs(abs(east_m) - 23)
    assert (homes["height_m"] - roof_m).to_numpy() == pytest.approx(2, abs=0.2)
    assert sheet(**clouds.options(cloud, {"surface.sight_lines": False}))["passed"].all()


def test_a_building_that_is_newer_than_the_survey_blocks(cloud):
    spot = town.points(new=(-23, 0))
    new = spot.set_geometry(spot.buffer(7.5, cap_style="square").scale(4, 1)).assign(height=40)
    buildings = pd.concat([clouds.options(cloud)["buildings"], new])
    homes = sheet(**clouds.options(cloud, buildings=buildings))
    assert homes.at["sw", "reason"].startswith("blocked by building new")


def test_a_roof_under_a_crown_takes_no_mast(tmp_path):
    x, y, z, kind = clouds.points()
    over = (x > clouds.MIDDLE[0]) & (y < clouds.MIDDLE[1])
    crown = x[over], y[over], z[over] * 0 + 70, kind[over] * 0 + 5
    file = clouds.write(tmp_path / "a.laz", *map(np.append, (x, y, z, kind), crown))
    result = mmwgis.run(**clouds.options(file))
    assert result.homes.set_index("id").at["se", "reason"] == "no free roof"
    assert result.summary["buildings"]["max_height_m"] < 11


def test_without_classes_a_crown_is_told_from_a_roof_by_its_roughness(tmp_path):
    x, y, z, kind = clouds.points()
    over = (abs(x - clouds.MIDDLE[0] + 23) < 6) & (abs(y - clouds.MIDDLE[1] + 23) < 6)
    z[over] = clouds.GROUND_M + 20 + np.random.default_rng(0).uniform(0, 2, over.sum())
    file = clouds.write(tmp_path / "bare.laz", x, y, z, np.where(np.isin(kind, (2, 18)), kind, 1))
    assert sheet(**clouds.options(file)).loc["sw", "height_m"] < clouds.RIDGE_M + 2.1


def test_a_wire_is_no_wall(tmp_path):
    x, y, z, kind = clouds.points()
    wire = abs(y - clouds.MIDDLE[1]) < 0.3
    z[wire], kind[wire] = clouds.GROUND_M + 40, 14
    assert sheet(**clouds.options(clouds.write(tmp_path / "a.laz", x, y, z, kind)))["passed"]["sw"]


def test_a_taller_mast_stands_at_the_place_of_its_row():
    settings = {"homes.max_mast_m": 25, "stations.height_m": 15}
    homes = sheet(**district(preset="mesh-60ghz", bs_density=70, settings=settings))
    homes = homes[~homes["passed"]].dropna(subset="mast_m")
    assert len(homes)
    for home in homes.itertuples():
        assert f"m at {home.lat:.6f} {home.lon:.6f} would reach" in home.reason


def test_crowns_block_where_there_is_no_surface():
    trees = town.points(oak=(0, 50)).assign(height=20)
    assert street(100, trees=trees)["reason"].startswith("blocked by a tree at")
    assert street(100, {"trees.obstacles": False}, trees=trees, min_rate=0)["passed"]


def test_a_result_keeps_the_surface_and_its_homes_get_their_snr_as_users(cloud, tmp_path):
    stations = town.points(mast=(-23, 23), low=(-36, -20)).assign(height_m=[15, 9])
    first = mmwgis.run(**clouds.options(cloud, stations=stations))
    folder = first.save(tmp_path / "out")
    assert not any([first.rasters, len(first.links), (folder / "rasters").exists()])
    pd.testing.assert_frame_equal(mmwgis.run(folder).homes, first.homes)
    assert mmwgis.load(folder).homes["reason"].astype("string").equals(first.homes["reason"])
    homes = first.homes[first.homes["passed"]]
    assert (homes["height_m"] < 10).any(), "Some mast is lower than its building's flat roof."
    links = mmwgis.run(folder, users=folder / "homes.csv", mac="su").links[first.homes["passed"]]
    assert links["station"].tolist() == homes["station"].tolist()
    np.testing.assert_allclose(links["snr_db"], homes["snr_db"], atol=1e-6)


def test_a_plan_puts_its_masts_on_the_surface_and_counts_what_the_sheet_does(cloud):
    options = clouds.options(cloud, stations=None, candidates="roofs", count=1, aim=True)
    plan = mmwgis.plan(**options)
    assert plan.stations["height_m"][0] == pytest.approx(clouds.RIDGE_M + 3, abs=0.1)
    assert plan.summary["plan"]["covered_share"] == plan.summary["homes"]["passed_share"] > 0.5


def test_the_second_choice_is_what_the_spot_gets_without_the_first():
    stations = town.points(near=(0, 40), far=(0, 0), hopeless=(0, -500)).assign(height_m=10)
    home, alone = street(100, stations=stations), street(100)
    assert home[["station", "second_station"]].tolist() == ["near", "far"]
    assert home["second_snr_db"] == pytest.approx(alone["snr_db"], abs=0.05)
    assert pd.isna(alone["second_station"])


def test_the_sheet_carries_the_addresses_own_columns_as_text(tmp_path):
    addresses = town.points(a=(20, 20), b=(21, 20), c=(-20, -20)).assign(
        zip=["01234", "01234", "09999"], height=["tall", "", "=1+1"], Station="Central", flats=2
    )
    options = town.options() | {"users": None, "preset": "mesh-60ghz", "min_rate": 0}
    folder = mmwgis.run(**options, settings={"homes.file": addresses}).save(tmp_path / "out")
    assert "'=1+1" in (folder / "homes.csv").read_text()
    assert "Central" not in (folder / "map.html").read_text(), "A map is mailed around."
    for result in mmwgis.load(folder), mmwgis.run(folder):
        own = result.homes.set_index("id").loc[:, "reason":].iloc[:, 1:5]
        assert list(own) == ["address_id", "zip", "height", "address_Station"]
        assert own.loc["ne"].tolist() == ["a; b", "01234", "tall", "Central"]
        assert own.at["sw", "height"] == "=1+1"
        assert result.summary["homes"]["dwellings"] == 6
    assert "homes.csv" not in str(
        mmwgis.run(folder, users=folder / "homes.csv").summary["warnings"]
    )


def test_a_scenario_of_format_2_keeps_its_preset_and_its_prisms(tmp_path):
    (file := tmp_path / "a.toml").write_text(
        'format_version = 2\npreset = "wigig-60ghz"\n[homes]\nmount = "roof"\n'
        '[surface]\nfile = "a.tif"\ntrees = true\n'
    )
    old = mmwgis.load_scenario(file)
    assert (old.homes.min_clearance, old.homes.power_dbm, old.radio.body_loss_db) == (0, None, 0)
    assert not any([old.surface.sight_lines, old.trees.obstacles, old.homes.fixed_links])


@pytest.mark.parametrize("hilly", [False, True])
def test_a_drawn_link_is_the_link(hilly, tmp_path):
    options = district(preset="nr-28ghz", stations=poles()[:2], bs_density=None, mac="su")
    options |= terrain_and_trees(tmp_path) if hilly else {}
    options["settings"] = {"site.cell_m": 8, "homes.mast_m": 0.5, "homes.spacing_m": 30}
    kinds = []
    for mount in "roof", "wall":
        result = mmwgis.run(**options, homes=mount, min_clearance=0, min_rate=0)
        homes, buildings = result.homes.dropna(subset="kind"), result.buildings
        roof_m = (buildings["ground_m"] + buildings["height_m"]).to_numpy()
        inner, geod = shapely.STRtree(buildings.buffer(-0.02)), result.crs.get_geod()
        for home in homes.itertuples():
            points = shapely.get_coordinates(home.path, include_z=True)
            legs = np.diff(points, axis=0)
            assert np.linalg.norm(legs, axis=1).sum() == pytest.approx(home.length_m, abs=1e-6)
            slope_deg = np.degrees(np.arctan2(-legs[-1, 2], np.hypot(*legs[-1, :2])))
            assert slope_deg == pytest.approx(home.elevation_deg, abs=1e-4)
            (end, before) = (
                homes[:2]
                .set_geometry(shapely.points(points[:-3:-1, :2]), crs=result.crs)
                .to_crs(4326)
                .geometry
            )
            off_deg = geod.inv(end.x, end.y, before.x, before.y)[0] - home.azimuth_deg
            assert abs((off_deg + 180) % 360 - 180) < 0.05
            along = np.linspace(points[:-1], points[1:], 200).reshape(-1, 3)
            sample, building = inner.query(shapely.points(along[:, :2]), "within")
            assert (along[sample, 2] >= roof_m[building] - 1e-6).all()
            kinds.append(
                (home.kind, len(np.unique((legs[:, 2] / np.hypot(*legs[:, :2].T)).round(3))) > 1)
            )
    assert {("los", False), ("corner", True)} <= set(kinds)
    assert hilly or ("reflected", False) in kinds


def test_on_the_real_survey_of_delft_no_link_meets_its_points(shared):
    figures = delft_figures(shared / "inputs" / "lidar")
    assert figures["passed"] >= 0.9
    assert max(figures["near three points"], figures["under a roof"]) <= 0.01
    assert figures["median mast, m"] == pytest.approx(2, abs=0.1)
