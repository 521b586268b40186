"""Users on roofs and walls."""

import numpy as np
import pandas as pd
import pytest

import mmwgis
from tests.support.small_town import options, points

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def town(heights_m, **places_m):
    """Return the small town, whose roofs are 20 m high, with a station on one and these users."""
    return options() | {
        "stations": points(mast=(-9, -9)).assign(height_m=25),
        "users": points(**places_m).assign(height_m=heights_m),
        "mac": "su",
    }


def test_a_user_is_traced_to_its_own_place_and_height():
    links = mmwgis.run(**town([22, 9], roof=(20.3, 30.1), wall=(7.9, 12.2))).links
    assert links["status"].tolist() == ["served"] * 2
    lengths_m = np.linalg.norm([(29.3, 39.1, 3), (16.9, 21.2, 16)], axis=1)
    np.testing.assert_allclose(links["length_m"], lengths_m, atol=1e-4)


@pytest.mark.parametrize("preset", ["paper", "nr-28ghz"])
def test_users_without_a_height_keep_their_cells_beside_those_with_one(preset):
    places = {"roof": (20, 30), "near": (0.2, 20.7), "hidden": (-39.1, 20.2), "in": (20, 20)}
    mixed = town([22, None, None, None], **places) | {"preset": preset}
    plain = mmwgis.run(**mixed | {"users": points(**places)})
    result = mmwgis.run(**mixed)
    assert result.users["indoors"].tolist() == [False, False, False, True]
    # A path's id counts the paths of the users before it.
    ours, theirs = (one.links[1:].drop(columns=["geometry", "path"]) for one in (result, plain))
    pd.testing.assert_frame_equal(ours, theirs)
    np.testing.assert_array_equal(result.rasters["snr_db"], plain.rasters["snr_db"])


def test_a_height_below_the_roof_is_named_and_stands_beside_the_coverage():
    result = mmwgis.run(**town([22, 2], high=(20, 30), low=(20, 20)))
    assert result.links["status"].tolist() == ["served", "indoors"]
    assert (
        "'low' (feature 2) is 2 m high, and the roof there 20 m" in result.summary["warnings"][-1]
    )
    assert "Coverage counts only 1 of 2 users" in repr(result)


def test_a_user_on_a_wall_is_moved_out():
    result = mmwgis.run(**town([9], wall=(8.03, 20)))
    assert result.links["status"].tolist() == ["served"]
    assert "moved" in result.summary["warnings"][-1]


@pytest.mark.parametrize(("height", "warned"), [(72, True), (22, False), (30, False)])
def test_feet_for_metres_are_noticed(height, warned):
    result = mmwgis.run(**town([height], roof=(20, 30)))
    assert any("users.height_unit=ft" in text for text in result.summary["warnings"]) == warned


def test_heights_reach_a_rerun_a_study_and_a_plan(tmp_path):
    given = town([22, None], roof=(20.3, 30.1), street=(0.2, 20.7))
    result = mmwgis.run(**given)
    result.save(tmp_path, only="tables")
    pd.testing.assert_frame_equal(mmwgis.run(tmp_path).links, result.links)
    study = mmwgis.study({"sweep": {"max_beams": [1]}}, **given)
    np.testing.assert_allclose(study.users["snr_db"], result.links["snr_db"], atol=1e-3)
    capacity = {"objective": "capacity", "settings": {"plan.moves": 1}}
    plan = mmwgis.plan(**given, count=1, time_limit=0, **capacity).summary
    assert plan["plan"]["capacity"]["after_mbps"] == plan["macs"]["su"]["mean_rate_mbps"]
