"""Each step's record, for the result and for observers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable

import numpy as np

from relcore._base.errors import describe
from relcore._contract.reports import Progress
from relcore._evaluation.records.run_log import RunLog
from relcore._plugins.hooks import Plugin
from relcore._reporting.progress import Update, roughly


class History:
    """The steps of one estimate."""

    def __init__(
        self,
        method: str,
        plugins: Iterable[Plugin],
        run_log: RunLog,
        show: Update,
        target_cov: float | None,
    ) -> None:
        self.expected: float | None = None
        """Roughly the evaluations that the whole run needs."""

        self._target = target_cov
        self.records: list[dict[str, float]] = []
        self._method, self._run_log, self._show = method, run_log, show
        self._observers = {plugin: plugin.observe for plugin in plugins if plugin.observe}

    def extrapolate(self, cov: float) -> None:
        """The CoV of a sampler that has finished adapting falls as the root of the evaluations."""
        if self._target and self._target < cov < math.inf:
            self._expect(self._run_log.meter.evaluations * (cov / self._target) ** 2)

    def _expect(self, evaluations: float) -> None:
        meter, self.expected = self._run_log.meter, evaluations
        whole, more = meter.whole or meter, max(evaluations - meter.evaluations, 0)
        rounds = whole.rounds + math.ceil(more * meter.rounds / max(meter.evaluations, 1))
        outlook = f"of roughly {roughly(whole.evaluations + more)} in {roughly(rounds)} rounds"
        self._show(whole.evaluations, outlook)

    def add(self, number: int, state: object, progress: Progress) -> None:
        """Record a step of the independent run `number`."""
        record: dict[str, float] = {"run": number, "evaluations": self._run_log.meter.evaluations}
        if progress.estimate is not None:
            record |= {"probability": progress.estimate.probability, "cov": progress.estimate.cov}
        for key, value in progress.figures.items():
            record.setdefault(
                key, int(value) if isinstance(value, int | np.integer) else float(value)
            )
        self.records.append(record)
        if "expected_evaluations" in record:
            self._expect(record["expected_evaluations"])
        elif number == 1 and progress.done:
            self.extrapolate(record.get("cov", math.nan))
        self._run_log.trace.close(len(self.records))
        for plugin, observe in list(self._observers.items()):
            try:
                observe(method=self._method, record=dict(record), state=state, progress=progress)
            except Exception as error:
                del self._observers[plugin]
                message = (
                    f"The observer {plugin.provider} raised {describe(error)}, and is left out."
                )
                warnings.warn(message, stacklevel=1)
