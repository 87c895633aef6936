"""The classic methods: plain Monte Carlo, subset simulation, FORM and SORM."""

import relcore
from relcore_classic._form import FirstOrder
from relcore_classic._monte_carlo import MonteCarlo
from relcore_classic._sorm import SecondOrder
from relcore_classic._subset import SubsetSimulation

RELCORE_GIVES_WAY = ("sorm",)


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {
        "monte-carlo": MonteCarlo,
        "subset": SubsetSimulation,
        "form": FirstOrder,
        "sorm": SecondOrder,
    }
