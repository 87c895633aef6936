"""Choosing the next level on the way to the failure domain."""

from __future__ import annotations

import math

import numpy as np
import scipy

from relcore._base.arrays import Values


def next_threshold(values: Values, fraction: float) -> float:
    """Choose the next level of g as a quantile of its values.

    Tied values stay together. If the level would hold every point, it leaves the highest out, and
    so may be empty: that is a plateau with nothing known below it.

    Args:
        values: g at the points of the present level.
        fraction: The share of the points that the next level should hold.

    Returns:
        A bound b ≥ 0 such that about that share has g ≤ b. It is zero on the last level.
    """
    count = min(max(round(fraction * len(values)), 1), len(values) - 1)
    # Just below the next value up, the share count / n is unbiased for the level's probability.
    first_outside = float(np.partition(values, count)[count])
    if first_outside <= 0:
        return 0.0
    inside = values[values < first_outside]
    if 2 * len(inside) < count and first_outside < values.max():
        return first_outside
    if len(inside) and inside.max() <= 0:
        return 0.0
    return math.nextafter(first_outside, 0)


def log_smooth_indicator(values: Values, sigma: float) -> Values:
    """Compute log Φ(−g/σ), the logarithm of a smoothed indicator of failure.

    Args:
        values: The values of g.
        sigma: The smoothing σ, in the units of g. Zero gives the sharp indicator, and infinity
            gives a logarithm of zero for every g.

    Returns:
        One logarithm for each value.
    """
    if sigma == 0:
        return np.where(values <= 0, 0.0, -np.inf)
    if math.isinf(sigma):
        return np.zeros_like(values)
    with np.errstate(over="ignore"):
        logs: Values = scipy.special.log_ndtr(-values / sigma)
    return logs


def next_smoothing(values: Values, log_weights: Values, sigma: float, weight_cov: float) -> float:
    """Choose the next smoothing σ', at which the weights w Φ(−g/σ') have a given scatter.

    The search spans the values' own magnitudes, so g may have any unit.

    Args:
        values: g at the points of the present level.
        log_weights: The logarithms of the points' weights w, without the smoothed indicator.
        sigma: The present smoothing, which σ' does not exceed. It may be infinite.
        weight_cov: The coefficient of variation that the new weights should have.

    Returns:
        σ'. Where no σ' makes the weights that uneven, as with tied values, it is zero if some point
        fails and NaN if none does.
    """
    possible = values < np.inf
    values, log_weights = values[possible], log_weights[possible]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    fallback = 0.0 if (values <= 0).any() else math.nan
    if not len(sizes):
        return fallback

    def too_uneven(log_sigma: float) -> bool:
        logs = log_weights + log_smooth_indicator(values, math.exp(log_sigma))
        if logs.max() == -np.inf:
            return True
        weights = np.exp(logs - logs.max())
        return bool(len(weights) * (weights @ weights) > (1 + weight_cov**2) * weights.sum() ** 2)

    high = min(math.log(sigma), math.log(sizes.max()) + 5, 700.0)
    low = max(min(math.log(sizes.min()), high) - 12, -700.0)
    if not too_uneven(low):
        return fallback
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if too_uneven(middle) else (low, middle)
    return math.exp(low)
