"""A cell's statistics."""

from __future__ import annotations

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from relcore._base.arrays import Array, Values
from relcore._base.text import legible
from relcore._contract.reports import Estimate
from relcore._studies.run_table import RunTable
from relcore._studies.runner import Record

_RESAMPLES = 1000
_BLOCK = 2**16
_COUNTS = ("equivalent_evaluations", "gradient_evaluations", "steps", "rounds")

_Class = TypeVar("_Class", bound=type)


def _legibly(kind: _Class) -> _Class:
    """Labels are users' text, and printing a cell must not fail in any code page."""
    plain = vars(kind)["__repr__"]
    setattr(kind, "__repr__", lambda self: legible(plain(self)))  # noqa: B010
    return kind


@_legibly
@attrs.frozen(eq=False, kw_only=True)
class Summary:
    """The runs of one method on one problem. A figure that cannot be computed is NaN."""

    problem: str
    method: str
    reference: float
    runs: int
    errors: int
    """Runs that raised. They count as flagged and as not covering, and have no other figures."""

    unconverged: int
    """Runs that ended with a status other than "converged". Their estimates count in full."""

    unanswered: int
    """Runs without an estimate of the method's own. Each counts as zero, and never covers."""

    mean: float
    relative_bias: float
    empirical_cov: float
    reported_cov: float
    """The mean of the runs' own CoVs, where those are finite."""

    relative_rmse: float
    evaluations: float
    equivalent_evaluations: float
    """With the runs of cheap models at their cost."""

    gradient_evaluations: float
    steps: float
    rounds: float
    work: float
    """relative_rmse² × equivalent_evaluations, with the gradients' price. Lower is better."""

    coverage: float
    """The share of runs whose 95% interval holds the reference."""

    interval_width: float
    """The median width of the answers' 95% intervals, over the reference."""

    flagged: float
    """The share of runs that raised, did not converge, or warned."""

    silently_wrong: float
    """The share of runs that were not flagged, though their 99.7% interval misses the reference."""

    seconds: float
    best: bool = False
    """Its work is the problem's lowest, or not higher by more than noise."""

    intervals: Mapping[str, tuple[float, float]] = attrs.field(repr=False)
    """95% intervals of mean, relative_bias, empirical_cov, relative_rmse, work and coverage."""

    figures: Mapping[str, float] = attrs.field(repr=False)
    """The means of the method's own figures at the end of a run."""

    first_error: str = attrs.field(repr=False)
    estimates: Values = attrs.field(repr=False)
    """Each repeat's probability; NaN if it raised."""

    _description: Mapping[str, Any] = attrs.field(repr=False)
    _run_table: RunTable = attrs.field(repr=False)


def family_of(cell: Summary) -> str:
    """The method's label without the options that only set the effort."""
    return str(description_of(cell)["family"])


def settings_of(cell: Summary) -> Mapping[str, Any]:
    return dict(description_of(cell)["settings"])


def description_of(cell: Summary) -> Mapping[str, Any]:
    """As the store has it. Older ones lack the keys "budget" and "citations"."""
    return cell._description  # noqa: SLF001


def runs_of(cell: Summary) -> RunTable:
    return cell._run_table  # noqa: SLF001


def summarise(
    description: Mapping[str, Any], records: Iterable[Record], most: int, gradient_cost: float
) -> Summary:
    """Read a cell's records, of which there are at most `most`, in one pass."""
    reference = description["reference"] or math.nan
    estimates, evaluations, charges, widths = np.full((4, most), np.nan)
    counts: Counter[str] = Counter()
    means, figures, table = _Means(), _Means(), RunTable(most)
    first_error = ""
    for row, record in enumerate(records):
        unanswered = record.is_unanswered
        flagged = record.status != "converged" or bool(record.message) or unanswered
        converged = record.status == "converged" and not unanswered
        counts.update(runs=1, flagged=flagged, converged=converged, unanswered=unanswered)
        means.add({"seconds": record.seconds})
        table.add(record)
        if record.status == "error":
            counts["error"] += 1
            first_error = first_error or record.message
            continue
        estimates[row] = 0.0 if unanswered else record.probability
        evaluations[row] = record.evaluations
        charges[row] = (record.equivalent_evaluations or 0) - evaluations[row]
        charges[row] += gradient_cost * (record.gradient_evaluations or 0)
        means.add({key: getattr(record, key) for key in _COUNTS})
        figures.add(json.loads(record.figures))
        if not unanswered:
            counts["covered"] += _within(reference, record.low, record.high)
            counts["silent"] += not (flagged or _within(reference, record.far_low, record.far_high))
            means.add({"cov": record.cov})
            widths[row] = math.nan if record.high is None else record.high - (record.low or 0)

    runs, answered = counts["runs"], ~np.isnan(estimates)
    scored = runs if reference > 0 and runs else math.nan
    accuracy, intervals = _accuracy(
        estimates[answered], evaluations[answered], charges[answered], reference
    )
    widths = widths[~np.isnan(widths)]
    counted: dict[str, Any] = {key: means[key] for key in _COUNTS}
    if scored > 0:
        intervals["coverage"] = Estimate.from_counts(counts["covered"], runs).interval(0.95)
    return Summary(
        problem=description["problem"],
        method=description["method"],
        description=description,
        run_table=table,
        reference=reference,
        runs=runs,
        errors=counts["error"],
        unconverged=runs - counts["error"] - counts["converged"],
        unanswered=counts["unanswered"],
        interval_width=float(np.median(widths)) / reference if len(widths) else math.nan,
        **accuracy,
        reported_cov=means["cov"],
        **counted,
        coverage=counts["covered"] / scored,
        flagged=counts["flagged"] / (runs or math.nan),
        silently_wrong=counts["silent"] / scored,
        seconds=means["seconds"],
        intervals=defaultdict(_unknown, intervals),
        figures={key: figures[key] for key in figures.counts},
        first_error=first_error,
        estimates=estimates[:runs],
    )


