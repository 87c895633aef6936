"""The questions around one probability: `python design_jobs.py REPEATS [NAME...]`.

Each job gives its answer, its relative errors, and whether each 95% interval holds. The references
are by closed form or quadrature, and the truss's by importance sampling to about 0.5%.
"""

import functools
import sys

import numpy as np
from scipy import special, stats

import relcore as rc
from relcore._problems.problem import parts_of
from relcore_problems._costly import _truss

R, G = rc.lognormal(mean=1, std=0.15), rc.normal(mean=1, std=0.1)
LEVELS = np.linspace(-2, 8, 28)


def one_load(cov):
    inputs = {"z": 10, "R": R, "G": rc.normal(mean=2, std=0.2), "Q": rc.gumbel(mean=3, cov=cov)}
    return rc.Problem(lambda z, R, G, Q: z * R - G - Q, inputs)


def two_loads(leading):
    first, second = ((1, 0.77), (0.89, 1))[leading - 1]
    loads = {"Q1": rc.gumbel(mean=first, std=0.2), "Q2": rc.gumbel(mean=second, std=0.4)}
    return rc.Problem(
        lambda z, R, G, Q1, Q2: z * R - 0.4 * G - 0.6 * Q1 - 0.3 * Q2,
        {"z": 3, "R": R, "G": G, **loads},
    )


def flat():
    return rc.Problem(
        lambda theta, u: np.exp(-theta * (u[:, :3] @ [1, 2, 3])) - u[:, 3] + 1.5,
        {"theta": 0.5, "u": rc.repeated(rc.normal(mean=0, std=1), 4)},
    )


def levee(h=0.0):
    inputs = {"T": rc.lognormal(mean=6, std=2), "H": rc.lognormal(mean=3, std=1)}
    inputs |= {"c": rc.lognormal(mean=10, std=0.05), "h": h}
    return rc.Problem(lambda c, h, T, H: c - h - T * np.sqrt(9.81 * H / (2 * np.pi)) / 3, inputs)


def levee_exact(levels):
    """The run-up is lognormal."""
    variance = np.log1p(1 / 9)
    median = 6 * (3 * 9.81 / (2 * np.pi)) ** 0.5 / 3 * np.exp(-0.75 * variance)
    nodes, weights = special.roots_hermitenorm(30)
    crests = rc.lognormal(mean=10, std=0.05).ppf(special.ndtr(nodes).clip(1e-15, 1 - 1e-15))
    beyond = stats.lognorm.sf(crests - np.c_[levels], (1.25 * variance) ** 0.5, scale=median)
    return beyond @ weights / weights.sum()


def three_constraints():
    def at(g):
        return lambda d1, d2: rc.Problem(
            g, {"X1": rc.normal(mean=d1, std=0.3), "X2": rc.normal(mean=d2, std=0.3)}
        )

    return [
        at(lambda X1, X2: X1**2 * X2 / 20 - 1),
        at(lambda X1, X2: (X1 + X2 - 5) ** 2 / 30 + (X1 - X2 - 12) ** 2 / 120 - 1),
        at(lambda X1, X2: 80 / (X1**2 + 8 * X2 + 5) - 1),
    ]


def column():
    inputs = {"k": rc.lognormal(mean=0.6, std=0.06), "E": rc.lognormal(mean=1e4, std=500)}
    inputs |= {"L": rc.lognormal(mean=3000, std=30), "b": 250, "h": 250}
    return rc.Problem(
        lambda k, E, L, b, h: k * np.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6, inputs
    )


def proof_load(likelihood=lambda R: R > 180):
    inputs = {"R": rc.lognormal(mean=200, std=30), "S": rc.gumbel(mean=90, std=15)}
    return rc.Problem(lambda R, S: R - S, inputs, likelihood=likelihood)


def inspection(of_crack):
    return rc.Problem(
        lambda a0, K: 25 - a0 * np.exp(np.minimum(30 * K, 600)),
        {"a0": rc.lognormal(mean=0.5, std=0.25), "K": rc.lognormal(mean=0.08, std=0.024)},
        likelihood=lambda a0, K: of_crack(a0 * np.exp(np.minimum(15 * K, 300))),
    )


