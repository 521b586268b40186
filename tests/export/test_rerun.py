"""A run's folder stands alone: moved, and with its inputs gone, it gives the same result."""

import json
import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from geopandas.testing import assert_geodataframe_equal

import mmwgis
from mmwgis import load_scenario
from mmwgis.errors import MmwgisWarning
from mmwgis.export.tables import write_table
from mmwgis.readers.site import load_site
from mmwgis.stored.opening import Opener
from mmwgis.stored.saving import save
from tests.support import small_town as town
from tests.support.exports import snapshot
from tests.support.quick_saves import leave_undrawn
from tests.support.stages import simulate

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")

OWN_CRS = "+proj=tmerc +lat_0=-34 +lon_0=151 +k=1 +x_0=5000 +y_0=5000 +ellps=GRS80 +units=m"


def pattern_file(file, gain_dbi):
    cut = "".join(f"{angle} {min(angle, 360 - angle, 30)}\n" for angle in range(360))
    file.parent.mkdir(exist_ok=True)
    file.write_text(f"NAME test\nGAIN {gain_dbi} dBi\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}")
    return file


def lattice(folder):
    """No centre, stations or users are given, and the footprints are in degrees."""
    town.blocks().assign(height=[20, None, 9, 30]).to_crs(4326).to_file(folder / "b.geojson")
    settings = {"stations.density_per_km2": 400, "users.density_per_km2": 3000}
    return {"buildings": folder / "b.geojson", "size": 80, "seed": 7, "settings": settings}


def frames(_):
    return town.options() | {"crs": OWN_CRS}


def everything(folder):
    """Every kind of input, each in a form that needs settings of its own to be read."""
    blocks = town.blocks().assign(
        height=[60, 70, 80, 90], skin=["glass", "concrete", None, "metal"]
    )
    blocks.rename(columns={"height": "tall"}).to_file(folder / "city.gpkg", layer="blocks")
    middle = town.points(middle=(0, 0))
    middle.assign(geometry=middle.buffer(37, 2)).to_crs(4326).to_file(folder / "area.geojson")

    masts = town.points(**{"007": (-20.5, 0.5), "Süd": (0.5, -20.5), "=c": (25.5, 2.5)})
    patterns = [pattern_file(folder / f"{gain}" / "a.msi", gain) for gain in (15, 20)]
    table = {"mast": masts["id"], "a": masts.geometry.x, "b": masts.geometry.y, "up": [20, 25, 30]}
    table |= {"antenna": [*(file.relative_to(folder) for file in patterns), None]}
    table |= {"power_dbm": [20, None, 25], "azimuth_deg": [90, 0, None], "max_beams": [1, None, 2]}
    pd.DataFrame(table).to_csv(folder / "masts.csv", index=False, encoding="cp1252")
    town.options()["users"].to_crs(3857).to_file(folder / "city.gpkg", layer="people")
    town.points(oak=(5.5, 0.5)).assign(top=30).to_file(folder / "city.gpkg", layer="trees")

    lat, lon = town.CENTER
    place = rasterio.Affine(2e-4, 0, lon - 4e-3, 0, -2e-4, lat + 4e-3)
    with rasterio.open(folder / "dem.tif", "w", "GTiff", 40, 40, 1, 4326, place, "float32") as dem:
        dem.write(np.add.outer(np.arange(40.0), np.arange(40.0)) / 3, 1)

    sections = {
        "site": {"area": folder / "area.geojson", "margin_m": 20, "credit": "© Us"},
        "buildings": {"layer": "blocks", "height_column": "tall", "height_unit": "ft"},
        "walls": {"material_column": "skin", "material": "concrete"},
        "stations": {
            "file": folder / "masts.csv", "encoding": "cp1252", "input_crs": town.CRS,
            "id_column": "mast", "x_column": "a", "y_column": "b", "height_column": "up",
            "height_unit": "ft", "antenna": str(pattern_file(folder / "default.txt", 12)),
        },
        "users": {"file": folder / "city.gpkg", "layer": "people", "power_dbm": 10},
        "trees": {
            "file": folder / "city.gpkg", "layer": "trees", "height_column": "top",
            "height_unit": "ft",
        },
        "terrain": {"file": folder / "dem.tif", "height_unit": "ft"},
    }  # fmt: skip
    return {"buildings": folder / "city.gpkg", "settings": sections}


