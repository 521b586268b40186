import pickle
from pathlib import Path

import geopandas
import numpy as np
import pytest
from pyproj import CRS
from shapely import box

from mmwgis import load_scenario
from mmwgis.errors import InputError, MmwgisWarning, SettingError
from mmwgis.scenario.load import changed
from mmwgis.scenario.options import declared_options
from mmwgis.scenario.section import fields, flat
from mmwgis.scenario.settings import RadioSettings, Scenario
from mmwgis.scenario.study_file import read_study
from mmwgis.scenario.text import scenario_toml


@pytest.fixture
def toml(tmp_path):
    def write(text):
        file = tmp_path / "case.toml"
        file.write_text(text, encoding="utf-8")
        return file

    return write


def test_each_layer_overrides_the_one_before(toml):
    assert load_scenario().radio.frequency_ghz == 60
    assert load_scenario(preset="nr-28ghz").radio.frequency_ghz == 28
    file = toml('preset = "nr-28ghz"\nseed = 1\n[radio]\nfrequency_ghz = 26')
    assert load_scenario(file).radio.frequency_ghz == 26
    assert load_scenario(file).stations == load_scenario(preset="nr-28ghz").stations
    assert load_scenario(file, seed=None).seed == 1
    assert load_scenario(file, seed=2).seed == 2
    assert load_scenario(file, seed=2, settings={"seed": 3}).seed == 3


def test_the_constructor_applies_the_preset_and_refuses_like_the_loader():
    scenario = Scenario(preset="nr-28ghz", radio=RadioSettings(margin_db=4))
    assert (scenario.radio.frequency_ghz, scenario.radio.margin_db) == (28, 4)
    with pytest.raises(SettingError, match=r"site\.size_m must be more than 0"):
        Scenario(site={"size_m": 0})


def test_every_option_stands_for_a_setting_of_its_own():
    keys = [option.key for option in declared_options(planning=True).values()]
    assert len(set(keys)) == len(keys)
    assert set(keys) <= set(fields(Scenario))


@pytest.mark.parametrize(("old", "new"), [("paper", "nr-28ghz"), ("wigig-60ghz", "paper")])
def test_another_preset_shows_through_a_runs_complete_file(toml, old, new):
    before = load_scenario(preset=old, seed=5)
    expected = load_scenario(preset=new, seed=5)
    assert load_scenario(toml(scenario_toml(before)), preset=new) == expected
    assert load_scenario(before, preset=new) == expected
    assert changed(before, {"preset": new}) == expected


def test_a_files_own_value_outlasts_a_preset_option_with_a_warning(toml):
    with pytest.warns(MmwgisWarning, match=r"radio\.frequency_ghz"):
        scenario = load_scenario(toml("[radio]\nfrequency_ghz = 60"), preset="nr-28ghz")
    assert scenario.radio.frequency_ghz == 60


@pytest.mark.parametrize(
    ("text", "options", "unset"),
    [
        ('[site]\narea = "a.gpkg"', {"center": (1, 2)}, "site.area"),
        ('[site]\narea = "a.gpkg"', {"size": 200}, "site.area"),
        ("[site]\ncenter = [1, 2]", {"area": "a.gpkg"}, "site.center"),
        ('[stations]\nfile = "s.csv"', {"bs_density": 32}, "stations.file"),
        ('[users]\nfile = "u.csv"', {"ue_density": 0}, "users.file"),
        ('preset = "nr-28ghz"', {"settings": {"walls.loss_db": 6}}, "walls.material"),
        ('site.credit = "X"\nbuildings.files = "a.shp"', {"buildings": "b.shp"}, "site.credit"),
        ("allocation.max_beams = 2", {"settings": {"allocation.max_beams": None}}, None),
    ],
)
def test_an_option_displaces_what_would_make_it_idle_or_wrong(toml, text, options, unset):
    unset = unset or next(iter(options["settings"]))
    assert flat(load_scenario(toml(text)))[unset] is not None
    assert flat(load_scenario(toml(text), **options))[unset] is None


