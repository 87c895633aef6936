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
    """The figures of a `Result`, whose docstring describes the fields."""

    _estimate: Estimate
    _explanation: Explanation | Explainer

    status: Status
    warnings: list[str]
    evaluations: int
    cheap_models: list[CheapUse]
    rounds: int | None
    reused_evaluations: int
    evidence: float | None
    log_evidence: float | None
    evidence_cov: float | None
    gradient_evaluations: int
    invalid_evaluations: int
    invalid_share: float
    history: list[dict[str, float]]
    failure_sample: WeightedSample
    regions: list[Region]
    route: str | None
    search: str | None
    input_names: list[str]
    problem_name: str | None
    method: dict[str, Any]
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
        """The estimate's standard error divided by the estimate; NaN for FORM and SORM."""
        return self._estimate.cov

    @property
    def cheap_evaluations(self) -> list[int]:
        """The number of runs of each cheap model."""
        return [x.evaluations for x in self.cheap_models]

    @property
    def equivalent_evaluations(self) -> float:
        """The runs of all models, each at its cost in runs of the limit state."""
        return equivalent(self.evaluations, self.cheap_models)

    @property
    def design_point(self) -> dict[str, float] | None:
        """The most likely failure by input name, from FORM or SORM; None for other methods."""
        return self.regions[0].point if math.isnan(self.cov) else None

    @property
    def alpha(self) -> dict[str, float] | None:
        """FORM's sensitivity factors, above zero for a resistance; None for a sampling method."""
        return self._explanation.alpha

    @property
    def curvatures(self) -> Values | None:
        """SORM's principal curvatures in rising order; None for other methods.

        A curvature is above zero where the failure domain is smaller than FORM's.
        """
        return self._estimate.curvatures

    def partial_factors(self, characteristic: Mapping[str, float]) -> dict[str, float]:
        """Compute partial safety factors from the design point of FORM or SORM.

        A resistance's factor is its characteristic value over its design value. A load's is the
        inverse.

        Args:
            characteristic: A mapping from the names of random inputs to their characteristic
                values.

        Returns:
            The factor of each of those inputs, by name.

        Raises:
            InputError: If the result has no design point, a name is no random input, or the two
                values differ in sign.
        """
        return factors.partial(self.design_point, self.alpha, characteristic)

    def combination_factors(self, leading: Mapping[str, Findings]) -> dict[str, float]:
        """Compute the combination factors ψ of loads that are companions in this load case.

        A factor is the load's design value here over that in the case in which it leads.

        Args:
            leading: A mapping from each load's name to the result of the case in which it leads.

        Returns:
            The factor of each of those loads, by name.

        Raises:
            InputError: If a result has no design point, a name is no random input, or the two
                values differ in sign.
        """
        cases = {name: getattr(case, "design_point", None) for name, case in leading.items()}
        return factors.combination(self.design_point, cases)

    @property
    def importance(self) -> dict[str, float] | None:
        """Each input's share in what drives failure, by name. The shares sum to one.

        It is None if the failure sample cannot tell them.
        """
        return self._explanation.importance

    @property
    def sensitivity(self) -> dict[str, Sensitivity] | None:
        """The probability's derivatives by each input's mean and deviation, by name.

        Each entry has the derivatives `mean` and `std`, their standard errors `mean_error` and
        `std_error`, and a `note` on why a figure is None. The whole is None without a sufficient
        failure sample.
        """
        return self._explanation.sensitivity

    @property
    def components(self) -> dict[Any, Component] | None:
        """Each component's part in a system's failure, by name or else by position.

        Each entry has `share`, the probability that the component fails given that the system does;
        its standard error `share_error`; and from FORM, the component's own `beta`. The whole is
        None if the problem is no system, or no failure was found.
        """
        return self._explanation.components

    @property
    def first_failure(self) -> Curve | None:
        """For a series system, the `Curve` of the probability that one of the first j fails.

        It is None for other problems, and if no failure was found.
        """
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
        """The versions of relcore, its plugins, NumPy, SciPy and Python that made the result."""
        return self._explanation.versions

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Compute the confidence interval of the probability.

        If no failure was found, it runs from zero to an upper bound. An approximation such as FORM
        has no sampling error to bound, and gives (0, 1).

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            The lower and the upper limit.

        Raises:
            InputError: If `level` is out of range.
        """
        return self._estimate.interval(between("level", level, 0, 1))


def estimate_of(findings: Findings) -> Estimate:
    return findings._estimate  # noqa: SLF001


def explanation_of(findings: Findings) -> Explanation | Explainer:
    return findings._explanation  # noqa: SLF001
