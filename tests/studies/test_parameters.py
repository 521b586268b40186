import numpy as np
import pytest

import mmwgis
from mmwgis.export.study.tables import parameter_table
from mmwgis.radio.losses import FURTHER_LOSSES

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")


def studied(town, *sweeps, **options):
    return mmwgis.study(town.study(*sweeps, drops=1), mac="su", **options)._outcome


def other_losses(outcome):
    return dict(parameter_table(outcome).rows)["Other losses"]


def test_the_losses_are_those_of_a_runs_link_budget(town):
    settings = {"radio.offset_db": -2.5, "air.rain_mm_h": 5}
    found = studied(town, preset="nr-28ghz", trees=town.trees(), settings=settings)
    assert other_losses(found) == (
        "gases; rain (5 mm/h); foliage; clutter; corners; calibration offset (−2.5 dB); "
        "margin (4 dB); user's device (3 dB)"
    )
    budget = found.examples["town"].links["su"].filter(like="_loss_db").columns
    assert {*budget} == {"free_space_loss_db", "wall_loss_db", *found.losses[0].names}


def test_a_new_loss_is_listed_and_a_swept_one_says_so(lasting_town, monkeypatch):
    assert other_losses(studied(lasting_town)) == "none"
    monkeypatch.setitem(FURTHER_LOSSES, "sea_fog_loss_db", lambda _, paths: np.ones(len(paths)))
    found = studied(lasting_town, {"users.loss_db": [0, 1, 2]}, {"tracing.corner_paths": True})
    assert other_losses(found) == (
        "sea fog; user's device (1 dB, 2 dB, in some cases); corners (in some cases)"
    )


def test_imported_paths_bring_their_own_losses(town):
    scenario = mmwgis.load_scenario(settings=town.settings)
    run = mmwgis.run(scenario, mac="su")
    given = {"stations": run.stations[["id", "geometry"]], "users": run.users[["id", "geometry"]]}
    idle = {"air.gases": True, "radio.margin_db": 2}
    found = studied(town, paths=mmwgis.trace(scenario, **given), settings=idle, **given)
    assert other_losses(found) == "those of the imported paths; margin (2 dB)"
