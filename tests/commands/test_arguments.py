import errno
import re
import sys
import tomllib
from pathlib import Path
from types import ModuleType

import pytest

import mmwgis
from mmwgis.commands.app import COMMANDS, _app
from mmwgis.commands.simulate import default_folder
from mmwgis.commands.terminal import show
from mmwgis.scenario.options import declared_options, flag
from mmwgis.scenario.section import flat
from mmwgis.scenario.shipped import checkout


def settings(cli, *arguments):
    ended = cli("init", *arguments)
    assert ended.status == 0, ended.err
    return flat(tomllib.loads(ended.out))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert command in cli("--help").out
    ended = cli(command, "--help")
    assert (ended.status, ended.err) == (0, "")
    assert f"Usage: mmwgis {command}" in ended.out


def test_help_lists_every_option_and_the_version_is_the_packages(cli):
    text = cli("run", "--help").out
    assert [name for name in declared_options() if not re.search(f"{flag(name)}[ ,]", text)] == []
    assert cli("--version").out.strip() == mmwgis.__version__


@pytest.mark.parametrize("command", ["run", "trace", "plan", "study", "fetch", "view", "init"])
def test_every_released_flag_parses_in_each_of_its_spellings(command):
    names = (Path(__file__).parents[1] / "stored" / "names.txt").read_text(encoding="utf-8")
    released = re.findall(rf"(?m)^command {command} --(.*)", names)
    spaced, joined = [], []
    for number, name in enumerate(released):
        value = [] if name in ("aim", "force", "los-only", "no-browser") else [str(number)]
        spaced += [f"--{name}", *value]
        underscored = "=".join([f"--{name.replace('-', '_')}", *value])
        joined.append(f"-o{number}" if name == "output" else underscored)
    one, other = (_app().parse_args([command, "a", *flags])[1] for flags in (spaced, joined))
    assert len(one.kwargs) == len(released) > 1
    assert one == other


def test_a_command_takes_one_line_in_the_list(cli, monkeypatch):
    module = ModuleType("mmwgis.commands.new")
    module.say_hello = lambda: show("hello")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(COMMANDS, "say-hello", "new")
    assert cli("say-hello") == (0, "hello\n", "")


