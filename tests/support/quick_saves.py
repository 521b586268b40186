"""Most of a saving's time goes to the figures, which have tests of their own."""

import pytest

from mmwgis.export import run_folder


@pytest.fixture(scope="module", autouse=True)
def without_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run_folder, "_draw_figures", lambda _: {})
        yield
