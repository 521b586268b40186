"""Most of a saving's time goes to the figures, which have tests of their own."""

import pytest

from mmwgis.stored.outputs import OUTPUTS


def leave_undrawn(patch, *names):
    for name in names:
        patch.setitem(OUTPUTS, name, OUTPUTS[name]._replace(draw=lambda _: {}))


@pytest.fixture(scope="module", autouse=True)
def without_figures():
    with pytest.MonkeyPatch.context() as patch:
        leave_undrawn(patch, "figures")
        yield