def _unknown() -> tuple[float, float]:
    return math.nan, math.nan


def _within(reference: float, low: float | None, high: float | None) -> bool:
    return low is not None and high is not None and low <= reference <= high


class _Means:
    """Running means of named numbers, over those that are finite."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._sums: dict[str, float] = defaultdict(float)

    def add(self, numbers: Mapping[str, float | None]) -> None:
        for key, number in numbers.items():
            if number is not None and math.isfinite(number):
                self.counts[key] += 1
                self._sums[key] += number

    def __getitem__(self, key: str) -> float:
        return self._sums[key] / (self.counts[key] or math.nan)


def _accuracy(
    estimates: Values, evaluations: Values, charges: Values, reference: float
) -> tuple[dict[str, Any], dict[str, tuple[float, float]]]:
    """The figures that rest on the estimates' scatter, and their percentile bootstrap intervals."""
    count = len(estimates)
    # Relative to a unit, since the square of a tiny probability underflows.
    unit = reference if reference > 0 else float(estimates.max(initial=0.0)) or 1.0
    known = 1.0 if reference > 0 else math.nan

    def statistics(rows: Any) -> dict[str, Array]:
        ratios = estimates[rows] / unit
        with np.errstate(all="ignore"):
            mean, cost = ratios.sum(axis=1) / count, evaluations[rows].sum(axis=1) / count
            variance = np.square(ratios - mean[:, None]).sum(axis=1) / count
            squared_error = (variance + (mean - 1) ** 2) * known
            return {
                "mean": mean * unit,
                "relative_bias": (mean - 1) * known,
                "empirical_cov": np.sqrt(variance * count / (count - 1)) / mean,
                "relative_rmse": np.sqrt(squared_error),
                "evaluations": cost,
                "work": squared_error * (cost + charges[rows].sum(axis=1) / count),
            }

    figures = {key: float(x[0]) for key, x in statistics(np.arange(count)[None]).items()}
    if count < 2:
        return figures, {}
    rng = np.random.default_rng(0)
    size = min(max(_BLOCK // count, 1), _RESAMPLES)
    blocks = [
        statistics(rng.integers(count, size=(size, count))) for _ in range(0, _RESAMPLES, size)
    ]
    intervals = {}
    for key in figures:
        draws = np.concatenate([block[key] for block in blocks])
        if len(draws := draws[np.isfinite(draws)]):
            low, high = np.quantile(draws, [0.025, 0.975])
            intervals[key] = float(low), float(high)
    return figures, intervals


def mark_best(summaries: Sequence[Summary]) -> list[Summary]:
    """Mark, on each problem and budget, the cells whose interval of work reaches the lowest's.

    A cell with an error, a missing answer or most runs flagged is not in the contest: giving up
    early costs little work.
    """

    def field(cell: Summary) -> tuple[str, int | None]:
        return cell.problem, description_of(cell).get("budget")

    leaders: dict[tuple[str, int | None], Summary] = {}
    contest = [cell for cell in summaries if cell.flagged <= 0.5 and is_whole(cell)]
    for cell in sorted(contest, key=lambda cell: cell.work):
        leaders.setdefault(field(cell), cell)
    best = {c for c in contest if c.intervals["work"][0] <= leaders[field(c)].intervals["work"][1]}
    return [attrs.evolve(cell, best=cell in best) for cell in summaries]


def is_whole(cell: Summary) -> bool:
    """Every run has answered, and there is a reference."""
    return not (cell.errors or cell.unanswered or math.isnan(cell.work))