def imported(folder):
    options = town.options() | {"users": town.points(**{"=a": (20.5, 0.5), "01": (0.5, 20.5)})}
    write_table(mmwgis.trace(load_scenario(**options)), folder / "paths.csv")
    return options | {"settings": {"tracing.paths": folder / "paths.csv"}}


def assert_same(first, second):
    assert {**first.summary, "warnings": []} == {**second.summary, "warnings": []}
    assert list(first.rasters) == list(second.rasters)
    for stem, cells in first.rasters.items():
        np.testing.assert_array_equal(second.rasters[stem], cells, err_msg=stem)
    for mac, links in first.links.items():
        assert (links["status"] == "served").any()
        assert_geodataframe_equal(second.links[mac], links)


@pytest.fixture
def no_pictures(monkeypatch):
    leave_undrawn(monkeypatch, "map", "figures")


@pytest.mark.parametrize("case", [lattice, frames, everything, imported])
def test_a_moved_folder_reruns_onto_itself_with_the_same_result(
    case, tmp_path, monkeypatch, no_pictures
):
    (tmp_path / "data").mkdir()
    first = simulate(load_scenario(**case(tmp_path / "data")))
    save(first, tmp_path / "out")
    shutil.rmtree(tmp_path / "data")
    folder = (tmp_path / "out").rename(tmp_path / "moved ü")
    before = snapshot(folder)

    monkeypatch.chdir(folder / "inputs")
    second = simulate(load_scenario("../scenario.toml"))
    assert_same(first, second)
    save(second, folder)
    after = snapshot(folder)
    assert set(after) == set(before)
    for name in ("scenario.toml", "links.csv"):
        assert after[name] == before[name]


def test_no_path_of_this_machine_is_stored(tmp_path):
    data = tmp_path / "private-folder"
    data.mkdir()
    outcome = simulate(load_scenario(**everything(data)))
    outcome.summary["warnings"].append(f"{data / 'masts.csv'} and {data / '15' / 'a.msi'} are odd")
    save(outcome, tmp_path / "out")
    files = snapshot(tmp_path / "out")
    with zipfile.ZipFile(tmp_path / "out" / "project.qgz") as archive:
        files["project.qgs"] = archive.read("project.qgs")
    assert not [
        name for name, content in files.items() if tmp_path.name.encode() in (content or b"")
    ]
    assert json.loads(files["summary.json"])["warnings"][-1] == "masts.csv and a.msi are odd"
    antennas = gpd.read_file(tmp_path / "out" / "plan.gpkg", layer="stations")["antenna"].dropna()
    assert len({files[name] for name in antennas}) == 2


def test_the_manual_names_every_file_key_layer_and_column(tmp_path, no_pictures):
    options = everything(tmp_path)
    options["settings"] |= {"radio": {"margin_db": 1}, "air": {"gases": True, "rain_mm_h": 5}}
    save(simulate(load_scenario(**options)), out := tmp_path / "out")
    summary = pd.json_normalize(json.loads((out / "summary.json").read_text()))
    names = {key.rpartition(".")[2] for key in summary} | set(pd.read_csv(out / "links.csv"))
    names |= {file.name for part in ("*", "inputs/*", "rasters/*.tif") for file in out.glob(part)}
    for layer in set(gpd.list_layers(out / "plan.gpkg")["name"]) - {"layer_styles"}:
        names |= {layer, *gpd.read_file(out / "plan.gpkg", layer=layer, ignore_geometry=True)}
    manual = (Path(__file__).parents[2] / "docs" / "outputs.md").read_text(encoding="utf-8")
    named = {name.strip("/").rpartition("/")[2] for name in re.findall(r"`([^`\s]+)`", manual)}
    named |= {name.rpartition(".")[2] for name in named}
    named |= {name.replace("<mac>", mac) for name in named for mac in ("su", "tdma", "sdma")}
    assert len(names) > 90
    assert names <= named


