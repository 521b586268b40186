"""Equations 5 to 10 and Algorithm 1, stated as plainly as the paper does, on random paths."""

import itertools
from collections import Counter

import numpy as np

from mmwgis.radio.link import link_rates_mbps
from mmwgis.tracing.paths import Paths, angles_deg, directions
from tests.support.radio import gains_dbi, make_radio


def random_network(seed, users, stations, paths, *, bs="8x8", ue="4x4", max_beams=None):
    """Return a radio and paths that crowd into few directions, with losses down to the floor."""
    random = np.random.default_rng(seed)
    user, station = random.integers(users, size=paths), random.integers(stations, size=paths)
    order = np.lexsort((station, user))

    def direction():
        return directions(random.normal(0, 40, paths) % 360, random.normal(0, 4, paths))

    radio = make_radio(
        table={"height_m": [6.0] * stations},
        stations={"antenna": bs},
        users={"antenna": ue},
        allocation={"max_beams": max_beams},
    )
    peaks_db = 10 * np.log10(radio.antennas.rows["peak"][[0, -1]].prod() * radio.power_mw[0])
    return radio, Paths(
        start=np.searchsorted(user[order], np.arange(users + 1)),
        station=station[order].astype(np.int32),
        kind=np.zeros(paths, np.int8),
        bounces=np.zeros(paths, np.int32),
        length_m=np.ones(paths),
        departure=direction(),
        arrival=direction(),
        loss_db=peaks_db + 78 - random.uniform(-14, 30, paths),
    )


class PlainNetwork:
    def __init__(self, radio, paths, mac):
        self.radio, self.mac = radio, mac
        self.user, self.station, self.loss_db = paths.receiver, paths.station, paths.loss_db

        def gains(direction, row):
            azimuth, elevation = angles_deg(direction)
            steer = azimuth[:, None], elevation[:, None]
            return 10 ** (gains_dbi(radio, steer, (azimuth, elevation), row) / 10)

        at_station = gains(paths.departure, 0) * (self.station[:, None] == self.station)
        at_user = gains(paths.arrival, len(radio.power_mw)) * (self.user[:, None] == self.user)
        # coupling[k, i]: from the beam of link i to the user of link k, over all paths between.
        self.coupling = (at_user / 10 ** (self.loss_db / 10)) @ at_station.T
        self.snr = self.coupling.diagonal() * radio.power_mw[self.station] / radio.noise_mw

    def budget(self, links, newcomer=None):
        """Return rows of SINR, rate, intra and inter. A newcomer counts at its own station only."""
        count, sdma = Counter(self.station[links]), self.mac == "sdma"
        rows = []
        for k in links if newcomer is None else [newcomer]:
            home = self.station[k]
            sharing = 1 if self.mac == "su" else count[home] + (newcomer is not None)
            power = self.radio.power_mw[home] / (sharing if sdma else 1)
            intra = inter = 0.0
            for i in links:
                other = self.station[i]
                if other != home and self.mac != "su":
                    inter += self.coupling[k, i] * self.radio.power_mw[other] / count[other]
                elif sdma and (i != k or newcomer is not None):
                    intra += self.coupling[k, i] * power
            sinr = self.coupling[k, k] * power / (intra + inter + self.radio.noise_mw)
            rate = link_rates_mbps(self.radio.rate, np.array(sinr)) / (1 if sdma else sharing)
            rows.append((sinr, rate, intra, inter))
        return np.array(rows).reshape(-1, 4)

    def has_room(self, links):
        most = max(Counter(self.station[links]).values(), default=0)
        return self.mac != "sdma" or most <= self.radio.max_beams[0]

    def allowed(self, links):
        return self.has_room(links) and (self.budget(links)[:, 0] >= 0.1).all()

    def greedy(self):
        links = []
        turn = sorted(
            range(len(self.snr)),
            key=lambda k: (-round(10 * np.log10(self.snr[k]), 3), self.loss_db[k]),
        )
        for link in turn:
            if self.user[link] not in self.user[links] and self.allowed([*links, link]):
                links.append(link)
        return sorted(links)

    def worth(self, links, objective):
        rates = self.budget(links)[:, 1]
        return np.log1p(rates).sum() if objective == "fairness" else rates.sum()

    def choices(self):
        options = [[None, *np.flatnonzero(self.user == user)] for user in set(self.user)]
        return ([k for k in choice if k is not None] for choice in itertools.product(*options))

    def best_worth(self, least_served, objective):
        """Search all allocations that serve at least so many users."""
        return max(
            self.worth(links, objective)
            for links in self.choices()
            if len(links) >= least_served and self.allowed(links)
        )
