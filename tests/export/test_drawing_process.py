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
with drawing_process.standing_by(early={early}):
    print(drawing_process.started_apart(work)())
"""


@pytest.fixture(params=[True, False], ids=["early", "late"])
def output(request):
    def run(work):
        """The pipes close only once the child processes have ended too."""
        command = [sys.executable, "-c", PROGRAM.format(work=work, early=request.param)]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        return ended.stdout.strip(), ended.stderr

    return run


def test_the_work_is_done_apart_and_its_warnings_come_back(output):
    printed, warned = output("_report.warn('No font.'); return os.getpid() != parent")
    assert (printed, warned.count("MmwgisWarning: No font.")) == ("True", 1)


def test_work_can_set_some_of_itself_apart(output):
    work = "return len({parent, os.getpid(), drawing_process.started_apart(os.getpid)()})"
    assert output(work) == ("3", "")


@pytest.mark.parametrize("failure", ["1 / 0", "os._exit(1)"])
def test_work_that_fails_there_is_done_here(output, failure):
    assert output(f"return 'here' if os.getpid() == parent else {failure}") == ("here", "")


def test_the_process_ends_with_a_killed_parent(output):
    work = "os.kill(parent, 9); time.sleep(20); print('outlived', flush=True)"
    assert output(work) == ("", "")
