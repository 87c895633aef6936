"""Which inputs drive failure."""

from __future__ import annotations

import numpy as np

from relcore._base.arrays import Values
from relcore._explain.averages import Averager
from relcore._inputs.scores import Scores

_LARGEST_ERROR = 0.1
_LEVELS = 60
_ITERATIONS = 200


def importance(scores: Scores, averager: Averager) -> Values | None:
    """Each input's share, from the density's first and second derivatives by it, over the density.

    For independent inputs that is mean² + |variance − 1| of the input's normal score given failure.
    Both terms vanish for an input that g ignores, and for a plane both go as FORM's α². The second
    also sees opposite regions. None if the sample is too small to tell the shares.
    """
    if (derivatives := scores.of_shifts()) is None:
        return None
    first, second = derivatives
    shifts, shift_errors = averager.mean(first), averager.error(first)
    spreads = averager.mean(second) - shifts**2 + shift_errors**2
    spread_errors = averager.error(second - 2 * shifts * first)
    # The errors of chains are known less well than those of independent draws.
    slack = 1.15 if averager.independent else 1.6
    effects = _denoised(shifts, shift_errors, scores.precisions**0.5, slack, power=2)
    effects += _denoised(spreads, spread_errors, scores.precisions, slack, power=1)
    if not (total := effects.sum()) > 0:
        return None
    shares = scores.totals(effects) / total
    variances = (4 * shifts**2 + 2 * shift_errors**2) * shift_errors**2 + spread_errors**2
    variances = scores.totals(variances)
    others = variances @ (shares > 0) - variances * (shares > 0)
    errors = np.sqrt((1 - shares) ** 2 * variances + shares**2 * others) / total
    return shares if errors.max() <= _LARGEST_ERROR else None


def _denoised(found: Values, errors: Values, units: Values, slack: float, power: int) -> Values:
    """|found|^power, without the noise.

    Taken as they are, the noise of hundreds of idle inputs would outweigh the few that matter, and
    a threshold alone would lose hundreds that matter a little each.
    """
    # Idle inputs have one error in their own units, which is known far better than each one's.
    usual = (units * np.sqrt(np.mean(np.square(errors / units)))).clip(min=1e-12)
    cautious = np.maximum(errors, np.minimum(usual, 2 * errors))
    clear = np.abs(found) > cautious * np.sqrt(2 * np.log(len(found)) + 4)
    faint = (found / usual)[~clear]
    count = len(faint)
    shifted = abs(faint.sum()) > 0.1 * count + 3.5 * count**0.5
    scattered = faint @ faint > slack * (count + 4 * (2 * count) ** 0.5)
    if shifted or scattered or clear.sum() > _LEVELS / 3:
        return _shrunk(found, usual, power)
    return np.where(clear, np.abs(found) ** power, 0.0)


def _shrunk(found: Values, errors: Values, power: int) -> Values:
    """The expected |true value|^power, by empirical Bayes with Kiefer and Wolfowitz's prior."""
    largest = found[np.argsort(-np.abs(found))[:_LEVELS]]
    levels = np.concatenate([[0.0], np.quantile(found, np.linspace(0, 1, _LEVELS)), largest])
    logs = -np.square((found[:, None] - levels) / errors[:, None]) / 2
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    prior = np.ones(len(levels))
    for _ in range(_ITERATIONS):
        prior = prior * (likelihoods.T @ (1 / (likelihoods @ prior)))
    expected: Values = likelihoods @ (prior * np.abs(levels) ** power) / (likelihoods @ prior)
    return expected
