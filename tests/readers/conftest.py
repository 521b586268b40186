import pytest

from mmwgis._report import listening
from tests.support.plots import Heard


@pytest.fixture
def heard():
    with listening(listener := Heard()):
        yield listener


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Messages name their file, so a folder named after its test would match what it expects."""
    return tmp_path_factory.mktemp("t")
