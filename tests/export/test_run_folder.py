import json
import sqlite3
import zipfile
from contextlib import closing, contextmanager
from dataclasses import replace

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
from defusedxml import ElementTree

from mmwgis.errors import OutputError
from mmwgis.export.geopackage import write_layer
from mmwgis.scenario.load import changed
from mmwgis.stored import outputs
from mmwgis.stored.saving import check_writable, save
from tests.support.exports import CREDIT, USERS, made_up_outcome, snapshot
from tests.support.quick_saves import leave_undrawn
from tests.support.stages import with_site


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "out"
    save(made_up_outcome(), folder)
    return folder


@pytest.fixture
def out(stored, tmp_path):
    """A copy of the stored run, to spoil."""
    for name, content in sorted(snapshot(stored).items()):
        (tmp_path / name).mkdir() if content is None else (tmp_path / name).write_bytes(content)
    return tmp_path


@pytest.fixture
def no_pictures(monkeypatch):
    leave_undrawn(monkeypatch, "map", "figures")


def test_the_folder_holds_what_the_manual_lists(stored):
    assert {path.name for path in stored.iterdir()} == {
        ".mmwgis.json", "summary.json", "scenario.toml", "links.csv", "plan.gpkg", "map.html",
        "project.qgz", "stations.csv", "rasters", "figures", "inputs",
    }  # fmt: skip
    expected = {stem + suffix for stem in made_up_outcome().rasters for suffix in (".tif", ".qml")}
    assert set(snapshot(stored / "rasters")) == expected


def test_the_summary_is_strict_json(stored):
    summary = json.loads((stored / "summary.json").read_bytes(), parse_constant=pytest.fail)
    assert summary["format_version"] == 1
    assert summary["macs"]["su"]["p5_sinr_db"] is None
    assert summary["macs"]["su"]["served_users"] == 2
    assert summary["site"]["credit"] == CREDIT


def test_links_have_a_row_for_each_scheme_and_user(stored):
    lines = (stored / "links.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[0].startswith(
        "mac,user,status,station,bounces,length_m,snr_db,sinr_db,rate_mbps,intra_dbm,inter_dbm,"
    )
    assert len(lines) == 1 + 2 * len(USERS)
    assert lines[2].startswith("su,Süd 1,served,'=B,1,80.126,30.123,-2.5,1234.568,,-90.0,")
    assert lines[8].startswith("sdma,'=1+1,dropped,,,,,,0.0,,,")


def test_the_geopackage_holds_the_layers_with_results(stored):
    file = stored / "plan.gpkg"
    assert set(pyogrio.list_layers(file)[:, 0]) == {
        "area", "buildings", "stations", "users", "links_su", "links_sdma", "coverage_holes",
        "layer_styles",
    }  # fmt: skip
    links, users, stations = (
        gpd.read_file(file, layer=n) for n in ("links_su", "users", "stations")
    )
    assert links["station"].tolist() == ["A", "=B"]
    assert (links.count_coordinates() == links["bounces"] + 2).all()
    assert users["sdma_status"].tolist() == [status for status, *_ in USERS.values()]
    assert stations[["number", "su_users", "su_rate_mbps"]].to_numpy().tolist() == [
        [1, 1, 1234.568],
        [2, 1, 1234.568],
    ]
    assert pyogrio.read_info(file, "buildings")["layer_metadata"]["credit"] == CREDIT
    styles = gpd.read_file(file, layer="layer_styles")
    assert (styles.groupby("f_table_name")["useAsDefault"].sum() == 1).all()


def test_any_text_leaves_the_xml_well_formed(tmp_path, no_pictures):
    outcome = made_up_outcome(("su",))
    name = '</qgis> "{{ 7 * 7 }}" & ]]> \''
    outcome.stations.loc[0, "id"] = name + "\x01"
    outcome.summary["site"]["name"] = name
    save(with_site(outcome, credit=name), tmp_path)
    with zipfile.ZipFile(tmp_path / "project.qgz") as archive:
        project = ElementTree.fromstring(archive.read("project.qgs"))
    assert project.findtext("title") == project.findtext(".//rights") == name
    for source in project.iter("datasource"):
        assert (tmp_path / source.text.partition("|")[0]).is_file()
    style = ElementTree.parse(tmp_path / "rasters" / "best_server.qml")
    assert style.find(".//paletteEntry[@value='1']").get("label").startswith(name)


