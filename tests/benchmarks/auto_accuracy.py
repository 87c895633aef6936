"""`auto` with no gradient, on the catalogue and on generated problems.

It was developed on the generator's seeds 0 to 139, and these are others.
Arguments name the studies, if not all.
"""

import sys

import numpy as np
from generated_problems import generate

import relcore as rc
from relcore._plugins.registry import registry

NAMES = [entry.name for entry in registry().of_kind("problem")]
CATALOGUE = [rc.benchmark(name, gradient=False) for name in NAMES]
CATALOGUE = [problem for problem in CATALOGUE if "many-modes" not in problem.tags]
STUDIES = {
    "auto": (CATALOGUE, "auto", 30),
    "auto-generated": ([generate(seed) for seed in range(2000, 2100)], "auto", 2),
}

if __name__ == "__main__":
    for title in sys.argv[1:] or STUDIES:
        problems, method, repeats = STUDIES[title]
        limits = {"target_cov": 0.05, "max_evaluations": 300_000}
        study = rc.compare(problems, method, repeats=repeats, rng=2026, workers=2, **limits)
        print(title, study, sep="\n")
        for name in ("coverage", "flagged", "silently_wrong"):
            print(f"mean {name}: {np.mean([getattr(cell, name) for cell in study.cells]):.3f}")
        for name in ("evaluations", "relative_rmse"):
            print(
                f"median {name}: {np.median([getattr(cell, name) for cell in study.cells]):.3f}",
                flush=True,
            )
