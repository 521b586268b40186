import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmwgis
from mmwgis.export.study.tables import difference_tables
from mmwgis.scenario.study import load_study
from mmwgis.studies.comparisons import comparisons
from mmwgis.studies.tables import case_table, jain_index

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")


@pytest.fixture(scope="module")
def swept(lasting_town):
    sweep = {"mac": ["sdma", "tdma"], "max_beams": ["none", 6, 2], "bs_density": [280, 140]}
    return mmwgis.study(lasting_town.study(sweep, drops=4))


def compared(town, *sweeps):
    """Return by setting the pairs of a case and its reference, without running them."""
    study = load_study(town.study(*sweeps), None, None, {"mac": "sdma"})
    table = comparisons(study, *case_table(study))
    return {
        setting: list(zip(rows["case"], rows["reference_case"], strict=True))
        for setting, rows in table.groupby("setting")
    }


@pytest.mark.parametrize(
    ("rates", "index"),
    [([5, 5, 5], 1), ([9, 0, 0, 0], 1 / 4), ([1, 2, 3], 36 / 42), ([0, 0], None), ([], None)],
)
def test_jains_index_by_hand(rates, index):
    assert jain_index(np.array(rates, float)) == pytest.approx(index)


def test_fairness_counts_the_unserved_and_has_its_interval(swept):
    assert (swept.users["status"] == "dropped").any()
    rates = swept.users.groupby(["case", "drop"])["rate_mbps"]
    wanted = rates.agg(lambda rate: rate.sum() ** 2 / (len(rate) * (rate**2).sum()))
    assert swept.results["jain_index"].tolist() == pytest.approx(wanted.tolist())
    mean, half = swept.summary.loc[0, ["jain_index", "ci95_jain_index"]]
    interval = stats.ttest_1samp(wanted[0], 0).confidence_interval()
    assert (mean - half, mean + half) == pytest.approx(tuple(interval))


@pytest.mark.filterwarnings("ignore:Precision loss")
@pytest.mark.parametrize("measure", ["mean_rate_mbps", "coverage", "jain_index"])
def test_a_difference_has_the_interval_of_a_paired_t_test(swept, measure):
    drops = swept.results.pivot_table(measure, "case", "drop")
    own, reference = (drops.loc[swept.differences[side]] for side in ("case", "reference_case"))
    low, high = stats.ttest_rel(own, reference, axis=1).confidence_interval()
    mean, half = (swept.differences[name].to_numpy() for name in (measure, f"ci95_{measure}"))
    scatters = half > 1e-9  # SciPy has no interval for differences that are all the same.
    assert scatters.sum() > 8
    assert (mean - half)[scatters] == pytest.approx(low[scatters])
    assert (mean + half)[scatters] == pytest.approx(high[scatters])
    assert np.ptp(own.to_numpy() - reference.to_numpy(), axis=1)[~scatters] == pytest.approx(0)


def test_each_case_meets_the_first_value_of_each_sweep(swept):
    cases, first = swept._outcome.cases.astype(str), {"mac": "sdma", "bs_density": 280}
    assert swept.differences["setting"].value_counts().to_dict() == {
        "max_beams": 8, "mac": 6, "bs_density": 6,
    }  # fmt: skip
    for row in swept.differences.itertuples():
        differs = cases.loc[row.case].compare(cases.loc[row.reference_case])
        assert differs.index.tolist() == [row.setting]
        assert row.reference_value == first.get(row.setting)


def test_a_percentile_among_the_unserved_has_no_difference(swept):
    missing = swept.summary["median_sinr_db"].isna().to_numpy()
    either = missing[swept.differences["case"]] | missing[swept.differences["reference_case"]]
    assert 0 < either.sum() < len(either)
    assert swept.differences["median_sinr_db"].isna().tolist() == either.tolist()


def test_one_drop_has_differences_but_no_interval(lasting_town):
    found = mmwgis.study(lasting_town.study(drops=1), mac="tdma,sdma")
    tdma, sdma = found.results["mean_rate_mbps"]
    assert found.differences["mean_rate_mbps"].tolist() == [sdma - tdma]
    assert found.differences.filter(like="ci95_").isna().all(axis=None)
    (table,) = difference_tables(found._outcome)
    assert table.rows[0][:2] == ("SDMA", "TDMA")
    assert table.rows[0][3] == f"+{sdma - tdma:,.0f}"


def test_given_users_are_paired_on_their_one_drop(town):
    run = mmwgis.run(mmwgis.load_scenario(settings=town.settings), mac="su")
    run.users[["id", "geometry"]].to_file(file := town.folder / "users.gpkg")
    found = mmwgis.study(town.study({"users.file": ["none", file]}), mac="su").differences
    assert found[["setting", "drops", "mean_rate_mbps"]].to_numpy().tolist() == [
        ["users.file", 1, 0]
    ]


def test_a_lone_case_has_an_empty_table_with_the_same_columns(swept, lasting_town):
    found = mmwgis.study(lasting_town.study(drops=1), mac="su").differences
    assert found.empty
    pd.testing.assert_index_equal(found.columns, swept.differences.columns)


def test_comparisons_grow_as_the_cases_do(lasting_town):
    found = compared(lasting_town, {"air.rain_mm_h": list(range(40))})
    assert found == {"air.rain_mm_h": [(case, 0) for case in range(1, 40)]}


def test_antennas_are_compared_as_they_were_swept(lasting_town):
    names = ["8x8", "4x4"]
    assert compared(lasting_town, {"antennas": names}) == {"antennas": [(1, 0)]}
    assert compared(lasting_town, {"bs_antenna": names, "ue_antenna": names}) == {
        "bs_antenna": [(2, 0), (3, 1)], "ue_antenna": [(1, 0), (3, 2)],
    }  # fmt: skip


def test_what_a_preset_brings_is_no_second_difference(lasting_town):
    presets = {"preset": ["nr-28ghz", "wigig-60ghz"]}
    assert compared(lasting_town, presets) == {"preset": [(1, 0)]}
    for key in ("max_beams", "air.rain_mm_h"):
        found = compared(lasting_town, presets | {key: [1, 2]})
        assert found == {"preset": [(2, 0), (3, 1)], key: [(1, 0), (3, 2)]}


def test_cases_that_differ_twice_are_not_compared(lasting_town):
    assert compared(lasting_town, {}, {"air.rain_mm_h": 25, "bs_density": 140}) == {}
