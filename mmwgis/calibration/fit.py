"""Fit a few of the model's terms, and judge each fit on stretches that it has not seen.

A level is in decibels and rises with the signal. A residual is the measured level less the
predicted one, so a negative bias means that the model is too optimistic.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from mmwgis._arrays import Bools, Floats, Ints

OFFSET, CLUTTER, CORNER = "radio.offset_db", "streets.clutter_exponent", "streets.corner_loss_db"
Terms = Mapping[str, float]
Model = Callable[[Terms], Floats]
"""Gives the level at each spot, with these settings changed."""

FEW_SPOTS = 30
_RANGES = {OFFSET: (-100, 100), CLUTTER: (0, 5), CORNER: (0, 100)}
_HALVINGS = 3
_LEAST_GAIN_DB = 0.1
_SUPPORT = {
    CLUTTER: (4.0, "the paths' lengths differ too little"),
    CORNER: (0.5, "too few spots lie round a corner, or too few do not"),
}
"""How much a term's effect, in dB for each unit, must differ between two groups of spots."""


class Fit(NamedTuple):
    """The fitted terms, and each spot's residual with them and when its stretch was left out."""

    terms: dict[str, float]
    residual_db: Floats
    held_out_db: Floats


def stretches(xy: Floats, halvings: int = _HALVINGS) -> Ints:
    """Number (n, 2) spots by stretch, halving them again and again across their longer extent.

    Neighbours share their errors, and a walk may pass a place twice: so by place, not by time.
    """
    number = np.zeros(len(xy), int)
    if halvings and len(xy) > 1:
        order = np.argsort(xy[:, np.ptp(xy, axis=0).argmax()], kind="stable")
        for half, rows in enumerate(np.array_split(order, 2)):
            number[rows] = half * 2**halvings + stretches(xy[rows], halvings - 1)
    return np.unique(number, return_inverse=True)[1]


def fit_model(
    model: Model, start: Terms, measured: Floats, stretch: Ints
) -> tuple[Fit, dict[str, str]]:
    """Fit the offset, and those other terms of `start` that earn it. Say why the rest do not."""
    best, passed_over = _fit(model, {OFFSET: start[OFFSET]}, measured, stretch), {}
    for term in [term for term in start if term != OFFSET]:
        least, reason = _SUPPORT[term]
        effect = np.sort(model({term: start[term] + 1}) - model({}))
        group = max(FEW_SPOTS // 2, len(effect) // 20)
        if len(effect) < FEW_SPOTS:
            passed_over[term] = "too few spots"
        elif effect[-group] - effect[group - 1] < least:
            passed_over[term] = reason
        elif _is_better(
            wider := _fit(model, best.terms | {term: start[term]}, measured, stretch), best, stretch
        ):
            best = wider
        else:
            passed_over[term] = "it does no better on the stretches left out"
    return best, passed_over


def span(term: str, start: float) -> tuple[float, float]:
    """Return the least and the most of a term that `fit_model` may try."""
    low, high = _RANGES[term]
    return min(low, start), max(high, start + 1)


def held_out(residual_of_fit_on: Callable[[Bools], Floats], stretch: Ints) -> Floats:
    """Return each spot's residual under a fit to all the other stretches."""
    residual_db = np.empty(len(stretch))
    for one in np.unique(stretch):
        residual_db[stretch == one] = residual_of_fit_on(stretch != one)[stretch == one]
    return residual_db


def rms(values: Floats) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def _fit(model: Model, start: Terms, measured: Floats, stretch: Ints) -> Fit:
    low, high = np.array([_RANGES[term] for term in start], float).T

    def residual(values: Floats) -> Floats:
        return measured - model(dict(zip(start, np.clip(values, low, high), strict=True)))

    # Each term moves the levels almost in proportion, so a few steps settle it.
    first = np.array(list(start.values()))
    found = least_squares(
        residual, first, bounds=(low, high), method="dogbox", x_scale=100, ftol=1e-5, max_nfev=20
    )

    def refitted(rows: Bools) -> Floats:
        step = lsq_linear(found.jac[rows], -found.fun[rows], (low - found.x, high - found.x)).x
        return residual(found.x + step)

    values = found.x.round(3)
    terms = dict(zip(start, values.tolist(), strict=True))
    return Fit(terms, residual(values), held_out(refitted, stretch))


def _is_better(wider: Fit, plain: Fit, stretch: Ints) -> bool:
    """Tell whether the gain on stretches left out is worth having, and more than their scatter."""
    gains = np.bincount(stretch, plain.held_out_db**2 - wider.held_out_db**2)
    is_steady = gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(is_steady) and rms(plain.held_out_db) - rms(wider.held_out_db) > _LEAST_GAIN_DB
