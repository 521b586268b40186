from dataclasses import replace

import numpy as np
import pytest

from mmwgis.allocation.beams import beams_of, changed_beams, path_loads
from mmwgis.allocation.bound import sum_rate_bound_mbps
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.heatmaps import one_more_user
from mmwgis.allocation.schemes import allocate
from mmwgis.allocation.sectors import by_sector
from mmwgis.radio.rates import rate_model
from mmwgis.scenario.settings import AllocationSettings, RadioSettings
from mmwgis.tracing.paths import directions
from tests.support.plain_network import PlainNetwork, random_network

GREEDY = AllocationSettings()
NETWORKS = [
    {"bs": "ideal-30", "ue": "ideal-30"},
    {"bs": "iso", "ue": "iso"},
    {"bs": "4x4", "ue": "iso"},
    {"bs": "8x8", "ue": "4x4", "max_beams": 3},
    {"bs": "panel-4x4", "ue": "4x4"},
]
networks = pytest.mark.parametrize("options", NETWORKS, ids=str)
shared_macs = pytest.mark.parametrize("mac", ["tdma", "sdma"])
objectives = pytest.mark.parametrize("objective", ["sum_rate", "fairness"])


def allocated(radio, paths, mac, settings=GREEDY):
    found = allocate(by_sector(radio, build_channel(radio, paths)), mac, settings)
    return found, found.link[found.link >= 0].tolist()


def refined(objective):
    return AllocationSettings(allocator="refined", objective=objective)


@networks
@pytest.mark.parametrize("mac", ["su", "tdma", "sdma"])
def test_greedy_is_algorithm_1_and_follows_the_equations(options, mac):
    radio, paths = random_network(1, users=30, stations=4, paths=110, **options)
    plain = PlainNetwork(radio, paths, mac)
    found, links = allocated(radio, paths, mac)
    assert links == plain.greedy()
    ours = np.column_stack([found.sinr, found.rate_mbps, found.intra_mw, found.inter_mw])
    np.testing.assert_allclose(ours[found.link >= 0], plain.budget(links), rtol=1e-6)
    assert set(np.flatnonzero(found.covered)) == set(plain.user[plain.snr >= 0.1])
    if mac == "sdma" and options["bs"] == "iso":
        assert (found.covered & (found.link < 0)).any()


@networks
@shared_macs
def test_one_more_user_takes_the_best_link_by_rate_then_sinr(options, mac):
    radio, paths = random_network(2, users=40, stations=5, paths=200, **options)
    plain = PlainNetwork(radio, paths, mac)
    found, links = allocated(radio, paths.of_receivers(np.arange(12)), mac)
    channel = build_channel(radio, paths)
    load = path_loads(radio, channel, found.beams)
    sinr, rate_mbps, _ = one_more_user(radio, channel, found.beams, load, sdma=mac == "sdma")
    for user in range(40):
        offers = [
            plain.budget(links, link)[0, 1::-1].tolist()
            for link in np.flatnonzero(plain.user == user)
            if plain.has_room([*links, link])
        ]
        best = max([offer for offer in offers if offer[0] > 0], default=[0, np.nan])
        np.testing.assert_allclose([rate_mbps[user], sinr[user]], best, rtol=1e-6)
    assert rate_mbps.any()


@networks
@shared_macs
@objectives
def test_refined_beats_greedy_within_the_constraints(options, mac, objective):
    radio, paths = random_network(3, users=30, stations=4, paths=110, **options)
    plain = PlainNetwork(radio, paths, mac)
    start, links = (
        allocated(radio, paths, mac)[1],
        allocated(radio, paths, mac, refined(objective))[1],
    )
    assert plain.allowed(links)
    assert len(links) >= len(start)
    # Under TDMA greedy's answer can be the best there is.
    least_gain = 1.001 if mac == "sdma" else 1
    assert plain.worth(links, objective) >= least_gain * plain.worth(start, objective)
    assert links == allocated(radio, paths, mac, refined(objective))[1]


