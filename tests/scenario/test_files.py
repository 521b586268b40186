import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmwgis import load_scenario
from mmwgis.errors import InputError, MmwgisError, MmwgisWarning, SettingError
from mmwgis.scenario.load import changed
from mmwgis.scenario.section import fields, flat
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.shipped import preset_file
from mmwgis.scenario.study_file import read_study
from mmwgis.scenario.text import scenario_toml, starter_toml

PRESETS = ["paper", "nr-28ghz", "wigig-60ghz"]
TEXT = '# Köln\'s "Dom"\n[site]\nname = "Köln"\nsize_m = 250\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("scenario").resolve()


def loaded(folder, content):
    file = folder / "case.toml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(file)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_and_line_end(folder, encoding, newline):
    site = loaded(folder, TEXT.replace("\n", newline).encode(encoding)).site
    assert (site.name, site.size_m) == ("Köln", 250)


def test_a_code_page_is_read_too(folder):
    assert loaded(folder, TEXT.encode("cp1252")).site.name == "Köln"
    assert loaded(folder, "seed = 4 # 서울".encode("cp949")).seed == 4


@pytest.mark.parametrize(
    "typed",
    [
        '"data/trees/new.csv"',
        r'"data\\trees\\new.csv"',
        r"'data\trees\new.csv'",
        r"'.\users\..\data\trees\new.csv'",
    ],
)
def test_paths_are_relative_to_the_file_with_either_slash(folder, typed):
    scenario = loaded(
        folder,
        f"site.area = {typed}\nbuildings.files = [\n{typed},\n]\nterrain = {{file = {typed}}}\n"
        f'tracing.paths = {typed} # "\n[stations]\nantenna = {typed}\nfile = {typed}',
    )
    found = {
        scenario.site.area,
        *scenario.buildings.files,
        scenario.terrain.file,
        scenario.tracing.paths,
        scenario.stations.file,
        Path(scenario.stations.antenna),
    }
    assert found == {folder / "data" / "trees" / "new.csv"}


def test_a_file_from_another_drive_is_found_beside_the_scenario(folder):
    (folder / "poles.csv").touch()
    with pytest.warns(MmwgisWarning, match="in its place"):
        scenario = loaded(folder, r"stations.file = 'Q:\Users\ann\poles.csv'")
    assert scenario.stations.file == folder / "poles.csv"


@pytest.mark.parametrize("path", [r"C:\Users\a.csv", r"data\poles.csv", r"data\trees\new.csv"])
@pytest.mark.parametrize("key", ["stations.file", "stations.antenna", "buildings.files"])
def test_backslashes_in_double_quotes_get_the_advice_to_use_single_ones(folder, key, path):
    with pytest.raises(InputError, match="single quotes"):
        loaded(folder, f'{key} = "{path}"')


def test_a_study_file_finds_its_paths_beside_itself(folder):
    (folder / "study.toml").write_text(r"""
        title = "One\ttwo"
        sites = ['sites\a.toml', 'sites\b.toml']
        [[sweep]]
        antennas = [['msi\a.msi', 'msi\b.msi']]
        stations.file = ['poles\new.csv']
        stations.layer = ["poles\new"]
        [[sweep]]
        bs_antenna = 'msi\b.msi'
        ue_antenna = 'msi\b.msi'
    """)
    study = read_study(folder / "study.toml")
    assert (study.title, Path(study.sites[1])) == ("One\ttwo", folder / "sites" / "b.toml")
    swept = [one for sweep in study.sweeps for (axis,) in sweep for one in axis.values()]
    msi = folder / "msi" / "b.msi"
    assert swept[1:] == [msi, folder / "poles" / "new.csv", "poles\new", msi, msi]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed = 1\n[site]\nsize_m = 1,5\n", "line 3 .* size_m = 1,5"),
        ("site.name = “Köln”\n", "typographic"),
        ("seed = 1\nseed = 2\n", "twice"),
        ("site.center = [1,\n\n", "site.center"),
        (b"SQLite format 3\0\xff", "not a TOML file"),
        ("a = " + "[" * 5000, "not a TOML file"),
    ],
    ids=range(6),
)
def test_a_broken_file_is_refused_by_name_and_line(folder, content, message):
    with pytest.raises(InputError, match=rf"(?s)case\.toml: .*{message}"):
        loaded(folder, content)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=4)


@pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")
@given(VALUES)
def test_any_value_for_any_setting_is_refused_by_name_or_survives_toml(folder, value):
    for key in list(fields(Scenario))[len(repr(value)) % 4 :: 4]:
        try:
            scenario = load_scenario(settings={key: value})
        except SettingError as error:
            assert key in str(error)  # noqa: PT017
        else:
            assert loaded(folder, scenario_toml(scenario)) == scenario


@pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")
@given(st.integers(0, len(TEXT)), st.binary(max_size=6))
def test_a_damaged_file_raises_nothing_but_our_errors(folder, place, noise):
    with suppress(MmwgisError):
        data = TEXT.encode()
        assert isinstance(loaded(folder, data[:place] + noise + data[place + 1 :]), Scenario)


@given(st.text(min_size=1) | st.text('\\"tnu0\t\n', min_size=1), st.floats(0.1, 1000))
def test_text_and_numbers_survive_toml_exactly(folder, name, frequency_ghz):
    scenario = load_scenario(settings={"site.name": name, "radio.frequency_ghz": frequency_ghz})
    text = scenario_toml(scenario)
    assert loaded(folder, text) == scenario
    assert tomllib.loads(text)["site"]["name"] == name


def test_the_written_file_holds_every_setting_also_one_unset_against_the_preset(folder):
    scenario = changed(load_scenario(preset="nr-28ghz"), {"walls.material": None})
    text = scenario_toml(scenario)
    assert list(flat(tomllib.loads(text))) == list(fields(Scenario))
    assert loaded(folder, text).walls.material is None


def test_a_frame_cannot_be_written():
    with pytest.raises(SettingError, match=r"users\.file is a table in memory"):
        scenario_toml(load_scenario(users=pd.DataFrame()))


@pytest.mark.parametrize("preset", PRESETS)
def test_the_starter_means_the_same_with_every_default_uncommented(folder, preset):
    scenario = load_scenario(preset=preset, center=(1, 2), buildings=folder / "data" / "a.gpkg")
    text = starter_toml(scenario, folder)
    assert tomllib.loads(text)["buildings"] == {"files": ["data/a.gpkg"]}
    assert loaded(folder, text) == scenario
    uncommented = re.sub(r"(?m)^# (\w+ = .*  # )", r"\1", text)
    assert list(flat(tomllib.loads(uncommented))) == list(fields(Scenario))
    assert loaded(folder, uncommented) == scenario


@pytest.mark.parametrize("preset", PRESETS[1:])
def test_the_starter_shows_all_of_a_presets_sources(folder, preset):
    comments = re.findall("#.*", preset_file(preset).read_text(encoding="utf-8"))
    text = starter_toml(load_scenario(preset=preset), folder)
    assert comments
    assert [comment for comment in comments if comment not in text] == []
