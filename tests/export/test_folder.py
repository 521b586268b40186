import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from mmwgis.errors import OutputError
from mmwgis.export.folder import check_file, check_folder, write_text, writing_file, writing_folder
from mmwgis.export.safety import workspace
from tests.support.exports import snapshot

FIRST = {"summary.json": "1", "rasters/a.tif": "a1", "stale/b.tif": "b1"}
SECOND = {"summary.json": "2", "rasters/a.tif": "a2", "fresh/c.tif": "c2"}
MOVES = 8
"""From FIRST to SECOND: three files and the manifest leave, and as many come."""

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and signals")


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    state = tmp_path_factory.mktemp("state")
    monkeypatch.setattr("mmwgis.export.safety.records.user_state_path", lambda *_, **__: state)
    return state


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", FIRST)
    return tmp_path / "out"


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(folder, files, error=None, **options):
    with writing_folder(folder, **options) as staging:
        fill(staging, files)
        if error:
            raise error


def texts(folder):
    files = snapshot(folder).items()
    return {name: data.decode() for name, data in files if data and name != ".mmwgis.json"}


def before_move(monkeypatch, number, action):
    replace, calls = Path.replace, []

    def counted(source, destination):
        calls.append(source)
        if len(calls) == number:
            action()
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", counted)


def test_a_rerun_replaces_our_files_and_removes_the_stale_ones(out):
    write(out, SECOND)
    assert texts(out) == SECOND
    assert {path.name for path in out.iterdir()} == {
        ".mmwgis.json", "summary.json", "rasters", "fresh",
    }  # fmt: skip
    manifest = json.loads((out / ".mmwgis.json").read_text())
    assert (manifest["format_version"], set(manifest["files"])) == (1, set(SECOND))


@pytest.mark.parametrize("force", [False, True])
def test_files_that_are_not_in_the_way_stay(out, force):
    theirs = {"notes.txt": "mine", "rasters/mine.tif": "mine", "stale/b.tif": "edited"}
    fill(out, theirs)
    write(out, SECOND, force=force)
    assert texts(out) == SECOND | theirs


@pytest.mark.parametrize(
    ("name", "cause"),
    [("rasters/a.tif", "changed since"), ("fresh/c.tif", "not written"), ("fresh", "not written")],
)
def test_a_file_in_the_way_is_replaced_only_by_force(out, name, cause):
    fill(out, {name: "mine"})
    before = snapshot(out)
    for attempt in (check_folder, write):
        with pytest.raises(OutputError, match=rf"{name} \({cause}.*--force"):
            attempt(out, SECOND)
        assert snapshot(out) == before
    check_folder(out, SECOND, force=True)
    write(out, SECOND, force=True)
    assert texts(out) == SECOND


def test_the_early_check_can_cover_a_whole_subfolder(out):
    fill(out, {"rasters/a.tif": "mine"})
    check_folder(out, ["summary.json", "stale/"])
    with pytest.raises(OutputError, match=r"a\.tif"):
        check_folder(out, ["rasters/"])


def test_a_file_changed_during_the_run_is_noticed(out):
    with pytest.raises(OutputError, match="changed since"), writing_folder(out) as staging:  # noqa: PT012
        fill(staging, SECOND)
        fill(out, {"summary.json": "mine"})
    assert texts(out) == FIRST | {"summary.json": "mine"}


def test_not_even_force_deletes_a_folder(out):
    fill(out, {"fresh/c.tif/thesis.tex": "mine"})
    with pytest.raises(OutputError, match="is a folder"):
        write(out, SECOND, force=True)
    assert (out / "fresh/c.tif/thesis.tex").exists()


