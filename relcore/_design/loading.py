"""Reading a saved result, curve, quantile or design."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from relcore._base.errors import InputError, describe
from relcore._design.answers import SCORES, Design, Quantile
from relcore._explain.curve import Curve, Errors
from relcore._reporting.answer import FORMAT_VERSION, Answer
from relcore._reporting.cheap import restored_cheap
from relcore._results.result import Result


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read a result, curve, quantile or design from a JSON file. No model is run.

    Args:
        path: A file that `save` or the command's `--json` wrote.

    Returns:
        The `Result`, `Curve`, `Quantile` or `Design` that was saved.

    Raises:
        InputError: If the file cannot be read, is damaged, or has a format that this release does
            not know.

    Examples:
        >>> import relcore as rc
        >>> problem = rc.Problem(lambda R: R - 7, {"R": rc.normal(mean=10, std=1)})
        >>> rc.estimate(problem, "form", rng=1).save("result.json")
        >>> round(rc.load_result("result.json").beta, 2)
        3.0
    """
    try:
        # A shell's redirection may have written UTF-16, which `json` recognises in bytes.
        stored = json.loads(Path(path).read_bytes())
        return (
            _answer(stored)
            if isinstance(stored, dict) and "kind" in stored
            else Result.from_dict(stored)
        )
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a result in JSON ({describe(error)}).") from None


def _answer(stored: Mapping[str, Any]) -> Answer:
    kinds = {"curve": _curve, "quantile": _quantile, "design": _design}
    if stored["kind"] not in list(kinds) or stored.get("format_version") != FORMAT_VERSION:
        raise InputError("This release cannot read it. If a later one wrote it, upgrade relcore.")
    stored = {"reused_evaluations": 0, "rounds": None, **stored}
    try:
        stored["cheap_models"] = restored_cheap(stored)
        answer = kinds[stored["kind"]](
            stored, {key: stored[key] for key in attrs.fields_dict(Answer)}
        )
        str(answer)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"The stored {stored['kind']} is damaged ({describe(error)}).") from error
    return answer


def _curve(stored: Mapping[str, Any], shared: dict[str, Any]) -> Answer:
    errors = stored["errors"]
    probability, deviations, unseen = np.array(
        [stored["probability"], errors["deviations"], errors["unseen"]], float
    )
    return Curve(
        x=np.array(stored["x"]),
        probability=probability,
        errors=Errors(deviations, unseen, float(errors["degrees_of_freedom"]), errors["trials"]),
        label=stored["label"],
        **shared,
    )


def _quantile(stored: Mapping[str, Any], shared: dict[str, Any]) -> Answer:
    figures: dict[str, Any] = {key: float(stored[key]) for key in ("value", "probability", "cov")}
    return Quantile(
        limits=np.array(stored["limits"], float).reshape(SCORES.shape), **figures, **shared
    )


def _design(stored: Mapping[str, Any], shared: dict[str, Any]) -> Answer:
    return Design(
        values={name: float(x) for name, x in stored["values"].items()},
        cost=None if stored["cost"] is None else float(stored["cost"]),
        results=[Result.from_dict(result) for result in stored["results"]],
        targets=stored["targets"],
        history=[
            run | {key: float(run[key]) for key in ("beta", "error")} for run in stored["history"]
        ],
        limits={name: np.array(x, float) for name, x in stored["limits"].items()},
        **shared,
    )
