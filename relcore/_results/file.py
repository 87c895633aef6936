"""A result's stored form: strict JSON with a version."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.errors import InputError, PluginError, describe
from relcore._contract.reports import Estimate
from relcore._contract.weighted import WeightedSample
from relcore._explain.components import Component
from relcore._explain.curve import Errors, errors_of
from relcore._explain.explanation import Explanation
from relcore._explain.sensitivity import Sensitivity
from relcore._reporting.answer import strict
from relcore._reporting.cheap import restored_cheap, stored_cheap
from relcore._results.findings import Findings, Region, estimate_of, explanation_of

FORMAT_VERSION = 4

_PLAIN_FIELDS = (
    "status",
    "warnings",
    "evaluations",
    "rounds",
    "gradient_evaluations",
    "invalid_evaluations",
    "invalid_share",
    "route",
    "search",
    "problem_name",
    "input_names",
    "method",
    "seed",
    "target_cov",
    "max_evaluations",
    "evidence",
    "evidence_cov",
    "log_evidence",
)
_SINCE_VERSION_3 = {"reused_evaluations": 0} | dict.fromkeys(
    ("evidence", "evidence_cov", "alpha", "curvatures")
)
_SINCE_VERSION_4 = {"search": None, "rounds": None}
_EXPLAINING_FIELDS = ("importance", "alpha", "problem", "priors", "steps", "versions")


def to_dict(result: Findings) -> dict[str, Any]:
    stored = {name: getattr(result, name) for name in _PLAIN_FIELDS}
    stored |= {name: getattr(explanation_of(result), name) for name in _EXPLAINING_FIELDS}
    sensitivity = result.sensitivity
    is_system = "system" in (stored["problem"] or {})
    return {
        "format_version": FORMAT_VERSION,
        "probability": result.probability,
        "beta": _or_null(result.beta),
        "cov": _or_null(result.cov),
        "interval": list(result.interval()),
        **strict(stored),
        **stored_cheap(result.evaluations, result.cheap_models),
        "sensitivity": sensitivity and {k: attrs.asdict(x) for k, x in sensitivity.items()},
        "degrees_of_freedom": _or_null(estimate_of(result).degrees_of_freedom),
        "curvatures": strict(result.curvatures),
        "trials": estimate_of(result).trials,
        "approximation": math.isnan(result.cov),
        "regions": [strict(attrs.asdict(region)) for region in result.regions],
        "history": strict(result.history),
        "failure_sample": {
            "points": strict(result.failure_sample.points),
            "log_weights": strict(result.failure_sample.log_weights),
        },
        **(strict(_of_system(result)) if is_system else {}),
    }


def _of_system(result: Findings) -> dict[str, Any]:
    """Components are a list, since JSON would turn a position into text."""
    parts, curve = result.components, result.first_failure
    return {
        "components": parts and [{"name": k, **attrs.asdict(x)} for k, x in parts.items()],
        "first_failure": curve
        and {
            "probability": curve.probability,
            "interval": list(curve.interval()),
            "deviations": errors_of(curve).deviations,
            "unseen": errors_of(curve).unseen,
        },
    }


def _restore_system(stored: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if parts := stored.get("components"):
        found["components"] = {
            part["name"]: Component(**_floats({k: x for k, x in part.items() if k != "name"}))
            for part in parts
        }
    if curve := stored.get("first_failure"):
        keys = ("probability", "deviations", "unseen")
        probability, deviations, unseen = np.array([curve[key] for key in keys], float)
        freedom = stored["degrees_of_freedom"] or math.inf
        found["first_failure"] = probability, Errors(deviations, unseen, freedom, stored["trials"])
    return found


def from_dict(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that make the result again."""
    version = stored.get("format_version") if isinstance(stored, Mapping) else None
    if version is None or "kind" in stored:
        raise InputError(
            "This is no result of relcore: it has no format_version, or is of another kind."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"This is no result that this release can read: its format_version is {version!r:.80}, "
            f"not 1 to {FORMAT_VERSION}. If a later release wrote it, upgrade relcore."
        )
    try:
        stored = {**_SINCE_VERSION_3, **_SINCE_VERSION_4, **stored}
        evidence = stored["evidence"] = stored["evidence"] and float(stored["evidence"])
        stored.setdefault("log_evidence", math.log(evidence) if evidence else None)
        return _restore(_from_version_1(stored) if version == 1 else stored)
    except (KeyError, TypeError, ValueError, AttributeError, PluginError) as error:
        raise InputError(f"The stored result is damaged ({describe(error)}).") from error


def _from_version_1(stored: Mapping[str, Any]) -> dict[str, Any]:
    absent: dict[str, Any] = {"sensitivity": None, "problem": None, "priors": {}, "steps": []}
    return {**stored, **absent, "versions": {"relcore": stored["relcore_version"]}}


def _restore(stored: Mapping[str, Any]) -> dict[str, Any]:
    sample, sensitivity = stored["failure_sample"], stored["sensitivity"]
    unknown_cov = math.nan if stored["approximation"] else math.inf
    return dict(
        estimate=Estimate(
            stored["probability"],
            unknown_cov if stored["cov"] is None else stored["cov"],
            degrees_of_freedom=stored["degrees_of_freedom"] or math.inf,
            trials=stored["trials"],
            normal=np.empty(0) if stored["approximation"] else None,
            curvatures=None
            if stored["curvatures"] is None
            else np.array(stored["curvatures"], float),
            beta=_beta(stored),
        ),
        explanation=Explanation(
            sensitivity=sensitivity and {k: Sensitivity(**x) for k, x in sensitivity.items()},
            **{name: stored[name] for name in _EXPLAINING_FIELDS},
            **_restore_system(stored),
        ),
        regions=[Region(_floats(region["point"]), region["share"]) for region in stored["regions"]],
        history=[_floats(step) for step in stored["history"]],
        failure_sample=WeightedSample(
            np.array(sample["points"], float).reshape(-1, len(stored["input_names"])),
            np.array(sample["log_weights"], float),
        ),
        cheap_models=restored_cheap(stored),
        reused_evaluations=stored["reused_evaluations"],
        **{name: stored[name] for name in _PLAIN_FIELDS},
    )


def _beta(stored: Mapping[str, Any]) -> float | None:
    """Null stands for either infinity."""
    if stored["beta"] is not None:
        return float(stored["beta"])
    return None if stored["status"] == "no-failure-found" and stored["trials"] else -math.inf


def _floats(numbers: Mapping[str, Any]) -> dict[str, float]:
    return {key: float(x) if isinstance(x, str) else x for key, x in numbers.items()}


def _or_null(number: float) -> float | None:
    return number if math.isfinite(number) else None
