"""Small failure probabilities, P[g(X) ≤ 0], by adaptive importance sampling."""

from relcore._api import estimate
from relcore._benchmark import Benchmark, benchmark
from relcore._errors import InputError, ModelError, PluginError, RelcoreError
from relcore._estimate import Capabilities, Estimate, Progress
from relcore._files.problem_file import load_problem
from relcore._hooks import hookimpl
from relcore._inputs.elliptical import elliptical
from relcore._inputs.marginals import (
    beta,
    exponential,
    gamma,
    gumbel,
    gumbel_min,
    lognormal,
    normal,
    uniform,
    weibull,
)
from relcore._models.solver import Solver
from relcore._models.umbridge import UMBridge
from relcore._problem import Problem
from relcore._registry import fitter, kernel, method, using
from relcore._result import Result
from relcore._run import Run
from relcore._studies.compare import compare, load_study
from relcore._studies.paper import Experiment, Paper
from relcore._studies.study import Study
from relcore._version import __version__
from relcore._weighted import WeightedSample
from relcore.protocols import AdaptiveScheme, Distribution, Fitter, LimitState, MCMCKernel

__all__ = [
    "AdaptiveScheme",
    "Benchmark",
    "Capabilities",
    "Distribution",
    "Estimate",
    "Experiment",
    "Fitter",
    "InputError",
    "LimitState",
    "MCMCKernel",
    "ModelError",
    "Paper",
    "PluginError",
    "Problem",
    "Progress",
    "RelcoreError",
    "Result",
    "Run",
    "Solver",
    "Study",
    "UMBridge",
    "WeightedSample",
    "__version__",
    "benchmark",
    "beta",
    "compare",
    "elliptical",
    "estimate",
    "exponential",
    "fitter",
    "gamma",
    "gumbel",
    "gumbel_min",
    "hookimpl",
    "kernel",
    "load_problem",
    "load_study",
    "lognormal",
    "method",
    "normal",
    "uniform",
    "using",
    "weibull",
]
