"""`auto`, and `surrogate-is`, which is the same loop with a least size for its rounds."""

from __future__ import annotations

from typing import ClassVar

import attrs

from relcore import Capabilities, Run, options
from relcore_auto._shared.route import Route, Settings, Step
from relcore_auto._signs import Subset
from relcore_auto._start import Start


@attrs.frozen(kw_only=True)
class Auto:
    """Learns a model of g and tests it by true runs; samples by sign if none can be learnt."""

    search: float = options.number(1.0, above=0.1, below=20)
    """How deep the search for further modes of failure goes. Its cost is about in proportion."""

    capabilities: ClassVar = Capabilities(
        high_dimension=True, default_target_cov=0.05, conservative=True, max_steps=200
    )

    def start(self, run: Run) -> Route:
        return Start(Settings(self.search, 1, run.limit_state.evaluations))

    def start_again(self, last: Route, run: Run) -> Route:
        return last.again(run) if isinstance(last, Subset) else self.start(run)

    def step(self, route: Route, run: Run) -> Step:
        return route.step(run)


@attrs.frozen(kw_only=True)
class SurrogateSampling(Auto):
    """As auto, with at least `batch` points in each round that tests its model of g."""

    batch: int = options.count(5)
    """The least number of points evaluated together while learning; at least your workers."""

    def start(self, run: Run) -> Route:
        return Start(Settings(self.search, self.batch, run.limit_state.evaluations))
