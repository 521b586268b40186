import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks on Linux only")

PROGRAM = """
import multiprocessing, os, time
from mmwgis import _report
from mmwgis._processes import forked, killable_process
parent = os.getpid()
def work():
    {work}
{start}
"""
FORKED = "with forked([work], 2) as (answer,): print(answer())"


def output(work, start=FORKED):
    command = [sys.executable, "-c", PROGRAM.format(work=work, start=start)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    return ended.stdout.strip(), ended.stderr


def test_the_work_is_done_apart_and_its_warnings_come_back():
    printed, warned = output("_report.warn('No font.'); return os.getpid() != parent")
    assert (printed, warned.count("MmwgisWarning: No font.")) == ("True", 1)


def test_work_whose_process_dies_is_done_here():
    assert output("return 'here' if os.getpid() == parent else os._exit(1)") == ("here", "")


def test_the_process_ends_with_a_killed_parent(tmp_path):
    # The pipe closes only once the child has ended too.
    work = f"os.kill(parent, 9); time.sleep(20); open({str(tmp_path / 'outlived')!r}, 'w')"
    output(work, f"held = os.dup(1)\n{FORKED}")
    assert not list(tmp_path.iterdir())


def test_a_worker_of_the_users_own_pool_can_use_one():
    work = "with killable_process() as pool: return pool.submit(abs, -3).result()"
    start = "with multiprocessing.get_context('fork').Pool(1) as own: print(own.apply(work))"
    assert output(work, start) == ("3", "")
