from pathlib import Path

import pytest

import mmwgis
from mmwgis.commands.app import execute
from mmwgis.scenario.study import load_study

HELSINKI = 'sites = ["helsinki"]\n'


@pytest.fixture
def load(tmp_path):
    def load(text, sites=None, **options):
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return load_study(tmp_path / "mine.toml", sites, None, options)

    return load


def test_the_papers_study_has_its_sites_drops_and_cases():
    study = load_study("paper", None, None, {"buildings": ["frankfurt=a.gpkg", "Seoul=b.gpkg"]})
    assert {name: site.buildings.files for name, site in study.sites.items()} == {
        "frankfurt": (Path("a.gpkg").absolute(),),
        "seoul": (Path("b.gpkg").absolute(),),
    }
    assert study.sites["seoul"].site.center == (37.5135, 127.0905)
    assert study.drops == 5
    # At each density: schemes by user density, other equal pairs, unequal pairs, beam limits.
    assert len(study.cases) == 2 * 4 * (3 * 3 + 7 * 2 + 4 + 3)


def test_cases_are_the_union_of_cross_products(load):
    study = load(f"""{HELSINKI}
        [[sweep]]
        antennas = ["8x8", ["32x32", "iso"]]
        max_beams = [4, "none"]
        mac = "sdma"
        [[sweep]]
        antennas = "8x8"
        mac = "tdma, sdma"
    """)
    found = [
        (s.stations.antenna, s.users.antenna, s.allocation.max_beams, *s.allocation.macs)
        for s in (case.scenario for case in study.cases)
    ]
    assert found == [
        ("8x8", "8x8", 4, "sdma"), ("8x8", "8x8", None, "sdma"), ("32x32", "iso", 4, "sdma"),
        ("32x32", "iso", None, "sdma"), ("8x8", "8x8", None, "tdma"),
    ]  # fmt: skip


def test_options_beat_sweeps_which_beat_the_files_settings(load):
    text = f"""{HELSINKI}
        radio.margin_db = 3
        air.rain_mm_h = 1
        [sweep]
        bs_density = [32, 64]
        air.rain_mm_h = [5, 10]
    """
    cases = [case.scenario for case in load(text, bs_density=100, mac="su").cases]
    found = [(s.stations.density_per_km2, s.air.rain_mm_h, s.radio.margin_db) for s in cases]
    assert found == [(100, 5, 3), (100, 10, 3)]


def test_a_swept_preset_is_that_preset(load):
    study = load(f'{HELSINKI}[sweep]\npreset = ["paper", "nr-28ghz"]', mac="su")
    assert [case.scenario for case in study.cases] == [
        mmwgis.load_scenario("helsinki", preset=name, mac="su") for name in ("paper", "nr-28ghz")
    ]


def test_files_are_found_beside_the_study(load, tmp_path):
    (tmp_path / "north.toml").write_text("site.center = [60, 25]")
    study = load('sites = ["north"]\n[sweep]\ntrees.file = ["none", "trees.gpkg"]', mac="su")
    assert [case.scenario.trees.file for case in study.cases] == [None, tmp_path / "trees.gpkg"]
    assert study.sites["north"].site.center == (60, 25)


def test_another_site_takes_nothing_of_the_studys_own_place(load):
    text = 'drops = 2\nsite.center = [1, 2]\nsite.size_m = 200\nbuildings.files = ["own.gpkg"]'
    wanted = mmwgis.load_scenario("helsinki", size=200)
    assert load(text, sites="helsinki").sites == {"helsinki": wanted}


def test_footprints_alone_stand_in_for_the_papers_sites():
    study = load_study("paper", None, 1, {"buildings": "oslo.gpkg", "mac": "su"})
    assert list(study.sites) == ["oslo"]
    assert study.sites["oslo"].site.center is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 99", "Upgrade mmwgis"),
        ("drops = 0", "drops must be a whole number"),
        ("drops = 2.5", "drops must be a whole number"),
        ("drop = 2", "Did you mean drops"),
        ("title = 3", "title must be text"),
        ("bs_density = [32]", "belongs in a sweep"),
        ("sweep = 3", "sweep must be a table"),
        ("[sweep]\nbs_densty = [32]", "Did you mean bs_density"),
        ("[sweep]\nbs_density = []", "is empty"),
        ("[sweep]\nbs_density = [32, -1]", "stations.density_per_km2"),
        ("[sweep]\nbs_density = [[32]]", "single values"),
        ("[sweep]\nbs_density = [32, inf]", "stations.density_per_km2"),
        ("[sweep]\nmac = ['fdma']", "fdma"),
        ("[sweep]\nseed = [1, 2]", "Set drops"),
        ("[sweep]\ndrops = 2", "above the first table"),
        ("[sweep]\ncompute.threads = [1, 2]", "changes no result"),
        ("[sweep]\nantennas = '8x8'\nue_antenna = 'iso'", "users.antenna twice"),
        ("[sweep]\nantennas = [['8x8']]", "pairs"),
        ("[radio]\nfrequency = 28", "radio.frequency_ghz"),
    ],
)
def test_a_faulty_study_is_refused_by_name(load, text, message):
    with pytest.raises(mmwgis.SettingError, match=rf"mine\.toml.*{message}"):
        load(HELSINKI + text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("papr", "Did you mean paper"),
        ("paper --site helsinky", "Did you mean helsinki"),
        ("paper --buildings frankfort=a.gpkg", "Did you mean frankfurt"),
        ("paper --buildings seoul=", "names no file"),
        ("paper --site helsinki --site seoul --buildings a.gpkg", "NAME=FILE"),
        ("paper --site helsinki --drops many", "--drops must be"),
        ("helsinki --buildings helsinki=gone.gpkg", "gone.gpkg"),
    ],
)
def test_a_faulty_command_leaves_nothing(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute(["study", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_sweep_that_would_change_nothing_is_refused_or_reported():
    def load(sweep):
        return load_study({"sites": ["helsinki"], "sweep": sweep}, None, None, {})

    with pytest.raises(mmwgis.SettingError, match="a study makes no plans"):
        load({"plan.count": [2, 4]})
    with pytest.warns(mmwgis.MmwgisWarning, match="objective has no effect on greedy"):
        load({"allocation.objective": ["sum_rate", "fairness"]})
