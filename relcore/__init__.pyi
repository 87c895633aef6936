from ._base.errors import InputError, ModelError, PluginError, RelcoreError
from ._contract.place import Place
from ._contract.reports import Capabilities, Estimate, Progress
from ._contract.run import Run
from ._contract.weighted import WeightedSample
from ._design.answers import Design, Quantile
from ._design.curves import curve
from ._design.loading import load_result
from ._design.optimizing import optimize
from ._design.quantiles import quantile
from ._design.solving import solve
from ._engine.estimate import estimate
from ._evaluation.journal.offline_requests import RunsNeeded
from ._evaluation.journal.table import load_journal
from ._explain.curve import Curve
from ._files.answers import tell
from ._files.imported_runs import import_runs
from ._files.problem_file import load_problem
from ._inputs.built.conditionals import conditional
from ._inputs.built.derived import maximum, minimum, truncated
from ._inputs.built.mixtures import mixture
from ._inputs.built.predictive import from_data
from ._inputs.built.vectors import field, repeated
from ._inputs.dependent.copulas import copula
from ._inputs.dependent.elliptical import elliptical
from ._inputs.named.marginals import (
    beta,
    exponential,
    frechet,
    gamma,
    gev,
    gpd,
    gumbel,
    gumbel_min,
    lognormal,
    normal,
    uniform,
    weibull,
)
from ._models.outside.offline import Offline
from ._models.outside.solver import Solver
from ._models.outside.umbridge import UMBridge
from ._plugins.hooks import hookimpl
from ._plugins.registry import fitter, kernel, method, using
from ._problems.benchmark import Benchmark, benchmark
from ._problems.cheap import cheap
from ._problems.problem import Problem
from ._results.result import Result
from ._studies.compare import compare, load_study
from ._studies.papers.paper import CurvePlot, Experiment, Paper, SamplePlot
from ._studies.study import Study
from ._version import __version__
from .protocols import AdaptiveScheme, Distribution, Fitter, LimitState, MCMCKernel

__all__ = [
    "AdaptiveScheme",
    "Benchmark",
    "Capabilities",
    "Curve",
    "CurvePlot",
    "Design",
    "Distribution",
    "Estimate",
    "Experiment",
    "Fitter",
    "InputError",
    "LimitState",
    "MCMCKernel",
    "ModelError",
    "Offline",
    "Paper",
    "Place",
    "PluginError",
    "Problem",
    "Progress",
    "Quantile",
    "RelcoreError",
    "Result",
    "Run",
    "RunsNeeded",
    "SamplePlot",
    "Solver",
    "Study",
    "UMBridge",
    "WeightedSample",
    "__version__",
    "benchmark",
    "beta",
    "cheap",
    "compare",
    "conditional",
    "copula",
    "curve",
    "elliptical",
    "estimate",
    "exponential",
    "field",
    "fitter",
    "frechet",
    "from_data",
    "gamma",
    "gev",
    "gpd",
    "gumbel",
    "gumbel_min",
    "hookimpl",
    "import_runs",
    "kernel",
    "load_journal",
    "load_problem",
    "load_result",
    "load_study",
    "lognormal",
    "maximum",
    "method",
    "minimum",
    "mixture",
    "normal",
    "optimize",
    "quantile",
    "repeated",
    "solve",
    "tell",
    "truncated",
    "uniform",
    "using",
    "weibull",
]
