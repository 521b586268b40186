"""The stored files in the real QGIS."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from mmwgis.errors import OutputError
from mmwgis.export import styles
from mmwgis.stored.saving import check_writable, save
from tests.support.exports import (
    CREDIT,
    SOUTH,
    WEST,
    made_up_outcome,
    snapshot,
    with_bridge,
    with_corner_link,
)
from tests.support.pictures import colour_of
from tests.support.real_qgis import in_qgis

PIXELS_PER_M = 4
LONE = {
    "rasters/snr_db.tif": "snr_db",
    "rasters/sdma_rate_mbps.tif": "sdma_rate_mbps",
    "rasters/los.tif": "los",
    "rasters/best_server.tif": "best_server",
    "plan.gpkg|layername=area": "area",
    "plan.gpkg|layername=buildings": "buildings",
    "plan.gpkg|layername=stations": "stations",
    "plan.gpkg|layername=users": "users_sdma",
    "plan.gpkg|layername=links_su": "links_su",
    "plan.gpkg|layername=coverage_holes": "coverage_holes",
}


def look(outcome, scratch, lone=()):
    """Write a run, move its folder, and have QGIS open and render it."""
    save(outcome, scratch / "first")
    folder = (scratch / "first").rename(scratch / "moved & Süd")
    seen = in_qgis(
        "look",
        project_file=folder / "project.qgz",
        pictures=scratch,
        bounds=outcome.site.area.bounds,
        lone=[f"{folder}/{source}" for source in lone],
        wkt=outcome.site.crs.to_wkt(),
    )
    return SimpleNamespace(**seen, folder=folder, pictures=scratch, outcome=outcome)


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return look(
        with_bridge(with_corner_link(made_up_outcome())), tmp_path_factory.mktemp("qgis"), LONE
    )


def picture(seen, name):
    with Image.open(seen.pictures / f"{name}.png") as image:
        return np.asarray(image.convert("RGB")).astype(int)


def colour_at(image, x, y):
    return image[int((200 - y) * PIXELS_PER_M), int(x * PIXELS_PER_M)]


def near(colour):
    return pytest.approx(styles.rgb(colour) if isinstance(colour, str) else colour, abs=3)


def test_every_layer_is_valid_and_credited_after_a_move(seen):
    assert len(seen.layers) == len(seen.outcome.rasters) + 9
    for name, layer in seen.layers.items():
        assert layer["valid"], name
        assert layer["crs_is_right"], name
        assert layer["source"].startswith(str(seen.folder))
        assert layer["rights"] == [CREDIT]


def test_the_project_opens_on_the_area_in_its_crs(seen):
    assert (seen.title, seen.crs) == ("Test & <town>", "EPSG:32635")
    margins_m = (np.array(seen.view) - (WEST, SOUTH, WEST + 300, SOUTH + 200)) * (-1, -1, 1, 1)
    assert ((margins_m > 0) & (margins_m < 30)).all()


def test_layers_are_grouped_by_scheme_and_one_scheme_is_on(seen):
    results = seen.tree["Results"]
    assert list(results) == ["SU", "SDMA", "Coverage"]
    assert list(results["SU"]) == ["SU users", "SU links", "Heatmap"]
    assert len(results["SU"]["Heatmap"]) == 4
    assert seen.shown == [
        "Stations", "Network area", "Raised buildings", "SDMA users", "SDMA links",
        "SDMA SINR for one more user (dB)", "Buildings",
    ]  # fmt: skip


def test_the_opening_view_has_the_right_colours_at_known_places(seen):
    image = picture(seen, "opening")
    for x in (10, 100, 190, 280):
        assert colour_at(image, x + 0.5, 60) == near(colour_of(seen.outcome, "snr_db", -10 + x / 5))
    assert colour_at(image, 160, 90) == near(styles.BUILDING)
    assert colour_at(image, 263, 25) == near(styles.GROUND)
    assert colour_at(image, 20.5, 180.5) == near(styles.STATION)
    assert colour_at(image, 100.5, 180.5) == near(styles.USERS["served"])
    assert colour_at(image, 60.5, 40.5) == near(styles.USERS["dropped"])


def test_rates_follow_their_ramp_and_no_link_stands_apart(seen):
    image = picture(seen, "mmwgis_layer_su_rate_mbps")
    for x in (0, 3, 100, 280):
        assert colour_at(image, x + 0.5, 60) == near(
            colour_of(seen.outcome, "su_rate_mbps", 1 + 4400 * x / 300)
        )
    assert colour_at(image, 263, 25) == near(styles.NO_LINK)


@pytest.mark.parametrize("stem", ["los", "best_server"])
def test_classes_have_their_colours(seen, stem):
    image = picture(seen, f"mmwgis_layer_{stem}")
    places = {0: (263, 25), 1: (50, 60), 2: (250, 60)}
    for value, place in places.items():
        assert colour_at(image, *place) == near(colour_of(seen.outcome, stem, value))
    assert colour_at(image, 160, 90) == near(styles.GROUND)


def test_a_direct_link_is_solid_and_a_reflected_one_dashed(seen):
    image = picture(seen, "mmwgis_layer_links_su")

    def gaps(west, east, y):
        row = int((200 - y) * PIXELS_PER_M)
        blue = image[row - 2 : row + 3, west * PIXELS_PER_M : east * PIXELS_PER_M, 2]
        return (blue.min(axis=0) > 220).mean()

    assert gaps(25, 95, 180.5) == 0
    assert 0.1 < gaps(208, 235, 150.5) < 0.6


def test_a_link_round_corners_is_drawn_broken_along_its_route(seen):
    column = int(290.5 * PIXELS_PER_M)
    along = picture(seen, "mmwgis_layer_links_su")[200:600, column - 2 : column + 3, 2].min(axis=1)
    dots = np.count_nonzero(np.diff((along < along.mean()).astype(int)) == 1)
    assert dots > 100  # A reflected link would have 65 dashes here.


def test_a_raised_building_is_an_outline_over_the_heatmap(seen):
    image = picture(seen, "opening")
    assert colour_at(image, 60.5, 170) == near(colour_of(seen.outcome, "snr_db", 2))
    assert colour_at(image, 49.9, 170) != near(colour_of(seen.outcome, "snr_db", 0))
    assert colour_at(picture(seen, "mmwgis_layer_buildings"), 60.5, 170) == near(styles.GROUND)


@pytest.mark.parametrize(("number", "layer"), list(enumerate(LONE.values())))
def test_a_file_on_its_own_looks_as_in_the_project(seen, number, layer):
    image = picture(seen, f"lone_{number}")
    assert (image != styles.rgb(styles.GROUND)).any()
    assert np.array_equal(image, picture(seen, f"mmwgis_layer_{layer}"))


def test_the_print_sheet_shows_the_map_title_and_credit(seen):
    assert seen.labels == ["Test & <town>", CREDIT]
    image = picture(seen, "sheet")
    assert (image == styles.rgb(styles.BUILDING)).all(axis=2).mean() > 0.005


def test_symbols_keep_their_size_close_up_and_shrink_over_a_city(seen):
    bounds = seen.outcome.site.area.centroid.buffer(2000).bounds
    source = f"{seen.folder}/plan.gpkg|layername=stations"
    in_qgis("draw_alone", source=source, bounds=bounds, file=seen.pictures / "city.png")
    close_up, city = (
        (picture(seen, name) == styles.rgb(styles.STATION)).all(axis=2).sum()
        for name in ("mmwgis_layer_stations", "city")
    )
    assert 100 < close_up < 300
    assert 0 < city < close_up / 3


def test_a_custom_crs_without_rasters_or_users_opens(tmp_path):
    crs = "+proj=tmerc +lat_0=0 +lon_0=24.7 +k=0.99995 +x_0=380000 +ellps=GRS80 +units=m"
    outcome = made_up_outcome(("tdma",), crs, users={}, rasters=False)
    outcome.summary["site"]["name"] = "[% 1 + 1 %]"
    seen = look(outcome, tmp_path)
    assert seen.crs_is_right
    assert seen.tree["Results"] == {"TDMA": {"TDMA users": None, "TDMA links": None}}
    assert all(layer["valid"] and layer["crs_is_right"] for layer in seen.layers.values())
    assert "1 + 1" in seen.labels[0]
    assert colour_at(picture(seen, "opening"), 160, 90) == near(styles.BUILDING)


def test_looking_in_qgis_is_no_obstacle_to_a_rerun_but_editing_is(seen, tmp_path):
    folder = tmp_path / "out"
    save(seen.outcome, folder)
    written = snapshot(folder)
    in_qgis("browse", project_file=folder / "project.qgz")
    assert snapshot(folder)["plan.gpkg"] != written["plan.gpkg"]
    edited = shutil.copytree(folder, tmp_path / "edited")
    save(seen.outcome, folder)
    assert set(snapshot(folder)) == set(written)

    in_qgis("edit", source=f"{edited}/plan.gpkg|layername=stations")
    with pytest.raises(OutputError, match=r"plan\.gpkg \(changed"):
        check_writable(edited, seen.outcome.scenario, ())
