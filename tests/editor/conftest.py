from contextlib import ExitStack

import pytest

import mmwgis
from mmwgis._report import muted
from mmwgis.editor.page import Page
from mmwgis.editor.server import serving
from mmwgis.editor.target import Target
from tests.support.district import district
from tests.support.quick_saves import without_figures  # noqa: F401


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start an editor of the district that saves to `out`. Return its session and its address."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    with ExitStack() as stack:

        def started(folder="out", source="district", **options):
            small = {"bs_density": 280, "ue_density": 300, "mac": ["su", "sdma"]}
            with muted():
                session = mmwgis.edit(**district(**small | options))._session
                page = Page(session, Target(tmp_path / folder, source))
            return session, stack.enter_context(serving(page))

        started.stop = stack.close
        yield started
