import numpy as np
import pytest

from mmwgis.allocation import hybrid
from mmwgis.allocation.beams import path_loads
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.heatmaps import one_more_user
from mmwgis.allocation.schemes import allocate
from mmwgis.allocation.sectors import by_sector
from mmwgis.radio.link import link_rates_mbps
from mmwgis.scenario.settings import AllocationSettings
from tests.support.plain_network import PlainNetwork, random_network

antennas = pytest.mark.parametrize("bs", ["ideal-30", "8x8", "panel-4x4"])


def both(radio, paths):
    channel = build_channel(radio, paths)
    own = by_sector(radio, channel)
    return [allocate(own, mac, AllocationSettings()) for mac in ("tdma", "hybrid")]


@antennas
@pytest.mark.parametrize("max_beams", [2, 4, None])
@pytest.mark.parametrize("batch", [64, 5])
def test_groups_follow_the_equations_and_serve_whom_tdma_serves(bs, max_beams, batch, monkeypatch):
    monkeypatch.setattr(hybrid, "_BATCH", batch)
    radio, paths = random_network(4, users=40, stations=3, paths=160, bs=bs, max_beams=max_beams)
    tdma, found = both(radio, paths)
    assert np.array_equal(found.link, tdma.link)
    assert np.array_equal(found.rate_mbps > 0, tdma.rate_mbps > 0)
    assert (found.rate_mbps >= 0.8 * tdma.rate_mbps).all()
    assert found.rate_mbps.sum() > 1.1 * tdma.rate_mbps.sum()

    served = found.link >= 0
    links, group = found.link[served], found.groups.of_user[served]
    station, size = paths.station[links], np.bincount(group)[group]
    assert size.max() <= (max_beams or 40)
    together, same_station = group[:, None] == group, station[:, None] == station
    assert same_station[together].all()
    power_mw, air_time = found.power_mw[served], size / same_station.sum(axis=1)
    np.testing.assert_allclose(together @ power_mw, radio.power_mw[station])
    heard_mw = PlainNetwork(radio, paths, "sdma").coupling[np.ix_(links, links)] * power_mw
    signal_mw = heard_mw.diagonal()
    others_mw = (heard_mw * (together + ~same_station * air_time)).sum(axis=1) - signal_mw
    sinr = signal_mw / (others_mw + radio.noise_mw)
    np.testing.assert_allclose(found.sinr[served], sinr, rtol=1e-6)
    rate_mbps = air_time * link_rates_mbps(radio.rate, sinr)
    np.testing.assert_allclose(found.rate_mbps[served], rate_mbps, rtol=1e-6)


def test_favouring_the_weak_cuts_off_nobody_in_other_cells():
    for seed in range(30):
        tdma, found = both(*random_network(seed, users=40, stations=4, paths=200, bs="4x4"))
        assert np.array_equal(found.rate_mbps > 0, tdma.rate_mbps > 0)


@antennas
def test_with_one_beam_it_is_tdma(bs):
    radio, paths = random_network(5, users=30, stations=3, paths=120, bs=bs, max_beams=1)
    tdma, found = both(radio, paths)
    np.testing.assert_allclose([found.sinr, found.rate_mbps], [tdma.sinr, tdma.rate_mbps])
    channel = build_channel(radio, paths)
    alone = one_more_user(
        radio, channel, found.beams, path_loads(radio, channel, found.beams), sdma=False
    )
    np.testing.assert_array_equal(hybrid.join_groups(radio, channel, found.groups, alone), alone)


@antennas
def test_one_more_user_joins_the_best_group_of_its_station(bs):
    radio, paths = random_network(6, users=60, stations=2, paths=200, bs=bs)
    _, found = both(radio, paths.of_receivers(np.arange(15)))
    channel, plain = build_channel(radio, paths), PlainNetwork(radio, paths, "sdma")
    alone = one_more_user(
        radio, channel, found.beams, path_loads(radio, channel, found.beams), sdma=False
    )
    joined = hybrid.join_groups(radio, channel, found.groups, alone)
    links, group = found.link[found.link >= 0], found.groups.of_user[found.link >= 0]
    for user in np.flatnonzero(alone.link >= 0):
        link, best = alone.link[user], alone.rate_mbps[user]
        own, gains = paths.station[links] == paths.station[link], plain.coupling[link]
        for members in (links[group == one] for one in set(group[own])):
            size = len(members) + 1
            sinr = 1 / (gains[members].sum() / gains[link] + size / alone.sinr[user])
            best = max(best, size / (own.sum() + 1) * link_rates_mbps(radio.rate, sinr))
        assert joined.rate_mbps[user] == pytest.approx(best, rel=2e-3)
    assert (joined.rate_mbps > alone.rate_mbps).any()


@pytest.mark.parametrize("users", [0, 3])
def test_users_without_paths_form_no_group(users):
    radio, paths = random_network(0, users=1, stations=2, paths=2)
    found = both(radio, paths.of_receivers(np.full(users, -1)))[1]
    assert (found.groups.of_user.tolist(), found.rate_mbps.tolist()) == ([-1] * users, [0] * users)
