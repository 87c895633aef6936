"""`auto` with cheap models: `python cheap_models.py FIRST_SEED [SET...]`.

A problem is given as a user would give it, so its runs include the checks of the model.
"""

import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from scipy import integrate, special, stats
from smooth_problems import generate_smooth

import relcore as rc
from relcore._problems.problem import parts_of

COST = 0.02


def helped(problem, model, name):
    models = [rc.cheap(model, COST)] if model else []
    known = {"reference": problem.reference, "name": f"{problem.name.split()[0]}, {name}"}
    return rc.Benchmark(
        problem.limit_state, problem.inputs, cheap=models, system=problem.system, **known
    )


def catalogue(name, kind, **parameters):
    problem = rc.benchmark(name, cheap=kind, **parameters)
    return helped(problem, kind and parts_of(problem).cheap[0][0].model, kind or "alone")


def noise(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=len(x))


def useless():
    for name in ("beam", "column", "second-mode"):
        problem = rc.benchmark(name)
        yield from (catalogue(name, None), catalogue(name, "poor"))
        yield helped(problem, lambda x: np.ones(len(x)), "constant")
        yield helped(problem, noise, "noise")
        yield helped(problem, lambda x, g=problem.limit_state: -g(x), "wrong sign")


def hidden(seed):
    """Two planes, of which the cheap model has the first. The second adds 10% to 100%."""
    rng = np.random.default_rng([seed, 30])
    d, cosine = rng.choice([2, 5, 12, 30, 80]), rng.choice([-1, -0.5, 0, 0, 0.5, 0.8])
    beta, slope = rng.uniform(3, 4.5), rng.choice([0.5, 1, 2, 10])
    other = stats.norm.isf(rng.uniform(0.1, 1) * special.ndtr(-beta))
    first, across = np.linalg.qr(rng.normal(size=(d, 2))).Q.T
    sine = max(1 - cosine**2, 1e-12) ** 0.5
    second = cosine * first + sine * across
    both = integrate.quad(
        lambda t: stats.norm.pdf(t) * special.ndtr((cosine * t - other) / sine), beta, 12
    )[0]
    return rc.Benchmark(
        lambda x: np.minimum(beta - x @ first, slope * (other - x @ second)),
        int(d),
        cheap=[rc.cheap(lambda x: 0.8 * (beta + 0.3 - x @ first), COST)],
        reference=special.ndtr(-beta) + special.ndtr(-other) - both,
        name=f"d={d} cosine={cosine} slope={slope}",
    )


def distorted(seed):
    """A generated problem, whose cheap model sees its inputs scaled and mixed by 0.3% to 10%."""
    problem, rng = generate_smooth(seed), np.random.default_rng([seed, 31])
    d, size = problem.dimension, 10 ** rng.uniform(-2.5, -1)
    mixing = rng.uniform(0.8, 1.2) * (np.eye(d) + size * rng.normal(size=(d, d)) / d**0.5)
    return helped(problem, lambda x: problem.limit_state(x @ mixing), f"off by {size:.3f}")


# Each set's problems, and the runs on each.
SETS = {
    "coarse": (
        lambda: [
            *(catalogue(name, "coarse") for name in ("beam", "column", "tower", "seepage")),
            catalogue("tower", "coarse", components=True),
        ],
        30,
    ),
    "useless": (lambda: [*useless()], 15),
    "hidden": (lambda: [*map(hidden, range(200))], 1),
    "distorted": (lambda: [*map(distorted, range(8100, 8130))], 1),
}


@cache
def problems(title):
    return SETS[title][0]()


def once(title, row, seed):
    problem = problems(title)[row]
    result = rc.estimate(problem, rng=seed, max_evaluations=20_000, progress=False)
    held = [low <= problem.reference <= high for low, high in map(result.interval, (0.95, 0.997))]
    error = result.probability / problem.reference - 1
    if is_wrong := not (held[1] or result.warnings):
        print(f"silently wrong by {error:+.2f}: {title} {row}, {problem.name}, seed {seed}")
    counts = result.equivalent_evaluations, result.evaluations, result.rounds
    return *counts, error, held[0], bool(result.warnings), is_wrong, "cheap" in result.route


def line(name, table):
    runs, true, rounds, errors, held, flagged, wrong, guided = np.transpose(table)
    return (
        f"{name:26} equivalent runs {np.median(runs):5.0f} (mean {runs.mean():5.0f}) true "
        f"{np.median(true):4.0f} rounds {np.median(rounds):3.0f} bias {errors.mean():+.3f} RMSE "
        f"{np.mean(errors**2) ** 0.5:.3f} coverage {held.mean():.3f} flagged {flagged.sum():.0f} "
        f"wrong {wrong.sum():.0f}/{len(runs)} guided {guided.mean():.2f}"
    )


if __name__ == "__main__":
    for title in sys.argv[2:] or SETS:
        repeats, names = SETS[title][1], [problem.name for problem in problems(title)]
        seeds = int(sys.argv[1]) + np.arange(len(names) * repeats)
        jobs = [(title, i // repeats, int(seed)) for i, seed in enumerate(seeds)]
        with ProcessPoolExecutor(2) as pool:
            table = np.array([*pool.map(once, *zip(*jobs, strict=True))], float)
        for name, rows in zip(names * (repeats > 1), np.split(table, len(names)), strict=False):
            print(line(name, rows))
        print(line(f"all of {title}", table), flush=True)
