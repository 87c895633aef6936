"""Sequential importance sampling, and the Markov kernels."""

from collections.abc import Callable

import relcore
from relcore_sis._independent import Independent
from relcore_sis._kernels import Conditional, RandomWalk
from relcore_sis._langevin import Langevin
from relcore_sis._paper import papaioannou_sis
from relcore_sis._sis import SequentialImportanceSampling

RELCORE_GIVES_WAY = ("langevin",)


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"sis": SequentialImportanceSampling}


@relcore.hookimpl
def relcore_kernels() -> dict[str, type]:
    return {
        "conditional": Conditional,
        "independent": Independent,
        "langevin": Langevin,
        "random-walk": RandomWalk,
    }


@relcore.hookimpl
def relcore_papers() -> dict[str, Callable[[], relcore.Paper]]:
    return {"papaioannou-sis": papaioannou_sis}
