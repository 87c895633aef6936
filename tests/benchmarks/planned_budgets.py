"""What `auto` makes of a short budget, with no gradient. The argument is the number of seeds."""

import re
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import relcore as rc

SMOOTH = ["concave", "convex", "linear", "linear-convex", "four-branch", "oscillator"]
SMOOTH += ["rp8", "rp14", "rp28", "rp31", "rp53"]
CASES = [(name, budget, 1) for name in ("truss", "beam", "column") for budget in (100, 200)]
CASES += [(name, 200, 16) for name in ("truss", "beam", "column")]
CASES += [(name, 200, 1) for name in ("tower", "seepage", "second-mode")]
CASES += [(name, 50, 1) for name in SMOOTH]
FOLLOWED = 3  # Runs that go on without a budget, to judge the forecast.


def once(name, budget, batch, repeat):
    problem, seed = rc.benchmark(name, gradient=False), 800_000 + 100 * budget + repeat
    options = {"method": rc.method("auto", batch=batch), "rng": seed, "progress": False}
    result = rc.estimate(problem, max_evaluations=budget, **options)
    low, high = result.interval()
    more, ratio = re.search(r"roughly ([\d,]+) more", " ".join(result.warnings)), np.nan
    if more and repeat < FOLLOWED and name != "seepage":
        ratio = (budget + int(more[1].replace(",", ""))) / rc.estimate(
            problem, **options
        ).evaluations
    error = result.probability / problem.reference - 1
    return error, low <= problem.reference <= high, result.cov, result.rounds, ratio


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if sys.argv[1:] else 40
    with ProcessPoolExecutor(2) as pool:
        for case in CASES:
            jobs = [(*case, repeat) for repeat in range(repeats)]
            errors, held, covs, rounds, ratios = np.transpose(
                [*pool.map(once, *zip(*jobs, strict=True))]
            )
            ratios = ratios[~np.isnan(ratios)]
            print(
                f"{case[0]:14} budget {case[1]:3} batch {case[2]:2} bias {errors.mean():+.3f} "
                f"RMSE {np.mean(errors**2) ** 0.5:.3f} own CoV {np.median(covs):.2f} coverage "
                f"{held.mean():.3f} zeros {np.sum(errors == -1)} rounds {np.median(rounds):.0f} "
                f"forecast over need {np.median(ratios) if len(ratios) else np.nan:.2f}",
                flush=True,
            )
