"""The cross-entropy method, and the fitters."""

import relcore
from relcore_ce._ce import CrossEntropy
from relcore_ce._gaussian import GaussianFitter


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"ce": CrossEntropy}


@relcore.hookimpl
def relcore_fitters() -> dict[str, type]:
    return {"gaussian": GaussianFitter}
