"""When a link is good enough: to cover a cell, to pass a home, and to aim a station for."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis.errors import SettingError
from mmwgis.radio.link import LIGHT_SPEED_M_S, RateModel, from_db, link_rates_mbps
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.tracing.fresnel import Obstacles, build_obstacles, clearances
from mmwgis.tracing.paths import KINDS, LOS, Paths


@dataclass(frozen=True, eq=False)
class Criterion:
    """What a link must have. It pickles.

    Attributes:
        min_snr: By kind of path, as a ratio. It is infinite for kinds that do not count.
        min_clearance: Of the first Fresnel zone; 0 for none. Only homes can ask for one.
        obstacles: Present for homes.
        wavelength_m: Of the carrier.
    """

    min_snr: Floats
    min_clearance: float
    obstacles: Obstacles | None
    wavelength_m: float

    @property
    def direct_only(self) -> bool:
        """Whether no other kind of path counts."""
        return bool(np.isinf(np.delete(self.min_snr, LOS)).all())

    def clearances(self, paths: Paths, links: Ints, groups: Ints | None = None) -> Floats:
        """Return those of direct paths, or NaN after the first in each group that has enough."""
        assert self.obstacles is not None
        assert paths.points is not None
        ends = paths.points[links[:, None], [0, -1]]
        return clearances(self.obstacles, ends, self.wavelength_m, groups, self.min_clearance)

    def are_clear(self, paths: Paths, links: Ints, groups: Ints | None = None) -> Bools:
        """Tell which links have the clearance. With groups, it finds the first of each."""
        if not self.min_clearance:
            return np.ones(len(links), bool)
        return self.clearances(paths, links, groups) >= self.min_clearance


def build_criterion(prepared: PreparedSite, *, homes: bool = False) -> Criterion:
    """Return the scenario's criterion, for cells or for homes."""
    scenario, kind = prepared.scenario, np.arange(len(KINDS))
    min_snr = np.full(len(kind), _least_snr(scenario, prepared.rate))
    if (confidence := scenario.plan.confidence) is not None:
        min_snr *= from_db(NormalDist().inv_cdf(confidence) * prepared.losses.spread_db(kind))
    min_clearance = float(scenario.homes.min_clearance * homes)
    direct_only = scenario.plan.los_only or min_clearance > 0
    return Criterion(
        min_snr=np.where(direct_only & (kind != LOS), np.inf, min_snr),
        min_clearance=min_clearance,
        obstacles=build_obstacles(prepared.site) if homes else None,
        wavelength_m=LIGHT_SPEED_M_S / (scenario.radio.frequency_ghz * 1e9),
    )


def criterion_text(scenario: Scenario, stations: int = 1) -> str:
    """Return what a covered cell or a passed home has, in words."""
    plan, clearance = scenario.plan, scenario.homes.min_clearance * bool(scenario.homes.mount)
    level = f"{plan.min_rate_mbps:,g} Mbit/s" if plan.min_rate_mbps else "any rate"
    level = level if plan.min_snr_db is None else f"{plan.min_snr_db:g} dB SNR"
    link = f"a {'direct ' * (plan.los_only or clearance > 0)}link of {level} for a lone user"
    terms = [f"{100 * clearance:g} % Fresnel clearance"] * (clearance > 0)
    if plan.confidence is not None:
        terms.append(f"{100 * plan.confidence:g} % confidence")
    link += f" with {' and '.join(terms)}" if terms else ""
    return f"{link} from each of {stations} stations" if stations > 1 else link


def _least_snr(scenario: Scenario, rate: RateModel) -> float:
    """Return the lowest SNR, as a ratio, at which a link meets the settings."""
    settings = scenario.plan
    if settings.min_snr_db is not None:
        return max(from_db(settings.min_snr_db), rate.sinr_min)
    if settings.min_rate_mbps > rate.max_rate_mbps:
        raise SettingError(
            f"A link must reach {settings.min_rate_mbps:g} Mbit/s, but no link of this radio "
            f"exceeds {rate.max_rate_mbps:.4g} Mbit/s. Lower --min-rate, or give --min-snr."
        )
    # Bisection finds the very float at which the run's own rate gets there.
    low, high = float(np.nextafter(rate.sinr_min, 0)), rate.sinr_max
    while low < (middle := (low + high) / 2) < high:
        enough = link_rates_mbps(rate, np.array([middle]))[0] >= settings.min_rate_mbps
        low, high = (low, middle) if enough else (middle, high)
    return high
