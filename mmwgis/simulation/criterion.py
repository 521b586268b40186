"""When a link is good enough: to cover a cell, to pass a home, and to aim a station for."""

from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.errors import SettingError
from mmwgis.radio.equipment import Radio, reach_m
from mmwgis.radio.link import LIGHT_SPEED_M_S, RateModel, from_db, link_rates_mbps
from mmwgis.radio.losses import Losses
from mmwgis.radio.rates import uplink_factor
from mmwgis.scenario.settings import Scenario
from mmwgis.tracing.fresnel import Sight, sight
from mmwgis.tracing.obstacles import Obstacles
from mmwgis.tracing.paths import KINDS, LOS, Paths, direct_paths

FAILS, ONLY_WHEN_DRY, PASSES = range(3)


class Best(NamedTuple):
    """Links by their rows among some paths, with their SNR as a ratio and their verdict."""

    link: Ints
    snr: Floats
    verdict: Ints


@dataclass(frozen=True, eq=False)
class Criterion:
    """What a link must have. It pickles.

    Attributes:
        min_snr: By kind of path, as a ratio. It is infinite for kinds that do not count.
        min_uplink_snr: Likewise; None if the uplink is not looked at.
        min_rsrp_mw: Likewise, of one resource element.
        availability: The share of the year for which it must have both in rain; or None.
        min_clearance: Of the first Fresnel zone; 0 for none. Only homes can ask for one.
        is_fixed: Whether a link is its direct path alone, with no echoes.
        obstacles: Present for homes.
        wavelength_m: Of the carrier.
    """

    min_snr: Floats
    min_uplink_snr: Floats | None
    min_rsrp_mw: Floats | None
    availability: float | None
    min_clearance: float
    is_fixed: bool
    obstacles: Obstacles | None
    wavelength_m: float

    @property
    def direct_only(self) -> bool:
        """Whether no other kind of path counts."""
        return bool(np.isinf(np.delete(self.min_snr, LOS)).all())

    def downlink_snr(self, radio: Radio, paths: Paths) -> Floats:
        """Return the least SNR at which each downlink does, rain aside."""
        least: Floats = self.min_snr[paths.kind]
        if self.min_rsrp_mw is None:
            return least
        assert radio.broadcast_mw is not None
        snr_per_mw = radio.power_mw / radio.noise_mw / radio.broadcast_mw
        return np.maximum(least, self.min_rsrp_mw[paths.kind] * snr_per_mw[paths.station])

    def dry_snr(self, radio: Radio, paths: Paths) -> Floats:
        """Return the least SNR of each downlink at which both directions do, rain aside."""
        least = self.downlink_snr(radio, paths)
        if self.min_uplink_snr is None:
            return least
        return np.maximum(
            least, self.min_uplink_snr[paths.kind] / radio.uplink_ratio[paths.station]
        )

    def both_ways(self, paths: Paths) -> Floats:
        """Return the (n, 2) least SINR of the uplink and the downlink."""
        uplink = np.full(len(KINDS), 1e-30) if self.min_uplink_snr is None else self.min_uplink_snr
        return np.column_stack([uplink[paths.kind], self.min_snr[paths.kind]])

    def needed_snr(self, radio: Radio, paths: Paths) -> Floats:
        """Return that with the margin for rain."""
        least = self.dry_snr(radio, paths)
        return least * from_db(self.rain_db(radio.losses, paths)) if self.availability else least

    def rain_db(self, losses: Losses, paths: Paths) -> Floats:
        """Return the margin for rain, less what a steady rain has taken already."""
        assert self.availability is not None
        fade_db = losses.rain_fade.depth_db(
            paths.length_m, paths.departure[:, 3], self.availability
        )
        return np.maximum(fade_db - losses.steady_rain_db(paths), 0)

    def reach_m(self, radio: Radio, margin: float = 1) -> Floats:
        """Return by station how far to trace for all links with this share of the SNR they need.

        Only a fixed link has such a length. To any other, paths of every length add.
        """
        count = len(radio.power_mw)
        if not self.is_fixed:
            return np.full(count, np.inf)
        one_each = direct_paths(np.arange(count), np.zeros((count, 2, 3)), np.zeros(count))
        rain_db = partial(self.rain_db, radio.losses) if self.availability else None
        return reach_m(radio, margin * self.dry_snr(radio, one_each), rain_db)

    def sight(self, ends: Floats, groups: Ints | None = None) -> Sight:
        """Tell of (n, 2, 3) ends whether they have the clearance, and else what denies it."""
        assert self.obstacles is not None
        return sight(self.obstacles, ends, self.wavelength_m, self.min_clearance, groups)

    def clearances(self, paths: Paths) -> Floats:
        """Return those of the direct paths, and NaN for the rest."""
        assert self.obstacles is not None
        direct, clearance = np.flatnonzero(paths.kind == LOS), np.full(len(paths), np.nan)
        clearance[direct] = sight(self.obstacles, _ends(paths, direct), self.wavelength_m).clearance
        return np.asarray(np.maximum(clearance, 0))

    def are_clear(self, paths: Paths, links: Ints, groups: Ints | None = None) -> Bools:
        """Tell which links have the clearance. With groups, it finds the first of each."""
        if not self.min_clearance:
            return np.ones(len(links), bool)
        return self.sight(_ends(paths, links), groups).clearance >= self.min_clearance

    def best_links(self, radio: Radio, paths: Paths, owner: Ints) -> Best:
        """Return the strongest of those links of each owner that have its best verdict.

        `owner` is by path. One with no link over the floor gets none.
        """
        snr = link_snr(radio, build_channel(radio, paths))
        verdict = (snr >= self.dry_snr(radio, paths)).astype(int)
        verdict += snr >= self.needed_snr(radio, paths)
        if self.min_clearance:
            good = np.flatnonzero(verdict)
            good = good[np.lexsort((-snr[good], -verdict[good], owner[good]))]
            verdict[good] *= self.are_clear(paths, good, owner[good])
        # Each verdict's scores lie in a range of their own.
        score = verdict + np.arctan(np.log(np.maximum(snr, 1e-300)) / 10) / 4
        best = np.full(owner.max(initial=0) + 1, -np.inf)
        np.maximum.at(best, owner, score)
        links = np.flatnonzero((score == best[owner]) & (snr >= radio.rate.sinr_min))
        links = links[np.sort(np.unique(owner[links], return_index=True)[1])]
        return Best(links, snr[links], verdict[links])

    def pointed(self, radio: Radio, paths: Paths) -> Paths:
        """Return paths as fixed antennas have them: one link each, and interference."""
        direct = np.flatnonzero(paths.kind == LOS)
        own = paths.only(paths.kind == LOS)
        links = direct[self.best_links(radio, own, own.receiver).link]
        station, usable = np.full(paths.receiver_count, -1), np.zeros(len(paths), bool)
        station[paths.receiver[links]], usable[links] = paths.station[links], True
        kept = usable | (paths.station != station[paths.receiver])
        return replace(paths, usable=usable).only(kept)


