"""Copulas as maps between normal scores, one input after another (Rosenblatt's).

No probability near one is ever formed. The Archimedean families work with e = −ln Φ(y), which has
all its digits in both tails.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, Protocol

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Points, Values
from relcore._inputs.maps.parameters import root
from relcore._inputs.maps.tabulated import student
from relcore._inputs.maps.transforms import TINY, from_tails, log_phi

_STEP = 1e-5
_NEWTON_STEPS = 60


class Steps(Protocol):
    """The law of input k's score y, given the k before it. A state sums those up."""

    def after(self, state: Any, k: int, y: Values) -> Any:
        """With input k too. The first state is None."""

    def forward(self, state: Any, k: int, y: Values) -> Values:
        """The independent normal u."""

    def inverse(self, state: Any, k: int, u: Values) -> Values: ...


@attrs.frozen(eq=False)
class Sequential:
    """Follows `Law`. A sign of −1 mirrors an input, which rotates the copula."""

    steps: Steps
    signs: Values

    @property
    def dimension(self) -> int:
        return len(self.signs)

    def to_physical(self, points: Points) -> Points:
        scores, state = np.asfortranarray(points * self.signs).clip(-37, 37), None
        with np.errstate(all="ignore"):
            for k in range(1, self.dimension):
                state = self.steps.after(state, k - 1, scores[:, k - 1])
                scores[:, k] = self.steps.inverse(state, k, scores[:, k]).clip(-37, 37)
        return np.asarray(scores * self.signs)

    def _states(self, scores: Points) -> Iterator[tuple[Any, int]]:
        state = None
        for k in range(1, self.dimension):
            yield (state := self.steps.after(state, k - 1, scores[:, k - 1])), k

    def to_standard(self, physical: Points) -> Points:
        y = (physical * self.signs).clip(-37, 37)
        with np.errstate(all="ignore"):
            rest = [self.steps.forward(state, k, y[:, k]) for state, k in self._states(y)]
        return np.asarray(np.column_stack([y[:, 0], *rest]) * self.signs)

    def pull_back(self, points: Points, gradient: Points) -> Points:
        """By central differences, which cost no evaluation and are right to about 1e-8."""
        pulled = np.empty_like(gradient)
        for k, step in enumerate(_STEP * np.eye(self.dimension)):
            change = self.to_physical(points + step) - self.to_physical(points - step)
            pulled[:, k] = (gradient * change).sum(axis=1) / (2 * _STEP)
        return pulled

    def log_density(self, scores: Points) -> Values:
        y, step = scores * self.signs, 30 * _STEP
        total = log_phi(y[:, 0])
        with np.errstate(all="ignore"):
            for state, k in self._states(y):
                low, high = (self.steps.forward(state, k, y[:, k] + s * step) for s in (-1, 1))
                total += log_phi((low + high) / 2) + np.log((high - low) / (2 * step))
        return total


@attrs.frozen(eq=False)
class Elliptic:
    """Student's copula, or with infinite `freedom` the Gaussian. `factor` is Cholesky's."""

    factor: Array
    freedom: float

    def _law(self, k: int) -> Any:
        return student(self.freedom + k)

    def _given(self, state: list[Values], k: int) -> tuple[Values, Any]:
        """The location and the scale of input k's Student value."""
        earlier = np.array(state)
        spread = (self.freedom + np.square(earlier).sum(axis=0)) / (self.freedom + k)
        scale = np.sqrt(spread) if math.isfinite(self.freedom) else 1.0
        return self.factor[k, :k] @ earlier, max(self.factor[k, k], 1e-12) * scale

    def _value(self, k: int, y: Values) -> Values:
        return self._law(k).to_physical(y) if math.isfinite(self.freedom) else y

    def _score(self, k: int, t: Values) -> Values:
        return self._law(k).to_standard(t) if math.isfinite(self.freedom) else t

    def after(self, state: list[Values] | None, k: int, y: Values) -> list[Values]:
        if state is None:
            return [self._value(0, y)]
        if not self.factor[k, k]:
            return [*state, np.zeros_like(y)]
        return [*state, (self._value(0, y) - self._given(state, k)[0]) / self.factor[k, k]]

    def forward(self, state: list[Values], k: int, y: Values) -> Values:
        location, scale = self._given(state, k)
        return self._score(k, (self._value(0, y) - location) / scale)

    def inverse(self, state: list[Values], k: int, u: Values) -> Values:
        location, scale = self._given(state, k)
        return self._score(0, location + scale * self._value(k, u))


def _e(y: Values) -> Values:
    e: Values = np.maximum(-scipy.special.log_ndtr(y), TINY)
    return e


def _y(e: Values) -> Values:
    y: Values = scipy.special.ndtri_exp(-np.maximum(e, TINY))
    return y


def _log_expm1(x: Values) -> Values:
    logs: Values = x + np.log(-np.expm1(-x))
    return logs


def _softplus(x: Values) -> Values:
    logs: Values = np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
    return logs


@attrs.frozen
class Clayton:
    """The state is ln(1 + Σ (exp(θ e) − 1))."""

    theta: float

    def _rise(self, state: Values, y: Values) -> Values:
        return _softplus(_log_expm1(self.theta * _e(y)) - state)

    def after(self, state: Values | None, k: int, y: Values) -> Values:
        return self.theta * _e(y) if state is None else state + self._rise(state, y)

    def forward(self, state: Values, k: int, y: Values) -> Values:
        return _y((1 / self.theta + k) * self._rise(state, y))

    def inverse(self, state: Values, k: int, u: Values) -> Values:
        return _y(_softplus(state + _log_expm1(_e(u) / (1 / self.theta + k))) / self.theta)


