"""Edits to a result's `stations.csv` and `plan.gpkg` are used, and never lost."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import mmwgis
from mmwgis.commands.app import execute
from tests.support.district import district

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    result = mmwgis.run(**district(bs_density=280, mac="su", settings={"site.cell_m": 4}))
    return result.save(tmp_path_factory.mktemp("round-trip") / "run")


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def edit_table(folder, change):
    change(pd.read_csv(folder / "stations.csv")).to_csv(folder / "stations.csv", index=False)


def edit_layer(folder, change):
    layer = pyogrio.read_dataframe(folder / "plan.gpkg", "stations")
    pyogrio.write_dataframe(change(layer), folder / "plan.gpkg", "stations")


def without(name):
    return lambda table: table[table["id"] != name]


@pytest.mark.parametrize("edit", [edit_table, edit_layer])
def test_a_run_uses_the_edit_and_says_so_but_load_gives_the_run_as_it_was(folder, edit, caplog):
    edit(folder, lambda table: without("s2")(table).assign(power_dbm=[None, 5, None]))
    with caplog.at_level("INFO", "mmwgis"):
        stations = mmwgis.run(folder).stations
    assert stations["id"].tolist() == ["s1", "s3", "s4"]
    assert stations["power_dbm"][1] == 5
    assert "removed 's2'; changed 's3'" in caplog.text
    assert len(mmwgis.load(folder).stations) == 4
    assert len(mmwgis.edit(folder).stations) == 3
    assert mmwgis.plan(folder, count=1).stations["id"].tolist() == ["s1", "s3", "s4", "p1"]


def test_saving_in_a_spreadsheet_or_losing_the_manifest_is_no_edit(folder):
    edit_table(folder, lambda table: table.round(7))
    assert mmwgis.run(folder).scenario.stations.file is None
    (folder / ".mmwgis.json").unlink()
    assert mmwgis.run(folder).scenario.stations.file is None
    edit_table(folder, lambda table: table.assign(lat=table["lat"] + 1e-6))
    assert mmwgis.run(folder).scenario.stations.file == folder / "stations.csv"


def test_an_edit_that_cannot_be_used_gets_a_word(folder):
    edit_table(folder, lambda table: pd.concat([table, table[:1].assign(id="far", lat=1.0)]))
    with pytest.warns(mmwgis.MmwgisWarning, match="1 of 5 stations lie outside"):
        mmwgis.run(folder)
    with pytest.warns(mmwgis.MmwgisWarning, match="changed by hand, but is not used"):
        other = mmwgis.run(folder, bs_density=70)
    with pytest.raises(mmwgis.OutputError, match=r"stations\.csv \(changed"):
        other.save(folder)


def test_two_edits_must_agree_or_the_user_chooses_and_both_are_kept(folder, monkeypatch, capsys):
    edit_table(folder, without("s1"))
    edit_layer(folder, without("s1"))
    assert len(mmwgis.run(folder).stations) == 3
    edit_layer(folder, without("s2"))
    table, arguments = (folder / "stations.csv").read_bytes(), ["run", str(folder), f"-o{folder}"]
    assert execute(arguments) == 2
    assert f"Which should be used? Add --stations {folder}" in capsys.readouterr().err

    monkeypatch.setattr("sys.stdin", io.StringIO("2\n"))
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    assert execute(arguments) == 0
    assert pd.read_csv(folder / "stations.csv")["id"].tolist() == ["s3", "s4"]
    assert (folder / "edited/1/stations.csv").read_bytes() == table
    assert len(pyogrio.read_dataframe(folder / "edited/1/plan.gpkg", "stations")) == 2
    assert len(mmwgis.run(folder).stations) == 2


def test_the_users_own_table_in_the_output_folder_stays(original, tmp_path):
    text = (original / "stations.csv").read_text().replace("s1", "mine")
    (tmp_path / "stations.csv").write_text(text)
    mmwgis.run(original, stations=tmp_path / "stations.csv").save(tmp_path)
    assert (tmp_path / "stations.csv").read_text() == text
    assert mmwgis.load(tmp_path).stations["id"][0] == "mine"


def test_a_plan_of_the_first_release_is_edited_and_compared(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format-1"
    folder = shutil.copytree(next(stored.glob("*plan*")), tmp_path / "plan")
    first = mmwgis.load(folder).stations["id"][0]
    edit_table(folder, without(first))
    found = mmwgis.diff(folder, mmwgis.run(folder))
    assert found.stations[["id", "change"]].to_numpy().tolist() == [[first, "removed"]]
    assert found.settings.empty
