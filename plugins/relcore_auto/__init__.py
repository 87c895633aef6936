"""The methods `auto` and `surrogate-is`, which need no settings. See docs/methods/auto.md.

Throughout the package, g is the user's limit state, and a *run* is one evaluation of it. The class
`Run`, and so any argument named `run`, is one run of the whole method. A variable named `door`
holds the object through which g or a cheap model is evaluated. Points are in standard normal space,
so distances are in standard deviations of the inputs.

- `_methods`: the two method classes.
- `_start`: the first Monte Carlo draws, and the choice of a route.
- `_safe_side`: nearly certain failure, estimated through its complement.
- `_questions`: one surrogate for all the estimates of a curve, a quantile or a design.
- `_cheap`, `_loop`, `_planes`, `_signs`: the routes, in the order in which they are tried.
- `_surrogate`: the Gaussian-process surrogate that `_loop` learns.
- `_shared`: what several routes use.
"""

import relcore
from relcore_auto._methods import Auto, SurrogateSampling
from relcore_auto._signs.histograms import HistogramFitter

RELCORE_GIVES_WAY = ("histograms",)


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"auto": Auto, "surrogate-is": SurrogateSampling}


@relcore.hookimpl
def relcore_fitters() -> dict[str, type]:
    return {"histograms": HistogramFitter}
