"""A program that follows a release's manual keeps working, so the names there are still offered.

`names.txt` holds them, one a line. At a release, add the new ones with
`python -m tests.stored.test_names`. One goes only where users gain, with its upgrade step in
CHANGELOG.md.
"""

import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from pydantic import BaseModel

import mmwgis
from mmwgis.scenario.options import declared_options
from tests.support.district import district, lat_lon, terrain_and_trees

RELEASED = Path(__file__).with_name("names.txt")
STUDY = {"drops": 2, "sweep": {"bs_density": [400, 625], "max_beams": [2, "none"]}}


def python_names():
    for name in mmwgis.__all__:
        thing = getattr(mmwgis, name)
        yield f"python {name}"
        if inspect.isfunction(thing):
            yield from parameters(name, thing)
        elif issubclass(thing, Exception):
            yield from (f"python {name} is {base.__name__}" for base in thing.__mro__[1:-1])
        elif thing is not mmwgis.Scenario:
            for member in [*dir(thing), *getattr(thing, "__dataclass_fields__", ())]:
                if not member.startswith("_"):
                    yield f"python {name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)):
                        yield from parameters(f"{name}.{member}", method)
    for name, option in declared_options(planning=True).items():
        yield f"option {name} sets {option.key}"


def parameters(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"python {name} takes argument {place}"
        if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"python {name} takes {one.name}="


def settings(section, prefix=""):
    for name, value in section:
        if isinstance(value, BaseModel):
            yield from settings(value, f"{name}.")
        else:
            default = "" if name.endswith("_version") else f" = {value}"
            yield f"setting {prefix}{name}{default}"


def command_names():
    def help_of(*command):
        arguments = [sys.executable, "-m", "mmwgis", *command, "--help"]
        return subprocess.run(arguments, capture_output=True, encoding="utf-8", check=True).stdout

    for command in re.findall(r"^[│|] ([a-z][\w-]*) ", help_of(), re.MULTILINE):
        yield f"command {command}"
        for spelling in re.findall(r"^[│|][ *]{1,4}(-.*?)  ", help_of(command), re.MULTILINE):
            yield from (f"command {command} {flag}" for flag in re.findall(r"-[\w-]+", spelling))


def keys(content, prefix):
    for key, value in content.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def folder_names(kind, folder):
    for file in filter(Path.is_file, folder.rglob("*")):
        name = f"{kind} {file.relative_to(folder).as_posix()}"
        yield name
        if file.suffix in (".csv", ".parquet"):
            table = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
            yield from (f"{name} {column}" for column in table)
        elif file.suffix == ".gpkg":
            for layer, _ in pyogrio.list_layers(file):
                yield f"{name} {layer}"
                yield from (f"{name} {layer} {f}" for f in pyogrio.read_info(file, layer)["fields"])
        elif file.suffix == ".json" and not file.name.startswith("."):
            yield from keys(json.loads(file.read_bytes()), f"{name} ")


def result_names(folder):
    real = district(preset="nr-28ghz", **terrain_and_trees(folder), settings={"air.rain_mm_h": 5})
    capacity = {"objective": "capacity", "settings": {"plan.moves": 2, "plan.drops": 2}}
    results = {
        "run": mmwgis.run(**district()),
        "real-run": mmwgis.run(**real),
        "plan": mmwgis.plan(**district(bs_density=None, count=3, time_limit=0, **capacity)),
        "study": mmwgis.study(STUDY, **district(bs_density=None)),
    }
    for kind, result in results.items():
        yield from folder_names(kind, result.save(folder / kind))
        for member in dir(result):
            if not member.startswith("_") and isinstance(getattr(result, member), pd.DataFrame):
                yield from (f"{kind} .{member} {column}" for column in getattr(result, member))
    yield from (f"trace {column}" for column in mmwgis.trace(**real))
    probe = mmwgis.probe(folder / "real-run", *lat_lon(0.5, 0.5))
    yield from (f"probe {name}" for name in [*probe.paths, *probe.rasters])
    buildings = mmwgis.read_buildings(real["buildings"])
    yield from (f"read_buildings {name}" for name in [*buildings, *buildings.attrs])


def offered(folder):
    return {*python_names(), *settings(mmwgis.Scenario()), *command_names(), *result_names(folder)}


@pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")
def test_no_released_name_is_gone(tmp_path):
    released = set(RELEASED.read_text(encoding="utf-8").splitlines())
    assert sorted(released - offered(tmp_path)) == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        names = offered(Path(scratch)).union(RELEASED.read_text(encoding="utf-8").splitlines())
    RELEASED.write_text("".join(f"{name}\n" for name in sorted(names)), encoding="utf-8")
