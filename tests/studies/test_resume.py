import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import mmwgis
from mmwgis import _report
from mmwgis.export import study_folder
from mmwgis.export.study_folder import RESUME_FOLDER
from mmwgis.studies import setups, tasks

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")

A_DROP, ALL = 6, 18


class Watcher(_report.Listener):
    """Sees how many allocations are due, and presses Ctrl-C after some."""

    def __init__(self, stop_after=None):
        self.due, self._left = None, stop_after

    @contextmanager
    def progress(self, label, total):
        if label != "Allocating links" or self.due is not None:
            yield lambda: None
            return
        self.due = total
        self._advance(0)
        yield self._advance

    def _advance(self, steps=1):
        if self._left is not None:
            self._left -= steps
            if self._left == 0:
                raise KeyboardInterrupt


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(study_folder, "report_items", lambda _: [])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def written_anew(town):
    """Write every kind of input, and return the arguments of a study of them."""
    town.buildings()
    source = town.study({"ue_antenna": ["iso", str(town.pattern())]}, drops=3)
    inputs = {"terrain": town.terrain(), "trees": town.trees(), "stations": town.masts()}
    return {"source": source, **inputs}


def due(study, stop_after=0, **options):
    with _report.listening(watcher := Watcher(stop_after)), pytest.raises(KeyboardInterrupt):
        mmwgis.study(**study, **options)
    return watcher.due


@pytest.fixture(scope="module")
def interrupted(lasting_town):
    folder = lasting_town.folder / "interrupted"
    assert due(written_anew(lasting_town), 2 * A_DROP, folder=folder) == ALL
    return folder


@pytest.fixture
def study(interrupted, lasting_town, out):
    """A study of which two drops are done. Its files have new dates, but the same content."""
    return written_anew(lasting_town) | {"folder": shutil.copytree(interrupted, out)}


def test_an_interrupted_study_resumes_to_the_same_result(study, out):
    assert [path.name for path in out.iterdir()] == [RESUME_FOLDER]
    with _report.listening(watcher := Watcher()):
        resumed = mmwgis.study(**study, threads=1)
    assert watcher.due == A_DROP
    whole = mmwgis.study(**study | {"folder": None})
    pd.testing.assert_frame_equal(resumed.users, whole.users, check_exact=True)
    assert not (out / RESUME_FOLDER).exists()


def test_damaged_work_is_done_again(study, out):
    first, second = (out / RESUME_FOLDER).iterdir()
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])
    assert due(study) == ALL


@pytest.mark.parametrize(
    ("file", "value"),
    [("buildings", 7), ("terrain", 9), ("trees", 5), ("pattern", 21), ("masts", 6)],
)
def test_nothing_is_reused_once_an_input_has_other_content(study, lasting_town, file, value):
    getattr(lasting_town, file)(value)
    assert due(study) == ALL


@pytest.mark.parametrize(
    "options", [{"seed": 100}, {"allocator": "refined"}, {"settings": {"tracing.max_bounces": 1}}]
)
def test_nothing_is_reused_under_other_settings(study, options):
    assert due(study, **options) == ALL


def test_nothing_is_reused_by_other_code(study, monkeypatch):
    monkeypatch.setattr(setups, "code_digest", lambda: "another")
    monkeypatch.setattr(tasks, "code_key", setups.code_key.__wrapped__)
    assert due(study) == ALL


def test_a_digest_sees_all_of_a_value_or_refuses_it():
    long = np.zeros(5000)
    other = np.where(np.arange(5000) == 2500, 1e-12, long)
    values = [long, other, ["a", "b"], ["ab"], [["a"], "b"], 1, "1", None]
    assert len({setups.digest(value) for value in values}) == len(values)
    with pytest.raises(TypeError, match="Series"):
        setups.digest(pd.Series(long))


@pytest.mark.parametrize("name", ["results.csv", "report.html", "figures/schemes.png"])
def test_someone_elses_file_stops_a_study_before_the_work(town, out, name):
    (out / "figures").mkdir(parents=True)
    (out / name).write_text("mine")
    with _report.listening(watcher := Watcher()), pytest.raises(mmwgis.OutputError, match=name):
        mmwgis.study(town.study(), folder=out)
    assert watcher.due is None
    assert (out / name).read_text() == "mine"


def test_a_study_replaces_only_its_own_unchanged_files_unless_forced(town, out):
    result = mmwgis.study(town.study(), folder=out)
    (out / "notes.txt").write_text("mine")
    result.save(out)
    (out / "summary.csv").write_text("edited")
    with pytest.raises(mmwgis.OutputError, match=r"summary\.csv \(changed"):
        result.save(out)
    assert (out / "summary.csv").read_text() == "edited"
    result.save(out, force=True)
    assert len(pd.read_csv(out / "summary.csv")) == 3
    assert (out / "notes.txt").read_text() == "mine"


def test_a_study_does_not_clear_away_a_run(town, out):
    with study_folder.writing_folder(out) as staging:
        (staging / "scenario.toml").write_text("seed = 1")
    with pytest.raises(mmwgis.OutputError, match="holds a run"):
        mmwgis.study(town.study(), folder=out)
    assert (out / "scenario.toml").exists()
