"""Small discretised models that stand for costly ones, with tens of inputs and few modes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from relcore import Benchmark, InputError, cheap, gumbel, lognormal, normal
from relcore.protocols import Points, Values
from relcore.sampling import System
from relcore_problems._practice import in_either_form
from relcore_problems._sources import CLOSED_FORM, OURS, QUADRATURE, SAMPLING

_BAYS, _STOREYS = 6, 8
_COST = 0.02  # Of a cheap model's run.


def _helped(kind: str | None, **models: Callable[..., Any]) -> list[Any]:
    """The cheap model of that kind: "coarse" is a good one, and "poor" misleads."""
    if kind is not None and kind not in list(models):
        raise InputError(f"cheap must be {' or '.join(map(repr, models))}, not {kind!r:.80}.")
    return [cheap(models[kind], _COST, name=kind)] if kind else []


def _sampled(reference: float, cov: float) -> dict[str, Any]:
    known = {"reference": reference, "reference_method": SAMPLING, "reference_cov": cov}
    return {**known, "source": OURS, "tags": ["costly"]}


@functools.cache
def _field(cells: int, terms: int, length: float) -> Points:
    """A cosine series at the middles of cells on [0, 1], with a mean variance of one."""
    orders = np.arange(terms)
    spectrum = 1 / (1 + (math.pi * length * orders) ** 2)
    sizes = np.sqrt((2 - (orders == 0)) * spectrum / spectrum.sum())
    basis: Points = sizes * np.cos(math.pi * np.outer(np.arange(cells) + 0.5, orders) / cells)
    return basis


@functools.cache
def _flexibilities() -> Points:
    """For each load and bar, its force times that from a unit load at midspan, times its length."""
    span, nodes = 4.0 * _BAYS, 2.0 + 4 * np.arange(_BAYS)
    places = np.append(nodes, span / 2)[:, None]
    pivots = np.append(nodes, nodes[:-1] + 2)
    moments = np.minimum(pivots, places) * (span - np.maximum(pivots, places)) / span
    shears = (1 + 2 * np.arange(2 * _BAYS) < places) - places / span
    # A bar's sign is the same under both loads, and so drops out of the product.
    forces = np.hstack([moments / 2, math.sqrt(2) * shears])
    lengths = np.repeat([4, math.sqrt(8)], [len(pivots), 2 * _BAYS])
    flexibilities: Points = forces[:-1] * forces[-1] * lengths
    return flexibilities


def _truss(x: Points) -> Values:
    areas, moduli, loads = np.split(x, [4 * _BAYS - 1, 8 * _BAYS - 2], axis=1)
    margins: Values = 0.112 - (loads @ _flexibilities() / (areas * moduli)).sum(axis=1)
    return margins


def truss() -> Benchmark:
    """The deflection of a Warren truss, each of whose 23 bars has its own area and modulus."""
    inputs = [lognormal(mean=2e-3, cov=0.1)] * (2 * _BAYS - 1)
    inputs += [lognormal(mean=1e-3, cov=0.1)] * (2 * _BAYS)
    inputs += [lognormal(mean=2.1e11, cov=0.1)] * len(inputs) + [gumbel(mean=5e4, cov=0.15)] * _BAYS
    return Benchmark(_truss, inputs, **_sampled(7.753e-5, 0.004))


def _beam(x: Points, cells: int = 256) -> Values:
    levers = 1 - (np.arange(cells) + 0.5) / cells
    compliances = np.exp(-0.3 * x[:, :-1] @ _field(cells, 100, 0.1).T)
    margins: Values = 3.6 - x[:, -1] * (compliances @ (3 * levers**2 / cells))
    return margins


def beam(cheap: str | None = None) -> Benchmark:
    """The tip of a cantilever whose stiffness is a lognormal field."""
    inputs = [*[normal(mean=0, std=1)] * 100, gumbel(mean=1, cov=0.2)]
    models = _helped(cheap, coarse=partial(_beam, cells=32), poor=partial(_beam, cells=8))
    return Benchmark(_beam, inputs, cheap=models, **_sampled(6.742e-6, 0.004))


def _column(x: Points, cells: int = 200) -> Values:
    from scipy.linalg import eigvalsh_tridiagonal

    loads = [
        eigvalsh_tridiagonal(2 * k, -np.sqrt(k[1:] * k[:-1]), select="i", select_range=(0, 0))[0]
        for k in x[:, np.arange(1, cells) * 20 // cells]
    ]
    margins: Values = (cells / math.pi) ** 2 * np.array(loads) - x[:, -1]
    return margins


def column(cheap: str | None = None) -> Benchmark:
    """The buckling load of a pinned column of 20 segments, as the least eigenvalue."""
    inputs = [*[lognormal(mean=1, cov=0.25)] * 20, gumbel(mean=0.45, cov=0.12)]
    models = _helped(cheap, coarse=partial(_column, cells=40), poor=partial(_column, cells=6))
    return Benchmark(_column, inputs, cheap=models, **_sampled(1.341e-5, 0.006))


def _flow(conductivities: Points) -> float:
    """By finite volumes, from a head of one at the first row to zero at the last."""
    from scipy.linalg import solveh_banded

    cells, resistances = len(conductivities), 0.5 / conductivities
    bands, inflow = np.zeros((cells + 1, cells, cells)), np.zeros((cells, cells))
    bands[1, :, :-1] = -1 / (resistances[:, 1:] + resistances[:, :-1])
    bands[-1, :-1] = -1 / (resistances[1:] + resistances[:-1])
    bands[0] = -bands[1] - np.roll(bands[1], 1, axis=1) - bands[-1] - np.roll(bands[-1], 1, axis=0)
    bands[0, [0, -1]] += 2 * conductivities[[0, -1]]
    inflow[0] = 2 * conductivities[0]
    heads = solveh_banded(bands.reshape(cells + 1, -1), inflow.ravel(), lower=True)
    return float(2 * conductivities[-1] @ heads[-cells:])


def _seepage(x: Points, cells: int = 24) -> Values:
    basis = _field(cells, 8, 0.2)
    return np.array([5.0 - _flow(np.exp(basis @ row.reshape(8, 8) @ basis.T)) for row in x])


def seepage(cheap: str | None = None) -> Benchmark:
    """The flow through a square of soil whose conductivity is a lognormal field."""
    models = _helped(cheap, coarse=partial(_seepage, cells=12))
    return Benchmark(_seepage, 64, cheap=models, **_sampled(2.465e-5, 0.014))


def _tower(x: Points, steps: int = 300) -> Points:
    stiffnesses = 1000 * np.linspace(1, 0.5, _STOREYS) * x[:, :_STOREYS]
    masses, sizes, periods = x[:, _STOREYS:-2], x[:, [-2]], x[:, [-1]]
    # These are relative to the floor below.
    drifts, speeds, peaks = np.zeros((3, len(x), _STOREYS))
    step = 1.5 / steps
    for time in step * np.arange(steps):
        peaks = np.maximum(peaks, np.abs(drifts))
        shears = stiffnesses * (0.5 * drifts + 0.01 * np.tanh(50 * drifts) + 0.004 * speeds)
        pulse = sizes * np.sin(2 * math.pi * np.minimum(time / periods, 1))
        floors = np.diff(shears, axis=1, append=0) / masses + pulse
        speeds = speeds + step * np.diff(floors, axis=1, prepend=0)
        drifts = drifts + step * speeds
    margins: Points = 0.13 - peaks
    return margins


def _tower_margin(x: Points, steps: int) -> Values:
    return np.asarray(_tower(x, steps).min(axis=1))


def tower(components: bool = False, cheap: str | None = None) -> Benchmark:
    """The largest storey drift of a softening building under a pulse."""
    inputs = [lognormal(mean=1, cov=0.1)] * _STOREYS + [lognormal(mean=1, cov=0.05)] * _STOREYS
    inputs += [lognormal(mean=2, cov=0.3), lognormal(mean=0.8, cov=0.15)]
    models = _helped(cheap, coarse=partial(_tower if components else _tower_margin, steps=75))
    known = _sampled(1.207e-4, 0.016) | {"cheap": models}
    return in_either_form(_tower, inputs, System(_STOREYS, least=1), components, **known)


@functools.cache
def _axes(dimension: int, apart: bool) -> Points:
    """Two orthonormal columns that mix all the inputs, from one fixed seed or from two."""
    drawn = np.random.default_rng(dimension).standard_normal((dimension, 2))
    if not apart:
        return np.linalg.qr(drawn).Q
    seeds = (dimension, dimension + 1)
    drawn = np.column_stack([np.random.default_rng(x).standard_normal(dimension) for x in seeds])
    axes, triangle = np.linalg.qr(drawn)
    return np.asarray(axes * np.sign(np.diag(triangle)))


def _second_mode(x: Points) -> Values:
    margins: Values = ((4 - x @ _axes(20, apart=True)) * [1, 2]).min(axis=1)
    return margins


def _first_mode(x: Points) -> Values:
    margins: Values = 4.2 - x @ _axes(20, apart=True)[:, 0]
    return margins


def second_mode(cheap: str | None = None) -> Benchmark:
    """Two equally likely planes, of which the slope at the origin shows one."""
    reference = -math.expm1(2 * special.log_ndtr(4))
    known: dict[str, Any] = {"source": OURS, "tags": ["costly", "several-regions", "misleading"]}
    known["cheap"] = _helped(cheap, poor=_first_mode)
    return Benchmark(_second_mode, 20, reference=reference, reference_method=CLOSED_FORM, **known)


def _diverging(x: Points) -> Values:
    along, across = (x @ _axes(14, apart=False)).T
    return np.where(0.9 * along + math.sqrt(0.19) * across > 3.9, np.nan, 3.8 - along)


def diverging() -> Benchmark:
    """A plane, and a solver that gives NaN beyond another. That is 48% of all failure."""
    known: dict[str, Any] = {"source": OURS, "tags": ["costly", "invalid"], "on_invalid": "fail"}
    return Benchmark(_diverging, 14, reference=1.000697e-4, reference_method=QUADRATURE, **known)
