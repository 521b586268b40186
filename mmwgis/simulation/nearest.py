"""The nearest user of each cell. Cells come in rows, so one answer is a close guess at the next."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Ints
from mmwgis._jit import kernel


class UserIndex(NamedTuple):
    """Users from south to north: their places (complex) and their rows in the users' table."""

    place: Array
    row: Ints


def index_users(place: Array, row: Ints) -> UserIndex:
    """Index users."""
    order = np.argsort(place.imag, kind="stable")
    return UserIndex(place[order], row[order])


def users_near(users: UserIndex, places: Array) -> UserIndex:
    """Return the users that can be the nearest to any of these places."""
    if not len(places) or not len(users.row):
        return users
    middle = places.mean()
    away_m = np.abs(users.place - middle)
    near = away_m <= away_m.min() + 2 * np.abs(places - middle).max() + 1
    return UserIndex(users.place[near], users.row[near])


def nearest_rows(users: UserIndex, places: Array) -> Ints:
    """Return the row of the user nearest to each place: the lowest in a tie, -1 if none."""
    rows = np.full(len(places), -1, np.int64)
    if len(users.row):
        _fill_nearest(users, places, np.searchsorted(users.place.imag, places.imag), rows)
    return rows


@kernel
def _fill_nearest(users: UserIndex, places: Array, level: Ints, rows: Ints) -> None:
    """Look north and south from each place's `level` for as long as a user could be nearer."""
    best = 0
    for index in range(len(places)):
        way = users.place[best] - places[index]
        least = way.real**2 + way.imag**2
        for step in (1, -1):
            user = level[index] + min(step, 0)
            while 0 <= user < len(users.row):
                way = users.place[user] - places[index]
                if way.imag**2 > least:
                    break
                squared = way.real**2 + way.imag**2
                if squared < least or (squared == least and users.row[user] < users.row[best]):
                    best, least = user, squared
                user += step
        rows[index] = users.row[best]
