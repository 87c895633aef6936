"""Problems shaped like practice, with a mode of failure for every year, member or time step."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import relcore
from relcore import Benchmark, InputError
from relcore.protocols import Points, Values
from relcore.sampling import System
from relcore_problems._papers import check_dimension
from relcore_problems._sources import CLOSED_FORM, OURS, QUADRATURE, SAMPLING

_OMEGA, _DAMPING = 2 * math.pi, 0.05


def _combined(margins: Callable[[Points], Points], system: System, x: Points) -> Values:
    return system.margin(margins(x))


def in_either_form(
    margins: Callable[[Points], Points], inputs: Any, system: System, components: bool, **known: Any
) -> Benchmark:
    if not isinstance(components, bool):
        raise InputError(f"components must be true or false, not {components!r:.80}.")
    known = {"source": OURS, "tags": ["many-modes", *["system"] * components], **known}
    if not components:
        return Benchmark(partial(_combined, margins, system), inputs, **known)
    rule = system.cut_sets or ("series" if system.least == 1 else system.least)
    return Benchmark(margins, inputs, system=rule, **known)


@functools.cache
def _turn(dimension: int) -> Points:
    """An orthogonal matrix that mixes all the inputs: the cosine transform of the fourth kind."""
    halves = np.arange(dimension) + 0.5
    matrix: Points = np.cos(np.pi / dimension * np.outer(halves, halves)) * (2 / dimension) ** 0.5
    return matrix


def _service_life(x: Points) -> Points:
    margins: Points = x[:, :1] * (1 - 0.003 * np.arange(50)) - x[:, 1:]
    return margins


def service_life(components: bool = True) -> Benchmark:
    """A degrading member under 50 yearly loads."""
    inputs = [relcore.lognormal(mean=4.4, cov=0.1), *[relcore.gumbel(mean=1, cov=0.25)] * 50]
    known = {"reference": 3.3506e-5, "reference_method": QUADRATURE}
    return in_either_form(_service_life, inputs, System(50, least=1), components, **known)


def _below(levels: Values | float, x: Points) -> Points:
    return levels - x


def weakest_link(dim: int = 100, beta: float = 4.8, components: bool = True) -> Benchmark:
    """A chain of `dim` independent links."""
    check_dimension(dim, multiple=1)
    reference = -math.expm1(dim * special.log_ndtr(beta))
    known = {"reference": reference, "reference_method": CLOSED_FORM}
    margins = partial(_below, float(beta))
    return in_either_form(margins, dim, System(dim, least=1), components, **known)


def k_of_n(dim: int = 20, k: int = 3, beta: float = 2.6, components: bool = True) -> Benchmark:
    """At least `k` of `dim` independent members fail."""
    check_dimension(dim, multiple=1)
    if not isinstance(k, int | np.integer) or not 1 <= k <= dim:
        raise InputError(f"k must be a whole number from 1 to dim, not {k!r:.80}.")
    reference = float(special.bdtrc(k - 1, dim, special.ndtr(-beta)))
    known = {"reference": reference, "reference_method": CLOSED_FORM}
    margins = partial(_below, float(beta))
    return in_either_form(margins, dim, System(dim, least=k), components, **known)


def corners(components: bool = True) -> Benchmark:
    """Four cut sets of two independent members."""
    betas = 2.6 + 0.1 * np.arange(4)
    reference = 1 - float(np.prod(1 - special.ndtr(-betas) ** 2))
    system = System(8, cut_sets=((0, 1), (2, 3), (4, 5), (6, 7)))
    known = {"reference": reference, "reference_method": CLOSED_FORM}
    return in_either_form(partial(_below, betas.repeat(2)), 8, system, components, **known)


@functools.cache
def _soil() -> Points:
    depths = np.linspace(0, 1, 100)
    return np.linalg.cholesky(np.exp(-np.abs(depths[:, None] - depths) / 0.2)).astype(float)


def _slope(x: Points) -> Points:
    margins: Points = np.expm1(0.3 * (4.5 + x @ _soil().T))
    return margins


def slope(components: bool = True) -> Benchmark:
    """A slope of 100 correlated soil layers, any of which may slip."""
    known = {"reference": 1.57415e-4, "reference_method": QUADRATURE}
    return in_either_form(_slope, 100, System(100, least=1), components, **known)


@functools.cache
def _responses() -> Points:
    """Row k gives the displacement at step k; the last has a deviation of one."""
    times = 0.02 * (np.arange(500)[:, None] - np.arange(500) + 1).clip(min=0)
    impulse = np.exp(-_DAMPING * _OMEGA * times) * np.sin(_OMEGA * (1 - _DAMPING**2) ** 0.5 * times)
    scaled: Points = impulse / np.linalg.norm(impulse[-1])
    return scaled


def _first_passage(x: Points) -> Points:
    margins: Points = 4.6 - np.abs(x @ _responses().T)
    return margins


def first_passage(components: bool = True) -> Benchmark:
    """A linear oscillator under white noise leaves its band in one of 500 time steps."""
    known = {"reference": 2.1525e-4, "reference_method": SAMPLING, "reference_cov": 0.001}
    return in_either_form(_first_passage, 500, System(500, least=1), components, **known)


def _yielding(noise: Points) -> Points:
    x, v, z = np.zeros((3, len(noise)))
    path = np.empty(noise.shape[::-1])
    for step, load in enumerate(noise.T):
        v = v + 0.04 * (35 * load - 2 * _DAMPING * _OMEGA * v - _OMEGA**2 * (0.3 * x + 0.7 * z))
        path[step] = x = x + 0.04 * v
        z = np.minimum(np.maximum(z + 0.04 * v, -2), 2)
    margins: Points = 4 - np.abs(path.T)
    return margins


def yielding(components: bool = True) -> Benchmark:
    """An oscillator that yields leaves its band in one of 150 time steps."""
    known = {"reference": 1.965e-4, "reference_method": SAMPLING, "reference_cov": 0.016}
    return in_either_form(_yielding, 150, System(150, least=1), components, **known)


def _curved_members(x: Points) -> Points:
    along, across = np.split(x @ _turn(48), 2, axis=1)
    margins: Points = 4.7 - along + 0.08 * (-1.0) ** np.arange(1, 25) * across**2
    return margins


def curved_members(components: bool = True) -> Benchmark:
    """24 members whose boundaries bend towards the origin and away from it in turn."""
    known = {"reference": 4.1513e-5, "reference_method": QUADRATURE}
    return in_either_form(_curved_members, 48, System(24, least=1), components, **known)


def _mixed_units(x: Points) -> Points:
    margins: Points = np.array([2e7, 2e-3]) * (np.array([4, 4.3]) - x @ _turn(30)[:, :2])
    return margins


def mixed_units(components: bool = True) -> Benchmark:
    """A stress in pascals beside a deflection in metres."""
    reference = 1 - float(special.ndtr(4) * special.ndtr(4.3))
    known = {"reference": reference, "reference_method": CLOSED_FORM}
    return in_either_form(_mixed_units, 30, System(2, least=1), components, **known)


def _bundle(strengths: Points) -> Values:
    margins: Values = (np.arange(20, 0, -1) * np.sort(strengths, axis=1)).max(axis=1) - 11.4
    return margins


def bundle() -> Benchmark:
    """Daniels' bundle of 20 brittle fibres that share a load."""
    from scipy import stats

    return Benchmark(
        _bundle,
        [stats.weibull_min(10)] * 20,
        reference=9.3195e-6,
        reference_method=CLOSED_FORM,
        source=OURS,
        tags=["many-modes"],
    )


