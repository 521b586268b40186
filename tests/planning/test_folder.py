"""The command, and the folder that it writes."""

import json
import shutil

import pandas as pd
import pytest

import mmwgis
from mmwgis.commands.app import execute
from tests.support.district import assert_same_result, lat_lon
from tests.support.planning import poles, site_options, squares

pytestmark = pytest.mark.filterwarnings("error::mmwgis.errors.MmwgisWarning")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A plan with every kind of input; its folder was moved, and the inputs are gone."""
    inputs, folder = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("plans")
    cut = "".join(f"{angle} {min(angle, 360 - angle, 30)}\n" for angle in range(360))
    for name in ("a.msi", "b.msi"):
        (inputs / name).write_text(f"GAIN 15 dBi\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}")
    table = poles(
        id=["007", "=b", "Süd", "d", "e", "f", "g"],
        antenna=[None, "a.msi", "a.msi", None, "b.msi", None, None],
        cost=[1, 1, 1, 1, 50, 1, 1],
        height_ft=16.01,
    )
    table[:1].drop(columns="antenna").to_file(inputs / "old.gpkg")
    table[1:].to_file(inputs / "poles.gpkg")
    result = mmwgis.plan(
        **site_options(crs="EPSG:31467", settings={"demand.elsewhere": 0.1}),  # A datum shift.
        stations=inputs / "old.gpkg",
        candidates=inputs / "poles.gpkg",
        keep_out=squares((-15, 28), side_m=20),
        demand=squares((-60, -60), (0, 0), population=[1000, 700]),
        budget=3,
        time_limit=0,
    )
    result.save(inputs / "out")
    shutil.move(inputs / "out", folder / "moved")
    shutil.rmtree(inputs)
    return result, folder / "moved"


def test_the_folder_holds_the_plans_own_files(planned):
    result, folder = planned
    table = pd.read_csv(folder / "stations.csv", dtype={"id": str})
    assert sorted(table["id"]) == ["'=b", "007", "Süd", "f"]
    assert table["new"].tolist() == [False, True, True, True]
    assert table["covered_share"].tolist() == result.stations["covered_share"].round(6).tolist()
    assert pd.read_csv(folder / "comparison.csv")["layout"].tolist() == ["plan"]
    assert json.loads((folder / "summary.json").read_text())["plan"] == result.summary["plan"]
    assert (folder / "figures" / "coverage_curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("table", [None, "stations.csv"])
def test_a_run_of_the_folder_or_its_table_is_the_plans_run(planned, table):
    result, folder = planned
    run = mmwgis.run(folder, stations=table and folder / table)
    run.summary["plan"] = result.summary["plan"]
    assert_same_result(result, run)
    assert run.stations.geometry.equals(result.stations.geometry)


def test_the_folder_plans_the_same_again_and_takes_another_goal(planned):
    result, folder = planned
    assert_same_result(result, mmwgis.plan(folder))
    assert mmwgis.plan(folder, target=0.1).summary["plan"]["new_stations"] == 0
    more = mmwgis.plan(folder, stations=folder / "stations.csv", budget=50).stations
    assert more["id"].tolist() == [*result.stations["id"], "e"]


def test_probe_finds_the_planned_stations(planned):
    result, folder = planned
    probe = mmwgis.probe(folder, *lat_lon(30, -20))
    assert "Süd" in set(probe.paths["station"]) <= set(result.stations["id"])


def test_the_command_reports_and_guards_a_users_table(planned, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = ["plan", str(planned[1]), "--target", "60%", "--los-only", "--time-limit", "20"]
    folder = tmp_path / "mmwgis-runs" / "moved-plan"
    folder.mkdir(parents=True)
    (folder / "stations.csv").write_text("mine")
    assert execute(arguments) == 2
    assert "stations.csv" in capsys.readouterr().err
    assert execute([*arguments, "--force"]) == 0
    report = capsys.readouterr().out
    for words in ("of the demand gets a direct link", "60.0 % met", "Proven optimal"):
        assert words in report


def test_a_weight_that_is_worked_into_the_stored_demand_is_reported(planned):
    with pytest.warns(mmwgis.MmwgisWarning, match="demand.elsewhere .* with --demand"):
        mmwgis.plan(planned[1], settings={"demand.elsewhere": 100})
