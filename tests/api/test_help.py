"""What `help()`, editors and type checkers show of the public API, and that its examples run."""

import doctest
import inspect
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

import mmwgis
from mmwgis.scenario.options import Options, TraceOptions, declared_options, options_of
from mmwgis.scenario.section import flat

ROOT = Path(__file__).parents[2]
WITH_OPTIONS = [
    "run", "trace", "plan", "study", "edit", "load_scenario", "read_buildings", "fetch_buildings",
]  # fmt: skip
FIRST_ARGUMENT = {"study": "helsinki", "read_buildings": "a.gpkg"}


def public():
    """Return every public function and class, and the methods that mmwgis gives those."""
    things = {"mmwgis": mmwgis} | {name: getattr(mmwgis, name) for name in mmwgis.__all__}
    return things | {
        f"{name}.{member}": method
        for name in mmwgis.__all__
        for member, method in vars(things[name]).items()
        if inspect.isfunction(method) and not member.startswith("_")
    }


@pytest.mark.parametrize("name", public())
def test_the_example_runs_and_leaves_no_file(name, tmp_path, monkeypatch, overpass):
    thing, folder = public()[name], tmp_path / "empty"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    # A download is marked as skipped, so that no doctest runner but this one tries it.
    from_our_server = partial(mmwgis.fetch_buildings, settings={"fetch.endpoint": overpass})
    monkeypatch.setitem(vars(mmwgis), "fetch_buildings", from_our_server)
    text = thing.__doc__.replace("# doctest: +SKIP", "")

    assert re.search(r"Examples\n *--------\n", text)
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(False, False, doctest.ELLIPSIS).run(examples)
    assert (failed, tried > 1) == (0, True)
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    "name", [name for name, one in public().items() if inspect.isfunction(one)]
)
def test_the_docstring_gives_each_parameter_a_type_and_a_meaning(name):
    function = public()[name]
    described = re.findall(
        r"(?m)^(?:\*\*)?(\w+)(?: : \S.*|(?<=radio))\n    \S", inspect.getdoc(function)
    )
    assert described == [one for one in inspect.signature(function).parameters if one != "self"]


@pytest.mark.parametrize("name", ["run", "trace", "plan", "study", "load_scenario"])
def test_the_signature_shows_every_option(name):
    parameters = inspect.signature(getattr(mmwgis, name)).parameters
    options = {*declared_options(planning=name == "plan"), "settings"}
    if name in ("trace", "study"):
        options -= {"aim", *(Options.__annotations__.keys() - TraceOptions.__annotations__.keys())}
    assert options <= parameters.keys()
    assert parameters["bs_density"].annotation == "float | None"
    assert parameters["users"].annotation == "str | PathLike[str] | DataFrame | None"


def test_a_default_in_the_help_is_the_settings_own():
    defaults = flat(mmwgis.Scenario())
    stated = {
        option.key: float(found[1])
        for option in declared_options(planning=True).values()
        if (found := re.search(r"\(([\d.]+)\)", option.help))
    }
    assert len(stated) > 10
    assert stated == {key: defaults[key] for key in stated}


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_a_misspelt_keyword_gets_advice(name):
    with pytest.raises(mmwgis.SettingError, match=r"centre is not an option\. Did you mean center"):
        getattr(mmwgis, name)(FIRST_ARGUMENT.get(name), centre=(1, 2))


def test_mypy_checks_the_keywords_and_takes_none_for_each(tmp_path):
    lines, wrong = ["import mmwgis"], set()
    for name in WITH_OPTIONS:
        keywords = [*options_of(getattr(mmwgis, name)), "settings"]
        lines.append(f"mmwgis.{name}('a', {', '.join(f'{one}=None' for one in keywords)})")
        lines.append(f"mmwgis.{name}('a', center=(1, 2), size=5, crs=3067, area='a.gpkg')")
        for mistake in ("centre=(1, 2)", "size='wide'"):
            lines.append(f"mmwgis.{name}('a', {mistake})")
            wrong.add(len(lines))
    lines.append("mmwgis.study('paper', buildings={'seoul': 'a.gpkg'})")
    (tmp_path / "use.py").write_text("\n".join(lines))
    # Only the modules that declare the keywords are read: with all their imports it takes a minute.
    files = ["__init__.py", "api", "scenario/options.py", "scenario/load.py"]
    flags = ["--config-file=", "--follow-imports=skip", f"--cache-dir={tmp_path}"]
    command = [sys.executable, "-m", "mypy", *flags, tmp_path / "use.py"]
    command += [f"mmwgis/{file}" for file in files]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert {int(line) for line in re.findall(r"use\.py:(\d+): error", report)} == wrong, report
