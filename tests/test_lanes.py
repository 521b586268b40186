import math

import numpy as np
import pytest

from mmwgis import load_scenario
from mmwgis._jit import kernel
from mmwgis._lanes import LANES, at, counting, in_lane, part, where
from mmwgis.radio.link import link_rates_mbps, most_mbps
from mmwgis.radio.rates import rate_model


@kernel
def mix(rows, picks, table, count, mixed):
    total = 0.0
    for first in range(0, count, LANES):
        these = part(first, count)
        a, b, c, _ = rows[these]
        picked = table[at(picks[these])]
        either = where((a > b) | (c <= 0), min(a, c), abs(b) / 3 - picked)
        rounded = math.ceil(math.sqrt(a * a + 1)) + counting(first)
        mixed[these] = either, math.atan2(a, b), rounded, in_lane(math.copysign(2.0, a), 0)
        total += a * picked
    return sum(total)


@pytest.mark.parametrize("count", [1, LANES - 1, LANES, 3 * LANES + 1])
def test_lanes_agree_with_numpy_and_stop_at_the_end_of_a_part(count):
    random = np.random.default_rng(count)
    rows, table = random.normal(0, 3, (count + LANES, 4)), random.random(7)
    picks, mixed = random.integers(0, 7, count + LANES, np.int32), np.full(rows.shape, np.nan)
    total = mix(rows, picks, table, count, mixed)
    (a, b, c, _), picked = rows[:count].T, table[picks[:count]]
    expected = (
        np.where((a > b) | (c <= 0), np.minimum(a, c), abs(b) / 3 - picked),
        np.arctan2(a, b),
        np.ceil(np.sqrt(a * a + 1)) + np.arange(count),
        np.copysign(2, a[::LANES]).repeat(LANES)[:count],
    )
    np.testing.assert_allclose(mixed[:count].T, expected, rtol=1e-14)
    assert np.isnan(mixed[count:]).all()
    assert total == pytest.approx(a @ picked)


@kernel
def fill_most_mbps(model, sinr, mbps):
    for first in range(0, len(sinr), LANES):
        mbps[part(first, len(sinr))] = most_mbps(model, sinr[part(first, len(sinr))])


@pytest.mark.parametrize("preset", ["paper", "nr-28ghz", "wigig-60ghz"])
def test_the_quick_bound_on_a_rate_is_never_under_it(preset):
    model = rate_model(load_scenario(preset=preset).radio)
    sinr = np.r_[0, np.geomspace(1e-3, 1e6, 100_000), model.sinr_min, model.mode_sinr]
    fill_most_mbps(model, sinr, bound_mbps := np.empty(len(sinr)))
    rate_mbps = link_rates_mbps(model, sinr)
    assert (bound_mbps >= rate_mbps).all()
    assert (bound_mbps <= rate_mbps + 0.1 * model.mbps_per_bit).all()
    assert np.array_equal(bound_mbps > 0, rate_mbps > 0)
