"""Given stations with their feeds, load, channels and cost, in cases that can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
import shapely

import mmwgis
from mmwgis.radio.attenuation import gas_db_per_km
from tests.support import small_town as town
from tests.support.networks import chain, check_network, houses, mesh
from tests.support.planning import poles, site_options

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

OXYGEN_DB_M = gas_db_per_km(60.48, 15, 1013.25, 7.5) / 1000


def run(options):
    result = mmwgis.run(**options)
    check_network(result)
    return result


def reasons(result):
    return result.homes.set_index("id")["reason"].dropna().to_dict()


def feeds(result, column):
    return result.layers["feeds"].set_index("id")[column].dropna().to_dict()


def test_a_chain_worked_by_hand():
    result = run(chain({"backhaul.channels": 3}))
    assert feeds(result, "hops") == {"a": 0, "b": 1, "c": 2}
    assert feeds(result, "dwellings_lost") == {"a": 60, "b": 50, "c": 30}
    first, second = (row for _, row in result.backhaul.iterrows())
    assert first[["from", "to", "carried_mbps", "mode"]].tolist() == ["a", "b", 150, "MCS 12"]
    assert (first["load"], second["load"]) == pytest.approx((150 / 1800, 90 / 1800))
    loss_db = 20 * np.log10(4 * np.pi * 150 * 60.48e9 / 299_792_458) + 150 * OXYGEN_DB_M
    assert first["to_received_dbm"] == pytest.approx(40 + 28 - loss_db, abs=0.05)
    assert (first["to_azimuth_deg"] - first["from_azimuth_deg"]) % 360 == pytest.approx(180)
    assert feeds(result, "availability")["c"] == first["availability"] * second["availability"]
    quantity = result.costs.set_index("item")["quantity"].to_dict()
    assert quantity == {"site": 3, "sector radio": 7, "customer radio": 3, "metre of fibre": 20}
    assert result.summary["costs"]["total"] == 3 * 1500 + 7 * 250 + 3 * 150 + 20 * 30
    assert result.summary["costs"]["per_home_passed"] == pytest.approx(7300 / 60, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"backhaul.max_hops": 1}, "not fed: c would reach it"),
        ({"backhaul.fibre_capacity_mbps": 100}, "full: the fibre at a can carry no more"),
        ({"traffic.busy_hour_mbps": 100}, "full: the backhaul from a to b can carry no more"),
        ({"traffic.busy_hour_mbps": 150}, "full: sector 1 of c has no air time to spare"),
    ],
)
def test_a_home_whose_share_does_not_fit_names_the_limit(settings, reason):
    nearby = {"tracing.max_length_m": 60, "backhaul.channels": 3}
    assert reason in reasons(run(chain(nearby | settings))).values()


def test_a_sector_takes_no_more_links_than_it_has():
    row = houses(**{f"h{n}": (10 * n - 25, 100) for n in range(6)})
    result = run(mesh({"a": (0, 0)}, row, {"backhaul.max_links": 2, "traffic.take_up": 0.5}))
    assert list(reasons(result).values()) == ["full: sector 1 of a has no link to spare"] * 2


def test_a_station_that_is_not_fed_serves_no_street_and_is_named():
    stations = poles(fibre=[True, *[False] * 6])[:3]
    with pytest.warns(mmwgis.MmwgisWarning, match="1 of 3 stations are not fed.*'c'"):
        result = run(site_options(stations=stations, backhaul="ideal"))
    alone = mmwgis.run(**site_options(stations=stations[:2]))
    np.testing.assert_array_equal(result.rasters["snr_db"], alone.rasters["snr_db"])
    pd.testing.assert_series_equal(result.links["rate_mbps"], alone.links["rate_mbps"])


def test_backhaul_needs_fibre_and_says_when_none_is_near():
    with pytest.raises(mmwgis.SettingError, match=r"needs a fibre point.*--fibre FILE"):
        mmwgis.run(**chain(fibre=None))
    with pytest.warns(mmwgis.MmwgisWarning, match="None is within backhaul.fibre_reach_m"):
        result = mmwgis.run(**chain({"backhaul.fibre_reach_m": 19}))
    assert not result.homes["passed"].any()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"backhaul.max_hops": 1}, "'c'. Raise backhaul.max_hops"),
        ({"backhaul.max_length_m": 100}, "'b'.*'c'. No fed station is within"),
        ({"backhaul.min_rate_mbps": 2000}, "'b'. Every link from a fed station is"),
    ],
)
def test_a_station_that_is_not_fed_has_its_cause(settings, cause):
    with pytest.warns(mmwgis.MmwgisWarning, match=cause):
        run(chain(settings))


def test_with_nothing_fed_a_home_out_of_reach_is_still_too_far():
    options = chain({"backhaul.fibre_reach_m": 19, "tracing.max_length_m": 60})
    found = reasons(run(options | {"stations": options["stations"][:2]}))
    assert [found[name][:7] for name in ("one", "two", "three")] == ["not fed"] * 2 + ["too far"]


def test_a_slow_feed_caps_the_rate_from_end_to_end():
    options = {"a": (0, 0), "b": (150, 170)}, houses(one=(110, 170))  # At their sectors' edges.
    fibre = town.points(exchange=(0, 0))
    result = run(mesh(*options, fibre=fibre))
    home, link = result.homes.iloc[0], result.backhaul.iloc[0]
    assert home["end_to_end_rate_mbps"] == link["rate_mbps"] < 1000 <= home["rate_mbps"]
    assert "Slower backhaul or fibre keeps 1 dwelling under that rate" in str(result)
    strict = run(mesh(*options, {"backhaul.min_rate_mbps": 1000}, fibre=fibre))
    assert feeds(strict, "hops") == {"a": 0}


def test_users_who_do_not_fit_are_counted():
    result = run(site_options(stations=poles()[:1], settings={"traffic.busy_hour_mbps": 2000}))
    figures = result.summary["feeds"]
    assert figures["users_refused"] > 0
    alone = mmwgis.run(**site_options(stations=poles()[:1], mac="su")).links
    assert figures["users_refused"] + figures["users_carried"] == (alone["rate_mbps"] > 0).sum()
    assert f"{figures['users_refused']} more have a link" in str(result)


@pytest.mark.parametrize("cell", ["x", "Yes", "✓"])
def test_a_tick_is_fibre(cell):
    options = chain(fibre=None)
    options["stations"] = options["stations"].assign(Fibre=["-", cell, ""])
    assert feeds(run(options), "hops") == {"a": 1, "b": 0, "c": 1}


def test_any_other_word_for_fibre_is_named():
    options = chain()
    options["stations"] = options["stations"].assign(fibre=["", "soon", ""])
    with pytest.warns(mmwgis.MmwgisWarning, match="'soon' in 'fibre' counts as no fibre"):
        run(options)


@pytest.mark.parametrize("cell", ["0.1G", "100M", "100 Mb/s", "0,1 Gbit/s"])
def test_a_capacity_is_read_as_it_is_written(cell):
    fibre = town.points(exchange=(-20, 0)).assign(Capacity=cell)
    assert set(run(chain(fibre=fibre)).homes["end_to_end_rate_mbps"].dropna()) == {100}


def test_the_last_letter_of_a_name_is_no_unit():
    fibre = town.points(exchange=(-20, 0)).assign(rating=100, size_m=100)
    with pytest.raises(mmwgis.InputError, match="with a unit in the cell"):
        run(chain({"fibre.capacity_column": "rating"}, fibre=fibre))
    result = run(chain({"fibre.capacity_column": "size_m"}, fibre=fibre))
    assert set(result.homes["end_to_end_rate_mbps"].dropna()) == {100}


def test_a_study_of_homes_alone_is_refused():
    options = chain()
    with pytest.raises(mmwgis.SettingError, match="A study measures users, not homes"):
        mmwgis.study({}, **options)


def test_a_line_is_tapped_anywhere_and_shares_a_stated_capacity():
    ends = town.points(south=(-5, -50), north=(-5, 200))
    line = ends[:1].set_geometry([shapely.LineString(ends.geometry)], crs=ends.crs)
    assert feeds(run(chain(fibre=line)), "fibre_m") == {"a": 5, "b": 5}
    narrow = run(chain(fibre=line.assign(capacity_gbps=0.15)))
    assert 90 < narrow.summary["feeds"]["carried_mbps"] <= 150  # Of 180.


@pytest.mark.parametrize(("wall_m", "is_fed"), [(9.5, True), (9.9, False)])
def test_a_feed_needs_its_fresnel_zone_unless_it_is_ideal(wall_m, is_fed):
    buildings = houses(wall=(0, 75)).assign(height=wall_m)
    for radio, wanted in ("mesh-60ghz", is_fed), ("ideal", True):
        result = run(mesh({"a": (0, 0), "b": (0, 150)}, buildings, backhaul=radio))
        assert ("b" in feeds(result, "hops")) == wanted


def test_two_links_keep_their_angle_or_take_two_channels():
    stations = {"a": (0, 0), "b": (90, 110), "c": (110, 90)}  # In two sectors, 11° apart.
    options = stations, houses(one=(-40, -30))
    assert feeds(run(mesh(*options)), "hops") != {"a": 0, "b": 1, "c": 1}
    result = run(mesh(*options, {"backhaul.channels": 2}))
    assert sorted(result.backhaul.query("`from` == 'a'")["channel"]) == [1, 2]


def test_a_spare_link_comes_from_another_station_nearer_fibre():
    stations = {"a": (0, 0), "b": (0, 150), "c": (120, 40)}
    fibre = town.points(one=(0, 0), two=(120, 40))
    links = run(mesh(stations, houses(one=(-40, 150)), fibre=fibre)).backhaul
    assert links[["from", "to", "spare"]].to_numpy().tolist() == [
        ["a", "b", False],
        ["c", "b", True],
    ]


def in_a_row(settings=(), more=None, near_m=20):
    """Return the northern home's row. Its dish sees both stations, which both beam north."""
    buildings = pd.concat([houses(south=(0, 20), north=(0, 200 + near_m)), more])
    own = {"homes.file": buildings[:2][["id"]].assign(dwellings=1), **dict(settings)}
    fibre = town.points(**(stations := {"a": (0, 0), "b": (0, 200)}))
    return run(mesh(stations, buildings, own, fibre=fibre)).homes.set_index("id").loc["north"]


