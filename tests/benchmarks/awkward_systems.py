"""Systems whose components are far from planes, and some from the peers' manuals."""

from functools import partial

import numpy as np
from scipy import integrate, special, stats

import relcore as rc


def any_of(*chances):
    return -np.expm1(np.log1p(-np.hstack(chances)).sum())


def norms(x):
    return 5.4 - np.linalg.norm(x.reshape(len(x), -1, 3), axis=2)


def bowl(x):
    return np.column_stack([4.2 - x[:, 0], 56 - np.square(x[:, 1:]).sum(axis=1)])


def shared_load(x):
    return x[:, :20] - x[:, 20:].sum(axis=1, keepdims=True)


def shared_load_reference():
    resistance, load = stats.lognorm(0.08, scale=50), stats.gamma(24)
    return integrate.quad(
        lambda s: (1 - resistance.sf(s) ** 20) * load.pdf(s), 20, 90, epsabs=0, points=[40, 50]
    )[0]


def rounded(x):
    return np.round(4.5 - x, 2)


def pass_or_fail(x):
    return np.where(x < 4, 1.0, -1.0)


def with_a_switch(x):
    return np.column_stack([4.4 - x[:, :5], np.where(x[:, 5] > 4.2, -1, 6 - x[:, 6])])


def among_planes(components, x):
    """With twelve more components, each on an input of its own."""
    return np.column_stack([components(x[:, 12:]), 4.8 - x[:, :12]])


def degrading(x):
    return x[:, :1] * (1 - 0.004 * np.arange(1, 51)) - x[:, 1:]


def field(places, correlation):
    values, vectors = np.linalg.eigh(correlation(places[:, None] - places))
    kept = values > 1e-9 * values[-1]
    return vectors[:, kept] * values[kept] ** 0.5


def linear(offsets, matrix, x):
    return offsets - x @ matrix.T


def load_process():
    """Sudret (2008), Probabilistic Engineering Mechanics 23."""
    times = np.arange(201) / 4
    load = 0.5 * field(times, lambda lag: np.exp(-((lag / 10) ** 2)))
    matrix = np.column_stack([np.full(201, -0.3), load])
    return partial(linear, 2 - 0.01 * times, matrix), matrix.shape[1], 1.5816e-2


def length_effect():
    """From the examples of Deltares' probabilistic library."""
    places = np.arange(0, 1001, 5.0)
    first = field(places, lambda lag: 0.45 + 0.55 * np.exp(-((lag / 100) ** 2)))
    second = field(places, lambda lag: 0.55 + 0.45 * np.exp(-((lag / 200) ** 2)))
    matrix = np.hstack([first, second])
    return partial(linear, 2.9, matrix), matrix.shape[1], 0.13098


def awkward_systems():
    tail = special.ndtr
    cases = {
        "norms": (norms, 30, any_of([stats.chi.sf(5.4, 3)] * 10)),
        "bowl": (bowl, 21, any_of(tail(-4.2), stats.chi2.sf(56, 20))),
        "shared load": (
            shared_load,
            [stats.lognorm(0.08, scale=50)] * 20 + [stats.gamma(2)] * 12,
            shared_load_reference(),
        ),
        "rounded": (rounded, 30, any_of([tail(-4.495)] * 30)),
        "pass or fail": (pass_or_fail, 6, any_of([tail(-4.0)] * 6)),
        "a switch": (with_a_switch, 7, any_of([tail(-4.4)] * 5, tail(-4.2), tail(-6.0))),
        "bowl among planes": (
            partial(among_planes, bowl),
            33,
            any_of(tail(-4.2), stats.chi2.sf(56, 20), [tail(-4.8)] * 12),
        ),
        "a switch among planes": (
            partial(among_planes, with_a_switch),
            19,
            any_of([tail(-4.4)] * 5, tail(-4.2), tail(-6.0), [tail(-4.8)] * 12),
        ),
        "degrading": (
            degrading,
            [rc.lognormal(mean=3.5, std=0.35), *[rc.gumbel(mean=1, std=0.25)] * 50],
            2.11935e-3,
        ),
        "load process": load_process(),
        "length effect": length_effect(),
    }
    return [
        rc.Benchmark(margins, inputs, system="series", reference=float(reference), name=name)
        for name, (margins, inputs, reference) in cases.items()
    ]
