import numpy as np
import pytest

from mmwgis.simulation.nearest import index_users, nearest_rows


@pytest.mark.parametrize("count", [1, 5, 200])
def test_the_nearest_user_is_that_of_all_distances_and_ties_go_to_the_first(count):
    random = np.random.default_rng(count)
    users, places = (random.integers(30, size=(n, 2)) @ [1, 1j] for n in (count, 500))
    rows = 3 * np.arange(count)
    ways = places[:, None] - users
    expected = rows[(ways.real**2 + ways.imag**2).argmin(axis=1)]
    assert np.array_equal(nearest_rows(index_users(users, rows), places), expected)
