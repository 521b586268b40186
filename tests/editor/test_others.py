"""A frame of a drag shows what a fresh run would, though it traces and adds up far less."""

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

import mmwgis
from mmwgis.editor.others import Others
from mmwgis.editor.stations import to_table
from mmwgis.tracing import tracer
from tests.support.cities import ORIGIN, UTM
from tests.support.district import assert_same_result, district, lat_lon

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def town(bs_density):
    """Return the scenario of 600 m × 600 m of blocks, with corner paths."""
    x, y = np.mgrid[-290:300:50, -290:300:50].reshape(2, -1) + np.reshape(ORIGIN, (2, 1))
    blocks = shapely.box(x, y, x + 33, y + 31)
    buildings = GeoDataFrame({"height": 20.0}, range(len(x)), geometry=blocks, crs=UTM)
    options = {"size": 600, "bs_density": bs_density, "ue_density": 30, "mac": ["su"]}
    options |= {"preset": "nr-28ghz", "settings": {"site.cell_m": 6}}
    return mmwgis.load_scenario(**district(buildings=buildings, **options))


def fresh_run(scenario, stations):
    return mmwgis.run(scenario, stations=stations.query("on").drop(columns=["on", "lat", "lon"]))


def test_stations_in_several_groups_add_up_to_a_fresh_run_with_or_without_one():
    scenario = town(100)
    editor = mmwgis.edit(scenario)
    editor.remove("s1")
    editor.update("s14", on=False)
    editor.move("s30", *lat_lon(1, 1))
    assert_same_result(editor.result(), fresh_run(scenario, editor.stations))

    totals = editor._session.totals(without="s16")
    run = fresh_run(scenario, editor.stations.query("id != 's16'"))
    np.testing.assert_array_equal(totals.snr_db, np.ravel(run.rasters["snr_db"]))
    assert editor._session.prepared.shares(totals).items() <= run.summary["area"].items()


@pytest.mark.parametrize(("bs_density", "is_limited"), [(100, True), (3, False)])
def test_a_frame_follows_corner_paths_as_far_as_they_matter(bs_density, is_limited, monkeypatch):
    session = mmwgis.edit(town(bs_density))._session
    prepared, station = session.prepared, session.stations[0]
    others = Others(prepared, session.totals(without=station.id))
    table = to_table([session.at(station, *np.add(ORIGIN, (-199, -201)))], prepared.site)
    stay, launches, trace_station = others.totals.as_reach(), [], tracer.trace_station
    monkeypatch.setattr(
        tracer, "trace_station", lambda *all_: (launches.append(all_[2]), trace_station(*all_))[1]
    )

    best, shares = others.joined_by(table, prepared.cells)
    whole = prepared.reach(table)

    true = prepared.totals([stay, whole])
    np.testing.assert_allclose(prepared.totals([stay, best]).snr_db, true.snr_db, atol=0.5)
    assert shares == pytest.approx(prepared.shares(true, shares))
    assert (len(best.cell) < len(whole.cell) / 4) == is_limited
    assert (launches[-2].max_corner_length_m < launches[-1].max_corner_length_m / 2) == is_limited
