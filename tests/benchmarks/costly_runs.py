"""The runs and rounds that `auto` needs, with no gradient. Arguments name the sets, if not all.

It was developed on run seeds below 100,000, and on the generators' seeds below 200.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from awkward_systems import awkward_systems
from generated_problems import generate
from generated_systems import generate_system
from rough_problems import generate_rough, rough_problems
from smooth_problems import generate_smooth, tricky_problems

import relcore as rc
from relcore._plugins.registry import registry


def catalogue(wanted, **parameters):
    every = [rc.benchmark(x.name, gradient=False) for x in registry().of_kind("problem")]
    names = [x.name.split()[0] for x in every if wanted(x)]
    return [rc.benchmark(name, gradient=False, **parameters) for name in names]


def of_the_literature(problem):
    return not {"costly", "many-modes"} & set(problem.tags)


def one_margin():
    quick = catalogue(lambda x: x.system and x.dimension <= 100, components=False)
    return quick + catalogue(lambda x: "many-modes" in x.tags and not x.system)


# Each set's problems, the runs on each, and the target CoV.
SETS = {
    "costly": (
        lambda: [rc.benchmark("diverging"), rc.benchmark("tower", components=True)],
        20,
        0.05,
    ),
    "second-mode": (lambda: [rc.benchmark("second-mode")], 200, 0.05),
    "few-inputs": (
        lambda: catalogue(lambda x: of_the_literature(x) and x.dimension <= 10),
        10,
        0.05,
    ),
    "many-inputs": (
        lambda: catalogue(lambda x: of_the_literature(x) and x.dimension > 10),
        6,
        0.05,
    ),
    "generated-few": (lambda: [generate(seed, 10) for seed in range(7000, 7100)], 1, 0.05),
    "generated": (lambda: [generate(seed) for seed in range(2000, 2100)], 1, 0.05),
    "smooth": (lambda: [generate_smooth(seed) for seed in range(7100, 7160)], 1, 0.05),
    "tricky": (tricky_problems, 8, 0.05),
    "systems": (lambda: catalogue(lambda x: x.system and x.dimension <= 100), 10, 0.05),
    "dynamic": (lambda: catalogue(lambda x: x.system and x.dimension > 100), 6, 0.05),
    "generated-systems": (lambda: [generate_system(seed) for seed in range(3000, 3100)], 1, 0.05),
    "awkward": (awkward_systems, 6, 0.05),
    "one-margin": (one_margin, 3, 0.05),
    "rough": (rough_problems, 3, 0.05),
    "generated-rough": (lambda: [generate_rough(seed) for seed in range(5000, 5060)], 1, 0.05),
    "tight": (
        lambda: [*map(rc.benchmark, ["concave", "rp25"]), *tricky_problems(3)[3:6:2]],
        20,
        0.01,
    ),
}


@cache
def problems(title):
    return SETS[title][0]()


def once(title, row, seed):
    problem, start = problems(title)[row], time.process_time()
    limits = {"target_cov": SETS[title][2], "max_evaluations": 300_000}
    result = rc.estimate(problem, rng=seed, progress=False, **limits)
    flagged = result.status != "converged" or any("invalid" not in x for x in result.warnings)
    held = [low <= problem.reference <= high for low, high in map(result.interval, (0.95, 0.997))]
    return (
        *(result.evaluations, result.rounds, result.probability / problem.reference - 1),
        *(held[0], flagged, not (held[1] or flagged), time.process_time() - start),
        *(len(result.regions), result.invalid_share),
    )


def line(name, table):
    runs, rounds, errors, held, flagged, wrong, seconds, regions, invalid = np.transpose(table)
    return (
        f"{name[:52]:52} runs {np.median(runs):7,.0f} (most {runs.max():7,.0f}) rounds "
        f"{np.median(rounds):3.0f} bias {errors.mean():+.4f} ± "
        f"{errors.std() / len(runs) ** 0.5:.4f} RMSE {np.mean(errors**2) ** 0.5:.3f} "
        f"coverage {held.mean():.3f} flagged {flagged.sum():.0f} "
        f"wrong {wrong.sum():.0f}/{len(runs)} {seconds.mean():.1f} s "
        f"two regions {np.mean(regions > 1):.3f} invalid {invalid.mean():.2f}"
    )


if __name__ == "__main__":
    for title in sys.argv[1:] or SETS:
        repeats, names = SETS[title][1], [problem.name for problem in problems(title)]
        jobs = [
            (title, i, 600_000 + 1000 * i + k) for i in range(len(names)) for k in range(repeats)
        ]
        with ProcessPoolExecutor(2) as pool:
            table = np.array([*pool.map(once, *zip(*jobs, strict=True))], float)
        for name, rows in zip(names, np.split(table, len(names)), strict=True):
            print(line(name, rows))
        print(line(f"all of {title}", table), flush=True)
