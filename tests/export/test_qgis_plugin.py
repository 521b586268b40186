"""The Processing plugin in the real QGIS. MMWGIS_QGIS names the prefix of another than Debian's."""

import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from mmwgis.commands.app import execute
from mmwgis.export import styles
from tests.support import small_town as town
from tests.support.real_qgis import require

PROGRAMS = Path(os.environ.get("MMWGIS_QGIS", "/usr"), "bin")
SCRIPT = Path(__file__).parents[1] / "support" / "qgis_plugin_script.py"


def in_profile(folder, *command):
    settings = {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": str(folder)}
    settings["QGIS_PLUGINPATH"] = str(folder / "plugins")
    settings["PATH"] = f"{PROGRAMS}:{os.environ['PATH']}"
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, timeout=300, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require("qgis")
    folder = tmp_path_factory.mktemp("plugin ü")
    assert execute(["qgis-plugin", "-o", str(folder / "mmwgis.zip")]) == 0
    with zipfile.ZipFile(folder / "mmwgis.zip") as archive:
        archive.extractall(folder / "plugins")
    town.flags(folder)
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return json.loads(in_profile(folder, PROGRAMS / "python3", SCRIPT, folder))


def test_memory_layers_selections_and_unsaved_edits_reach_mmwgis(seen):
    assert (sorted(seen["stations"]), seen["users"]) == (["mast", "unsaved"], ["north"])


def test_results_load_styled_into_one_group(seen):
    (name, group), *others = seen["tree"].items()
    assert name == "Homes passed: My town"
    assert {name for name, _ in others} == {"stations", "users", "buildings"}
    assert (group["Stations"], group["Buildings"]) == (True, True)
    assert all(group["Results"]["Coverage"].values())
    assert seen["station_colour"] == styles.STATION
    assert "categorizedSymbol" in seen["shown"].values()


def test_a_plan_takes_fibre_backhaul_and_a_budget(seen):
    assert 1500 < seen["mesh"]["COST"] <= 5000
    assert seen["has_backhaul"]


def test_progress_shows_and_cancel_leaves_nothing(seen, folder):
    assert "Writing files" in seen["stages"]
    assert seen["cancelled"]
    assert not (folder / "cancelled" / "summary.json").exists()


def test_a_failure_shows_our_message_alone(seen):
    assert "--count" in seen["refused"]
    assert "Traceback" not in seen["refused"]
    assert seen["no_program"].startswith("Cannot start")


def test_a_plan_under_qgis_process(folder):
    profile, tool = folder / "profile", PROGRAMS / "qgis_process"
    if "MMWGIS_QGIS" not in os.environ:
        pytest.skip("needs MMWGIS_QGIS, since Debian 12's qgis_process does not start")
    shutil.copytree(folder / "plugins", profile / "plugins")
    in_profile(profile, tool, "plugins", "enable", "mmwgis_processing")
    west, south, east, north = town.blocks().to_crs(4326).total_bounds
    values = {
        "BUILDINGS": folder / "buildings.gpkg",
        "EXTENT": f"{west},{east},{south},{north} [EPSG:4326]",
        "TARGET_PERCENT": 60,
        "OPTIONS": "--mac su",
        "OUTPUT": folder / "plan",
    }
    arguments = [f"{name}={value}" for name, value in values.items()]
    said = in_profile(profile, tool, "run", "mmwgis:planstations", "--json", "--", *arguments)
    summary = json.loads((folder / "plan" / "summary.json").read_text())
    assert summary["plan"]["target_share"] == pytest.approx(0.6, abs=0.001)
    assert json.loads(said)["results"]["COVERED_SHARE"] == summary["area"]["covered_share"]