def test_a_files_wall_loss_displaces_the_presets_material(toml):
    assert load_scenario(toml('preset = "nr-28ghz"\nwalls.loss_db = 6')).walls.material is None


def test_an_option_made_idle_by_another_warns():
    with pytest.warns(MmwgisWarning, match="density_per_km2 has no effect"):
        load_scenario(stations="s.csv", bs_density=32)


def test_other_footprints_keep_a_users_columns_but_only_a_shipped_sites_place(toml):
    own = toml('[buildings]\nfiles = ["2023.gpkg"]\nheight_unit = "ft"')
    assert load_scenario(own, buildings="2024.gpkg").buildings.height_unit == "ft"
    scenario = load_scenario("helsinki", buildings="mine.gpkg")
    assert scenario.buildings == load_scenario(buildings="mine.gpkg").buildings
    assert scenario.site.credit is None
    assert scenario.site.center == load_scenario("helsinki").site.center


@pytest.mark.parametrize(
    ("options", "key", "value"),
    [
        ({"center": "-33.86,151.2"}, "site.center", (-33.86, 151.2)),
        ({"center": "33.86° S, 70.6° W"}, "site.center", (-33.86, -70.6)),
        ({"center": "(−33.86; 151.2)"}, "site.center", (-33.86, 151.2)),
        ({"center": np.array([1.5, 2])}, "site.center", (1.5, 2)),
        ({"mac": ["SDMA, su", "su"]}, "allocation.macs", ("sdma", "su")),
        ({"crs": 3067}, "site.crs", "EPSG:3067"),
        ({"crs": CRS(3067)}, "site.crs", "EPSG:3067"),
        ({"height_unit": "Feet"}, "buildings.height_unit", "ft"),
        ({"layer": 2024}, "buildings.layer", "2024"),
        ({"bs_antenna": "ideal-2.5"}, "stations.antenna", "ideal-2.5"),
        ({"seed": np.int64(4)}, "seed", 4),
        ({"settings": {"radio": {"margin_db": "3"}}}, "radio.margin_db", 3),
    ],
)
def test_values_are_taken_as_people_give_them(options, key, value):
    assert flat(load_scenario(**options))[key] == value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": "151.2,-33.86"}, r"--center: .*swapped.*-33\.86,151\.2"),
        ({"center": "385000,6672000"}, "in degrees"),
        ({"center": "60,17,24,94"}, "in degrees"),
        ({"center": (True, 2)}, "in degrees"),
        ({"center": ("nan", 2)}, "in degrees"),
        ({"size": -5}, "--size: site.size_m must be more than 0; got -5"),
        ({"size": "1,500"}, "no unit or comma"),
        ({"size": "inf"}, "finite"),
        ({"size": True}, "true or false"),
        ({"size": np.True_}, "true or false"),
        ({"max_beams": 2.5}, "whole number"),
        ({"mac": "su,ofdma"}, "'sdma' or 'hybrid'; got ofdma"),
        ({"mac": []}, "at least one"),
        ({"stations": 5}, "file name or a GeoDataFrame"),
        ({"buildings": ""}, "--buildings is empty"),
        ({"tiles": "tiles.example.org"}, r"\{z\}"),
        ({"preset": "nr-28"}, "Did you mean nr-28ghz"),
        ({"centre": (1, 2)}, "Did you mean center"),
        ({"settings": {"fetch.endpoint": "example.org"}}, "http"),
        ({"settings": {"radio.sinr_min_db": 30}}, r"must be below radio\.sinr_max_db"),
        ({"settings": {"radio.frequency_ghz": None}}, "must be a number"),
    ],
)
def test_a_bad_value_is_refused_with_its_remedy(options, message):
    with pytest.raises(SettingError, match=message):
        load_scenario(**options)