def test_sidecars_go_with_their_file_and_with_no_other(out):
    ours = ["rasters/a.tif.aux.xml", "rasters/a.tif.ovr", "stale/b.tif.aux.xml"]
    fill(out, dict.fromkeys([*ours, "fresh/c.tif.aux.xml", "mine.tif.aux.xml"], "statistics"))
    write(out, SECOND)
    assert texts(out) == SECOND | {"mine.tif.aux.xml": "statistics"}


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (ZeroDivisionError(), ZeroDivisionError),
        (OSError(errno.ENOSPC, "No space left on device"), OutputError),
    ],
)
def test_a_failure_leaves_no_trace(out, tmp_path, error, raised):
    before = snapshot(tmp_path)
    for folder in (out, tmp_path / "new" / "deep"):
        with pytest.raises(raised):
            write(folder, SECOND, error)
    check_folder(tmp_path / "new" / "deep")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("move", range(1, MOVES + 1))
def test_a_locked_file_at_any_step_of_the_swap_leaves_the_earlier_result(out, monkeypatch, move):
    def refuse():
        raise PermissionError(errno.EACCES, "in use")

    before = snapshot(out)
    before_move(monkeypatch, move, refuse)
    with pytest.raises(OutputError, match="in use"):
        write(out, SECOND)
    assert snapshot(out) == before