def test_interference_worked_by_hand_and_a_second_channel_ends_it():
    home = in_a_row()
    over_db = 20 * np.log10(220 / 20) + 200 * OXYGEN_DB_M
    wanted_db = -10 * np.log10(10 ** (-over_db / 10) + 10 ** (-home["snr_db"] / 10))
    assert home["sinr_db"] == pytest.approx(wanted_db, abs=0.1)
    assert in_a_row({"backhaul.channels": 2})["sinr_db"] == pytest.approx(home["snr_db"])


def test_interference_comes_by_reflection_too():
    spot = town.points(wall=(9, 110))
    wall = spot.set_geometry(spot.buffer(5, cap_style="square").scale(1, 10)).assign(height=30)
    direct_db = in_a_row({"tracing.max_bounces": 0}, wall)["sinr_db"]
    assert in_a_row(more=wall)["sinr_db"] < direct_db - 1


def test_a_home_that_interference_drowns_is_not_passed():
    assert in_a_row(near_m=90)["reason"] == "interference: others drown its link to b"
    assert in_a_row({"backhaul.channels": 2}, near_m=90)["passed"]


def test_the_order_of_a_table_changes_nothing():
    options = chain()
    backwards = run(options | {"stations": options["stations"][::-1]})
    assert backwards.summary["homes"] == run(options).summary["homes"]
    assert feeds(backwards, "fed_by") == {"b": "a", "c": "b"}


def test_the_editor_suggests_only_spots_that_can_be_fed():
    spots = town.points(seen=(0, 150), too_far=(150, 150)).assign(height_m=10)
    options = chain({"tracing.max_length_m": 60, "candidates.file": spots})
    editor = mmwgis.edit(**options | {"stations": options["stations"][:1]})
    assert editor.suggest()["added_share"].tolist() == pytest.approx([20 / 60])
    editor.add(*town.lat_lon(0, 150), height_m=10)
    assert editor.suggest()["added_share"].tolist() == pytest.approx([30 / 60])
