"""The answer to a problem, and its stored form."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np
import scipy

from relcore._errors import InputError, describe, listing
from relcore._estimate import Estimate
from relcore._numbers import between
from relcore._text import printable
from relcore._weighted import WeightedSample

FORMAT_VERSION = 1

Status = Literal["converged", "budget-exhausted", "stalled", "no-failure-found"]


@attrs.frozen
class Region:
    """A separate part of the failure domain."""

    point: dict[str, float]
    """A representative failure, in physical terms."""

    share: float
    """Its part of the failure probability."""


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """An estimated failure probability, with what is needed to judge and to repeat it."""

    _estimate: Estimate

    status: Status
    """Why the run ended. Only "converged" means that the method finished its work."""

    warnings: list[str]
    """Why not to trust the estimate, and what to try; empty when all is well."""

    evaluations: int
    """Every point at which the limit state was asked for."""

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

    importance: dict[str, float] | None
    """FORM's importance factors, by input; they sum to one."""

    route: str | None
    """The way that `auto` took."""

    input_names: list[str]
    problem_name: str | None

    method: dict[str, Any]
    """The method's `name` and options, in a form that `estimate` takes."""

    seed: int
    target_cov: float | None
    max_evaluations: int | None
    relcore_version: str

    @property
    def probability(self) -> float:
        """The estimate of P[g(X) ≤ 0]."""
        return min(self._estimate.probability, 1.0)

    @property
    def beta(self) -> float:
        """The reliability index, −Φ⁻¹(probability)."""
        return -float(scipy.special.ndtri(self.probability))

    @property
    def cov(self) -> float:
        """The estimate's own coefficient of variation."""
        return self._estimate.cov

    @property
    def design_point(self) -> dict[str, float] | None:
        """FORM's most likely failure, in physical terms; None for other methods."""
        return self.regions[0].point if math.isnan(self.cov) else None

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval; with no failure found, zero and an upper bound.

        An approximation such as FORM has no sampling error to bound, and gives (0, 1).
        """
        return self._estimate.interval(between("level", level, 0, 1))

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON, in which infinities and NaN are spelt as below.

        An infinite `beta` or `cov` is null. In the history and the failure sample, a number that
        is not finite is the text "inf", "-inf" or "nan".
        """
        stored = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return {
            "format_version": FORMAT_VERSION,
            "probability": self.probability,
            "beta": _or_null(self.beta),
            "cov": _or_null(self.cov),
            "interval": list(self.interval()),
            **_strict(stored),
            "degrees_of_freedom": _or_null(self._estimate.degrees_of_freedom),
            "trials": self._estimate.trials,
            "approximation": math.isnan(self.cov),
            "regions": [_strict(attrs.asdict(region)) for region in self.regions],
            "history": _strict(self.history),
            "failure_sample": {
                "points": _strict(self.failure_sample.points),
                "log_weights": _strict(self.failure_sample.log_weights),
            },
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Result:
        """Restore a result from what `to_dict` gave."""
        version = stored.get("format_version") if isinstance(stored, Mapping) else None
        if version != FORMAT_VERSION:
            raise InputError(
                f"This is no result that this release can read: its format_version is {version!r}, "
                f"not {FORMAT_VERSION}. If a later release wrote it, upgrade relcore."
            )
        try:
            sample = stored["failure_sample"]
            unknown_cov = math.nan if stored["approximation"] else math.inf
            return cls(
                estimate=Estimate(
                    stored["probability"],
                    unknown_cov if stored["cov"] is None else stored["cov"],
                    degrees_of_freedom=stored["degrees_of_freedom"] or math.inf,
                    trials=stored["trials"],
                    normal=np.empty(0) if stored["approximation"] else None,
                ),
                regions=[Region(**region) for region in stored["regions"]],
                history=[
                    {key: float(x) if isinstance(x, str) else x for key, x in step.items()}
                    for step in stored["history"]
                ],
                failure_sample=WeightedSample(
                    np.array(sample["points"], float).reshape(-1, len(stored["input_names"])),
                    np.array(sample["log_weights"], float),
                ),
                **{name: stored[name] for name in _PLAIN_FIELDS},
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The stored result is damaged ({describe(error)}).") from error

    def __str__(self) -> str:
        low, high = self.interval()
        found, sampled = self.probability > 0, not math.isnan(self.cov)
        rows = {
            "Problem": self.problem_name,
            "Method": self.method["name"] + (f", by {self.route}" if self.route else ""),
            "Failure probability": f"{self.probability:.3e}" if found else "no estimate above zero",
            "95% interval": f"{low:.3e} to {high:.3e}"
            if sampled
            else "none; this is an approximation",
            "CoV": f"{self.cov:.3f}" if found and sampled else None,
            "Reliability index β": f"{self.beta:.3f}" if found else _least_beta(high),
            "Evaluations": f"{self.evaluations:,}",
            "Gradient evaluations": f"{self.gradient_evaluations:,}".lstrip("0"),
            "Status": self.status,
            "Seed": str(self.seed),
        }
        for number, region in enumerate(self.regions, start=1):
            point = listing((f"{name} = {x:.4g}" for name, x in region.point.items()), most=6)
            label = f"Region {number} ({region.share:.0%})" if sampled else "Design point"
            rows[label] = point
        ranked = sorted((self.importance or {}).items(), key=lambda item: -item[1])
        rows["Importance"] = listing((f"{name} {share:.0%}" for name, share in ranked), most=6)
        lines = [f"{label:<21}{text}" for label, text in rows.items() if text]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(map(printable, lines))

    def __repr__(self) -> str:
        return (
            f"Result(probability={self.probability:.4g}, cov={self.cov:.3g}, "
            f"evaluations={self.evaluations}, status={self.status!r}, warnings={self.warnings!r})"
        )


_PLAIN_FIELDS = (
    "status",
    "warnings",
    "evaluations",
    "gradient_evaluations",
    "invalid_evaluations",
    "invalid_share",
    "route",
    "importance",
    "problem_name",
    "input_names",
    "method",
    "seed",
    "target_cov",
    "max_evaluations",
    "relcore_version",
)


def _least_beta(upper_bound: float) -> str:
    return f"at least {-scipy.special.ndtri(upper_bound):.3f}" if upper_bound < 1 else "unknown"


def _or_null(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else _strict(value.tolist())
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value
