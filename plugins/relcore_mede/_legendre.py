"""The density of most entropy on an interval, among those with given Legendre moments."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.polynomial import legendre

from relcore.protocols import Values

_NODES, _NODE_WEIGHTS = legendre.leggauss(160)
_MOST_ITERATIONS = 60
_REACH = 6


@attrs.frozen(eq=False)
class LegendreDensity:
    """exp(Σ λₖ Pₖ(t)), where t runs from −1 to 1 over the interval. λ₀ normalises it."""

    centre: float
    half_width: float
    multipliers: Values

    @classmethod
    def fit(cls, x: Values, weights: Values, order: int) -> LegendreDensity:
        """Match the moments of P₁ … P_order. The weights sum to one."""
        chance = float(weights @ weights)
        mean = float(weights @ x)
        deviation = math.sqrt(weights @ (x - mean) ** 2)
        margin = deviation / 2 + chance
        low = max(x.min(), mean - _REACH * deviation) - margin
        high = min(x.max(), mean + _REACH * deviation) + margin
        centre, half_width = (low + high) / 2, (high - low) / 2
        basis = legendre.legvander(np.clip((x - centre) / half_width, -1, 1), order)[:, 1:]
        # A fifth of a point, spread evenly, keeps the moments of a few atoms attainable.
        multipliers = _solve((1 - chance / 5) * (weights @ basis))
        multipliers[0] -= math.log(half_width)
        return cls(centre, half_width, multipliers)

    def logpdf(self, x: Values) -> Values:
        t = (x - self.centre) / self.half_width
        return np.where(np.abs(t) <= 1, legendre.legval(t.clip(-1, 1), self.multipliers), -np.inf)

    def sample(self, n: int, rng: np.random.Generator) -> Values:
        """By rejection from the uniform density; the peak is at an end or a stationary point."""
        stationary = legendre.legroots(legendre.legder(self.multipliers)).real.clip(-1, 1)
        peak = float(legendre.legval(np.append(stationary, [-1, 1]), self.multipliers).max())
        tries_each = 2 * self.half_width * math.exp(peak)
        kept = np.empty(0)
        while len(kept) < n:
            t = rng.uniform(-1, 1, int(1.2 * tries_each * (n - len(kept))) + 10)
            log_odds = legendre.legval(t, self.multipliers) - peak
            kept = np.append(kept, t[log_odds > -rng.standard_exponential(len(t))])
        return self.centre + self.half_width * kept[:n]


def _solve(moments: Values) -> Values:
    """Minimise the convex dual, log ∫ exp(λ·P) − λ·moments, by damped Newton steps."""
    basis = legendre.legvander(_NODES, len(moments))[:, 1:]

    def dual(multipliers: Values) -> tuple[float, Values]:
        exponents = basis @ multipliers
        masses = _NODE_WEIGHTS * np.exp(exponents - exponents.max())
        return exponents.max() + math.log(
            masses.sum()
        ) - multipliers @ moments, masses / masses.sum()

    multipliers = np.zeros(len(moments))
    value, masses = dual(multipliers)
    for _ in range(_MOST_ITERATIONS):
        expected = masses @ basis
        hessian = (basis.T * masses) @ basis - np.outer(expected, expected)
        step = np.linalg.solve(hessian + 1e-12 * np.eye(len(moments)), moments - expected)
        if step @ (moments - expected) < 1e-12:
            break
        while (trial := dual(multipliers + step))[0] > value and np.abs(step).max() > 1e-12:
            step /= 2
        multipliers, (value, masses) = multipliers + step, trial
    return np.append(-value - multipliers @ moments, multipliers)