_EDGES = [(i, i + 1) for i in range(9) if i % 3 < 2] + [(i, i + 3) for i in range(6)]


def _network(down: Points) -> Values:
    reached = np.tile(np.arange(9)[:, None] == 0, len(down))
    for _ in range(8):  # No path has more edges.
        for (a, b), is_down in zip(_EDGES, down.T, strict=True):
            reached[[a, b]] |= (reached[a] | reached[b]) & (is_down == 0)
    return np.where(reached[8], 1.0, -1.0)


def network() -> Benchmark:
    """Opposite corners of a grid of 3 by 3 nodes are cut apart; the inputs are discrete."""
    from scipy import stats

    return Benchmark(
        _network,
        [stats.bernoulli(0.005)] * 12,
        reference=5.0999e-5,
        reference_method=CLOSED_FORM,
        source=OURS,
        tags=["many-modes", "discrete"],
    )


def _energy(x: Points) -> Values:
    margins: Values = 34 - np.square(x @ _turn(50)) @ np.arange(1, 51) ** -0.5
    return margins


def energy() -> Benchmark:
    """A weighted sum of 50 squares exceeds its limit."""
    return Benchmark(
        _energy,
        50,
        reference=1.01877e-5,
        reference_method=QUADRATURE,
        source=OURS,
        tags=["many-modes", "curved"],
    )