@attrs.frozen
class Gumbel:
    """The state is x = (Σ e^θ)^(1/θ), and a further input multiplies it by exp(r)."""

    theta: float

    def _rise(self, x: Values, y: Values) -> Values:
        return _softplus(self.theta * np.log(_e(y) / x)) / self.theta

    def _conditional(self, x: Values, k: int, r: Values) -> Values:
        """−ln of the conditional cdf, from the generator's k-th derivative (Hofert et al. 2012)."""
        e: Values = x * np.expm1(r) + (self.theta - 1) * k * r
        if k > 1:
            lacking = np.arange(k - 1, -1, -1)[:, None]
            logs = _gumbel_terms(1 / self.theta, k)[:, None] - lacking * np.log(x)
            shares = scipy.special.softmax(logs, axis=0)
            change = (shares * np.expm1(-lacking * r)).sum(axis=0)
            exact = scipy.special.logsumexp(-lacking * r, b=shares, axis=0)
            e = e - np.where(change > -0.5, np.log1p(change), exact)
        return e

    def after(self, state: Values | None, k: int, y: Values) -> Values:
        return _e(y) if state is None else state * np.exp(self._rise(state, y))

    def forward(self, state: Values, k: int, y: Values) -> Values:
        return _y(self._conditional(state, k, self._rise(state, y)))

    def inverse(self, state: Values, k: int, u: Values) -> Values:
        x, wanted, slope = state, _e(u), (self.theta - 1) * k
        # The first two terms are convex, so Newton's steps fall to their root from above.
        r = np.minimum(wanted / (x + slope), np.log1p(wanted / x))
        for _ in range(_NEWTON_STEPS):
            grown = x * np.expm1(r)
            step = (grown + slope * r - wanted) / (grown + x + slope)
            r = r - step
            if not (step > 1e-9 * r).any():
                break
        if k > 1:
            low, high = np.log(np.minimum(r, wanted / (4 * k)) / 4), np.log(r) + 1e-6
            r = np.exp(root(lambda s: self._conditional(x, k, np.exp(s)) / wanted - 1, low, high))
        return _y(x * np.exp(_log_expm1(self.theta * r) / self.theta))


@functools.lru_cache(maxsize=256)
def _gumbel_terms(alpha: float, k: int) -> Values:
    """ln aⱼ, where the k-th derivative of exp(−s^α) is ± itself · s⁻ᵏ Σ aⱼ s^(αj)."""
    terms = np.array([alpha])
    for order in range(1, k):
        kept = terms * (order - alpha * np.arange(1, order + 1))
        terms = np.append(kept, 0) + np.append(0, alpha * terms)
    logs: Values = np.log(terms.clip(min=TINY))
    return logs


@attrs.frozen
class Frank:
    """The state is −ln w, where w = (1 − exp(−θ)) exp(−Σ t), and t is the generator's inverse."""

    theta: float

    def _t(self, y: Values) -> Values:
        below, above = scipy.special.ndtr(y), scipy.special.ndtr(-y)
        odds = (
            np.exp(-self.theta * below)
            * np.expm1(-self.theta * above)
            / np.expm1(-self.theta * below)
        )
        t: Values = np.log1p(odds)
        return t

    def _conditional(self, state: Values, k: int, t: Values) -> Values:
        """The generator's k-th derivative is w A(w)/(1 − w)ᵏ, with an Eulerian polynomial A."""
        e: Values = t + k * np.log1p(-np.expm1(-t) / np.expm1(state))
        if k > 2:
            powers = np.arange(k - 1)[:, None]
            shares = scipy.special.softmax(_eulerian(k - 1)[:, None] - powers * state, axis=0)
            change = (shares * np.expm1(-powers * t)).sum(axis=0)
            exact = scipy.special.logsumexp(-powers * t, b=shares, axis=0)
            e = e - np.where(change > -0.5, np.log1p(change), exact)
        return e

    def after(self, state: Values | None, k: int, y: Values) -> Values:
        if state is None:
            return _softplus(-_log_expm1(self.theta * scipy.special.ndtr(y)))
        return state + self._t(y)

    def forward(self, state: Values, k: int, y: Values) -> Values:
        return _y(self._conditional(state, k, self._t(y)))

    def inverse(self, state: Values, k: int, u: Values) -> Values:
        wanted, rest = _e(u), -np.expm1(-state)
        t = np.log1p(np.expm1(wanted) * rest)
        if k > 1:
            low, high = np.log(wanted) + np.log(rest / (4 * k)), np.log(t) + 1e-6
            t = np.exp(
                root(lambda s: self._conditional(state, k, np.exp(s)) / wanted - 1, low, high)
            )
        whole = math.expm1(self.theta)
        below = np.log1p(1 / (np.expm1(t) + np.exp(t) / whole))
        above = np.log1p(-whole * np.expm1(-t))
        return from_tails(below / self.theta, above / self.theta)


@functools.lru_cache(maxsize=64)
def _eulerian(n: int) -> Values:
    """The logarithms of the Eulerian numbers of order n."""
    numbers = np.ones(1)
    for order in range(2, n + 1):
        places = np.arange(order)
        numbers = np.append(numbers, 0) * (places + 1) + np.append(0, numbers) * (order - places)
    logs: Values = np.log(numbers)
    return logs
