"""The methods `auto` and `surrogate-is`, which differ only in their default `batch`."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Capabilities, Place, Run, options
from relcore_auto._cheap.guided import Guided, can_guide
from relcore_auto._questions import Visit
from relcore_auto._shared.route import Route, Settings, Step
from relcore_auto._signs import Subset
from relcore_auto._start import Start

_CLAIMS = Capabilities(
    high_dimension=True, default_target_cov=0.05, conservative=True, max_steps=200
)


@attrs.frozen(kw_only=True)
class Auto:
    """Learns a model of g and tests it by true runs; samples by sign if none can be learnt."""

    search: float = options.number(1.0, above=0.1, below=20)
    """How deep the search for further modes of failure goes. Its cost is about in proportion."""

    batch: int = options.count(1)
    """How many runs can be made at once. Rounds are whole multiples of it."""

    @property
    def capabilities(self) -> Capabilities:
        return attrs.evolve(_CLAIMS, batch=self.batch)

    def _settings(self, run: Run) -> Settings:
        return Settings(self.search, self.batch, run.limit_state.evaluations)

    def start(self, run: Run) -> Route:
        if can_guide(run):
            return Guided(self._settings(run), Place(np.empty(0), 0.0, "answer"))
        return Start(self._settings(run))

    def start_at(self, place: Place, last: Visit | Guided | None, run: Run) -> Route:
        """Start at one place of a question, with what the `last` state has learnt."""
        if isinstance(last, Guided) and last.guide and last.guide.position < len(run.cheap):
            return Guided(self._settings(run), place, last.guide)
        if not isinstance(last, Visit) and can_guide(run):
            return Guided(self._settings(run), place)
        return Visit.begin(
            place, last if isinstance(last, Visit) else None, self._settings(run), run
        )

    def start_again(self, last: Route, run: Run) -> Route:
        """Start a repetition. Subset simulation stays on its route; all others begin afresh."""
        last = getattr(last, "route", last)
        return last.again(run) if isinstance(last, Subset) else Start(self._settings(run))

    def step(self, route: Route, run: Run) -> Step:
        return route.step(run)


@attrs.frozen(kw_only=True)
class SurrogateSampling(Auto):
    """As auto, in waves of five runs."""

    batch: int = options.count(5)
    """How many runs can be made at once. Rounds are whole multiples of it."""
