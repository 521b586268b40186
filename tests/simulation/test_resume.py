import pytest

import mmwgis
from mmwgis import _report
from mmwgis.simulation import raster_store, tiles
from tests.simulation.test_cluster import AfterTiles
from tests.support.district import assert_same_result, district

OPTIONS = district(preset="nr-28ghz", threads=1, settings={"compute.tile_cells": 40})


def stop():
    raise KeyboardInterrupt


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """Stop a run after four of nine tiles. Return a function that runs again, and counts tiles."""
    monkeypatch.setattr(raster_store, "_CELLS_IN_MEMORY", 100)
    with (
        pytest.raises(KeyboardInterrupt),
        _report.listening(AfterTiles(4, stop)),
        raster_store.keeping_tiles(tmp_path),
    ):
        mmwgis.run(**OPTIONS)

    def run(**changes):
        computed, compute = [], tiles.compute_tile
        with monkeypatch.context() as patch, raster_store.keeping_tiles(tmp_path):
            patch.setattr(tiles, "compute_tile", lambda *job: computed.append(1) or compute(*job))
            result = mmwgis.run(**OPTIONS | changes)
        assert_same_result(result, mmwgis.run(**OPTIONS | changes))
        assert not list(tmp_path.iterdir())
        return len(computed)

    return run


def test_an_interrupted_run_takes_up_its_finished_tiles(resume):
    assert resume(threads=2) == 5


def test_a_tile_that_did_not_reach_the_disk_is_done_again(resume, tmp_path):
    (file,) = tmp_path.glob("*/*/snr_db")
    with file.open("r+b") as stream:
        stream.write(b"torn")
    assert resume() == 6


@pytest.mark.parametrize("changes", [{"seed": 1}, {"frequency": 27}, {"bs_height": 7}], ids=str)
def test_tiles_of_other_settings_are_not_taken_up(resume, changes):
    assert resume(**changes) == 9
