"""What only a real process shows: imports, signals, consoles and pipes."""

import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and devices")


def process(*arguments, before="", env=None, **streams):
    code = f"{before}\nfrom mmwgis.commands.main import main\nmain()"
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | (env or {}),
        check=False,
        timeout=120,
        **({"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams),
    )


def test_help_imports_nothing_slow_and_fits_an_ascii_console():
    env = {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"}
    ended = process("run", "--help", env=env)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.decode().splitlines()}
    assert ended.returncode == 0
    assert "--buildings" in ended.stdout.decode("ascii")
    assert "cyclopts" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "numba", "shapely"}


def test_any_text_reaches_a_cp1252_console_and_toml_stays_utf8():
    env = {"PYTHONIOENCODING": "cp1252"}
    ended = process("run", "Köln≥서\x1b[2J", env=env)
    assert ended.returncode == 2
    assert r"Köln>=\uc11c\x1b[2J" in ended.stderr.decode("cp1252")
    ended = process("init", "--set", "site.name=서울", env=env)
    assert tomllib.loads(ended.stdout.decode())["site"]["name"] == "서울"


@pytest.mark.parametrize("arguments", [["init"], ["--help"]])
def test_a_closed_pipe_is_no_error(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        ended = process(*arguments, stdout=pipe, stderr=pipe)
    assert ended.returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error():
    with Path("/dev/full").open("wb") as full:
        ended = process("init", stdout=full)
    assert ended.returncode == 2
    assert ended.stderr.decode().startswith("error: standard output: No space left")


STOP_WHILE_WRITING = """
import pathlib, signal, time
def stop():
    signal.raise_signal({number})
class Callback:
    def __del__(self):
        stop()
def write_bytes(path, data, write=pathlib.Path.write_bytes):
    write(path, data[:10])
    {how}
    for _ in range(3000):
        time.sleep(0.01)
pathlib.Path.write_bytes = write_bytes
"""


@posix
@pytest.mark.parametrize(
    ("number", "how"),
    [(signal.SIGINT, "stop()"), (signal.SIGTERM, "stop()"), (signal.SIGINT, "Callback()")],
)
def test_a_signal_leaves_the_earlier_file_and_no_litter(tmp_path, number, how):
    file = tmp_path / "a.toml"
    file.write_text("earlier")
    before = STOP_WHILE_WRITING.format(number=int(number), how=how)
    ended = process("init", "-o", file, "--force", before=before)
    assert (ended.returncode, ended.stderr) == (128 + number, b"Interrupted.\n")
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_text() == "earlier"


STOP_TWICE = """
import pathlib, signal, time
def write_bytes(path, data):
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.raise_signal(signal.SIGINT)
pathlib.Path.write_bytes = write_bytes
"""


@posix
def test_a_second_ctrl_c_ends_it_without_unwinding(tmp_path):
    ended = process("init", "-o", tmp_path / "a.toml", before=STOP_TWICE)
    assert (ended.returncode, ended.stderr) == (130, b"")
    assert process("init", "-o", tmp_path / "a.toml").returncode == 0
    assert [file.name for file in tmp_path.iterdir()] == ["a.toml"]
