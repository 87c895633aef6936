"""The methods that need no settings. `_start` chooses among the routes of `_shared.route.Name`."""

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
