"""One name can mean a shipped site, a run's folder or a file. Which is taken is never silent."""

import re
from pathlib import Path

import pytest

from mmwgis import load_scenario
from mmwgis.errors import MmwgisWarning
from mmwgis.scenario.study import load_study

pytestmark = pytest.mark.filterwarnings("error::mmwgis.MmwgisWarning")

SITE, FOLDER, FILE = 0, 1, 2
"""The seed of each kind of scenario."""


def write(name, kinds, folder=Path()):
    for kind in kinds:
        file = folder / (f"{name}/scenario.toml" if kind == FOLDER else f"{name}.toml")
        file.parent.mkdir(exist_ok=True)
        file.write_text(f"seed = {kind}\nsite.center = [1, 2]")


def offered(warnings):
    """Return the seeds of the scenarios that the one warning tells how to get."""
    (warning,) = warnings
    files = re.findall(r"give (.*?\.toml)\.", str(warning.message))
    return [load_scenario(file).seed for file in files]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("spelled", [str, Path])
@pytest.mark.parametrize(
    ("name", "at_hand", "taken", "others"),
    [
        ("helsinki", [FOLDER], SITE, [FOLDER]),
        ("helsinki", [FILE], SITE, [FILE]),
        ("helsinki", [FOLDER, FILE], SITE, [FOLDER, FILE]),
        ("city", [FOLDER, FILE], FOLDER, [FILE]),
    ],
)
def test_a_name_with_several_meanings_warns(spelled, name, at_hand, taken, others):
    write(name, at_hand)
    with pytest.warns(MmwgisWarning, match=f"{name} is taken as") as warnings:
        assert load_scenario(spelled(name)).seed == taken
    assert offered(warnings) == others


@pytest.mark.parametrize(
    ("source", "at_hand", "taken"),
    [
        ("Helsinki", [], SITE),
        ("./helsinki", [FOLDER], FOLDER),
        ("helsinki/", [FOLDER, FILE], FOLDER),
        ("helsinki.toml", [FOLDER, FILE], FILE),
    ],
)
def test_a_name_with_one_meaning_does_not(source, at_hand, taken):
    write("helsinki", at_hand)
    assert load_scenario(source).seed == taken


def study_of(name, at_hand):
    Path("studies").mkdir()
    write(name, at_hand, Path("studies"))
    Path("studies/mine.toml").write_text(f'sites = ["{name}"]')
    return load_study("studies/mine.toml", None, None, {}).sites[name]


@pytest.mark.parametrize(
    ("at_hand", "taken", "others"), [([FOLDER], SITE, [FOLDER]), ([FILE], FILE, [SITE])]
)
def test_a_studys_site_is_looked_for_beside_the_study(at_hand, taken, others):
    with pytest.warns(MmwgisWarning, match="helsinki is taken as") as warnings:
        assert study_of("helsinki", at_hand).seed == taken
    assert offered(warnings) == others


def test_a_study_finds_a_runs_folder_beside_it():
    assert study_of("city", [FOLDER]).seed == FOLDER
