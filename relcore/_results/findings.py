"""A result's figures, which its file, its summary, its plots and its page all read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.numbers import between
from relcore._base.surroundings import members_with_own_errors
from relcore._contract.reports import Estimate
from relcore._contract.weighted import WeightedSample
from relcore._explain import factors
from relcore._explain.components import Component
from relcore._explain.curve import Curve
from relcore._explain.explanation import Explainer, Explanation
from relcore._explain.sensitivity import Sensitivity
from relcore._reporting.cheap import CheapUse, equivalent

Status = Literal["converged", "budget-exhausted", "stalled", "no-failure-found", "mostly-invalid"]


@attrs.frozen
class Region:
    """A separate part of the failure domain."""

    point: dict[str, float]
    """A representative failure, in physical terms."""

    share: float
    """Its part of the failure probability."""


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Findings:
    """`Result` adds the ways to show and to keep these."""

    _estimate: Estimate
    _explanation: Explanation | Explainer

    status: Status
    """Why the run ended. Only "converged" means that the method finished its work."""

    warnings: list[str]
    """Why not to trust the estimate, and what to try; empty if no check found a fault."""

    evaluations: int
    """Every point at which the limit state was asked for."""

    cheap_models: list[CheapUse]
    """Each one's `name`, `cost`, `evaluations`, `invalid_evaluations` and `agreement` with g."""

    rounds: int | None
    """The batches of those that had to wait for the one before; None from an earlier release."""

    reused_evaluations: int
    """Those of them that a journal answered, so that the model did not run."""

    evidence: float | None
    """With a likelihood, its mean under the inputs' laws: an observed event's probability."""

    log_evidence: float | None
    """Its natural logarithm, which holds where the evidence underflows or overflows."""

    evidence_cov: float | None

    gradient_evaluations: int
    """Every point at which the supplied gradient was asked for."""

    invalid_evaluations: int
    """The evaluations that crashed or gave NaN, after any retries."""

    invalid_share: float
    """The part of the probability that comes from those, when they count as failures."""

    history: list[dict[str, float]]
    """Each step's figures: `run`, `evaluations`, `probability`, `cov`, and the method's own."""

    failure_sample: WeightedSample
    """The inputs given failure, in physical space: one column for each of `input_names`."""

    regions: list[Region]
    """The failure regions, largest first, if the method tells them apart."""

    route: str | None
    """The way that `auto` took."""

    search: str | None
    """How far the method looked for failure that it did not find, if it says so."""

    input_names: list[str]
    problem_name: str | None

    method: dict[str, Any]
    """The method's `name` and options, in a form that `estimate` takes."""

    seed: int
    target_cov: float | None
    max_evaluations: int | None

    @property
    def probability(self) -> float:
        """The estimate of P[g(X) ≤ 0]."""
        return min(self._estimate.probability, 1.0)

    @property
    def beta(self) -> float:
        """The reliability index, −Φ⁻¹(probability); a lower bound if the run has no estimate."""
        if self._estimate.beta is not None:
            return self._estimate.beta
        return -float(scipy.special.ndtri(self.probability))

    @property
    def cov(self) -> float:
        """The estimate's own coefficient of variation."""
        return self._estimate.cov

    @property
    def cheap_evaluations(self) -> list[int]:
        """The runs of each cheap model."""
        return [x.evaluations for x in self.cheap_models]

    @property
    def equivalent_evaluations(self) -> float:
        """The runs of all models, each at its cost in runs of the limit state."""
        return equivalent(self.evaluations, self.cheap_models)

    @property
    def design_point(self) -> dict[str, float] | None:
        """FORM's most likely failure, in physical terms; None for other methods."""
        return self.regions[0].point if math.isnan(self.cov) else None

    @property
    def alpha(self) -> dict[str, float] | None:
        """FORM's sensitivity factors, above zero for a resistance; None for a sampling method."""
        return self._explanation.alpha

    @property
    def curvatures(self) -> Values | None:
        """SORM's, in rising order; above zero where the failure domain is smaller than FORM's."""
        return self._estimate.curvatures

    def partial_factors(self, characteristic: Mapping[str, float]) -> dict[str, float]:
        """A resistance's characteristic value over its design value; for a load, the inverse."""
        return factors.partial(self.design_point, self.alpha, characteristic)

    def combination_factors(self, leading: Mapping[str, Findings]) -> dict[str, float]:
        """Each load's design value here, as a companion, over that in the case that it leads."""
        cases = {name: getattr(case, "design_point", None) for name, case in leading.items()}
        return factors.combination(self.design_point, cases)

    @property
    def importance(self) -> dict[str, float] | None:
        """Each input's share in what drives failure, summing to one; None if it is unclear."""
        return self._explanation.importance

    @property
    def sensitivity(self) -> dict[str, Sensitivity] | None:
        """The probability's derivatives by each input's mean and deviation, with their errors."""
        return self._explanation.sensitivity

    @property
    def components(self) -> dict[Any, Component] | None:
        """For a system, each component's part in its failure, by name or else by position."""
        return self._explanation.components

    @property
    def first_failure(self) -> Curve | None:
        """For a series, the probability that one of the first j components fails, against j."""
        if (found := self._explanation.first_failure) is None:
            return None
        return Curve(
            x=np.arange(1, len(found[0]) + 1),
            probability=found[0],
            evaluations=self.evaluations,
            cheap_models=self.cheap_models,
            rounds=self.rounds,
            reused_evaluations=self.reused_evaluations,
            status=self.status,
            warnings=self.warnings,
            method=self.method,
            seed=self.seed,
            errors=found[1],
            label="components, in their order",
            names=tuple(x for x in self.components or () if isinstance(x, str)),
        )

    @property
    def versions(self) -> dict[str, str]:
        """Those of relcore, its plugins, NumPy, SciPy and Python."""
        return self._explanation.versions

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval; with no failure found, zero and an upper bound.

        An approximation such as FORM has no sampling error to bound, and gives (0, 1).
        """
        return self._estimate.interval(between("level", level, 0, 1))


def estimate_of(findings: Findings) -> Estimate:
    return findings._estimate  # noqa: SLF001


def explanation_of(findings: Findings) -> Explanation | Explainer:
    return findings._explanation  # noqa: SLF001
