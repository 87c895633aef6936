"""Importance sampling from a maximum-entropy density estimate."""

from collections.abc import Callable

import relcore
from relcore_mede._fitter import MaxEntropyFitter
from relcore_mede._mede import MaxEntropySampling


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"mede": MaxEntropySampling}


@relcore.hookimpl
def relcore_fitters() -> dict[str, type]:
    return {"max-entropy": MaxEntropyFitter}


def dai2016() -> relcore.Paper:
    """MEDE beside its kernel-density baseline; there are no published figures to match."""
    experiments = [
        relcore.Experiment(problem, {"name": "mede", "fitter": fitter, "label": fitter})
        for problem in ("convex", "concave", "four-branch", "rp8", "oscillator")
        for fitter in ("max-entropy", "kernel-density")
    ]
    return relcore.Paper(
        citation="Dai, Zhang and Wang, Structural Safety 63 (2016), 71–80",
        tables={"MEDE and the kernel baseline": experiments},
        notes=[
            "There are no published figures to match. Only the paper's first two sections were "
            "available, so the method is a reconstruction and these problems are our choice."
        ],
    )


@relcore.hookimpl
def relcore_papers() -> dict[str, Callable[[], relcore.Paper]]:
    return {"dai2016": dai2016}