def test_a_smaller_run_without_users_rasters_or_credit_leaves_nothing_stale(out):
    outcome = made_up_outcome(("tdma",), users={}, rasters=False)
    save(with_site(outcome, credit=""), out)
    assert not (out / "rasters").exists()
    assert pd.read_csv(out / "links.csv").empty
    layers = dict(pyogrio.list_layers(out / "plan.gpkg").tolist())
    assert (layers["users"], layers["links_tdma"]) == ("Point", "LineString")
    assert not {"links_su", "coverage_holes"} & set(layers)


def test_the_early_check_covers_every_file_that_a_run_writes(out):
    scenario = made_up_outcome().scenario
    check_writable(out, scenario, ())
    for name, content in snapshot(out).items():
        if content is not None and name != ".mmwgis.json":
            (out / name).write_bytes(content + b"mine")
            with pytest.raises(OutputError, match=name):
                check_writable(out, scenario, ())
            (out / name).write_bytes(content)


def test_the_early_check_lets_pass_what_the_run_will_leave_alone(out):
    (out / "rasters" / "su_sinr_db.qml").write_text("my style")
    check_writable(out, made_up_outcome(("sdma",)).scenario, ())


@pytest.mark.parametrize(
    ("statement", "is_an_edit"),
    [
        ("VACUUM", False),
        ("PRAGMA journal_mode = WAL", False),
        ("UPDATE gpkg_contents SET min_x = 0", False),
        ("DELETE FROM users WHERE fid = 1", True),
        ("UPDATE layer_styles SET styleQML = ''", True),
        ("ALTER TABLE area ADD COLUMN note TEXT", True),
        ("CREATE TABLE qgis_projects (name TEXT)", True),
    ],
)
def test_only_content_makes_the_geopackage_the_users(out, statement, is_an_edit):
    with closing(sqlite3.connect(out / "plan.gpkg", isolation_level=None)) as database:
        database.execute(statement)
    if is_an_edit:
        with pytest.raises(OutputError, match=r"plan\.gpkg \(changed"):
            check_writable(out, made_up_outcome().scenario, ())
    else:
        check_writable(out, made_up_outcome().scenario, ())


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("writer", ["map", "write_heatmap", "write_plan"])
def test_an_interruption_on_any_thread_leaves_the_earlier_result(out, monkeypatch, writer, threads):
    def interrupt(*_):
        raise KeyboardInterrupt

    outcome, before = made_up_outcome(("tdma",)), snapshot(out)
    outcome = replace(outcome, scenario=changed(outcome.scenario, {"compute.threads": threads}))
    leave_undrawn(monkeypatch, "figures")
    if writer in outputs.OUTPUTS:
        monkeypatch.setitem(
            outputs.OUTPUTS,
            writer,
            outputs.OUTPUTS[writer]._replace(draw=lambda _: {"map.html": interrupt}),
        )
    else:
        monkeypatch.setattr(outputs, writer, interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(outcome, out)
    assert snapshot(out) == before


@contextmanager
def room_for(size):
    """Make writes past `size` bytes of any file fail, as on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("size", [50_000, 150_000])
def test_a_full_disk_gets_one_message_and_leaves_the_earlier_result(out, no_pictures, capfd, size):
    before = snapshot(out)
    with pytest.raises(OutputError, match="Free some space"), room_for(size):
        save(made_up_outcome(("tdma",)), out)
    assert not capfd.readouterr().err
    assert snapshot(out) == before


def test_a_geopackage_that_runs_out_of_room_at_any_stage_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("mmwgis.export.geopackage.check_space", lambda *_: None)
    users = made_up_outcome().users
    write_layer(users, tmp_path / "whole.gpkg", "users", credit=CREDIT)
    whole = (tmp_path / "whole.gpkg").stat().st_size
    for size in (40_000, *range(whole - 36_000, whole, 4096)):
        with pytest.raises(OSError, match="too large"), room_for(size):
            write_layer(users, tmp_path / f"{size}.gpkg", "users", credit=CREDIT)


def test_a_folder_whose_name_gdal_would_misread_gets_the_same_files(tmp_path, no_pictures):
    for name in ("plain", "!client; 1"):
        save(made_up_outcome(("su",)), tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 2
    manifests = {file.read_text() for file in tmp_path.glob("*/.mmwgis.json")}
    assert len(manifests) == 1


def test_one_core_and_several_write_the_same_files(stored, tmp_path):
    outcome = made_up_outcome()
    alone = replace(outcome, scenario=changed(outcome.scenario, {"compute.threads": 1}))
    save(alone, tmp_path)
    ours, theirs = (
        json.loads((folder / ".mmwgis.json").read_text())["files"] for folder in (tmp_path, stored)
    )
    differing = [name for name in ours | theirs if ours[name] != theirs[name]]
    assert differing == ["inputs/as_run.toml", "scenario.toml"]
