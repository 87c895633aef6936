"""A result in a few lines, for a terminal or a notebook."""

from __future__ import annotations

import math

import scipy

from relcore._base.errors import listing
from relcore._base.text import legible, printable
from relcore._explain.components import Component
from relcore._reporting.answer import evaluations_text
from relcore._reporting.cheap import cheap_facts
from relcore._reporting.table import facts
from relcore._results.findings import Findings, explanation_of


def answer(result: Findings, index: str = "β") -> dict[str, str]:
    low, high = result.interval()
    sampled = not math.isnan(result.cov)
    found = result.probability > 0 or not sampled
    interval = f"{low:.3e} to {high:.3e}" if sampled else "none; this is an approximation"
    curvatures = () if result.curvatures is None else sorted(result.curvatures, key=abs)[::-1]
    rows = {
        "Method": result.method["name"] + (f", by {result.route}" if result.route else ""),
        "Failure probability": f"{result.probability:.3e}" if found else "no estimate above zero",
        "95% interval": interval,
        "CoV": f"{result.cov:.3f}" if found and sampled else "",
        f"Reliability index {index}": f"{result.beta:.3f}" if found else _least_beta(high),
        "Evidence": _evidence(result),
        "Curvatures": listing((f"{x:.3g}" for x in curvatures), most=6),
        "Evaluations": evaluations_text(result.evaluations, result.reused_evaluations),
        "Invalid evaluations": f"{result.invalid_evaluations:,}".lstrip("0")
        + f", with {result.invalid_share:.0%} of the probability" * bool(result.invalid_share),
        **cheap_facts(result.evaluations, result.cheap_models),
        "Rounds": f"{result.rounds:,}" if result.rounds else "",
        "Gradient evaluations": f"{result.gradient_evaluations:,}".lstrip("0"),
        "Status": result.status,
        "Search": result.search or "",
    }
    return {label: text for label, text in rows.items() if text}


def regions(result: Findings) -> dict[str, str]:
    sampled = not math.isnan(result.cov)
    problem = explanation_of(result).problem if result.regions else None
    deviations = {entry["name"]: entry["std"] for entry in problem["inputs"]} if problem else {}
    return {
        f"Region {number} ({region.share:.0%})" if sampled else "Design point": listing(
            (
                f"{name} = {resolved(x, deviations.get(name), 4)}"
                for name, x in region.point.items()
            ),
            most=6,
        )
        for number, region in enumerate(result.regions, start=1)
    }


def resolved(value: float, deviation: float | None, digits: int) -> str:
    """With at least `digits`, and enough to show a twentieth of the input's deviation."""
    if deviation and value and math.isfinite(ratio := abs(value) / deviation):
        digits = min(max(digits, math.ceil(math.log10(20 * ratio + 1)) + 1), 17)
    return f"{value:.{digits}g}"


def text(result: Findings, index: str = "β") -> str:
    lines = [f"{legible(label):<22} {text}" for label, text in _rows(result, index).items()]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    return legible("\n".join(map(printable, lines)))


def html(result: Findings) -> str:
    warnings = {f"⚠ Warning {i}": warning for i, warning in enumerate(result.warnings, start=1)}
    return facts(_rows(result, "β") | warnings).html()


def _rows(result: Findings, index: str) -> dict[str, str]:
    ranked = sorted((result.importance or {}).items(), key=lambda item: -item[1])
    shares = (f"{name} {share:.{0 if share > 0.095 else 1}%}" for name, share in ranked if share)
    rows = {
        "Problem": result.problem_name,
        **answer(result, index),
        "Seed": str(result.seed),
        **_fields(result),
        **data(result),
        **regions(result),
        "Components": listing((f"{k} {_about(x)}" for k, x in main_components(result)), most=6),
        "Alpha": listing((f"{name} {result.alpha[name]:+.3f}" for name, _ in ranked), most=6)
        if result.alpha
        else "",
        "Importance": listing(shares, most=6),
    }
    return {label: text for label, text in rows.items() if text}


def data(result: Findings) -> dict[str, str]:
    listed = (explanation_of(result).problem or {}).get("inputs", ())
    return {f"Data of {x['name']}": ". ".join(x["data"]) for x in listed if "data" in x}


def _fields(result: Findings) -> dict[str, str]:
    if not any(name.endswith("[0]") and name != "x[0]" for name in result.input_names):
        return {}
    listed = (explanation_of(result).problem or {}).get("inputs", ())
    found = ((x["name"], x["distribution"]) for x in listed if "positions" in x)
    return {
        f"Field {name}": text.rpartition(" at ")[2] for name, text in found if "dropped" in text
    }


def main_components(result: Findings) -> list[tuple[str | int, Component]]:
    """Those that were seen to fail or have an index, the largest share first."""
    seen = [(k, x) for k, x in (result.components or {}).items() if x.share or x.beta is not None]
    return sorted(seen, key=lambda item: (-item[1].share, item[1].beta or 0))


def _about(component: Component) -> str:
    index = "" if component.beta is None else f"; beta {component.beta:.3f}"
    return f"({component.share:.{0 if component.share > 0.095 else 1}%}{index})"


def _least_beta(upper_bound: float) -> str:
    return f"at least {-scipy.special.ndtri(upper_bound):.3f}" if upper_bound < 1 else "unknown"


def _evidence(result: Findings) -> str:
    if (log := result.log_evidence) is None:
        return ""
    value = f"{result.evidence:.4g}" if abs(log) < 700 else f"exp({log:.2f})"
    return f"{value}, with a CoV of {result.evidence_cov:.3f}"
