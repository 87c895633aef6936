"""What a run shows when its budget is a part of what it needs. Arguments name the methods."""

import sys

import numpy as np

import relcore as rc

METHODS = ["subset", "sis", "ce", "ice", "mede", "dm-pmc", "elliptical-mis", "auto"]
PROBLEMS = ["four-branch", "rp110", "oscillator", "damped-oscillator", "four-planes"]
FEW_INPUTS_ONLY = {"ce", "ice", "mede", "dm-pmc"}
SHARES = np.linspace(0.05, 0.95, 19)

if __name__ == "__main__":
    print("method          problem             estimates  median factor  bounds  neither  holds")
    for method in sys.argv[1:] or METHODS:
        for name in PROBLEMS[: -1 if method in FEW_INPUTS_ONLY else None]:
            problem = rc.benchmark(name, gradient=False)
            needed = rc.estimate(problem, method, rng=2027).evaluations
            runs = [
                rc.estimate(problem, method, rng=seed, max_evaluations=int(share * needed) + 1)
                for seed, share in enumerate(SHARES, start=2028)
            ]
            ratios = np.array([run.probability for run in runs]) / problem.reference
            low, high = np.array([run.interval() for run in runs]).T
            errors = np.abs(np.log(ratios[ratios > 0]))
            holds = (low <= problem.reference) & (problem.reference <= high)
            print(
                f"{method:<16}{name:<20}{len(errors):>9}"
                f"{np.exp(np.median(errors)) if len(errors) else np.nan:>15.3g}"
                f"{np.sum((ratios == 0) & (high < 1)):>8}{np.sum((ratios == 0) & (high == 1)):>9}"
                f"{holds.sum():>7}",
                flush=True,
            )
