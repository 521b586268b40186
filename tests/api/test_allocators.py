"""Links of a researcher's own choice are judged by the run's model, and kept without their code."""

import pickle
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mmwgis
from mmwgis.commands.app import execute
from tests.support.district import district
from tests.support.quick_saves import without_figures  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

MACS = ["su", "tdma", "sdma", "hybrid"]
CASES = {
    "paper": {"bs_antenna": "8x8", "ue_antenna": "4x4", "max_beams": 6},
    "weak sectors": {"preset": "nr-28ghz", "settings": {"stations.power_dbm": -10}},
}


def options(**more):
    return district(**{"bs_density": 210, "ue_density": 4000, "mac": MACS, **more})


def weakest(problem, each=2):
    return problem.paths.drop_duplicates("user", keep="last").groupby("radio").head(each)


@pytest.fixture(scope="module", params=CASES)
def result(request):
    return mmwgis.run(**options(**CASES[request.param]))


def links_of(result, mac):
    return result.links[result.links["mac"] == mac].reset_index(drop=True)


def test_links_name_their_paths_as_trace_does(result):
    paths, traced = result.paths.set_index("path"), mmwgis.trace(result.scenario)
    assert paths.index.is_unique
    assert traced["path"].tolist() == paths.index.tolist()
    np.testing.assert_allclose(traced["delay_ns"], traced["length_m"] / 0.299792458)
    served, same = result.links.query("status == 'served'"), ["user", "station", "length_m"]
    assert paths.loc[served["path"], same].to_numpy().tolist() == served[same].to_numpy().tolist()
    imported = mmwgis.run(result.scenario, paths=traced.sample(frac=1, random_state=0))
    assert imported.paths["path"].tolist() == paths.index.tolist()


@pytest.mark.parametrize("mac", MACS)
def test_the_runs_own_choice_gives_its_own_figures_back(result, mac):
    own = links_of(result, mac)
    for given in own[["user", "path", "group"]].dropna(subset="path")[::-1], result.links:
        pd.testing.assert_frame_equal(result.evaluate(given, mac), own, rtol=1e-9)
    pd.testing.assert_frame_equal(result.evaluate(own[["user", "path"]], mac), own, rtol=1e-9)


def test_hybrid_in_groups_of_one_is_tdma(result):
    tdma = links_of(result, "tdma")
    alone = result.evaluate(tdma.assign(group=tdma.index), "hybrid")
    np.testing.assert_allclose(alone["rate_mbps"], tdma["rate_mbps"])
    assert alone["rate_mbps"].sum() < links_of(result, "hybrid")["rate_mbps"].sum()


@pytest.mark.parametrize("mac", ["tdma", "sdma"])
def test_the_coupling_gives_the_sinr_of_any_choice_with_its_dropped_links(result, mac):
    problems = []
    own = mmwgis.run(
        result.scenario,
        mac=mac,
        allocator=lambda one: problems.append(one) or weakest(one),
        settings={"radio.sinr_min_db": 10, "stations.power_dbm": 20},
    )
    (problem,) = problems
    chosen = weakest(problem)
    np.testing.assert_allclose(problem.coupling.diagonal(), 10 ** (problem.paths["snr_db"] / 10))
    radio = chosen["radio"].to_numpy()
    full, links = (
        problem.coupling[chosen.index][:, chosen.index].toarray(),
        np.bincount(radio)[radio],
    )
    others = radio != radio[:, None] if mac == "tdma" else ~np.eye(len(radio), dtype=bool)
    sinr = full.diagonal() / (links if mac == "sdma" else 1) / (1 + (full * others) @ (1 / links))
    found = own.links.set_index("user").loc[chosen["user"]]
    np.testing.assert_allclose(found["sinr_db"], 10 * np.log10(sinr), atol=1e-6)
    under = sinr < own._outcome.radio.rate.sinr_min
    assert under.any() or not own.scenario.stations.sector_radios
    assert ((found["status"] == "dropped") == under).all()
    assert ((found["rate_mbps"] == 0) == under).all()
    pd.testing.assert_frame_equal(problem.evaluate(own.links), own.links)


def test_a_bad_assignment_is_refused_with_its_row(result):
    good = (
        links_of(result, "su")
        .dropna(subset="path")[["user", "path"]]
        .set_axis(pd.RangeIndex(100, 100 + links_of(result, "su")["path"].count()))
    )
    few = good[:2].astype(object)
    for bad, mac, words in (
        (few.assign(path=[few["path"][100], 10**9]), "tdma", r"row 101 .* no such path"),
        (few.assign(path=[-1, "x"]), "tdma", r"row 100 .* no such path"),
        (few.assign(path=few["path"][100]), "tdma", r"row 101 .* another user"),
        (few.assign(user=few["user"][100]), "tdma", r"row 101 .* has a link already"),
        (few.assign(user="nobody"), "tdma", r"row 100 .* no such user"),
        (good, "sdma", r"row 1\d\d .* station 's\d' is over its limit"),
        (good.assign(group=1), "hybrid", r"row 1\d\d .* over its limit"),
        (few.assign(group=[1, None]), "hybrid", r"row 101 .* no group"),
        (good[["user"]], "tdma", "columns user and path"),
        (None, "tdma", "must be a DataFrame"),
        (good, "fdma", "mac must be one of"),
    ):
        with pytest.raises(mmwgis.MmwgisError, match=words):
            result.evaluate(bad, mac)
    assert result.evaluate(good[:0], "hybrid")["rate_mbps"].sum() == 0