@pytest.mark.parametrize(
    ("key", "near"),
    [
        ("radio.frequncy_ghz", "radio.frequency_ghz"),
        ("raido.frequency_ghz", "radio.frequency_ghz"),
        ("frequency_ghz", "radio.frequency_ghz"),
        ("radio.frequency", "radio.frequency_ghz"),
        ("stations.height", "stations.height_m"),
        ("stations.density", "stations.density_per_km2"),
        ("radio.power_dbm", "stations.power_dbm"),
        ("site.centre", "site.center"),
        ("buildings.file", "buildings.files"),
        ("tracing.bounces", "tracing.max_bounces"),
        ("bs_density", "stations.density_per_km2"),
        ("site.seed", "seed"),
        ("buildings", "buildings.files"),
    ],
)
def test_an_unknown_key_names_the_file_and_the_near_one(toml, key, near):
    with pytest.raises(SettingError, match=rf"case\.toml: {key} is not .* Did you mean {near}"):
        load_scenario(toml(f"{key} = 1"))


def test_a_newer_file_is_refused_for_its_version_and_not_its_keys(toml):
    with pytest.raises(SettingError, match="Upgrade mmwgis"):
        load_scenario(toml("hologram = true\nformat_version = 99"))


@pytest.mark.parametrize(
    ("source", "message"),
    [("helsinky", "Did you mean helsinki"), ("city.gpkg", "--buildings"), ("x" * 5000, "no such")],
    ids=["typo", "footprints", "long"],
)
def test_what_is_no_scenario_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        load_scenario(source)


def test_a_study_is_sent_to_its_own_command(toml):
    with pytest.raises(InputError, match="mmwgis study"):
        load_scenario(toml("[sweep]\nbs_density = [32, 64]"))


def test_a_sweep_over_frames_is_refused_and_not_run_as_one_case():
    one, other = (geopandas.GeoDataFrame(geometry=[box(0, 0, side, 1)]) for side in (1, 2))
    assert read_study({"sweep": [{"site.area": one}, {"site.area": [one, "a.gpkg"]}]}).sweeps
    for sweep in ({"site.area": [one, other]}, [{"site.area": one}, {"site.area": other}]):
        with pytest.raises(SettingError, match=r"site\.area is swept over tables in memory"):
            read_study({"sweep": sweep})


def test_a_frame_is_copied_into_the_scenario_which_pickles():
    frame = geopandas.GeoDataFrame({"height": [9]}, geometry=[box(0, 0, 1, 1)], crs=3067)
    scenario = load_scenario(buildings=frame, area=frame.geometry)
    frame["height"] = 1
    again = pickle.loads(pickle.dumps(changed(scenario, {"seed": 1})))
    assert again.buildings.files[0]["height"].tolist() == [9]
    assert again.site.area.crs == frame.crs


def test_scenarios_that_hold_frames_compare_by_content_and_hash():
    shapes = [box(0, 0, 1, 1), box(2, 0, 3, 1)]
    frame = geopandas.GeoDataFrame({"height": [9, np.nan]}, geometry=shapes, crs=3067)
    credited = frame.copy()
    credited.attrs["credit"] = "The city"
    others = [
        frame.assign(height=[9, 3]),
        frame.rename(columns={"height": "levels"}),
        frame.set_geometry(frame.translate(1)),
        frame.set_crs(3857, allow_override=True),
        frame[:1],
        credited,
        "a.gpkg",
    ]
    for option in ("buildings", "area"):
        scenario = load_scenario(**{option: frame})
        assert scenario == load_scenario(**{option: frame.copy()})
        assert {scenario: "found"}[pickle.loads(pickle.dumps(scenario))] == "found"
        assert not any(scenario == load_scenario(**{option: other}) for other in others)
        assert scenario not in (Scenario(), load_scenario(scenario, seed=1), scenario.site, None)
    assert load_scenario(buildings=[frame, frame]) != load_scenario(buildings=frame)


def test_changed_validates_and_leaves_paths_as_given():
    assert changed(Scenario(), {"users.file": "inputs/u.csv"}).users.file == Path("inputs/u.csv")
    with pytest.raises(SettingError, match="at least 0"):
        changed(Scenario(), {"seed": -1})