@pytest.mark.parametrize(
    "arguments",
    [
        ["--center", "-33.86,-70.6"],
        ["--center=-33.86,-70.6"],
        ["--center", "-33.86,", "-70.6"],
        ["--center", "-33.86", "-70.6"],
        ["--center", "-33.86, -70.6"],
        ["--set", "site.center=-33.86,-70.6"],
        ["--set", "site.center=[-33.86, -70.6]"],
    ],
)
def test_a_southern_centre_parses_however_it_is_typed(cli, arguments):
    assert settings(cli, *arguments)["site.center"] == [-33.86, -70.6]


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        (["--buildings", "a,b.shp", "--buildings", "c"], "buildings.files", ["a,b.shp", "c"]),
        (["--buildings", "[1].shp"], "buildings.files", ["[1].shp"]),
        (["--frequency", "28"], "radio.frequency_ghz", 28),
        (["--preset", "nr-28ghz", "--bandwidth", "100"], "radio.bandwidth_mhz", 100),
        (["--bs-height", "8", "--bs-height-column", "h"], "stations.height_m", 8),
        (["--bs-height", "8", "--bs-height-column", "h"], "stations.height_column", "h"),
        (["--ue-height", "2"], "users.height_m", 2),
        (["--name", "007"], "site.name", "007"),
        (["--layer", "none"], "buildings.layer", "none"),
        (["--mac", "su", "--mac", "sdma"], "allocation.macs", ["su", "sdma"]),
        (["--set", "seed=2", "--seed", "1"], "seed", 2),
        (["--set", "allocation.macs=[su, tdma]"], "allocation.macs", ["su", "tdma"]),
        (["--set", "air.gases=true"], "air.gases", True),
        (["--set", "site.name=007"], "site.name", "007"),
        (["--set", "site.name=[bold]a=b"], "site.name", "[bold]a=b"),
        (["--set", "site.name=[draft]"], "site.name", "[draft]"),
        (["--set", 'site.name="none"'], "site.name", "none"),
        (["--set", r'site.name="a\tb"'], "site.name", "a\tb"),
        (["--set", r"site.name=a\tb"], "site.name", r"a\tb"),
        (["--set", r"users.file=a\tb.csv"], "users.file", "a/tb.csv"),
        (["--set", r"buildings.files=['a\b.shp']"], "buildings.files", ["a/b.shp"]),
        (["--set", "radio.sinr_min_db = -5"], "radio.sinr_min_db", -5),
        (["--preset", "nr-28ghz", "--set", "walls.material="], "walls.material", ""),
        (["--preset", "nr-28ghz", "--set", "walls.material=none"], "walls.material", ""),
    ],
)
def test_flags_reach_their_settings(cli, arguments, key, value):
    assert settings(cli, *arguments)[key] == value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnu"], 'Did you mean "run"'),
        (["run", "--centre", "1,2"], "Did you mean --center"),
        (["run", "helsinky"], "Did you mean helsinki"),
        (["run", "helsinki", "extra"], "Unexpected: extra"),
        (["run", "helsinki", "--size", "-5"], "--size: site.size_m must be more than 0"),
        (["run", "helsinki", "--seed"], "--seed needs a value"),
        (["run", "helsinki", "--seed", "1", "--seed", "2"], "--seed"),
        (["run", "helsinki", "--set", "seed"], "section.key=value"),
        (["run", "helsinki", "--set", "[red]x[/]=1"], "[red]x[/] is not a setting"),
        (["run", "helsinki", "-o", ""], "error: --output is empty. Give it a name.\n"),
        (["run", "helsinki", "--frequency", "28GHz"], "--frequency: radio.frequency_ghz must be"),
        (["trace", "helsinki"], "--output needs a value"),
        (["trace", "helsinki", "-o", "paths.docx"], ".csv"),
        (["probe", "nowhere", "-33.86,151.2"], "nowhere: not a finished run"),
        (["probe", "nowhere", "-33.86", "151.2"], "nowhere: not a finished run"),
        (["probe", "nowhere", "151.2,-33.86"], "swapped"),
        (["view", "nowhere"], "nowhere: not a finished run"),
        (["view", ".", "--port", "70000"], "--port"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2_and_leaves_nothing(cli, arguments, message):
    ended = cli(*arguments)
    assert (ended.status, ended.out, len(ended.err.splitlines())) == (2, "", 1)
    assert message in ended.err
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "Out of memory"),
        (RuntimeError("std::bad_alloc"), "Out of memory"),
        (OSError(errno.ENOSPC, "No space left on device", "a.tif"), "a.tif: No space left"),
    ],
)
def test_a_machine_at_its_limit_is_no_traceback(cli, monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("mmwgis.stored.folder.read_scenario", fail)
    ended = cli("init")
    assert ended.status == 2
    assert message in ended.err


def test_a_bug_is_not_passed_off_as_the_users_mistake(cli, monkeypatch):
    monkeypatch.setattr("mmwgis.stored.folder.read_scenario", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("init")


@pytest.mark.parametrize(
    "arguments",
    [["run"], ["trace"], ["plan"], ["fetch"], ["init"], ["study"], ["study", "paper", "--site"]],
    ids=" ".join,
)
def test_every_command_says_that_it_took_the_shipped_site_and_not_the_folder(cli, arguments):
    Path("helsinki").mkdir()
    Path("helsinki/scenario.toml").write_text("seed = 9")
    ended = cli(*arguments, "helsinki", "--size", "-1", "-o", "out.gpkg")  # Stops before any work.
    warning, error = ended.err.splitlines()
    assert warning.startswith("warning: helsinki is taken as the site that ships")
    assert warning.endswith(f"give {Path('helsinki/scenario.toml')}.")
    assert "site.size_m must be more than 0" in error


def test_init_writes_a_file_that_loads_and_spares_an_edited_one(cli):
    assert cli("init", "new.toml", "--preset", "nr-28ghz", "--buildings", "a.shp").status == 0
    expected = mmwgis.load_scenario(preset="nr-28ghz", buildings="a.shp")
    assert mmwgis.load_scenario("new.toml") == expected
    Path("new.toml").write_text("seed = 7")
    assert cli("init", "-o", "new.toml").status == 2
    assert Path("new.toml").read_text() == "seed = 7"
    assert cli("init", "helsinki", "-o", "new.toml", "--force").status == 0
    assert mmwgis.load_scenario("new.toml") == mmwgis.load_scenario("helsinki")


@pytest.mark.parametrize(
    ("source", "options", "name"),
    [
        ("helsinki", {}, "helsinki"),
        (None, {"buildings": "data/Köln Süd.osm.pbf"}, "Köln-Süd"),
        (None, {"center": (-33.86, 151.2)}, "33.8600S-151.2000E"),
        (None, {"buildings": ".."}, "run"),
    ],
)
def test_the_default_folder(tmp_path, monkeypatch, source, options, name):
    scenario = mmwgis.load_scenario(source, **options)
    monkeypatch.chdir(tmp_path)
    assert default_folder(source, scenario) == Path("mmwgis-runs", name)
    monkeypatch.chdir(checkout())
    assert default_folder(source, scenario) == Path("maps", "runs", name)
