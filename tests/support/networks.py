"""Small networks, and what must hold of any, worked out from a result's public tables alone."""

import numpy as np
import pandas as pd
import pytest

from tests.support import small_town as town


def check_network(result):
    """Assert that the feeds form a tree, that the traffic adds up, and that all limits hold."""
    limits, sectors = result.scenario.backhaul, result.sectors
    feeds = result.layers["feeds"].set_index("id")
    links = result.backhaul if limits.radio else pd.DataFrame(columns=["from", "to", "spare"])
    links = links[~links["spare"].astype(bool)]
    hops = feeds["hops"]
    assert links["to"].is_unique
    assert list(feeds["fed_by"][links["to"]]) == list(links["from"])
    assert list(hops[links["to"]]) == list(hops[links["from"]] + 1)
    assert (hops.dropna() <= limits.max_hops).all()
    assert set(feeds.index[hops.fillna(0) > 0]) <= set(feeds.index[feeds["fed_by"].notna()])
    assert set(sectors["station"]) <= set(hops.dropna().index)
    if (total := result.summary["costs"]["total"]) is not None:
        assert total == pytest.approx((result.costs["quantity"] * result.costs["unit_cost"]).sum())
        assert total == pytest.approx(feeds["spent"].sum(), abs=0.1)
    if result.homes is not None:
        _check_homes(result, feeds, links)
    if limits.radio == "ideal":
        return
    assert (sectors["load"] <= limits.max_load + 1e-6).all()
    assert (sectors["links"] <= limits.max_links + 1e-3).all()
    assert (sectors["backhaul_links"] <= limits.max_node_links).all()
    assert sectors["channel"].between(1, limits.channels).all()
    if len(links):
        assert (links["length_m"] <= limits.max_length_m).all()
        assert (links["fresnel_clearance"] >= 0.6).all()
        assert (links["load"] <= limits.max_load + 1e-6).all()
        assert (links["availability"] >= (result.scenario.plan.availability or 0) - 1e-9).all()
        _check_ends(links, sectors.set_index(["station", "sector"]), limits)


def _check_homes(result, feeds, links):
    homes, figures = result.homes[result.homes["passed"]], result.summary["feeds"]
    mbps = homes["dwellings"] * figures["take_up"] * figures["busy_hour_mbps"]
    lost = dict.fromkeys(feeds.index, 0)
    for own, dwellings in homes.groupby("station")["dwellings"].sum().items():
        station = own
        assert pd.notna(feeds.at[station, "hops"])
        while pd.notna(station):
            lost[station] += dwellings
            station = feeds.at[station, "fed_by"]
    if result.scenario.plan.stations_per_cell > 1:  # It also carries homes with one station.
        return
    assert feeds["dwellings_lost"].to_dict() == lost
    assert result.homes["reason"].isna().tolist() == result.homes["passed"].tolist()
    if "rate_mbps" not in links or links["rate_mbps"].isna().all():
        return
    each_mbps = mbps.sum() / homes["dwellings"].sum()
    assert list(links["carried_mbps"]) == pytest.approx([each_mbps * lost[s] for s in links["to"]])
    shares = [
        (mbps / homes["rate_mbps"]).groupby([homes["station"], homes["sector"].fillna(1)]).sum(),
        *(links.groupby([end, f"{end}_sector"])["load"].sum() for end in ("from", "to")),
    ]
    load = pd.concat(shares).groupby(level=[0, 1]).sum()
    assert result.sectors.set_index(["station", "sector"])["load"].to_dict() == pytest.approx(
        load.to_dict()
    )


def _check_ends(links, sectors, limits):
    ends = [
        links[[end, f"{end}_sector", f"{end}_azimuth_deg", "length_m"]]
        .set_axis(["station", "sector", "azimuth_deg", "length_m"], axis=1)
        .join(sectors[["channel", "polarity"]], ["station", "sector"])
        for end in ("from", "to")
    ]
    assert (ends[0]["channel"] == ends[1]["channel"]).all()
    assert (ends[0]["polarity"] != ends[1]["polarity"]).all()
    pairs = pd.concat(ends).merge(pd.concat(ends), on=["station", "channel"])
    pairs = pairs[pairs["sector_x"] != pairs["sector_y"]]
    apart_deg = abs((pairs["azimuth_deg_x"] - pairs["azimuth_deg_y"] + 180) % 360 - 180)
    unequal = pairs["length_m_x"] > 3 * pairs["length_m_y"]
    least_deg = np.where(unequal, limits.min_unequal_angle_deg, limits.min_angle_deg)
    assert (apart_deg >= least_deg - 0.01).all()


def houses(**places_m):
    """Return houses of 8 m, each a diamond whose southern spot lies at its place."""
    spots = town.points(**{name: (x, y + 2) for name, (x, y) in places_m.items()})
    return spots.set_geometry(spots.buffer(2.707, 1)).assign(height=8)


def mesh(stations, buildings, settings=(), **options):
    """Return the keywords of a run whose stations are as high as the houses' masts."""
    return {
        "buildings": buildings,
        "center": town.lat_lon(0, 150),
        "size": 440,
        "stations": town.points(**stations).assign(height_m=10),
        "preset": "mesh-60ghz",
        "backhaul": "mesh-60ghz",
        "fibre": town.points(exchange=(-20, 0)),
        "settings": {"site.margin_m": 0, "site.cell_m": 4, **dict(settings)},
        **options,
    }


def chain(settings=(), **options):
    """Three stations 150 m apart, which turn a corner, with houses of 10, 20 and 30 dwellings."""
    buildings = houses(one=(-40, -30), two=(-40, 150), three=(150, 190))
    own = {"homes.file": buildings.assign(dwellings=[10, 20, 30]), "backhaul.max_length_m": 200}
    stations = {"a": (0, 0), "b": (0, 150), "c": (150, 150)}
    return mesh(stations, buildings, own | dict(settings), **options)


def suburb(settings=(), **options):
    """Return the keywords of a plan on the roofs of 60 houses, in 700 m that no link spans."""
    random = np.random.default_rng(0)
    places = random.permutation(np.mgrid[-320:340:40, -170:490:40].reshape(2, -1).T)[:60]
    buildings = houses(**{f"h{n}": (x, y) for n, (x, y) in enumerate(places.tolist())})
    buildings = buildings.set_geometry(buildings.buffer(3)).assign(height=random.uniform(5, 15, 60))
    own = {"size": 700, "stations": None, "candidates": "roofs", "time_limit": 0}
    more = {"backhaul.fibre_reach_m": 80, "site.cell_m": 10, "buildings.as_is": True}
    return mesh({"a": (0, 0)}, buildings, more | dict(settings)) | own | options


def assert_same_plan(result, other):
    assert result.summary["plan"] == other.summary["plan"]
    for name in "stations", "homes", "backhaul":
        if (table := getattr(result, name)) is not None:
            pd.testing.assert_frame_equal(table, getattr(other, name), rtol=1e-9)