def _ends(paths: Paths, links: Ints) -> Floats:
    assert paths.points is not None
    ends: Floats = paths.points[links[:, None], [0, -1]]
    return ends


def build_criterion(
    scenario: Scenario, rate: RateModel, losses: Losses, obstacles: Obstacles | None = None
) -> Criterion:
    """Return the scenario's criterion: for cells, or with their obstacles for homes."""
    plan, homes, kind = scenario.plan, obstacles is not None, np.arange(len(KINDS))
    min_clearance = float(scenario.homes.min_clearance * homes)
    spare = np.where((plan.los_only or min_clearance > 0) & (kind != LOS), np.inf, 1)
    if plan.confidence is not None:
        spare *= from_db(NormalDist().inv_cdf(plan.confidence) * losses.spread_db(kind))
    if plan.min_rsrp_dbm is not None:
        if scenario.radio.subcarrier_khz is None:
            raise SettingError(
                "--min-rsrp is for 5G NR, and this radio has no subcarriers. Use --preset "
                "nr-28ghz, set radio.subcarrier_khz, or give --min-snr."
            )
        down = rate.sinr_min
    elif plan.min_snr_db is None:
        down = least_snr(rate, plan.min_rate_mbps, "A link", "--min-rate, or give --min-snr")
    else:
        down = max(from_db(plan.min_snr_db), rate.sinr_min)
    up = None
    if plan.min_uplink_mbps or (homes and scenario.homes.power_dbm is not None):
        factor = uplink_factor(scenario.radio)
        up = spare * least_snr(rate, plan.min_uplink_mbps, "An uplink", "--min-uplink", factor)
    return Criterion(
        min_snr=spare * down,
        min_uplink_snr=up,
        min_rsrp_mw=None if plan.min_rsrp_dbm is None else spare * from_db(plan.min_rsrp_dbm),
        availability=plan.availability,
        min_clearance=min_clearance,
        is_fixed=min_clearance > 0 and scenario.homes.fixed_links,
        obstacles=obstacles,
        wavelength_m=LIGHT_SPEED_M_S / (scenario.radio.frequency_ghz * 1e9),
    )


def criterion_text(scenario: Scenario, stations: int = 1) -> str:
    """Return what a covered cell or a passed home has, in words."""
    plan, clearance = scenario.plan, scenario.homes.min_clearance * bool(scenario.homes.mount)
    level = f"{plan.min_rate_mbps:,g} Mbit/s" if plan.min_rate_mbps else "any rate"
    level = level if plan.min_snr_db is None else f"{plan.min_snr_db:g} dB SNR"
    level = level if plan.min_rsrp_dbm is None else f"{plan.min_rsrp_dbm:g} dBm RSRP"
    level += f" down and {plan.min_uplink_mbps:,g} Mbit/s up" * bool(plan.min_uplink_mbps)
    link = f"a {'direct ' * (plan.los_only or clearance > 0)}link of {level}"
    link += " for a lone user" * (plan.min_rsrp_dbm is None or bool(plan.min_uplink_mbps))
    terms = [f"{100 * clearance:g} % Fresnel clearance"] * (clearance > 0)
    if plan.confidence is not None:
        terms.append(f"{100 * plan.confidence:g} % confidence")
    if plan.availability is not None:
        terms.append(f"{100 * plan.availability:g} % availability {rain_text(scenario)}")
    link += f" with {' and '.join(terms)}" if terms else ""
    return f"{link} from each of {stations} stations" if stations > 1 else link


def rain_text(scenario: Scenario) -> str:
    """Return the words that go with every availability."""
    return f"in a rain climate of {scenario.air.rain_001_mm_h:g} mm/h"


def least_snr(rate: RateModel, mbps: float, what: str, remedy: str, factor: float = 1) -> float:
    """Return the lowest SNR, as a ratio, at which `factor` times a link's rate is this much."""
    if mbps > factor * rate.max_rate_mbps:
        raise SettingError(
            f"{what} must reach {mbps:g} Mbit/s, but no link of this radio exceeds "
            f"{factor * rate.max_rate_mbps:.4g} Mbit/s. Lower {remedy}."
        )
    # Bisection finds the very float at which the run's own rate gets there.
    low, high = float(np.nextafter(rate.sinr_min, 0)), rate.sinr_max
    while low < (middle := (low + high) / 2) < high:
        enough = factor * link_rates_mbps(rate, np.array([middle]))[0] >= mbps
        low, high = (low, middle) if enough else (middle, high)
    return high
