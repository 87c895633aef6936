"""Time per evaluation with a trivial model on one thread, and the time to start, beside the peers.

Needs `pip install openturns pystra`, on Python 3.12 or later.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import openturns as ot
import peer_methods
from threadpoolctl import threadpool_limits

import relcore as rc

BETA = 3.5
FIRST_ESTIMATE = (
    "import relcore as rc; rc.estimate(rc.Problem(lambda x: 3 - x[:, 0], 2), {!r}, rng=0)"
)
TIMED = "import time; t = time.perf_counter(); {}; print(time.perf_counter() - t)"
CROSS_ENTROPY = "StandardSpaceCrossEntropyImportanceSampling"


def microseconds(runs, repeats):
    """Each one's median time for an evaluation. They take turns, since a machine's speed drifts."""
    times = {label: [] for label in runs}
    for seed in range(repeats + 1):
        for label, run in runs.items():
            start = time.perf_counter()
            evaluations = run(seed)
            times[label].append((time.perf_counter() - start) / evaluations)
    return {label: 1e6 * float(np.median(found[1:])) for label, found in times.items()}


def plane(x):
    return BETA - x[:, 0]


def counted(method, dimension, seed):
    sizes = []
    method(lambda x: sizes.append(len(x)) or plane(x), dimension, seed)
    return sum(sizes)


def symbolic(method, dimension, seed):
    function = ot.SymbolicFunction([f"u{i}" for i in range(dimension)], [f"{BETA} - u0"])
    method(function, dimension, seed)
    return function.getEvaluationCallsNumber()


def per_evaluation(name, kind, dimension, samples, repeats):
    problem, scheme = rc.Problem(plane, dimension), rc.method(name, samples=samples)
    runs = {"relcore": lambda seed: rc.estimate(problem, scheme, rng=seed).evaluations}
    for label, form in (("NumPy model", counted), ("symbolic", symbolic)):
        for block in (samples, samples // 10):
            levels = partial(peer_methods.openturns_levels, kind=kind, samples=samples, block=block)
            runs[f"OpenTURNS, {label}, blocks of {block}"] = partial(form, levels, dimension)
    if name == "subset":
        subset = partial(peer_methods.pystra_subset, samples=samples)
        runs["Pystra"] = partial(counted, subset, dimension)
        shape = (samples, dimension)
        runs["the normals alone"] = lambda s: len(np.random.default_rng(s).standard_normal(shape))
    print(f"{name}, {dimension} inputs, {samples} points a level:")
    for label, value in microseconds(runs, repeats).items():
        print(f"{value:8.2f} µs  {label}", flush=True)


def start_up():
    programs = {
        "import openturns": "import openturns",
        "import pystra": "import pystra",
        **{f"first {name}": FIRST_ESTIMATE.format(name) for name in ("auto", "subset", "ce")},
    }
    times = {label: [] for label in programs}
    # The first round compiles each library to bytecode, as an installation would have done.
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        for _ in range(10):
            for label, program in programs.items():
                command = [sys.executable, "-c", TIMED.format(program)]
                times[label].append(float(subprocess.check_output(command, env=environment)))
    medians = {label: np.median(found[1:]) for label, found in times.items()}
    for label, seconds in medians.items():
        print(f"{label}: {seconds:.2f} s, {seconds / medians['import pystra']:.2f} of Pystra's")


if __name__ == "__main__":
    with threadpool_limits(1):
        for samples in (1000, 10_000):
            per_evaluation("subset", "SubsetSampling", 2, samples, 61)
            per_evaluation("ce", CROSS_ENTROPY, 2, samples, 61)
        per_evaluation("subset", "SubsetSampling", 200, 2000, 5)
    start_up()