TRUSS_INPUTS = {
    "areas": rc.repeated(rc.lognormal(mean=2e-3, cov=0.1), 11),
    "webs": rc.repeated(rc.lognormal(mean=1e-3, cov=0.1), 12),
    "moduli": rc.repeated(rc.lognormal(mean=2.1e11, cov=0.1), 23),
    "loads": rc.repeated(rc.gumbel(mean=5e4, cov=0.15), 6),
}
FACTORS = np.linspace(0.85, 1.12, 10)


def truss():
    """The catalogue's, with a factor k on the bars' areas."""
    return rc.Problem(
        lambda k, areas, webs, moduli, loads: _truss(
            np.hstack([np.c_[k] * np.hstack([areas, webs]), moduli, loads])
        ),
        {"k": 1.0, **TRUSS_INPUTS},
    )


@functools.cache
def truss_tail():
    """Rising factors, and the probability at each. The deflection goes with 1/k."""
    rng, inputs = np.random.default_rng(0), parts_of(rc.benchmark("truss")).inputs

    def needs(u):
        return 1 - _truss(inputs.to_physical(u)) / 0.112

    centres = [np.zeros(52)]
    for _ in range(3):
        u = centres[-1] + rng.standard_normal((20_000, 52))
        top = u[np.argsort(-needs(u))[:1500]]
        centres.append(special.softmax(-top @ centres[-1] / 2) @ top)
    centres, found, logs = np.array(centres[1:]), [], []
    for centre in centres.repeat(12, axis=0):
        u = centre + rng.standard_normal((40_000, 52))
        found.append(needs(u))
        logs.append(-special.logsumexp(u @ centres.T - (centres**2).sum(axis=1) / 2, axis=1))
    found, weights = np.concatenate(found), 3 * np.exp(np.concatenate(logs))
    factors = np.linspace(0.8, 1.2, 201)
    return factors, np.array([weights[found >= k].sum() for k in factors]) / len(found)


def truss_factor(probability):
    factors, tail = truss_tail()
    return np.interp(-np.log(probability), -np.log(tail), factors)


def truss_solved(**options):
    return solved(truss, "k", (0.7, 1.5), 4.2, truss_factor(special.ndtr(-4.2)), **options)


def truss_quantile(**options):
    problem = rc.Problem(lambda x: _truss(x) - 0.112, parts_of(rc.benchmark("truss")).given[1])
    return quantile_of(problem, -0.112 * truss_factor(1e-5), **options)


def truss_curve(**options):
    curve, (factors, tail) = rc.curve(truss(), {"k": FACTORS}, **options), truss_tail()
    exact = np.exp(np.interp(FACTORS, factors, np.log(tail)))
    return curve, curve.probability / exact - 1, holds(curve.interval(), exact)


def holds(interval, exact):
    return (interval[0] <= exact) & (exact <= interval[1])


def solved(problem, name, ends, beta, exact, **options):
    design = rc.solve(problem(), {name: ends}, beta=beta, **options)
    return design, design.values[name] / exact - 1, holds(design.interval(name), exact)


def quantile_of(problem, exact, **options):
    found = rc.quantile(problem, 1e-5, **options)
    return found, found.value / exact - 1, holds(found.interval(), exact)


def levee_curve(**options):
    curve, exact = rc.curve(levee(), {"h": LEVELS}, **options), levee_exact(LEVELS)
    return curve, curve.probability / exact - 1, holds(curve.interval(), exact)


def cheapest(cost, problems, ranges, exact, **options):
    design = rc.optimize(cost, problems, ranges, **options)
    covered = [holds(design.interval(name), x) for name, x in zip(ranges, exact, strict=True)]
    return design, design.cost / cost(*exact) - 1, covered


def updated(problem, exact, evidence, **options):
    result = rc.estimate(problem, **options)
    assert abs(result.evidence / evidence - 1) < 6 * result.evidence_cov
    return result, result.probability / exact - 1, holds(result.interval(), exact)


