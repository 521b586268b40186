import pytest

from mmwgis._report import listening
from tests.support.plots import Heard


@pytest.fixture(autouse=True)
def heard():
    with listening(listener := Heard()):
        yield listener
