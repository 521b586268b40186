import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks on Linux only")

PROGRAM = """
import os, time
from mmwgis import _report
from mmwgis.export import drawing_process
drawing_process._LIBRARIES = ()
parent = os.getpid()
def work():
    {work}
with drawing_process.standing_by():
    {then}
"""


def output(work, then="print(drawing_process.started_apart(work)())"):
    """The pipes close only once the child process has ended too."""
    command = [sys.executable, "-c", PROGRAM.format(work=work, then=then)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    return ended.stdout.strip(), ended.stderr


def test_the_work_is_done_apart_and_its_warnings_come_back():
    printed, warned = output("_report.warn('No font.'); return os.getpid() != parent")
    assert (printed, warned.count("MmwgisWarning: No font.")) == ("True", 1)


@pytest.mark.parametrize("failure", ["1 / 0", "os._exit(1)"])
def test_work_that_fails_there_is_done_here(failure):
    assert output(f"return 'here' if os.getpid() == parent else {failure}") == ("here", "")


def test_the_process_ends_with_a_killed_parent():
    work = "os.kill(parent, 9); time.sleep(20); print('outlived', flush=True)"
    assert output(work) == ("", "")
