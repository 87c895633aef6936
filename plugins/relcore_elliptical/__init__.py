"""Multiple importance sampling for elliptical inputs in high dimension."""

from collections.abc import Callable

import relcore
from relcore_elliptical._mis import EllipticalMIS
from relcore_elliptical._paper import chiron2023


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"elliptical-mis": EllipticalMIS}


@relcore.hookimpl
def relcore_papers() -> dict[str, Callable[[], relcore.Paper]]:
    return {"chiron2023": chiron2023}
