"""Sequential importance sampling, and the Markov kernels."""

import relcore
from relcore_sis._kernels import Conditional
from relcore_sis._sis import SequentialImportanceSampling


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"sis": SequentialImportanceSampling}


@relcore.hookimpl
def relcore_kernels() -> dict[str, type]:
    return {"conditional": Conditional}
