"""Homes and sectors in a saved folder, on the web map and in QGIS."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from PIL import Image

import mmwgis
from mmwgis.export import styles
from mmwgis.export.layers import profiles
from mmwgis.export.sectors import sector_wedges
from mmwgis.simulation.homes_layer import SERVICES
from tests.support import small_town
from tests.support.browser import MapPage, chromium
from tests.support.pictures import near
from tests.support.real_qgis import in_qgis
from tests.support.stages import with_stations

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

ODD = "=<img src=x onerror=alert(1)>"
COLUMNS = (
    "id lon lat height_m passed station bounces length_m snr_db rate_mbps azimuth_deg "
    "elevation_deg fresnel_clearance dwellings kind sector mast_m received_power_dbm mode "
    "uplink_rate_mbps fade_margin_db availability rain_001_mm_h second_station "
    "second_azimuth_deg second_snr_db reason address_id height"
)


def at(east_m, north_m):
    return small_town.points(spot=(east_m, north_m)).geometry[0].coords[0]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Two sectors over the south-west roof. They see the north-east one, which is `ODD`."""
    buildings = small_town.blocks().assign(id=["sw", "nw", "se", ODD], height=[20, 20, 120, 20])
    mast = small_town.points(a=(-30, -30), b=(-30, -30))
    result = mmwgis.run(
        **small_town.options()
        | {"buildings": buildings, "stations": mast.assign(height_m=26, azimuth_deg=[45, 180])},
        homes="roof",
        mac="su",
        min_snr=25,
        bs_antenna="panel-8x8",
        settings={
            "stations.sectors": 1,
            "homes.file": buildings.assign(dwellings=[0, 2, 3, 5]),
            "homes.min_clearance": 0.6,
            "radio.margin_db": 5,
        },
    )
    return result, result.save(tmp_path_factory.mktemp("homes"))


def test_the_folder_has_the_sheet_and_layers_and_gives_the_same_again(saved):
    result, folder = saved
    sheet = pd.read_csv(folder / "homes.csv")
    assert list(sheet) == COLUMNS.split()
    assert sheet["id"].tolist() == ["nw", "se", f"'{ODD}"]
    layer = pyogrio.read_dataframe(folder / "plan.gpkg", "homes")
    assert layer["service"].tolist() == ["direct", "weak", "direct"]
    assert (folder / "figures" / "homes.png").is_file()
    plain = result.homes.drop(columns=["path", "geometry"])
    for again in mmwgis.run(folder), mmwgis.load(folder):
        texts = plain.select_dtypes("string").dtypes.to_dict()
        pd.testing.assert_frame_equal(again.homes[list(plain)].astype(texts), plain, atol=1e-3)
        assert shapely.equals_exact(again.homes["path"], result.homes["path"], 1e-6).all()
    links = mmwgis.run(folder, users=folder / "homes.csv").links
    np.testing.assert_allclose(links["snr_db"], sheet["snr_db"], atol=1e-3)


def test_a_profile_has_the_roofs_under_the_path(saved):
    result, _ = saved
    *_, profile = profiles(result.homes, result._outcome.site)
    root = np.sqrt(2)
    np.testing.assert_allclose(profile.path, [(0, 26), (38.5 * root, 22)], atol=1e-3)
    wanted = [(0, 22 * root, 0, 20), (38 * root, 38.5 * root, 0, 20)]
    np.testing.assert_allclose(profile.buildings, wanted, atol=1e-3)
    assert profile.host.tolist() == [0, 20]


def test_wedges_point_where_the_faces_do(saved, tmp_path):
    outcome = saved[0]._outcome
    pattern = tmp_path / "skewed.msi"
    cuts = [
        [f"{a} {min(3 * (((a - off + 180) % 360 - 180) / 15) ** 2, 30)}" for a in range(360)]
        for off in (20, 0)
    ]
    pattern.write_text(
        "\n".join(["GAIN 15 dBi", "HORIZONTAL 360", *cuts[0], "VERTICAL 360", *cuts[1]])
    )
    stations = outcome.stations.iloc[[0, 0, 0]].assign(
        antenna=["panel-4x4", "8x8", str(pattern)], sectors=[2, 3, 1]
    )
    scenario = mmwgis.load_scenario(outcome.scenario, settings={"stations.steering": "fixed"})
    wedges = sector_wedges(with_stations(replace(outcome, scenario=scenario), stations))
    assert wedges["azimuth_deg"].tolist() == [45, 225, 45]
    assert wedges["width_deg"].tolist() == pytest.approx([65, 65, 30], abs=1)
    east, north = (shapely.get_coordinates(wedges.centroid) - at(-30, -30)).T
    true_deg = (np.degrees(np.arctan2(east, north)) + outcome.site.convergence_deg) % 360
    assert true_deg == pytest.approx([45, 225, 65], abs=0.5)


def test_the_web_map_colours_the_homes_and_a_click_shows_the_link(saved):
    result, folder = saved
    with chromium() as browser:
        shown = MapPage(browser, (folder / "map.html").as_uri(), result.crs)
        assert "70.0 % of 10 dwellings passed" in shown.page.inner_text(".mmw-homes")
        wanted = [SERVICES["direct"].colour, SERVICES["weak"].colour, styles.BUILDING]
        *homes, wedge = shown.colours([at(25, 25), at(25, -25), at(-15, -30), at(-30, -35)])
        assert homes == list(map(styles.rgb, wanted))
        assert wedge[0] > wedge[1] + 60
        shown.click(at(25, 25))
        heading, rows = shown.card()
        assert (heading, rows["Station"], rows["Above ground"]) == (
            f"Building {ODD}",
            "a",
            "22.0 m",
        )
        assert shown.page.get_by_role("img", name="past 2 buildings").is_visible()
        shown.click(at(-30, -30.6))
        assert shown.card()[0] == "Station b"
        assert shown.errors == []


def test_qgis_opens_on_the_homes_and_the_sectors(saved, tmp_path):
    _, folder = saved
    bounds = [*at(-40, -40), *at(40, 40)]
    found = in_qgis("look", project_file=folder / "project.qgz", pictures=tmp_path, bounds=bounds)
    assert {"Sectors", "Homes passed", "Mounting spots"} <= set(found["shown"])
    picture = Image.open(tmp_path / "opening.png").convert("RGB")
    for down, service in (0.2, "direct"), (0.8, "weak"):
        colour = picture.getpixel((0.8 * picture.width, down * picture.height))
        assert near(colour, styles.rgb(SERVICES[service].colour))
