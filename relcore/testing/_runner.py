"""The runs that a scheme's checks share, within a cap on each check's evaluations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from relcore._engine.estimate import estimate
from relcore._problems.problem import Problem
from relcore._results.result import Result
from relcore.protocols import AdaptiveScheme
from relcore.testing._check import require
from relcore.testing._problems import Case
from relcore.testing._statistics import CapReached, Kept

BUDGET = 1_000_000
"""Of one run."""

_CAP, _THOROUGH_CAP = 5_000_000, 200_000_000  # Of one check.
_MOST_SAMPLES = 192  # Failure samples that are kept.


class Runner:
    def __init__(
        self, scheme: AdaptiveScheme[Any], cases: Mapping[str, Case], seed: int, thorough: bool
    ) -> None:
        self._scheme, self._cases, self._seed = scheme, cases, seed
        self._cap = self._left = _THOROUGH_CAP if thorough else _CAP
        self.made: dict[str, list[Kept]] = {name: [] for name in cases}

    def begin_check(self) -> None:
        self._left = self._cap

    def once(self, problem: Problem, rng: Any, budget: int = BUDGET, **limits: Any) -> Result:
        """`rng` is a generator, or numbers that tell this run from the others."""
        capped = CapReached(
            f"The check reached its cap of {self._cap:,} evaluations. The scheme may not end by "
            "itself, or takes too many by default."
        )
        if self._left < 1:
            raise capped
        rng = np.random.default_rng([self._seed, *rng]) if isinstance(rng, list) else rng
        limits["max_evaluations"] = most = min(budget, self._left)
        result = estimate(problem, self._scheme, rng=rng, progress=False, **limits)
        self._left -= result.evaluations
        if most < budget and result.status == "budget-exhausted":
            raise capped
        return result

    def runs(self, name: str, count: int) -> list[Kept]:
        """The first so many on one of the cases."""
        made, number = self.made[name], list(self._cases).index(name)
        while len(made) < count:
            require(
                not made or any(x.status != "budget-exhausted" for x in made),
                f"On an easy problem the scheme does not end within {BUDGET:,} evaluations. "
                "Report done when its stopping rule is met.",
            )
            result = self.once(self._cases[name][0], [number, len(made), 1])
            made.append(Kept.of(result, keep=name == "plane" and len(made) < _MOST_SAMPLES))
        return made[:count]