job = functools.partial
JOBS = {
    "solve, V = 0.2": job(solved, job(one_load, 0.2), "z", (5, 20), 3.8, 11.2982),
    "solve, V = 0.4": job(solved, job(one_load, 0.4), "z", (5, 20), 3.8, 15.5709),
    "solve, Q1 leads": job(solved, job(two_loads, 1), "z", (1, 6), 4.3, 3.14388),
    "solve, Q2 leads": job(solved, job(two_loads, 2), "z", (1, 6), 4.3, 3.14850),
    "solve, flat": job(solved, flat, "theta", (0.05, 2), 2, 0.785689),
    "quantile, 2 inputs": job(
        quantile_of,
        rc.Problem(lambda x: x[:, 0] / x[:, 1], [R, R]),
        np.exp(-4.264891 * (2 * np.log1p(0.0225)) ** 0.5),
    ),
    "quantile, 10 inputs": job(
        quantile_of,
        rc.Problem(lambda x: -x.sum(axis=1), [rc.gamma(mean=2, std=1)] * 10),
        -stats.gamma.isf(1e-5, 40, scale=0.5),
    ),
    "quantile, two sides": job(
        quantile_of, rc.Problem(lambda x: -np.abs(x.sum(axis=1)), 4), 2 * special.ndtri(0.5e-5)
    ),
    "curve": levee_curve,
    "three constraints": job(
        cheapest,
        lambda d1, d2: d1 + d2,
        three_constraints(),
        {"d1": (0, 10), "d2": (0, 10)},
        (3.45393, 3.27499),
        beta=3,
    ),
    "column": job(
        cheapest,
        lambda b, h: b * h,
        [column()],
        {"b": (150, 350), "h": (150, 350)},
        (238.452, 238.452),
        probability=0.05,
        constraints=[lambda b, h: b - h],
    ),
    "proof load": job(updated, proof_load(), 5.18074e-5, 0.736223),
    "nothing found": job(updated, inspection(lambda a: np.exp(-a / 1.5)), 4.61118e-3, 0.376217),
    "measured": job(updated, inspection(stats.norm(2, 0.3).pdf), 6.19351e-4, 0.295620),
    "truss, solve": truss_solved,
    "truss, quantile": truss_quantile,
    "truss, curve": truss_curve,
}


def one_code(method, **options):
    """The factors γM and γQ that bring four designs nearest to β = 4.2, from a curve for each."""
    from scipy import interpolate, optimize

    load, sizes, shares, betas = (
        rc.gumbel(mean=1, std=0.4),
        np.geomspace(2, 8, 16),
        (0.2, 0.4, 0.6, 0.8),
        [],
    )
    for a in shares:
        inputs = {"z": 1.0, "a": a, "R": R, "G": G, "Q": load}
        problem = rc.Problem(lambda z, a, R, G, Q: z * R - (1 - a) * G - a * Q, inputs)
        found = rc.curve(problem, {"z": sizes * (0.55 + a)}, method=method, **options)
        betas.append(interpolate.CubicSpline(np.log(found.x), found.beta))

    def misses(factors):
        rule = [
            factors[0] * (1 - a + a * factors[1] * load.ppf(0.98)) / R.ppf(0.05) for a in shares
        ]
        return [beta(np.log(z)) - 4.2 for beta, z in zip(betas, rule, strict=True)]

    return optimize.least_squares(misses, [1.2, 1.5]).x


if __name__ == "__main__":
    print("job, median and largest evaluations, RMSE and largest error, coverage, flagged")
    for name in [x for x in JOBS if any(y in x for y in sys.argv[2:] or [""])]:
        runs = [JOBS[name](rng=8000 + seed) for seed in range(int(sys.argv[1]))]
        counts, errors = [x.evaluations for x, _, _ in runs], np.array([x for _, x, _ in runs])
        print(
            f"{name:20} {np.median(counts):7,.0f} {max(counts):7,} "
            f"{np.sqrt(np.mean(errors**2, axis=0)).max():.4f} {np.abs(errors).max():.4f} "
            f"{np.mean([x for _, _, x in runs], axis=0).min():.0%} "
            f"{np.mean([bool(x.warnings) for x, _, _ in runs]):.0%}",
            flush=True,
        )
    if "code" in sys.argv[2:] or not sys.argv[2:]:
        print("one code:", one_code("form"), one_code("auto", rng=1, target_cov=0.02))