@shared_macs
@objectives
def test_both_allocators_against_exhaustive_search(mac, objective):
    shares = []
    for seed in range(20):
        radio, paths = random_network(seed, users=4, stations=2, paths=10, **NETWORKS[seed % 5])
        plain = PlainNetwork(radio, paths, mac)
        found = [allocated(radio, paths, mac, one)[1] for one in (GREEDY, refined(objective))]
        best = plain.best_worth(len(found[0]), objective)
        shares.append([plain.worth(links, objective) / best for links in found])
    assert np.max(shares) < 1 + 1e-9
    greedy_share, refined_share = np.mean(shares, axis=0)
    assert greedy_share > 0.75
    assert refined_share > 0.99


@shared_macs
@pytest.mark.parametrize("table", [None, "802.11ad"])
def test_no_assignment_passes_the_bound_which_is_under_that_of_single_users(mac, table):
    shares, of_alone = [], []
    for seed in range(20):
        radio, paths = random_network(seed, users=5, stations=2, paths=9, **NETWORKS[seed % 5])
        radio = replace(radio, rate=rate_model(RadioSettings(rate_table=table)))
        plain = PlainNetwork(radio, paths, mac)
        best = max(
            plain.worth(links, "sum_rate") for links in plain.choices() if plain.has_room(links)
        )
        bound = sum_rate_bound_mbps(radio, build_channel(radio, paths), sdma=mac == "sdma")
        shares.append(best / bound)
        of_alone.append(bound / allocated(radio, paths, "su")[0].rate_mbps.sum())
    assert 0.98 < max(shares) <= 1
    assert np.mean(shares) > 0.7
    assert max(of_alone) < 1 + 1e-8
    assert np.mean(of_alone) < 0.85


@pytest.mark.parametrize("users", [0, 3])
@pytest.mark.parametrize("mac", ["su", "tdma", "sdma"])
def test_users_without_paths_get_nothing(users, mac):
    radio, paths = random_network(0, users=1, stations=2, paths=2)
    found, links = allocated(
        radio, paths.of_receivers(np.full(users, -1)), mac, refined("sum_rate")
    )
    assert (links, found.rate_mbps.tolist(), found.covered.any()) == ([], [0] * users, False)


@networks
def test_the_loads_of_changed_beams_amend_those_of_another_scheme(options):
    radio, paths = random_network(7, users=60, stations=4, paths=5000, **options)
    channel = build_channel(radio, paths)
    before, after = (allocated(radio, paths, mac)[0].beams for mac in ("tdma", "sdma"))
    changes = changed_beams(radio, before, after)
    assert set(changes.link) == set(before.link) ^ set(after.link)
    first, second, change = (path_loads(radio, channel, one) for one in (before, after, changes))
    np.testing.assert_allclose(first + change, second, rtol=1e-7)


@pytest.mark.parametrize("beams", [1, 3, 400])
@pytest.mark.parametrize("antenna", ["iso", "ideal-30", "ideal-2"])
def test_ideal_beams_load_every_path_within_their_lobes_all_round(antenna, beams):
    radio, paths = random_network(beams, users=500, stations=2, paths=4000, bs=antenna, ue="iso")
    random = np.random.default_rng(0)
    # Half of them about south, where azimuths wrap, and some exactly on a lobe's edge.
    azimuth_deg = random.integers(-180, 181, 4000) // random.choice([1, 12], 4000) + 180.0
    elevation_deg = random.uniform(-12, 0, 4000)
    channel = build_channel(radio, replace(paths, departure=directions(azimuth_deg, elevation_deg)))
    links, weight = random.choice(4000, beams, replace=False), random.uniform(0.5, 2, beams)
    half_deg = 180 if antenna == "iso" else int(antenna.partition("-")[2]) / 2
    within = (abs((azimuth_deg[:, None] - azimuth_deg[links] + 180) % 360 - 180) <= half_deg) & (
        abs(elevation_deg[:, None] - elevation_deg[links]) <= half_deg
    )
    gains = np.where(within, radio.antennas.rows["peak"][0], 1e-4)
    expected = (gains * (paths.station[:, None] == paths.station[links])) @ weight
    found = path_loads(radio, channel, beams_of(radio, channel, links, weight))
    np.testing.assert_allclose(found, expected, rtol=1e-12)
