"""OpenTURNS and Pystra on the catalogue's systems, beside `form`.

Needs `pip install openturns pystra`. Their samplers get one margin whose components relcore has
scaled. In their system FORM, a point that serves several components counts once.
"""

import itertools
import multiprocessing
import warnings
from functools import partial

import numpy as np
import peer_methods
from peer_accuracy import levels, summary
from system_accuracy import SYSTEMS

import relcore as rc
from relcore._evaluation.door import limit_state_of

REPEATS, LONGEST = 20, 90
"""Runs of a sampler, and the seconds after which a row has no answer."""


class Model:
    """Scaled components of standard normals, which remembers the points that it has run."""

    def __init__(self, problem):
        self.door, self.known = limit_state_of(problem), {}
        table = self.door.components(np.random.default_rng(0).normal(size=(100, problem.dimension)))
        self.scales, self.system = np.abs(table).mean(axis=0), self.door.system

    def component(self, column, points):
        for point in np.asarray(points, float):
            if point.tobytes() not in self.known:
                self.known[point.tobytes()] = self.door.components(point[None])[0] / self.scales
        return np.array([self.known[x.tobytes()][column] for x in np.asarray(points, float)])

    @property
    def cut_sets(self):
        system = self.system
        return system.cut_sets or itertools.combinations(range(system.size), system.least)


def openturns_form(problem):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    model, d = Model(problem), problem.dimension
    inputs = ot.RandomVector(ot.Normal(d))

    def event(k):
        function = ot.PythonFunction(d, 1, func_sample=lambda x: model.component(k, x)[:, None])
        step = ot.NonCenteredFiniteDifferenceGradient(1e-5, function.getEvaluation())
        function.setGradient(step)
        return ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.LessOrEqual(), 0)

    events = [event(k) for k in range(model.system.size)]
    sets = [ot.IntersectionEvent([events[k] for k in members]) for members in model.cut_sets]
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(ot.Normal([0.0] * d, [0.01] * d).getRealization())
    form = ot.SystemFORM(solver, ot.UnionEvent(sets))
    form.run()
    return form.getResult().getEventProbability(), len(model.known)


def pystra_form(problem):
    import pystra

    model, inputs = Model(problem), pystra.StochasticModel()
    names = [f"u{index}" for index in range(problem.dimension)]
    for name in names:
        inputs.add_variable(pystra.Normal(name, 0, 1))

    def component(k):
        return lambda **u: model.component(k, np.column_stack([u[name] for name in names]))

    parts = [pystra.Component(str(k), component(k)) for k in range(model.system.size)]
    if model.system.least != 1:
        raise NotImplementedError("It takes only a series or a parallel system.")
    found = pystra.SystemFORM(inputs, pystra.SeriesSystem(parts), maxpts=20_000, releps=1e-3).run()
    return found.failure_probability, len(model.known)


def relcore_form(problem):
    result = rc.estimate(problem, "form", rng=0)
    return result.probability, result.evaluations


def approximate(method, problem):
    probability, calls = method(problem)
    return f"{probability / problem.reference - 1:+.1%} in {calls:,} calls"


def sample(method, problem):
    rows = []
    for seed in range(REPEATS):
        door = limit_state_of(problem)
        estimate, error = method(door, problem.dimension, 5000 + seed)
        miss = estimate - problem.reference
        rows.append((miss / problem.reference, abs(miss) <= 1.96 * error, door.evaluations, 0))
    return summary(np.array(rows), scales=True)[1]


ROWS = {
    "relcore form": partial(approximate, relcore_form),
    "OpenTURNS system FORM": partial(approximate, openturns_form),
    "Pystra system FORM": partial(approximate, pystra_form),
    "OpenTURNS subset": partial(sample, levels("SubsetSampling", [2000])[0]),
    "OpenTURNS cross entropy": partial(
        sample, levels("StandardSpaceCrossEntropyImportanceSampling", [2000], [0.25])[0]
    ),
    "Pystra subset": partial(sample, partial(peer_methods.pystra_subset, samples=2000)),
}


def line(label, problem):
    warnings.simplefilter("ignore")
    try:
        return ROWS[label](problem)
    except Exception as error:  # A run that raises has no answer.
        return f"no answer: {error!s:.90}"


if __name__ == "__main__":
    for problem, label in itertools.product(SYSTEMS, ROWS):
        with multiprocessing.Pool(1) as pool:
            try:
                found = pool.apply_async(line, (label, problem)).get(LONGEST)
            except multiprocessing.TimeoutError:
                found = f"no answer in {LONGEST} s"
        print(f"{problem.name:15} {label:24} {found}", flush=True)
