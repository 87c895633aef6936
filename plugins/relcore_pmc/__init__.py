"""Population Monte Carlo."""

from collections.abc import Callable

import relcore
from relcore_pmc._paper import torii_pmc
from relcore_pmc._pmc import DeterministicMixturePMC, PopulationMonteCarlo


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"pmc": PopulationMonteCarlo, "dm-pmc": DeterministicMixturePMC}


@relcore.hookimpl
def relcore_papers() -> dict[str, Callable[[], relcore.Paper]]:
    return {"torii-pmc": torii_pmc}