def test_a_stored_scenario_is_filled_in_and_still_takes_options(tmp_path, no_pictures):
    first = simulate(load_scenario(**lattice(tmp_path)))
    save(first, tmp_path / "out")
    stored = tomllib.loads((tmp_path / "out" / "scenario.toml").read_text(encoding="utf-8"))
    assert stored["site"]["center"] == pytest.approx(town.CENTER, abs=1e-4)
    assert (stored["site"]["crs"], stored["stations"]["file"]) == (town.CRS, "")
    stations = gpd.read_file(tmp_path / "out" / "inputs" / "stations.gpkg")
    assert_geodataframe_equal(stations, first.stations)

    second = simulate(load_scenario(tmp_path / "out", bs_density=800, seed=8, size=70))
    assert len(second.stations) > len(first.stations)
    assert not second.users.geometry[0].equals(first.users.geometry[0])
    assert second.site.grid.shape == (70, 70)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    options = town.options() | {"default_height": 4, "mac": "su"}
    options["buildings"] = town.blocks().assign(height=[20, None, 9, 30])
    save(simulate(load_scenario(**options)), folder)
    return folder


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"settings": {"stations.height_m": "12"}}, "--stations"),
        ({"settings": {"buildings.storey_m": 5}}, "--buildings"),
        ({"height_unit": "ft"}, "--buildings"),
    ],
)
def test_a_change_that_cannot_reach_the_copies_is_reported(stored, options, remedy):
    for source in (stored, load_scenario(stored)):
        with pytest.warns(MmwgisWarning, match=f"original.*{remedy}"):
            Opener().open(load_scenario(source, **options))


@pytest.mark.parametrize(
    "options",
    [{"size": 900}, {"center": town.lat_lon(30, 0)}, {"settings": {"site.margin_m": 200}}],
    ids=["size", "center", "margin"],
)
def test_a_site_beyond_the_copies_is_refused_until_the_originals_are_given(stored, options):
    for source in (stored, load_scenario(stored)):
        with pytest.raises(mmwgis.SettingError, match=r"original.*--buildings FILE, --stations"):
            mmwgis.run(source, **options)
    originals = {"buildings": town.blocks(), "stations": stored, "users": town.options()["users"]}
    assert len(Opener().open(load_scenario(stored, **options, **originals))[1].stations) == 1


def test_other_changes_of_a_stored_run_pass_in_silence(stored):
    same = {"size": 70, "crs": "EPSG:7856", "settings": {"stations.height_m": "6"}}
    for options in same, {"buildings": town.blocks().assign(height=99), "height_unit": "ft"}:
        said = Opener().open(load_scenario(stored, **options))[1].warnings
        assert [words for words in said if "original" in words] == []


def test_a_rerun_keeps_a_raised_building(tmp_path, no_pictures):
    """It spans the street from 10 to 40 m, between a low and a high station and the user."""
    bridge = town.points(bridge=(0, 0)).assign(height=40, min_height=10)
    bridge.geometry = bridge.buffer(6, cap_style="square")
    masts = town.points(low=(-20.5, 0.5), high=(-20.5, 1.5)).assign(height_m=[6, 35])
    options = town.options() | {"buildings": pd.concat([town.blocks(), bridge]), "stations": masts}
    first = simulate(load_scenario(**options, mac="su"))
    save(first, tmp_path)
    second = simulate(load_scenario(tmp_path))
    assert_same(first, second)
    assert second.site.buildings.set_index("id")["base_m"]["bridge"] == 10
    direct = mmwgis.trace(load_scenario(tmp_path)).query("kind == 'los' and user == 'east'")
    assert direct["station"].tolist() == ["low"]


@pytest.mark.parametrize(("default_m", "height_m"), [(None, 4), (15, 15), (7, 7)])
def test_a_rerun_takes_any_default_height(stored, default_m, height_m):
    site = load_site(load_scenario(stored, default_height=default_m))
    assert site.buildings["height_m"].tolist() == [20, height_m, 9, 30]
