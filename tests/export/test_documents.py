"""What `export` writes, read back by GDAL, pypdf, calamine and a PLY reader of a few lines."""

import io
import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from defusedxml import ElementTree
from matplotlib.figure import Figure
from PIL import Image
from pypdf import PdfReader
from pyproj import Transformer
from python_calamine import CalamineWorkbook

import mmwgis
from mmwgis.commands.app import execute
from mmwgis.export import styles
from mmwgis.export.documents import workbook
from mmwgis.export.documents.formats import FORMATS, write_document
from mmwgis.export.documents.pages import pdf_bytes, text
from mmwgis.export.documents.sionna import prism_triangles
from tests.support import small_town as town
from tests.support.exports import SOUTH, WEST, made_up_outcome, with_bridge
from tests.support.pictures import colour_of, near
from tests.support.stages import with_stations

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

NAMES = ["=1+1 <b>$x$", "007"]


@pytest.fixture(scope="module")
def result():
    masts = town.points(**{NAMES[0]: (-20.5, 0.5), NAMES[1]: (0.5, 30.5)}).assign(height_m=[6, 25])
    options = town.options() | {"stations": masts, "name": "<i>Town</i> & co"}
    return mmwgis.run(**options, preset="nr-28ghz", mac="hybrid", homes="wall")


def sheets(file):
    book = CalamineWorkbook.from_path(file)
    rows = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    return {name: pd.DataFrame(own[1:], columns=own[0]) for name, own in rows.items()}


def triangles(file):
    header, body = file.read_bytes().split(b"end_header\n", 1)
    count = int(header.split(b"element vertex ")[1].split()[0])
    faces = np.frombuffer(body, [("n", "u1"), ("corners", "<i4", 3)], offset=12 * count)
    return np.frombuffer(body, "<f4", 3 * count).reshape(-1, 3)[faces["corners"]]


def test_the_workbook_has_the_results_with_units_and_names_as_text(result, tmp_path):
    found = sheets(result.export(tmp_path / "a.xlsx"))
    assert list(found) == ["Summary", "Stations", "Links", "Homes", "Assumptions"]
    assert found["Stations"]["Id"].tolist() == NAMES
    area = result.summary["area"]
    served_m2 = found["Stations"]["Area served (m²)"].sum()
    assert served_m2 == pytest.approx(area["outdoor_m2"] * area["covered_share"])
    rates = found["Links"]["Rate (Mbit/s)"].tolist()
    assert rates == [*result.links["rate_mbps"][:2].round(3), ""]
    assert found["Homes"]["Passed"].tolist() == result.homes["passed"].tolist()
    figures = found["Summary"].set_index("Figure")
    assert figures.loc["Hybrid coverage"].tolist() == [100, "%"]


