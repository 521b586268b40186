"""Ground beyond the footprints' file counts for nothing, and open ground inside it counts."""

import warnings

import numpy as np
import pyogrio
import pytest
import shapely

import mmwgis
from tests.support.district import district
from tests.support.planning import layer

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def town(keep=lambda _x, _y: True, reach_m=330):
    """Blocks of 40 m, every 60 m, by the place of their middles."""
    steps = np.arange(-reach_m, reach_m + 1, 60)
    middles = [(x, y) for x in steps for y in steps if keep(x, y)]
    blocks = layer([shapely.box(x - 20, y - 20, x + 20, y + 20) for x, y in middles])
    return blocks.assign(height=20)


def site(buildings, **options):
    settings = {"site.cell_m": 4, "tracing.max_bounces": 0, **options.pop("settings", {})}
    place = {"center": district()["center"], "size": 400, "mac": "su", "settings": settings}
    return {"buildings": buildings, **place, **options}


def unknown_m2(buildings, **options):
    return mmwgis.run(**site(buildings, **options)).summary["area"].get("unknown_m2", 0)


WEST = town(lambda x, _: x < 0)
BEYOND = layer([shapely.box(25, -400, 400, 400)]).geometry[0]


@pytest.mark.parametrize("turn_deg", [0, 7, 40, 200])
def test_a_missing_tile_is_unknown_however_the_town_is_turned(turn_deg):
    tiles = town(lambda x, y: x < 0 or y < 0, reach_m=450)
    middle = layer([shapely.Point(0, 0)]).geometry[0]
    turned = tiles.set_geometry(tiles.rotate(turn_deg, origin=middle))
    assert 0.17 < unknown_m2(turned) / 400**2 < 0.25


@pytest.mark.parametrize(
    "keep",
    [
        pytest.param(lambda x, y: max(abs(x), abs(y)) > 160, id="a park"),
        pytest.param(lambda x, _: abs(x) > 100, id="a river"),
        pytest.param(lambda x, y: not (0 < x < 700 and abs(y) < 700), id="a lake past the site"),
    ],
)
def test_open_ground_inside_the_data_stays_open(keep, tmp_path):
    town(keep, reach_m=810).to_file(file := tmp_path / "town.gpkg")
    result = mmwgis.run(**site(file))
    assert "unknown_m2" not in result.summary["area"]
    # The copy ends at the site's edge, and must not take that for the edge of the data.
    assert mmwgis.run(result.save(tmp_path / "run", only="tables")).summary == result.summary
    cut = mmwgis.read_buildings(file, center=district()["center"], size=400)
    assert unknown_m2(cut) == 0
    assert unknown_m2(cut, size=900) > 0.2 * 900**2


def test_unknown_ground_has_no_users_stations_demand_or_share(tmp_path):
    result = mmwgis.run(**site(WEST))
    area = result.summary["area"]
    assert area["unknown_m2"] == pytest.approx(180 * 400, rel=0.04)
    assert area["outdoor_m2"] == pytest.approx(400**2 - area["unknown_m2"] - 18 * 40**2, rel=0.12)
    assert len(result.users) == pytest.approx(1000 * (0.16 - area["unknown_m2"] / 1e6), rel=0.25)
    assert not result.users.intersects(BEYOND).any()
    assert (result.rasters["los"][:, 60:] == 255).all()
    assert any("does not reach 4" in words for words in result.summary["warnings"])

    poles = layer(shapely.points([(-60, 0), (100, 0)]), id=["in", "out"])
    assert mmwgis.run(**site(WEST, users=poles)).users["id"].tolist() == ["in"]
    everywhere = layer([shapely.box(-200, -200, 200, 200)])
    plans = [
        mmwgis.plan(**site(WEST, count=2, candidates=poles, demand=demand))
        for demand in (None, everywhere)
    ]
    assert plans[0].stations["id"].tolist() == ["in"]
    assert len({one.summary["plan"]["covered_share"] for one in plans}) == 1

    assert any("% of the demand lies on ground" in one for one in plans[1].summary["warnings"])
    with pytest.raises(mmwgis.InputError, match=r"100\.0 % of the demand lies on ground"):
        mmwgis.plan(**site(WEST, count=1, demand=layer([shapely.box(100, 0, 150, 50)])))
    built = mmwgis.run(**site(WEST, stations=poles))
    assert any("around the stations 'out'" in one for one in built.summary["warnings"])
    as_is = mmwgis.run(**site(WEST, settings={"buildings.as_is": True}))
    assert list(mmwgis.diff(result, as_is).settings.index) == ["buildings.as_is"]

    folder = result.save(tmp_path, only="gis")
    again = mmwgis.run(folder)
    assert again.summary["area"] == area
    assert again.users.geometry.equals(result.users.geometry)
    assert pyogrio.read_dataframe(folder / "plan.gpkg", "unknown_ground").area[0] > 180 * 400


def test_it_is_open_if_the_user_says_so_or_drew_a_few_blocks():
    assert unknown_m2(WEST, settings={"buildings.as_is": True}) == 0
    with warnings.catch_warnings(record=True, action="always") as said:
        assert unknown_m2(town(reach_m=30)) == 0
    assert any("taken as open ground" in str(one.message) for one in said)


def test_an_area_that_the_data_misses_is_refused():
    with pytest.raises(mmwgis.InputError, match="does not reach the area"):
        mmwgis.run(**site(town(lambda x, _: x < -260, reach_m=450)))