def test_an_allocator_that_copies_greedy_gives_its_heatmaps(result):
    copied = mmwgis.run(result.scenario, allocator=lambda one: links_of(result, one.mac))
    assert copied.summary["macs"] == result.summary["macs"]
    for name, raster in result.rasters.items():
        np.testing.assert_allclose(copied.rasters[name], raster, rtol=1e-5, atol=1e-4)


def test_hybrids_heatmap_follows_its_own_links_and_not_tdmas():
    def differing(problem):
        return weakest(problem, 1 if problem.mac == "tdma" else 5)

    both, alone = (mmwgis.run(**options(mac=m, allocator=differing)) for m in (MACS, "hybrid"))
    name = "hybrid_rate_mbps"
    np.testing.assert_allclose(both.rasters[name], alone.rasters[name], rtol=1e-5)


def test_a_folder_keeps_the_assignment_and_never_imports_code(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "def weak(problem):\n    return problem.paths.drop_duplicates('user', keep='last')\n"
    (tmp_path / "my_way.py").write_text(code)
    mmwgis.run(**options(mac="su,tdma,hybrid")).save("plain", only="tables")
    assert execute(["run", "plain", "--allocator", "my_way:weak", "-o", "own"]) == 0
    del sys.modules["my_way"]
    monkeypatch.syspath_prepend(tmp_path)

    loaded, again = mmwgis.load("own"), mmwgis.run("own")
    assert loaded.scenario.allocation.allocator == "my_way:weak"
    assert again.summary["macs"] == loaded.summary["macs"] != mmwgis.load("plain").summary["macs"]
    assert loaded.evaluate(loaded.links, "tdma")["path"].equals(links_of(again, "tdma")["path"])
    assert mmwgis.run("own", frequency=28).links["path"][-9:].equals(again.links["path"][-9:])
    again.save("own", only="tables")
    assert not (tmp_path / "own/earlier").exists()
    (tmp_path / "s.toml").write_text('sites = ["plain"]\n[sweep]\nallocator = ["my_way:weak"]\n')
    for refused in (
        partial(mmwgis.run, "own", seed=1),
        partial(mmwgis.run, "own", bs_height=9),
        partial(mmwgis.run, "own", mac="sdma"),
        partial(mmwgis.run, "plain", settings={"allocation.allocator": "my_way:weak"}),
        partial(mmwgis.plan, "own", count=1),
        partial(mmwgis.edit, "own"),
        partial(mmwgis.study, "own"),
        partial(mmwgis.study, "s.toml"),
    ):
        with pytest.raises(mmwgis.SettingError, match="never imports code"):
            refused()
    assert "my_way" not in sys.modules
    assert mmwgis.run("own", allocator="greedy").summary == mmwgis.load("plain").summary
    for name in "my_way:strong", "no_way:weak", "best":
        assert execute(["run", "plain", "--allocator", name, "-o", "not"]) == 2
        assert "allocator" in capsys.readouterr().err
    del sys.modules["my_way"]


def test_a_study_sweeps_functions_and_each_drop_is_a_run():
    few = partial(weakest, each=1)
    study = mmwgis.study({"sweep": {"allocator": ["greedy", weakest, few]}}, **options(mac="sdma"))
    names = study.summary["allocator"].tolist()
    assert names == ["greedy", f"{__name__}:weakest", f"{__name__}:weakest(each=1)"]
    run = mmwgis.run(**options(mac="sdma", allocator=few, seed=1))
    row = study.results.query(f"allocator == {names[2]!r} and drop == 1").iloc[0]
    assert row["mean_rate_mbps"] == run.summary["macs"]["sdma"]["mean_rate_mbps"]
    twins = [lambda one: weakest(one, 1), lambda one: weakest(one, 2)]
    with pytest.raises(mmwgis.SettingError, match="both called"):
        mmwgis.study({"sweep": {"allocator": twins}}, **options())
    one, other = (mmwgis.load_scenario(allocator=own) for own in twins)
    assert one != other
    scenario = mmwgis.load_scenario(allocator=weakest)
    assert pickle.loads(pickle.dumps(scenario)).allocation.allocator.function is weakest


def test_a_plan_and_an_edit_keep_what_the_function_chose(tmp_path):
    site = options(mac="tdma", allocator=weakest)
    editor = mmwgis.edit(**site)
    editor.remove("s1")
    planned = mmwgis.plan(**site | {"bs_density": None}, count=2, time_limit=0)
    for name, own in ("edited", editor.result()), ("planned", planned):
        again = mmwgis.run(own.save(tmp_path / name, only="tables"))
        assert again.summary["macs"] == own.summary["macs"]