def test_ctrl_c_during_the_swap_waits_for_its_end(out, monkeypatch):
    before_move(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write(out, SECOND)
    assert texts(out) == SECOND


KILLED_RUN = """
import os, pathlib, sys
from mmwgis.export.folder import writing_folder
replace, moves = pathlib.Path.replace, iter(range(int(sys.argv[2])))
pathlib.Path.replace = lambda *paths: os._exit(9) if next(moves, None) is None else replace(*paths)
with writing_folder(sys.argv[1]) as staging:
    for name in sys.argv[3:]:
        (staging / name).parent.mkdir(exist_ok=True)
        (staging / name).write_text("killed")
"""


@pytest.mark.parametrize("moves", range(MOVES))
def test_a_kill_at_any_step_of_the_swap_is_taken_back(out, moves, pytestconfig):
    before = snapshot(out)
    command = [sys.executable, "-c", KILLED_RUN, str(out), str(moves), *SECOND]
    assert subprocess.run(command, cwd=pytestconfig.rootpath, check=False).returncode == 9
    if (out / "summary.json").exists():
        assert (
            len(
                {(out / name).read_text() == "killed" for name in ("summary.json", "rasters/a.tif")}
            )
            == 1
        )
    check_folder(out, SECOND)
    assert snapshot(out) == before


def test_runs_at_once_take_turns(tmp_path):
    results = [dict.fromkeys(FIRST, str(number)) for number in range(4)]
    threads = [threading.Thread(target=write, args=(tmp_path / "o", files)) for files in results]
    errors = []
    threading.excepthook, hook = errors.append, threading.excepthook
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        threading.excepthook = hook
    assert not errors
    assert texts(tmp_path / "o") in results


def test_a_run_gives_up_on_a_folder_that_stays_busy(out, monkeypatch):
    monkeypatch.setattr(workspace, "PATIENCE_S", 0)
    with writing_folder(out) as staging:
        fill(staging, SECOND)
        with pytest.raises(OutputError, match="Another mmwgis run"):
            write(out, FIRST)
    assert texts(out) == SECOND


def test_the_working_directory_stays_the_same_folder(out, monkeypatch):
    monkeypatch.chdir(out)
    write(".", SECOND)
    assert Path("summary.json").read_text() == "2"


def test_a_moved_or_copied_folder_is_still_ours(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "Süd #1 100%", copy_function=shutil.copyfile)
    write(copy, SECOND)
    assert (texts(copy), texts(out)) == (SECOND, FIRST)


@posix_only
def test_a_link_to_a_folder_stays_a_link(out, tmp_path):
    (tmp_path / "link").symlink_to(out)
    write(tmp_path / "link", SECOND)
    assert (tmp_path / "link").is_symlink()
    assert texts(out) == SECOND


@posix_only
def test_force_replaces_a_link_and_not_what_it_points_at(out, tmp_path):
    (out / "summary.json").rename(tmp_path / "kept.json")
    (out / "summary.json").symlink_to(tmp_path / "kept.json")
    with pytest.raises(OutputError, match="--force"):
        write(out, SECOND)
    write(out, SECOND, force=True)
    assert (tmp_path / "kept.json").read_text() == "1"


def test_a_read_only_folder_is_refused_early(out, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "mkdir", refuse)  # Permission bits would not stop root.
    with pytest.raises(OutputError, match=r"Read-only file system.*Choose"):
        check_folder(out)


@pytest.mark.parametrize("name", ["summary.json", "summary.json/below"])
def test_a_file_is_no_folder(out, name):
    with pytest.raises(OutputError, match="is a file, where a folder is needed"):
        check_folder(out / name, force=True)


@pytest.mark.parametrize("manifest", ["", "{", "[]", '{"format_version": 1, "files": 3}'])
def test_a_damaged_manifest_vouches_for_nothing(out, manifest):
    (out / ".mmwgis.json").write_text(manifest)
    with pytest.raises(OutputError, match="not written by mmwgis"):
        write(out, SECOND)


def test_a_newer_folder_is_refused(out):
    (out / ".mmwgis.json").write_text('{"format_version": 2}')
    with pytest.raises(OutputError, match="newer mmwgis"):
        write(out, SECOND, force=True)


def test_a_manifest_has_no_say_outside_its_folder(out, tmp_path):
    fill(tmp_path, {"beside.txt": "1"})
    manifest = json.loads((out / ".mmwgis.json").read_text())
    for name in ("../beside.txt", str(tmp_path / "beside.txt")):
        manifest["files"][name] = manifest["files"]["summary.json"]
    (out / ".mmwgis.json").write_text(json.dumps(manifest))
    write(out, SECOND)
    assert (tmp_path / "beside.txt").exists()


def test_a_single_file_of_ours_is_replaced_and_nothing_lies_beside_it(tmp_path):
    for text in ("one", "twö"):
        write_text(text, tmp_path / "new" / "a.toml")
    assert snapshot(tmp_path) == {"new": None, "new/a.toml": "twö".encode()}


@pytest.mark.parametrize("ours_first", [False, True])
def test_a_foreign_or_changed_single_file_takes_force(tmp_path, ours_first):
    file = tmp_path / "a.toml"
    if ours_first:
        write_text("ours", file)
    file.write_text("mine")
    with pytest.raises(OutputError, match=r"a\.toml exists.*--force"):
        write_text("new", file)
    assert file.read_text() == "mine"
    write_text("new", file, force=True)
    assert file.read_text() == "new"


def test_a_failed_single_file_leaves_the_earlier_one(tmp_path):
    write_text("one", tmp_path / "a.csv")
    with pytest.raises(KeyboardInterrupt), writing_file(tmp_path / "a.csv") as staged:  # noqa: PT012
        staged.write_text("half")
        raise KeyboardInterrupt
    assert snapshot(tmp_path) == {"a.csv": b"one"}


def test_a_single_file_is_written_even_where_it_cannot_be_remembered(tmp_path, own_state_folder):
    (own_state_folder / "written").touch()
    write_text("one", tmp_path / "a.csv")
    assert snapshot(tmp_path) == {"a.csv": b"one"}


def test_a_folder_is_no_single_file(tmp_path):
    with pytest.raises(OutputError, match="is a folder"):
        check_file(tmp_path, force=True)


@posix_only
def test_a_single_file_is_written_through_a_link(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    for text in ("one", "two"):
        write_text(text, tmp_path / "link.csv")
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "real.csv").read_text() == "two"


@pytest.mark.parametrize(
    "marks", [("study.json", "scenario.toml"), ("scenario.toml", "study.json")]
)
def test_a_run_and_a_study_do_not_replace_each_other_unasked(tmp_path, marks):
    first, second = ({mark: "1"} for mark in marks)
    write(tmp_path, first)
    with pytest.raises(OutputError, match=r"holds a (run|study), which this would delete"):
        write(tmp_path, second)
    assert texts(tmp_path) == first
    write(tmp_path, second, force=True)
    assert texts(tmp_path) == second
