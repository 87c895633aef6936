"""OpenTURNS' and Pystra's methods behind one signature. Neither library is a dependency.

Each takes a vectorised g of standard normals, the dimension and a seed, and returns the estimate
and its standard error.
"""

import numpy as np


def openturns_event(function, dimension, seed):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    if not isinstance(function, ot.Function):
        g = function
        function = ot.PythonFunction(dimension, 1, func_sample=lambda x: g(np.asarray(x))[:, None])
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
    return ot.ThresholdEvent(vector, ot.LessOrEqual(), 0.0)


def finished(algorithm):
    algorithm.run()
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getStandardDeviation()


def openturns_levels(g, dimension, seed, *, kind, samples, block=None, quantile=None):
    """Subset simulation, NAIS or cross entropy, with `samples` points a level."""
    import openturns as ot

    event = openturns_event(g, dimension, seed)
    algorithm = getattr(ot, kind)(event, *([quantile] if quantile else []))
    algorithm.setBlockSize(block or samples)
    algorithm.setMaximumOuterSampling(samples // (block or samples))
    return finished(algorithm)


def openturns_form_sampling(g, dimension, seed):
    """Importance sampling at FORM's design point, to a CoV of 0.05."""
    import openturns as ot

    event = openturns_event(g, dimension, seed)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(ot.Normal([0.0] * dimension, [0.01] * dimension).getRealization())
    form = ot.FORM(solver, event)
    form.run()
    algorithm = ot.PostAnalyticalImportanceSampling(form.getResult())
    algorithm.setBlockSize(100)
    algorithm.setMaximumOuterSampling(1000)
    algorithm.setMaximumCoefficientOfVariation(0.05)
    return finished(algorithm)


def pystra_subset(g, dimension, seed, *, samples):
    """The vectorised estimator, which is much faster than the class SubsetSimulation."""
    from pystra.active_learning import SubsetSimulationEstimator

    found = SubsetSimulationEstimator(n_samples=samples).estimate(
        lambda x: (g(x), np.zeros(len(x))), dimension=dimension, rng=np.random.default_rng(seed)
    )
    return found.failure_probability, found.failure_probability * found.sampling_cov


def pystra_active_learning(g, dimension, seed, *, surrogate="kriging"):
    """With two inputs, plain draws that suffice for 1e-4; with more, subset simulation."""
    import pystra
    from pystra.active_learning import SubsetSimulationEstimator

    model = pystra.StochasticModel()
    for index in range(dimension):
        model.add_variable(pystra.Normal(f"u{index}", 0, 1))
    limit_state = pystra.LimitState(
        lambda **u: g(np.column_stack([u[f"u{index}"] for index in range(dimension)]))
    )
    options = {"n_candidates": 100_000, "n_estimation": 4_000_000}
    if dimension > 2:
        options = {"estimator": SubsetSimulationEstimator(n_samples=5000)}
    if surrogate == "pce":  # The usual degrees give too many terms for many inputs.
        options["surrogate_kwargs"] = {"degree": (1, 2)}
    found = pystra.ActiveLearning(
        model, limit_state, surrogate=surrogate, rng=seed, **options
    ).run()
    return found.failure_probability, found.failure_probability * found.sampling_cov
