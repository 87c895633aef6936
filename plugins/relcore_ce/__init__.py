"""The cross-entropy methods, and their fitters."""

from collections.abc import Callable

import relcore
from relcore_ce._ce import CrossEntropy
from relcore_ce._gaussian import GaussianFitter, GaussianMixtureFitter, KernelDensityFitter
from relcore_ce._ice import ImprovedCrossEntropy
from relcore_ce._paper import geyer2019
from relcore_ce._vmfn import VmfnMixtureFitter


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"ce": CrossEntropy, "ice": ImprovedCrossEntropy}


@relcore.hookimpl
def relcore_fitters() -> dict[str, type]:
    return {
        "gaussian": GaussianFitter,
        "gaussian-mixture": GaussianMixtureFitter,
        "vmfn-mixture": VmfnMixtureFitter,
        "kernel-density": KernelDensityFitter,
    }


@relcore.hookimpl
def relcore_papers() -> dict[str, Callable[[], relcore.Paper]]:
    return {"geyer2019": geyer2019}