def test_rows_past_excels_last_go_on_another_sheet_and_odd_text_survives(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    users = dict.fromkeys(("a\x07b", "_x0041_", "1e5", "-2"), ("dropped", 1, 1))
    write_document(made_up_outcome(("su",), users=users), tmp_path / "a.xlsx")
    found = sheets(tmp_path / "a.xlsx")
    assert [*found["Links"]["User"], *found["Links 2"]["User"]] == list(users)


def test_no_text_in_a_workbook_is_taken_for_a_formula_or_for_markup(tmp_path):
    names = ["=A1", "<r>a & b</r>", "<r><t>b</t></r>", " TRUE ", "2024-01-01", "x" * 40_000]
    outcome = made_up_outcome(("su",), users=dict.fromkeys(names, ("dropped", 1, 1)))
    own = pd.DataFrame({"<r>&</r>": [2.5, "=B1", None], "a*": [np.inf, 1, 2], "A*": "007"})
    write_document(replace(outcome, sheets={"own": own}), tmp_path / "a.xlsx")
    assert sheets(tmp_path / "a.xlsx")["Links"]["User"].tolist() == [one[:32_767] for one in names]
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["Own"]
    assert list(sheet.values) == [
        ("<r>&</r>", "A*", "A*"), (2.5, None, "007"), ("=B1", 1, "007"), (None, 2, "007"),
    ]  # fmt: skip
    assert [sheet[at].number_format for at in ("A2", "A3", "C2")] == ["General", "@", "@"]
    assert (sheet["A3"].data_type, sheet["B1"].font.b, sheet.freeze_panes) == ("s", True, "A2")


def test_the_report_gives_the_figures_the_stations_and_the_limits_as_text(result, tmp_path):
    pages = [page.extract_text() for page in PdfReader(result.export(tmp_path / "a.pdf")).pages]
    whole = " ".join(" ".join(pages).split())
    assert "Coverage report: <i>Town</i> & co" in pages[0]
    assert f"{100 * result.summary['homes']['passed_share']:.1f} %" in pages[0]
    for words in (*NAMES, "Homes passed", "Largest holes", "Assumptions", "not validated"):
        assert words in whole
    assert f"Page {len(pages)}" in pages[-1]


def test_a_long_table_of_stations_runs_on_over_pages(tmp_path):
    outcome = made_up_outcome(("su",), rasters=False, users={})
    many = pd.concat([outcome.stations] * 30, ignore_index=True)
    many["id"] = [f"pole{number:02}" for number in range(60)]
    write_document(with_stations(outcome, many), tmp_path / "a.pdf")
    pages = [page.extract_text() for page in PdfReader(tmp_path / "a.pdf").pages]
    assert [sum(name in page for page in pages) for name in many["id"]] == [1] * 60
    headed = ["Latitude" in page for page in pages if "pole" in page]
    assert len(headed) > 1
    assert all(headed)


@pytest.mark.parametrize(
    ("name", "is_text"), [("Łódź Москва", True), ("서울", False), ("עכו", False)]
)
def test_a_name_in_any_script_is_set_as_text_or_else_drawn(name, is_text):
    (page,) = PdfReader(io.BytesIO(pdf_bytes([text(f"Site {name} Łódź")], "", ""))).pages
    assert "Łódź" in page.extract_text()
    assert (name in page.extract_text(), len(page.images)) == (is_text, not is_text)


def test_google_earth_gets_the_network_at_its_heights(result, tmp_path):
    with zipfile.ZipFile(result.export(tmp_path / "a.kmz")) as archive:
        kml, names = archive.extract("doc.kml", tmp_path), archive.namelist()
    root = ElementTree.parse(kml).getroot()
    assert {link.text for link in root.findall(".//{*}href")} == set(names) - {"doc.kml"}
    assert not [one for one in root.findall(".//{*}description") if "<b>$x" in one.text]

    def layer(name):
        return gpd.read_file(kml, layer=name).to_crs(result.crs)

    stations = layer("Stations")
    assert stations["Name"].tolist() == NAMES
    assert stations.distance(result.stations).max() < 0.01
    assert stations.geometry.z.tolist() == [6, 25]
    assert sorted(set(layer("Sectors").get_coordinates(include_z=True)["z"])) == [6, 25]
    for line, link in zip(layer("Hybrid links").geometry, result.links.itertuples(), strict=False):
        steps = np.diff(shapely.get_coordinates(line, include_z=True), axis=0)
        assert np.linalg.norm(steps, axis=1).sum() == pytest.approx(link.length_m, abs=0.05)
    assert layer("Homes").geometry.z.tolist() == pytest.approx(result.homes["height_m"], abs=0.01)


def test_each_user_is_at_its_place_with_its_name_as_text(tmp_path):
    users = {"]]><b>&amp;": ("served", 20, 30), "b": ("served", 90, 9), "c": ("dropped", 1, 1)}
    outcome = made_up_outcome(("su",), users=users, rasters=False)
    write_document(outcome, tmp_path / "a.kmz")
    with zipfile.ZipFile(tmp_path / "a.kmz") as archive:
        kml = archive.extract("doc.kml", tmp_path)
    found = gpd.read_file(kml, layer="SU users").to_crs(outcome.site.crs)
    assert found["Name"].tolist() == list(users)
    assert found.distance(outcome.users).max() < 0.01
    marks = ElementTree.parse(kml).findall(".//{*}Folder[{*}name='SU users']/{*}Placemark")
    balloons = [ElementTree.fromstring(f"<p>{one.findtext('{*}description')}</p>") for one in marks]
    assert [one.findtext("b") for one in balloons] == list(users)
    assert [len(one.find("table")) for one in balloons] == [6, 6, 1]


@pytest.mark.parametrize("crs", ["EPSG:32635", "+proj=tmerc +lon_0=180 +x_0=385950 +ellps=WGS84"])
def test_an_overlay_has_each_value_at_its_place(crs, tmp_path):
    outcome = made_up_outcome(("su",), crs)
    outcome = replace(outcome, rasters={"snr_db": outcome.rasters["snr_db"]})
    write_document(outcome, tmp_path / "a.kmz")
    with zipfile.ZipFile(tmp_path / "a.kmz") as archive:
        overlay = ElementTree.fromstring(archive.read("doc.kml")).find(".//{*}GroundOverlay")
        image = Image.open(io.BytesIO(archive.read(overlay.findtext(".//{*}href"))))
    assert overlay.findtext("{*}visibility") == "1"
    north, south, east, west = (float(edge.text) for edge in overlay.find("{*}LatLonBox"))

    def pixel(x, y):
        lat, lon = Transformer.from_crs(crs, 4326).transform(WEST + x, SOUTH + y)
        across, down = (lon - west) % 360 / (east - west), (north - lat) / (north - south)
        return image.getpixel((across * image.width, down * image.height))

    assert near([pixel(50.5, 190)[:3]], [colour_of(outcome, "snr_db", 0)])
    assert pixel(261.5, 21.5) == (*styles.rgb(styles.NO_LINK), 255)
    assert [pixel(x, 118.5)[3] for x in (128.5, 131.5)] == [255, 0]


def test_prisms_are_closed_and_face_outwards():
    """By the divergence theorem, then, their faces add up to their volume."""
    buildings = with_bridge(made_up_outcome()).site.buildings
    buildings.geometry = buildings.difference(buildings.centroid.buffer(3)).translate(-WEST, -SOUTH)
    volume_m3 = (buildings.area * (buildings["height_m"] - buildings["base_m"])).sum()
    assert np.linalg.det(prism_triangles(buildings)).sum() / 6 == pytest.approx(volume_m3)


def test_the_scene_has_its_materials_meshes_and_origin(tmp_path):
    blocks = town.blocks().assign(skin=["brick", "glass", None, "glass"])
    options = town.options() | {"buildings": blocks, "settings": {"walls.material_column": "skin"}}
    scene = ElementTree.parse(mmwgis.run(**options, mac="su").export(tmp_path / "a b.xml"))
    kinds = {one.get("id"): one[0].get("value") for one in scene.findall("bsdf")}
    shapes = {
        kinds[shape.find("ref").get("id")]: triangles(tmp_path / shape[0].get("value"))
        for shape in scene.findall("shape")[:-1]
    }
    assert set(shapes) == {"3.91", "glass", "concrete"}  # ITU has no brick at 60 GHz.
    about = json.loads((tmp_path / "a b_files" / "scene.json").read_text())
    origin = [about["origin"]["x"], about["origin"]["y"], 0]
    corners = shapes["3.91"].reshape(-1, 3).astype(float) + origin
    assert [*corners.min(0)[:2], *corners.max(0)] == [*blocks.geometry[0].bounds, 20]
    mast = options["stations"].geometry[0]
    assert np.add(about["stations"][0]["position"], origin).tolist() == [mast.x, mast.y, 6]
    assert [user["id"] for user in about["users"]] == ["east", "north"]


def test_the_command_exports_a_plans_folder_and_spares_other_files(tmp_path, capsys):
    options = town.options() | {"stations": None, "mac": "su"}
    folder = mmwgis.plan(**options, count=2).save(tmp_path / "plan")
    (mine := tmp_path / "mine.xlsx").write_text("mine")
    for file, cause in (mine, "--force"), (tmp_path / "a.docx", ".kmz, .pdf, .xlsx, .xml"):
        assert execute(["export", str(folder), "-o", str(file)]) == 2
        assert cause in capsys.readouterr().err
    assert mine.read_text() == "mine"
    assert execute(["export", str(folder), "-o", str(mine), "--force"]) == 0
    assert sheets(mine)["Stations"]["Covered share (%)"].is_monotonic_increasing


def test_a_plot_is_in_the_working_crs(result):
    axes = result.plot("path_kind", Figure().subplots())
    west, north = result.transform.c, result.transform.f
    assert axes.images[0].get_extent() == [west, west + 80, north - 80, north]
    assert "Round a corner only" in [text.get_text() for text in axes.get_legend().texts]
    lines = result.plot("hybrid_links", Figure().subplots()).collections
    assert sum(len(own.get_segments()) for own in lines) == 2
    with pytest.raises(mmwgis.SettingError, match="Did you mean snr_db"):
        result.plot("snr")


def test_a_result_has_the_paths_of_trace_and_a_display(result):
    traced = mmwgis.trace(result.scenario)
    assert result.paths.crs == result.crs
    pd.testing.assert_frame_equal(*(one.drop(columns="geometry") for one in (result.paths, traced)))
    html = result._repr_html_()
    assert "&lt;i&gt;Town" in html
    assert "<td>Hybrid</td><td>100.0 %</td>" in html


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_full_disk_gets_one_message_in_every_format(result, tmp_path):
    folder, suffixes = result.save(tmp_path / "run", only="tables,gis"), list(FORMATS)
    program = f"""
import resource, sys, mmwgis
stored = mmwgis.load(sys.argv[1])
stored.export("warm.pdf")
resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
for suffix in {suffixes}:
    try:
        stored.export("a" + suffix)
    except mmwgis.OutputError as error:
        print(error)
"""
    command = [sys.executable, "-Wignore", "-c", program, folder]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (ended.stderr, ended.stdout.count("Free some space")) == ("", len(suffixes))
    assert {file.name for file in tmp_path.iterdir()} == {"run", "warm.pdf"}
