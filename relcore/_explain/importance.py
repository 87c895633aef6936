"""Which inputs drive failure."""

from __future__ import annotations

import numpy as np

from relcore._arrays import Array, Values
from relcore._explain.averages import Averager

_MOST_LEVELS = 100
_ITERATIONS = 200


def importance(first: Array, second: Array, averager: Averager) -> Values | None:
    """Each input's share, from the density's first and second derivatives by it, over the density.

    For independent inputs that is mean² + |variance − 1| of the input's normal score given failure.
    Both terms vanish for an input that g ignores, and for a plane both go as FORM's α². The second
    also sees opposite regions. None if failure changes no input by more than noise.
    """
    shifts, shift_errors = averager.mean(first), averager.error(first)
    spreads = averager.mean(second) - shifts**2 + shift_errors**2
    spread_errors = averager.error(second - 2 * shifts * first)
    effects = _denoised(shifts, shift_errors, 2) + _denoised(spreads, spread_errors, 1)
    return effects / effects.sum() if effects.sum() > 0 else None


def _denoised(found: Values, errors: Values, power: int) -> Values:
    """The expected |true value|^power, by empirical Bayes (Kiefer and Wolfowitz's prior).

    Taken as they are, the noise of hundreds of idle inputs would outweigh the few that matter, and
    a threshold would lose hundreds that matter a little each.
    """
    scores = found / (errors := errors.clip(min=1e-12))
    # Inputs that do not stand out alone may still do so together; if not, they count as idle.
    clear = np.abs(scores) > np.sqrt(2 * np.log(len(found)) + 4)
    faint = scores[~clear]
    jointly = abs(faint.sum()) > 4 * len(faint) ** 0.5 or (
        faint @ faint > 1.1 * len(faint) + 4 * (2 * len(faint)) ** 0.5
    )
    if not jointly:
        return np.where(clear, np.abs(found) ** power, 0.0)
    levels = np.append(np.quantile(found, np.linspace(0, 1, _MOST_LEVELS)), 0.0)
    logs = -np.square((found[:, None] - levels) / errors[:, None]) / 2
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    prior = np.ones(len(levels))
    for _ in range(_ITERATIONS):
        prior = prior * (likelihoods.T @ (1 / (likelihoods @ prior)))
    expected = likelihoods @ (prior * np.abs(levels) ** power) / (likelihoods @ prior)
    return np.where(np.abs(scores) > 6, np.abs(found) ** power, expected)
