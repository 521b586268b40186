"""A new row in the table of rasters, or a new scheme, reaches every output with no other edit."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
from defusedxml import ElementTree
from PIL import Image

from mmwgis import load_scenario
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.commands.app import execute
from mmwgis.errors import OutputError
from mmwgis.export import styles
from mmwgis.simulation import rasters
from mmwgis.simulation.rasters import Class, Raster, Scale
from mmwgis.simulation.simulate import simulate
from mmwgis.stored.opening import Opener
from mmwgis.stored.saving import check_writable, save
from mmwgis.tracing.paths import KINDS
from tests.support import small_town as town
from tests.support.browser import MapPage, chromium
from tests.support.pictures import colour_of, near
from tests.support.real_qgis import in_qgis

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")


def row(name, unit, colours, value, **more):
    def values(cells):
        return np.full(len(cells.snr), value)

    return Raster(name, name.title(), f"About {name}.", unit, colours, values, figure=True, **more)


GRADES = Class(7, "#112233", "Seven"), Class(-3, "#aa00aa", "Minus three"), Class(9, None, "Nine")
NEW = {
    row("level", "dBm", Scale(-120, -40), -97.3): ("−97.3 dBm", -97.3),
    row("fading", "dB", Scale(60, 180, high_is_bad=True), 171.2): ("171.2 dB", 171.2),
    row("chance", "", Scale(0, 1, "plasma"), 0.457): ("0.457", 0.457),
    row("grade", "", GRADES, -3, nodata=np.int16(99)): ("Minus three", -3),
}
"""Each with the value of all its cells, in words and as a number."""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A run with the new rasters and a scheme `turns`, and its folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(SCHEMES, "turns", replace(SCHEMES["tdma"], about="New", colour="#123456"))
        added = (*NEW, *rasters._scheme_rasters("turns"))
        patch.setattr(rasters, "RASTERS", (*rasters.RASTERS, *added))
        for raster in added:
            patch.setitem(rasters.BY_NAME, raster.name, raster)
        scenario = load_scenario(**town.options(), mac="su")
        allocation = scenario.allocation.model_copy(update={"macs": ("turns", "su")})
        outcome = simulate(
            scenario.model_copy(update={"allocation": allocation}), Opener().open(scenario)[1]
        )
        folder = tmp_path_factory.mktemp("extended")
        save(replace(outcome, scenario=scenario), folder)  # The settings know no `turns`.
        yield outcome, folder


def street(outcome):
    """Return a spot of open ground, clear of the links."""
    middle = outcome.site.area.centroid
    return middle.x + 3, middle.y - 25


@pytest.mark.parametrize("raster", NEW, ids=lambda raster: raster.name)
def test_a_new_raster_gets_its_geotiff_style_and_figure(extended, raster):
    outcome, folder = extended
    with rasterio.open(folder / "rasters" / f"{raster.name}.tif") as stored:
        np.testing.assert_equal(stored.nodata, raster.nodata)
        assert (stored.dtypes, stored.units) == ((raster.nodata.dtype,), (raster.unit or None,))
        assert raster.caption in stored.tags()["TIFFTAG_IMAGEDESCRIPTION"]
    style = ElementTree.parse(folder / "rasters" / f"{raster.name}.qml")
    assert style.findtext(".//abstract") == raster.caption
    with Image.open(folder / "figures" / f"{raster.name}.png") as figure:
        wanted = colour_of(outcome, raster.name, NEW[raster][1])
        assert (np.abs(np.asarray(figure, int) - wanted).max(axis=2) < 3).mean() > 0.2


def test_bright_is_good_and_ticks_are_round_in_any_range(extended):
    outcome, _ = extended
    assert colour_of(outcome, "fading", 60) == colour_of(outcome, "level", -40)
    ticks = [styles.raster_style(raster, outcome).ticks for raster in list(NEW)[:3]]
    assert ticks == [
        (-120, -100, -80, -60, -40), (60, 80, 100, 120, 140, 160, 180), (0, 0.2, 0.4, 0.6, 0.8, 1),
    ]  # fmt: skip


@pytest.mark.parametrize(
    "name", ["rasters/chance.tif", "rasters/turns_sinr_db.qml", "figures/grade.png"]
)
def test_the_early_check_knows_the_new_files(extended, tmp_path, name):
    (tmp_path / name).parent.mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(OutputError, match=name):
        check_writable(tmp_path, extended[0].scenario, ())


def test_the_web_map_lists_colours_and_reads_them(extended):
    outcome, folder = extended
    with chromium() as browser:
        shown = MapPage(browser, (folder / "map.html").as_uri(), outcome.site.crs)
        assert shown.read(street(outcome))[1] == "Turns SINR for one more user"
        assert shown.page.get_by_title("New", exact=True).inner_text() == "Turns"
        for raster, (words, value) in NEW.items():
            shown.choose(raster.title)
            assert shown.read(street(outcome)) == [words, raster.title]
            assert near(shown.colours([street(outcome)]), [colour_of(outcome, raster.name, value)])
    assert shown.errors == []


def test_the_qgis_project_lists_and_colours_them(extended, tmp_path):
    outcome, folder = extended
    x, y = street(outcome)
    bounds = x - 1, y - 1, x + 1, y + 1
    seen = in_qgis("look", project_file=folder / "project.qgz", pictures=tmp_path, bounds=bounds)
    assert {"Level (dBm)", "Chance", "Grade"} <= set(seen["tree"]["Results"]["Coverage"])
    assert "Turns SINR for one more user (dB)" in seen["shown"]
    for raster, (_, value) in NEW.items():
        with Image.open(tmp_path / f"mmwgis_layer_{raster.name}.png") as picture:
            assert near(picture.getpixel((600, 600))[:3], colour_of(outcome, raster.name, value))


def test_probe_prints_them(extended, capsys):
    assert execute(["probe", str(extended[1]), "--", "{},{}".format(*town.lat_lon(3, 2))]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for words in ("Level dBm -97.3", "Chance 0.46", "Grade Minus three", "Turns as allocated"):
        assert words in printed


def test_every_kind_of_path_has_a_line_style():
    assert set(KINDS) <= set(styles.LINK_STYLES)
