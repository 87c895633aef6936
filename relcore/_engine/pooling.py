"""One estimate from several independent runs of a scheme."""

from __future__ import annotations

import math
import re
from collections import defaultdict

import attrs
import numpy as np

from relcore._contract.reports import Estimate
from relcore._contract.weighted import MOST_FAILURE_NUMBERS, WeightedSample

# Every diagnosis raises a few false alarms, and many runs would collect one for certain.
_NOTABLE_SHARE = 0.1


class PooledRuns:
    """The mean of the runs so far."""

    def __init__(self) -> None:
        self._runs: list[Estimate] = []
        self._failures: list[WeightedSample] = []
        self._kept_numbers = 0
        # Sums relative to the first estimate, since squares of 1e-200 would underflow.
        self._unit = 0.0
        self._sum = self._sum_of_squares = self._reported_variance = 0.0

    def __len__(self) -> int:
        return len(self._runs)

    def add(self, run: Estimate) -> None:
        self._unit = self._unit or run.probability
        if run.probability > 0:
            relative = run.probability / self._unit
            self._sum += relative
            self._sum_of_squares += relative**2
            self._reported_variance += (relative * run.cov) ** 2
            if run.failures and self._kept_numbers < MOST_FAILURE_NUMBERS:
                shift = math.log(run.probability) - run.failures.log_total
                self._failures.append(
                    attrs.evolve(run.failures, log_weights=run.failures.log_weights + shift)
                )
                self._kept_numbers += run.failures.points.size
        self._runs.append(
            Estimate(
                run.probability,
                run.cov,
                degrees_of_freedom=run.degrees_of_freedom,
                trials=run.trials,
                warnings=run.warnings,
                regions=run.regions,
                route=run.route,
            )
        )

    @property
    def probability(self) -> float:
        return self._unit * self._sum / len(self)

    @property
    def cov(self) -> float:
        """From the runs' own error bars or from their scatter, whichever is wider."""
        if not self._sum:
            return math.inf
        count = len(self)
        scatter = (self._sum_of_squares - self._sum**2 / count) * count / max(count - 1, 1)
        return math.sqrt(max(scatter, self._reported_variance)) / self._sum

    def estimate(self) -> Estimate:
        failures = WeightedSample.concatenate(self._failures) if self._failures else None
        if all(run.trials for run in self._runs):
            trials = np.array([run.trials for run in self._runs])
            failed = round(trials @ [run.probability for run in self._runs])
            return Estimate.from_counts(failed, int(trials.sum()), failures)
        return Estimate(
            self.probability,
            self.cov,
            failures=failures,
            degrees_of_freedom=sum(run.degrees_of_freedom for run in self._runs),
            warnings=self._warnings(),
            route=" and ".join(dict.fromkeys(run.route for run in self._runs if run.route)) or None,
            regions=max((run.regions for run in self._runs), key=len),
        )

    def _warnings(self) -> tuple[str, ...]:
        """Those that concern a notable share of the runs, or of the estimate."""
        alike: dict[str, list[tuple[str, float]]] = defaultdict(list)
        for run in self._runs:
            for warning in run.warnings:
                alike[re.sub(r"\d[\d.,e+-]*", "", warning)].append((warning, run.probability))
        return tuple(
            f"In {len(group)} of {len(self)} pooled runs: {group[0][0]}"
            for group in alike.values()
            if len(group) >= _NOTABLE_SHARE * len(self)
            or sum(share for _, share in group) >= _NOTABLE_SHARE * self._unit * self._sum
        )
