"""A result as a page for a design review."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from matplotlib.figure import Figure

from relcore._base.errors import InputError
from relcore._reporting.page import Part, Picture, page, versions_text
from relcore._reporting.table import Table, facts
from relcore._results import plots
from relcore._results.findings import Findings, explanation_of
from relcore._results.summary import answer, data, main_components, regions, resolved

_MOST_INPUTS = 500
_MOST_SENSITIVITIES = 20
_MOST_COMPONENTS = 30
_LIMIT = (
    "The interval covers the failure regions that the run saw. A small, isolated one may be missed."
)
_NO_IMPORTANCE = "The failure sample cannot tell the inputs' importance. A lower target CoV may."


def result_page(result: Findings) -> str:
    low, high = result.interval()
    verdict = f"The failure probability is {result.probability:.2e}"
    if math.isnan(result.cov):
        verdict += ", by an approximation that has no error bar."
    elif result.probability:
        verdict += f", with a 95% interval of {low:.2e} to {high:.2e}."
    else:
        verdict = "The run has no estimate above zero."
    verdict += f" Its status is {result.status}, with "
    verdict += "these warnings:" if result.warnings else "no warnings."
    alpha = sorted((result.alpha or {}).items(), key=lambda x: -abs(x[1]))[:_MOST_SENSITIVITIES]
    settings = {
        "Method": json.dumps(result.method, ensure_ascii=False),
        "Seed": str(result.seed),
        "Target CoV": f"{result.target_cov or 'none'}",
        "Budget": f"{result.max_evaluations:,}" if result.max_evaluations else "none given",
        "Versions": versions_text(result.versions),
    }
    sections: dict[str, list[Part]] = {
        "Answer": [facts(answer(result), [_LIMIT] * math.isfinite(result.cov))],
        "Problem": [
            *_problem(explanation_of(result).problem),
            *[facts(data(result))] * bool(data(result)),
        ],
        "Components": _components(result),
        "Why it fails": [
            *[_NO_IMPORTANCE]
            * (result.importance is None and result.probability > 0 and result.evidence is None),
            *_picture(
                plots.importance, result, "Each input's share in what makes failure unusual."
            ),
            *_picture(plots.inputs, result, "The main inputs, as given and among the failures."),
            *([facts({f"α of {k}": f"{x:+.4f}" for k, x in alpha})] if alpha else []),
            *([facts(regions(result))] if result.regions else []),
        ],
        "Sensitivity": _sensitivity(result),
        "The run": [
            *_picture(plots.convergence, result, "Each step's estimate, with its 95% interval."),
            *_picture(plots.steps, result, "Some of the points that each step evaluated."),
        ],
        "To repeat it": [facts(settings)],
    }
    return page(result.problem_name or "Failure probability", verdict, result.warnings, sections)


def _picture(plot: Callable[[Findings], Figure], result: Findings, caption: str) -> list[Part]:
    with contextlib.suppress(InputError):
        return [Picture(plot(result), caption)]
    return []


def _problem(problem: dict[str, Any] | None) -> list[Part]:
    if problem is None:
        return []
    rows = []
    for law, alike in groupby(
        problem["inputs"], lambda x: [x["distribution"], x["mean"], x["std"]]
    ):
        names = [entry["name"] for entry in alike]
        if len(names) > 3 and names[0].startswith("x["):
            names = [f"{names[0]} to {names[-1]}"]
        rows += [[name, law[0], _figure(law[1], law[2]), _figure(law[2])] for name in names]
    parts: list[Part] = [
        f"The problem is a system, and {problem['system']}. A component fails at zero or less. "
        f"The components are from {problem['limit_state']}"
        if "system" in problem
        else f"Failure is g ≤ 0, where g is {problem['limit_state']}",
        _first(["input", "distribution", "mean", "deviation"], rows[:_MOST_INPUTS], len(rows)),
    ]
    if count := problem["correlation"]["count"]:
        pairs = [[a, b, f"{x:.4g}"] for a, b, x in problem["correlation"]["strongest"]]
        parts.append(_first(["input", "with", "correlation"], pairs, count))
    for key in {"likelihood", "log_likelihood"} & {*problem}:
        parts.append(
            f"The probability is given an observation, whose {key.replace('_', '-')} is "
            f"{problem[key]}. Importance and sensitivity are not worked out for it."
        )
    parts += [f"The inputs have a {copula}." for copula in problem.get("copulas", ())]
    if problem["on_invalid"] != "raise":
        meaning = "a failure" if problem["on_invalid"] == "fail" else "safe"
        parts.append(f"A model run that crashes or gives NaN counts as {meaning}.")
    return parts


def _components(result: Findings) -> list[Part]:
    if not (main := main_components(result)):
        return []
    indexed = main[0][1].beta is not None
    rows = [
        [str(name), f"{x.share:.1%}", f"{x.beta:.3f}" if indexed else f"{x.share_error:.1%}"]
        for name, x in main[:_MOST_COMPONENTS]
    ]
    notes = ["A share is the probability that the component fails, given that the system does."]
    if rest := len(result.components or ()) - len(rows):
        notes.append(f"The {rest:,} others have smaller shares, or none.")
    if result.invalid_share:
        notes.append(f"Invalid runs, which have no components, hold {result.invalid_share:.1%}.")
    parts: list[Part] = [Table(["component", "share", "β" if indexed else "error"], rows, 1, notes)]
    if (curve := result.first_failure) and len(curve.x) > 2:
        parts.append(Picture(curve.plot(), "The probability that one of the first so many fails."))
    return parts


def _first(headings: list[str], rows: Sequence[list[str]], count: int) -> Table:
    return Table(headings, rows, 2, [f"And {count - len(rows):,} more."] * (count > len(rows)))


def _figure(number: float | None, deviation: float | None = None) -> str:
    return "-" if number is None else resolved(number, deviation, 6)


def _sensitivity(result: Findings) -> list[Part]:
    sensitivity, problem = result.sensitivity, explanation_of(result).problem
    if not (sensitivity and problem):
        return []
    deviations = {entry["name"]: entry["std"] for entry in problem["inputs"]}
    shares = result.importance or {}
    main = sorted(sensitivity, key=lambda name: -shares.get(name, 0))[:_MOST_SENSITIVITIES]

    def cells(name: str, value: float | None, error: float | None) -> list[str]:
        if value is None or error is None:
            return ["-", "-"]
        unit = deviations[name] / result.probability / 100
        return [f"{value:+.2e} ± {error:.1e}", f"{value * unit:+.2%} ± {error * unit:.2%}"]

    rows = [
        [name, *cells(name, x.mean, x.mean_error), *cells(name, x.std, x.std_error)]
        for name, x in ((name, sensitivity[name]) for name in main)
    ]
    notes = [
        "Each is given ± one standard error. An effect is the relative change in the probability P "
        "when that moment rises by 1% of the input's deviation."
    ]
    for note in dict.fromkeys(sensitivity[name].note for name in main if sensitivity[name].note):
        notes.append(f"{', '.join(n for n in main if sensitivity[n].note == note)}: {note}")
    if len(main) < len(sensitivity):
        notes.append(f"These are the {len(main)} most important of {len(sensitivity):,} inputs.")
    return [Table(["input", "∂P/∂mean", "effect", "∂P/∂deviation", "effect"], rows, 1, notes)]
