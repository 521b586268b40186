from typing import NamedTuple

import pytest

from mmwgis.commands import terminal
from mmwgis.commands.app import execute
from tests.support.overpass import overpass  # noqa: F401


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(terminal, "QUIET_S", 3600)

    def call(*arguments):
        capsys.readouterr()
        return Ended(execute([str(argument) for argument in arguments]), *capsys.readouterr())

    return call
