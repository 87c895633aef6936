"""What a result says beyond its estimate. It is worked out at first use, and then stored as is."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Values
from relcore._contract.reports import Estimate
from relcore._evaluation.records.run_log import RunLog
from relcore._explain.averages import Averager
from relcore._explain.components import Component, Failures, components, first_failure
from relcore._explain.curve import Errors
from relcore._explain.importance import importance
from relcore._explain.sensitivity import Sensitivity, sensitivity
from relcore._inputs import listing as wording
from relcore._inputs import scores
from relcore._models.systems.layout import Name
from relcore._models.traits import traits_of
from relcore._plugins.versions import package_versions
from relcore._problems.parts import Parts

PRIOR_SCORES = np.linspace(-5, 5, 101)
BAND_SCORES = np.array([-1.644853626951472, 0.0, 1.644853626951472])
_MAIN_INPUTS = 6


@attrs.frozen(eq=False, kw_only=True)
class Explanation:
    importance: dict[str, float] | None
    sensitivity: dict[str, Sensitivity] | None

    problem: dict[str, Any] | None
    """Its `limit_state`, `inputs`, `correlation` and `on_invalid`, for a reader."""

    priors: dict[str, list[Any]]
    """The main inputs' quantiles at `PRIOR_SCORES`; for a vector, rows at `BAND_SCORES`."""

    steps: list[dict[str, Any]]
    versions: dict[str, str]
    alpha: dict[str, float] | None = None
    components: dict[Name, Component] | None = None
    first_failure: tuple[Values, Errors] | None = None


class Explainer:
    """Has an `Explanation`'s attributes, so that a study's runs pay for none of them."""

    def __init__(self, parts: Parts, estimate: Estimate, run_log: RunLog) -> None:
        self._parts, self._inputs = parts, parts.inputs
        self._estimate, self._run_log = estimate, run_log

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled result does not need the model, which may not pickle."""
        return _restore, ({name: getattr(self, name) for name in attrs.fields_dict(Explanation)},)

    @cached_property
    def _sample(self) -> tuple[scores.Scores, Averager] | None:
        failures = self._estimate.failures
        # Given an observation, the scores would need those of the evidence too.
        if self._parts.likelihood or not failures or not (averager := Averager(failures)).suffices:
            return None
        return scores.Scores(self._inputs, failures.points), averager

    @cached_property
    def alpha(self) -> dict[str, float] | None:
        """A vector has the length of its part, with the sign of a shift of all its elements."""
        if (normal := self._estimate.normal) is None or self._estimate.planes is not None:
            return None
        inputs = self._inputs
        directions = inputs.directions(self._estimate.regions[0][0], normal)
        shifts = np.ones(len(directions))
        for field in inputs.dependence.fields if inputs.dependence else ():
            shifts[field.coordinates] = np.linalg.lstsq(field.factor, np.ones(len(field.factor)))[0]
        sizes = np.sqrt(inputs.totals(directions**2))
        return inputs.by_input(np.copysign(sizes, inputs.totals(shifts * directions)))

    @cached_property
    def importance(self) -> dict[str, float] | None:
        if self.alpha is not None:
            return {name: x**2 for name, x in self.alpha.items()}
        if self._sample is None:
            return None
        found = importance(*self._sample)
        return None if found is None else self._inputs.by_input(found)

    @cached_property
    def sensitivity(self) -> dict[str, Sensitivity] | None:
        if self._sample is None or not np.isfinite(self._estimate.cov):
            return None
        return {
            label: sensitivity(found, self._estimate, self._sample[1])
            for label, found in zip(self._inputs.random, self._sample[0].of_moments(), strict=True)
        }

    @cached_property
    def problem(self) -> dict[str, Any]:
        rule, observed = self._parts.model.rule, self._parts.likelihood
        return {
            **({"system": rule.description} if rule else {}),
            "limit_state": traits_of(self._parts.given[0]).description,
            "inputs": wording.listed(self._inputs),
            "correlation": wording.correlated(self._inputs),
            **({"copulas": [*map(str, self._inputs.copulas)]} if self._inputs.copulas else {}),
            **(
                {self._parts.likelihood_key: traits_of(observed.function).description}
                if observed
                else {}
            ),
            "on_invalid": self._parts.on_invalid,
        }

    @cached_property
    def _failures(self) -> Failures | None:
        sample, planes = self._estimate.failures, self._estimate.planes
        if not sample or self._run_log.margins is None:
            return None
        if planes is not None:
            return Failures(sample, sample.points @ planes[0].T >= planes[1])
        if self._estimate.failed_components is not None:
            return Failures(sample, self._estimate.failed_components)
        found = self._run_log.patterns.at(sample.points)
        return found and Failures(sample, *found)

    @cached_property
    def components(self) -> dict[Name, Component] | None:
        layout = self._run_log.margins.layout if self._run_log.margins else None
        if layout is None or self._failures is None:
            return None
        return components(layout.names, self._failures, self._estimate)

    @cached_property
    def first_failure(self) -> tuple[Values, Errors] | None:
        system = self._run_log.margins.system if self._run_log.margins else None
        if system is None or system.least != 1 or self._failures is None:
            return None
        return first_failure(self._failures, self._estimate)

    @cached_property
    def priors(self) -> dict[str, list[Any]]:
        if not self._estimate.failures:
            return {}
        shares = np.array(list((self.importance or dict.fromkeys(self._inputs.random, 1)).values()))
        main = np.argsort(-shares, kind="stable")[:_MAIN_INPUTS]
        names, vectors = self._inputs.random, self._inputs.vectors
        levels = {i: BAND_SCORES if names[i] in vectors else PRIOR_SCORES for i in main}
        with np.errstate(all="ignore"):
            found = {names[i]: scores.quantiles(self._inputs, i, x) for i, x in levels.items()}
        return {name: x.tolist() for name, x in found.items() if np.isfinite(x).all()}

    @cached_property
    def steps(self) -> list[dict[str, Any]]:
        return self._run_log.trace.steps()

    @cached_property
    def versions(self) -> dict[str, str]:
        return dict(package_versions())


def _restore(parts: dict[str, Any]) -> Explanation:
    return Explanation(**parts)
