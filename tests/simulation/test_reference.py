"""Agreement with a separate brute-force tracer and a separate Algorithm 1, on Frankfurt."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import mmwgis

IDS = {"station": str, "user": str}
TOLERANCES = {
    "bounces": 0,
    "length_m": 0.05,
    "loss_db": 0.02,
    **{f"{end}_{angle}_deg": 0.05 for end in ("aod", "aoa") for angle in ("az", "el")},
}


def case_options(folder):
    files = {name: folder / f"{name}.csv" for name in ("stations", "users")}
    return {"buildings": folder / "buildings.gpkg", "center": (50.1077, 8.66468), **files}


def paired_off(ours, theirs):
    """Count the paths that pair off one to one within the tolerances."""
    count = 0
    by_pair = ours.groupby(["station", "user"]).indices
    mine = ours[list(TOLERANCES)].to_numpy(float)
    right = theirs[list(TOLERANCES)].to_numpy(float)
    for pair, rows in theirs.groupby(["station", "user"]).indices.items():
        gaps = np.abs(mine[by_pair.get(pair, []), None] - right[rows])
        gaps[..., 3:] = np.minimum(gaps[..., 3:], 360 - gaps[..., 3:])
        close = (gaps <= list(TOLERANCES.values())).all(axis=2)
        count += close[linear_sum_assignment(close, maximize=True)].sum()
    return count


@pytest.mark.parametrize("case", ["frankfurt-street", "frankfurt-roofs", "frankfurt-heights"])
def test_paths_pair_off_with_the_reference(shared, case):
    folder = shared / "reference" / case
    options = case_options(folder.with_name(case.replace("heights", "roofs")))
    ours = mmwgis.trace(**options | {"users": folder / "users.csv"})
    theirs = pd.read_csv(folder / "paths.csv", dtype=IDS)
    assert paired_off(ours, theirs) == len(ours) == len(theirs)


@pytest.mark.parametrize("imported", [False, True])
def test_greedy_gives_the_reference_links(shared, imported):
    folder = shared / "reference" / "frankfurt-street"
    options = case_options(folder) | ({"paths": folder / "paths.csv"} if imported else {})
    table = pd.read_csv(folder / "links.csv", dtype=IDS).fillna({"max_beams": 0})
    settings = table.groupby(["mac", "bs_antenna", "ue_antenna", "max_beams"])
    assert len(settings) == 7
    for (mac, bs_antenna, ue_antenna, max_beams), theirs in settings:
        result = mmwgis.run(
            **options,
            mac=mac,
            bs_antenna=bs_antenna,
            ue_antenna=ue_antenna,
            max_beams=int(max_beams) or None,
        )
        served = result.links.query("status == 'served'")
        both = served.merge(theirs, on=["user", "station", "bounces"], suffixes=("", "_right"))
        assert len(both) == len(served) == len(theirs)
        assert np.abs(both.length_m - both.length_m_right).max() < 0.05
        assert np.abs(both.sinr_db - both.sinr_db_right).max() < 0.2


def test_hybrid_does_as_well_as_a_plain_fair_split(shared):
    options = case_options(shared / "reference" / "frankfurt-street")
    result = mmwgis.run(**options, mac="hybrid", bs_antenna="8x8", ue_antenna="4x4", max_beams=4)
    rate_mbps = result.links.query("status == 'served'")["rate_mbps"]
    assert len(rate_mbps) == 201
    assert rate_mbps.mean() >= 735
    assert rate_mbps.quantile(0.05) >= 214
