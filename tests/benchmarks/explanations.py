"""How well `importance` and `sensitivity` hold over many runs, against closed forms."""

import math

import numpy as np
from scipy import special

import relcore as rc

SEEDS = range(7000, 7200)
MOMENTS = {"R": {"mean": 200.0, "std": 20.0}, "S": {"mean": 100.0, "std": 20.0}}
PEARSON = 0.3


def lognormal_probability(moments, pearson):
    """P[R ≤ S] for two lognormals."""
    covs = [law["std"] / law["mean"] for law in moments.values()]
    variances = np.log1p(np.square(covs))
    logs = np.log([law["mean"] for law in moments.values()]) - variances / 2
    variance = variances.sum() - 2 * math.log1p(pearson * covs[0] * covs[1])
    return special.ndtr((logs[1] - logs[0]) / math.sqrt(variance))


def derivative(probability, moments, name, moment):
    """Of a closed form, by central differences."""
    step = 1e-4 * moments[name]["std"]
    low, high = (
        probability(moments | {name: moments[name] | {moment: moments[name][moment] + shift}})
        for shift in (-step, step)
    )
    return (high - low) / (2 * step)


def sensitivities():
    inputs = {name: rc.lognormal(**law) for name, law in MOMENTS.items()}
    problem = rc.Problem(lambda R, S: R - S, inputs, correlation={("R", "S"): PEARSON})
    keys = [(name, moment) for name in MOMENTS for moment in ("mean", "std")]
    exact = [derivative(lambda m: lognormal_probability(m, PEARSON), MOMENTS, *k) for k in keys]
    for method in ("auto", "ice", "subset", "sis"):
        runs = [rc.estimate(problem, method, rng=seed).sensitivity for seed in SEEDS]
        found, errors = (
            np.array([[getattr(run[name], moment + end) for name, moment in keys] for run in runs])
            for end in ("", "_error")
        )
        bias, covered = found.mean(axis=0) / exact - 1, np.abs(found - exact) <= 2 * errors
        print(f"{method}: bias {bias.round(3)}, within two errors {covered.mean(axis=0)}")


def importances():
    def two_of_many(x):
        return 3.5 - np.maximum(np.abs(x[:, 0]), np.abs(x[:, 1]))

    problems = {
        "rp111": (rc.benchmark("rp111"), [0.5, 0.5]),
        "four-planes": (rc.benchmark("four-planes"), [1 / 200] * 200),
        "two of 200": (rc.Problem(two_of_many, 200), [0.5, 0.5] + [0] * 198),
    }
    for name, (problem, exact) in problems.items():
        runs = [rc.estimate(problem, rng=seed).importance for seed in SEEDS[:40]]
        misplaced = [np.abs(np.array(list(run.values())) - exact).sum() / 2 for run in runs]
        print(f"{name}: misplaced share {np.mean(misplaced):.3f}, at most {max(misplaced):.3f}")


if __name__ == "__main__":
    sensitivities()
    importances()
