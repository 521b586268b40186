"""For every input and setting, run, edit, study, calibrate and a rerun of the folder agree."""

import shutil

import numpy as np
import pandas as pd
import pytest
from rasterio.transform import xy

import mmwgis
from mmwgis.inputs import INPUTS
from mmwgis.scenario.section import flat
from tests.laws import examples

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

TABLES = examples.settings_by_table()
SOURCES = [one.setting for one in INPUTS if not one.setting.startswith(examples.OWN)]
AIMED_AT_HOMES = {"stations.aim": True, "homes.mount": "wall", "plan.min_rate_mbps": 1100}
"""Under these, the settings of homes and of the criterion decide the links too."""
ERROR_DB = 4


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    return folder, examples.input_files(folder)


def figures(result, near=False):
    found = flat({key: value for key, value in result.summary.items() if key != "warnings"})
    return {
        key: pytest.approx(value, rel=1e-9) if near and isinstance(value, float) else value
        for key, value in found.items()
    }


def assert_alike(one, other):
    pd.testing.assert_frame_equal(one.links, other.links, check_exact=False, atol=1e-6)
    assert figures(one) == figures(other, near=True)
    assert one.layers.keys() == other.layers.keys()
    for name, frame in one.layers.items():
        pair = (own.select_dtypes(exclude="geometry") for own in (frame, other.layers[name]))
        pd.testing.assert_frame_equal(*pair, check_exact=False, atol=1e-6)
    assert one.rasters.keys() == other.rasters.keys()
    for name, cells in one.rasters.items():
        np.testing.assert_allclose(other.rasters[name], cells, atol=1e-4, err_msg=name)


def walk_of(result):
    """Return what a receiver would log if the model promised `ERROR_DB` too much."""
    level_dbm = result.rasters["received_power_dbm"]
    row, column = (axis[::5] for axis in np.nonzero(np.isfinite(level_dbm)))
    x, y = xy(result.transform, row, column)
    return pd.DataFrame({"x": x, "y": y, "received_power_dbm": level_dbm[row, column] - ERROR_DB})


@pytest.mark.parametrize("case", [*TABLES, *SOURCES, "stations.antenna", "homes as users"])
def test_every_command_gives_the_same_answer(case, data, tmp_path):
    own = shutil.copytree(data[0], tmp_path / "data")
    settings = examples.base_settings(own) | ({} if case == "tracing.paths" else AIMED_AT_HOMES)
    if case in TABLES:
        settings |= examples.varied(TABLES[case], settings)
        settings |= {"fibre.file": own / "points.gpkg"} if case == "backhaul" else {}
    elif case in data[1]:
        settings[case] = own / data[1][case].name
    elif case == "homes as users":
        sheet = mmwgis.run(settings=settings).save(own / "first", only="tables") / "homes.csv"
        settings["users.file"] = sheet
    run = mmwgis.run(settings=settings)

    cases = mmwgis.study({"drops": 1}, settings=settings).results.set_index("mac")
    for mac, expected in run.summary["macs"].items():
        assert cases.loc[mac, "mean_rate_mbps"] == pytest.approx(expected["mean_rate_mbps"])
    if case != "tracing.paths":  # The other two trace their own.
        assert_alike(run, mmwgis.edit(settings=settings).result())

    folder = run.save(tmp_path / "out", only="tables")
    shutil.rmtree(own)
    again = mmwgis.run(folder)
    assert_alike(run, again)
    assert mmwgis.diff(run, again).settings.empty
    stored = flat(again.scenario)
    kept = [
        key
        for key in TABLES.get(case, ())
        if key not in ("demand.elsewhere", "walls.material_column")
    ]
    assert {key: stored[key] for key in kept} == {key: flat(run.scenario)[key] for key in kept}
    assert case not in SOURCES or stored[case]
    if case != "tracing.paths":
        crs = {"measurements.input_crs": run.crs.to_string()}
        fitted = mmwgis.calibrate(folder, walk_of(run), settings=crs)
        before = fitted.errors["before"]
        assert (before["bias_db"], before["rms_db"]) == pytest.approx(
            (-ERROR_DB, ERROR_DB), abs=0.01
        )
        assert_alike(fitted, mmwgis.run(fitted.save(tmp_path / "fitted", only="tables")))
