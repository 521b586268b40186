"""Whatever chain of commands and hand edits a folder goes through, it keeps all it was given."""

import json
import shutil

import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import mmwgis
from mmwgis.commands.app import execute
from mmwgis.inputs import copies
from mmwgis.scenario.section import flat
from mmwgis.stored.compare import input_items
from mmwgis.stored.folder import ResultFolder
from mmwgis.stored.opening import Opener
from tests.laws import examples
from tests.support import small_town as town

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

AT_ODDS = (
    "tracing.paths",
    "site.area",
    "site.crs",
    "homes.mount",
    "plan.",
    "radio.sinr",
    "users.height_m",
)
"""A plan refuses imported paths, homes beside demand, and goals other than one. The rest would
leave the samples no link or no ground."""
CHANGED_BY_THE_CHAIN = (
    "seed", "plan.", "calibration.", "radio.offset_db", "streets.", "stations.a", "air.rain_mm_h"
)  # fmt: skip
OUTPUTS = st.sampled_from(["tables", "tables,gis"])


def held(scenario):
    """Return a scenario's settings as stored, its other inputs' contents, and its stations."""
    scenario, inputs = Opener(keep=True).open(scenario)
    stored, contents = copies(scenario, inputs, inputs.stations_where(on=True), "inputs/")
    values = {k: v for k, v in flat(stored).items() if not k.startswith(CHANGED_BY_THE_CHAIN)}
    others = {
        n: input_items(c)
        for n, c in contents.items()
        if n.split("/")[1][:6] not in ("statio", "angles")
    }
    return values, others, inputs.stations.set_index("id")


def chain_of_commands(first, scratch):
    given = held(mmwgis.load_scenario(first))

    class Chain(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.folder = shutil.copytree(first, scratch.mktemp("chain") / "out")
            self.on = dict(given[2]["on"])
            self.heights_m, self.rain_mm_h, self.findings = {}, None, {}
            (self.folder / "notes.txt").write_text("mine")

        def command(self, name, *flags, only="tables"):
            assert (
                execute([name, str(self.folder), *flags, "--only", only, f"-o{self.folder}"]) == 0
            )

        def found(self, name):
            self.findings[name] = (self.folder / name).read_bytes()

        @rule(only=OUTPUTS)
        def run_again(self, only):
            before = set(self.folder.glob("earlier/*"))
            is_as_it_ran = self.is_as_it_ran()
            self.command("run", only=only)
            assert not is_as_it_ran or set(self.folder.glob("earlier/*")) == before

        @rule(seed=st.integers(1, 3))
        def run_otherwise(self, seed):
            self.command("run", f"--seed={seed}", "--aim")

        @rule()
        def run_on_a_smaller_square_and_go_back(self):
            self.command("run")
            self.command("run", "--size=40")
            back = max(self.folder.glob("earlier/*"), key=lambda place: int(place.name))
            self.check(back)
            mmwgis.run(back).save(self.folder, only="tables")

        @rule()
        def plan(self):
            self.command("plan", "--count=1", "--time-limit=0")
            self.found("comparison.csv")

        @rule()
        def calibrate(self):
            self.command("calibrate")
            self.found("calibration.json")

        @rule(on=st.booleans())
        def edit(self, on):
            editor = mmwgis.edit(self.folder)
            editor.update("m2", on=on)
            self.on["m2"] = on
            self.on[editor.add(*town.lat_lon(0.5, 3.1 * len(self.on) - 10))] = True
            editor.result().save(self.folder, only="tables")

        @precondition(lambda self: self.is_as_it_ran())
        @rule(only=OUTPUTS)
        def load_and_save(self, only):
            mmwgis.load(self.folder).save(self.folder, only=only)

        @rule()
        def move_the_folder(self):
            self.folder = self.folder.rename(self.folder.with_name(f"{self.folder.name}+"))

        @rule(height_m=st.sampled_from([8, 9]))
        def edit_the_table(self, height_m):
            table = pd.read_csv(self.folder / "stations.csv")
            table.loc[table["id"] == "m1", "height_m"] = self.heights_m["m1"] = height_m
            table.to_csv(self.folder / "stations.csv", index=False)

        @rule()
        def edit_the_scenario(self):
            file, self.rain_mm_h = self.folder / "scenario.toml", 12
            lines = file.read_text(encoding="utf-8").splitlines()
            lines = ["rain_mm_h = 12" if line.startswith("rain_mm_h") else line for line in lines]
            file.write_text("\n".join(lines), encoding="utf-8")

        def is_as_it_ran(self):
            stored = ResultFolder(self.folder)
            return not any(map(stored.is_touched, ("scenario.toml", "stations.csv")))

        def check(self, folder):
            scenario = mmwgis.load_scenario(folder)
            values, others, stations = held(scenario)
            assert (values, others) == given[:2]
            assert {name: stations["on"].get(name) for name in self.on} == self.on
            assert {name: stations["height_m"][name] for name in self.heights_m} == self.heights_m
            assert self.rain_mm_h in (None, scenario.air.rain_mm_h)
            assert scenario.stations.antenna.endswith("a.msi")

        @invariant()
        def nothing_is_lost(self):
            self.check(self.folder)
            assert (self.folder / "notes.txt").read_text() == "mine"
            for name, content in self.findings.items():
                places = [self.folder / name, *self.folder.glob(f"earlier/*/{name}")]
                assert content in [place.read_bytes() for place in places if place.exists()]
            assert json.loads((self.folder / "summary.json").read_bytes())["stations"]

    return Chain


def test_a_chain_of_commands_loses_nothing(tmp_path, tmp_path_factory):
    base = examples.base_settings(tmp_path)
    keys = [key for table in examples.settings_by_table().values() for key in table]
    everything = base | examples.varied(keys, base) | examples.input_files(tmp_path)
    chosen = {key: value for key, value in everything.items() if not key.startswith(AT_ODDS)}
    chosen["plan.min_rate_mbps"] = 500  # Within reach of the sample's rate table.
    first = mmwgis.run(settings=chosen).save(tmp_path_factory.mktemp("first"), only="tables")
    shutil.rmtree(tmp_path)
    chain = chain_of_commands(first, tmp_path_factory)
    run_state_machine_as_test(chain, settings=settings(max_examples=4, stateful_step_count=9))
