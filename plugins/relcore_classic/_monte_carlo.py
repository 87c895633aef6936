"""Plain Monte Carlo."""

from __future__ import annotations

from typing import ClassVar

import attrs

from relcore import Capabilities, Progress, Run, options
from relcore.sampling import Tally

_FIRST_BATCH = 1000
_DEFAULT_SAMPLES = 100_000


@attrs.frozen(kw_only=True)
class MonteCarlo:
    """Plain Monte Carlo, with the exact binomial interval."""

    samples: int | None = options.count(None)
    """The least number of draws. By default 100,000, or as few as `target_cov` needs."""

    capabilities: ClassVar = Capabilities(high_dimension=True)

    def start(self, run: Run) -> Tally:
        return Tally()

    def step(self, tally: Tally, run: Run) -> tuple[Tally, Progress]:
        wanted = self.samples or (_FIRST_BATCH if run.target_cov else _DEFAULT_SAMPLES)
        if tally.draws < wanted:
            tally = tally.draw(min(max(tally.draws, _FIRST_BATCH), wanted - tally.draws), run)
        else:
            tally = tally.refine(run)
        return tally, Progress(tally.estimate(), done=tally.draws >= wanted, can_refine=True)
