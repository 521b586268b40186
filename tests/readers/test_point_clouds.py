"""Point clouds in the forms that surveys come in."""

import shutil
from pathlib import Path

import numpy as np
import pyproj
import pytest

import mmwgis
from mmwgis.api.check import check_files
from mmwgis.geometry.crs import project_xy
from mmwgis.readers.formats import point_cloud
from mmwgis.readers.site import load_site
from tests.support import clouds
from tests.support.small_town import CRS

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

FOOT_M = 0.3048
COPC = Path(__file__).with_name("town.copc.laz")
"""`clouds.points(1)` and a hundredth of them 300 m to the east, as PDAL writes them."""


def site_of(surface, **settings):
    settings = {f"surface.{key}": value for key, value in settings.items()}
    return load_site(mmwgis.load_scenario(**clouds.options(surface, settings)))


def tiles(folder):
    x, y, z, kind = clouds.points()
    for name, rows in ("w.laz", x < clouds.MIDDLE[0]), ("E.LAS", x >= clouds.MIDDLE[0]):
        clouds.write(folder / name, x[rows], y[rows], z[rows], kind[rows])
    far = clouds.write(folder / "far.laz", x + 9000, y, z, kind)
    far.write_bytes(far.read_bytes()[:5000])  # Its points are never looked at.
    (folder / "readme.txt").write_text("Flown in May")
    return folder


def in_feet(folder):
    x, y, z, kind = clouds.points()
    feet = pyproj.CRS("+proj=utm +zone=56 +south +datum=WGS84 +units=ft")
    x, y = project_xy(x, y, pyproj.CRS(CRS), feet)
    return clouds.write(folder / "a.laz", x, y, z / FOOT_M, kind, feet)


def keyed_feet(folder):
    x, y, z, kind = clouds.points()
    return clouds.write(folder / "a.las", x, y, z / FOOT_M, kind, version="1.2", keys={4099: 9002})


def unclassified(folder):
    x, y, z, kind = clouds.points()
    return clouds.write(folder / "a.laz", x, y, z, np.where(kind == 18, 7, 1))


FORMS = {
    "tiles": tiles,
    "zip": lambda folder: Path(shutil.make_archive(f"{folder}z", "zip", tiles(folder))),
    "feet": in_feet,
    "heights in feet": keyed_feet,
    "unclassified": unclassified,
    "sparse": lambda folder: clouds.write(folder / "a.laz", *clouds.points(1.1)),
    "copc": lambda _: COPC,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_roofs_the_tree_and_the_ground(form, tmp_path, monkeypatch):
    monkeypatch.setattr(point_cloud, "_CHUNK_POINTS", 9000)
    site = site_of(FORMS[form](tmp_path))
    x, y = (clouds.MIDDLE + np.array([(23, 20), clouds.TREE, (0, -20)])).T
    expected_m = [clouds.RIDGE_M, clouds.TREE_M, 0]
    assert site.surface.at(x, y) - clouds.GROUND_M == pytest.approx(expected_m, abs=0.35)
    assert np.nanmax(site.surface.top_m) == pytest.approx(clouds.GROUND_M + clouds.TREE_M, abs=0.01)
    assert site.ground.elevation_m == pytest.approx(clouds.GROUND_M, abs=0.05)
    assert site.buildings["height_m"].to_numpy() == pytest.approx(10.3, abs=0.3)
    assert site.surveyed.all()


def test_a_cloud_without_a_crs_asks_for_it(tmp_path):
    file = clouds.write(tmp_path / "a.laz", *clouds.points(1), crs=None)
    with pytest.raises(mmwgis.InputError, match=r"a.laz has no usable CRS.*surface.input_crs="):
        site_of(file)
    assert site_of(file, input_crs=CRS).surveyed.all()


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("a.laz", lambda content: content[: len(content) // 2], "damaged or was cut short"),
        ("a.las", lambda content: content[: -30 * 500], "damaged or was cut short"),
        ("a.las", lambda content: content[:100], "damaged or was cut short"),
        ("a.laz", lambda _: b"", "damaged or was cut short"),
        ("a.laz", lambda _: b"<html>Not found</html>" * 50, "damaged or was cut short"),
    ],
)
def test_a_damaged_cloud_is_named(name, spoil, words, tmp_path):
    file = clouds.write(tmp_path / name, *clouds.points(1))
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(mmwgis.InputError, match=f"{name} is {words}"):
        site_of(file)


def test_a_cloud_that_is_empty_elsewhere_or_no_surface_says_so(tmp_path):
    x, y, z, kind = clouds.points(1)
    with pytest.raises(mmwgis.InputError, match="holds no points"):
        site_of(clouds.write(tmp_path / "a.laz", x[:0], y[:0], z[:0], kind[:0]))
    file = clouds.write(tmp_path / "b.laz", x, y + 20_000, z, kind)
    with pytest.raises(mmwgis.InputError, match=r"does not reach the site.* lies at -33.6"):
        site_of(file)
    with pytest.raises(mmwgis.InputError, match=r"is a point cloud\. Give it as --surface"):
        mmwgis.run(**clouds.options(None), terrain=file)


def test_check_describes_a_cloud():
    (found,) = check_files([(COPC, None)], mmwgis.load_scenario(center=clouds.town.CENTER, size=80))
    assert (found.kind, found.error) == ("surface", "")
    assert found.facts["Points"] == "10,100 in 1 file"
