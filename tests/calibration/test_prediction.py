"""The paths that a fit keeps must predict as all paths do."""

from dataclasses import replace

import numpy as np
import pytest

import mmwgis
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.heatmaps import strongest
from mmwgis.calibration import prediction
from mmwgis.calibration.fit import CLUTTER, CORNER, OFFSET
from mmwgis.calibration.prediction import trace_spots
from mmwgis.radio.link import to_db
from mmwgis.scenario.load import changed
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.simulate import own_stations
from mmwgis.stored.opening import Opener
from mmwgis.tracing import tracer
from tests.support.district import district, terrain_and_trees

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def street_cells(**options):
    prepared = PreparedSite(*Opener().open(mmwgis.load_scenario(**district(**options))))
    network = prepared.network(own_stations(prepared))
    return prepared.scenario, network, np.flatnonzero(prepared.site.outdoors)[::7]


@pytest.mark.parametrize(
    ("preset", "is_hilly"), [("nr-28ghz", False), ("nr-28ghz", True), ("paper", False)]
)
def test_fewer_paths_give_the_levels_of_all_under_any_terms(preset, is_hilly, tmp_path):
    more = terrain_and_trees(tmp_path) if is_hilly else {}
    scenario, network, cell = street_cells(preset=preset, **more)
    predictor = trace_spots(scenario, network, "received_power_dbm", cell, np.full(len(cell), -1))
    paths, radio = network.trace_cells(cell)[0], network.radio
    assert sum(len(band.paths) for band in predictor.bands) < 0.7 * len(paths)
    drawn = np.random.default_rng(0).uniform(0, 1, (12, 2)) ** 2 * (5, 100)
    for clutter, corner_db in (0, 0), (5, 100), *drawn.tolist():
        terms = {OFFSET: 3, CLUTTER: clutter, CORNER: corner_db}
        own = changed(scenario, terms)
        losses = replace(radio.losses, radio=own.radio, streets=own.streets)
        channel = build_channel(replace(radio, losses=losses), paths)
        level_mw, server = strongest(channel, radio.power_mw)
        level_dbm, _, its_server = predictor.predict(terms)
        np.testing.assert_allclose(level_dbm, to_db(level_mw), atol=1e-9)
        np.testing.assert_array_equal(its_server, server)


def test_tiles_and_bands_change_no_prediction(monkeypatch, tmp_path):
    scenario, network, cell = street_cells(preset="nr-28ghz", **terrain_and_trees(tmp_path))
    spots = "rsrp_dbm", np.repeat(cell, 3), np.tile([-1, 2, 5], len(cell))
    whole = trace_spots(scenario, network, *spots)
    monkeypatch.setattr(tracer, "_BAND_PATHS", 500)
    monkeypatch.setattr(prediction, "_MOST_AT_ONCE", 0)
    cut = trace_spots(changed(scenario, {"compute.tile_cells": 50}), network, *spots)
    assert len(cut.bands) > 10 * len(whole.bands)
    found = whole.predict({CORNER: 30})
    np.testing.assert_allclose(cut.predict({CORNER: 30}), found, atol=1e-9)
    np.testing.assert_array_equal(cut.kinds(found[2]), whole.kinds(found[2]))
    assert set(found[2][1::3]) == {-1, 2}
