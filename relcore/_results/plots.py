"""A result's plots. Each raises an `InputError` that says why, if the result has nothing for it."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from relcore._base.arrays import Array, Values
from relcore._base.errors import InputError
from relcore._contract.reports import Estimate
from relcore._explain.explanation import BAND_SCORES, PRIOR_SCORES
from relcore._reporting.figures import new_figure, plain
from relcore._results.findings import Findings, explanation_of

_FAILED, _SAFE, _ESTIMATE = "#c0392b", "#8c96a0", "#1f5f99"
_MOST_BARS = 12
_BINS = 40


def convergence(result: Findings) -> Figure:
    if not (result.probability and math.isfinite(result.cov)):
        raise InputError("There is no convergence to plot: the result has no sampled estimate.")
    # Of the runs that were pooled, only the last step of each has the pool's figures.
    steps = [
        step
        for step, following in pairwise(result.history)
        if (step["run"] == 1 or following["run"] != step["run"])
        and step.get("probability", 0) > 0
        and math.isfinite(step["cov"])
    ]
    rows = [
        (s["evaluations"], s["probability"], *Estimate(s["probability"], s["cov"]).interval(0.95))
        for s in steps
    ]
    rows.append((result.evaluations, result.probability, *result.interval()))
    costs, estimates, lows, highs = np.array(rows).T
    figure = new_figure()
    axes = figure.add_subplot(xlabel="evaluations", ylabel="failure probability")
    axes.axhspan(lows[-1], highs[-1], color=_ESTIMATE, alpha=0.12, lw=0, label="final 95% interval")
    axes.vlines(costs, lows, highs, color=_ESTIMATE, linewidth=1)
    axes.plot(costs, estimates, "o-", color=_ESTIMATE, markersize=4, lw=1, label="estimate so far")
    bottom, top = max(lows.min(), lows[-1] / 100), min(highs.max(), highs[-1] * 100)
    if top > 8 * bottom:
        axes.set(yscale="log", ylim=(bottom / 1.3, top * 1.3))
    else:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.2e}"))
    axes.set_xlim(0, 1.05 * result.evaluations)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(alpha=0.3)
    _legend(figure, axes)
    return figure


def importance(result: Findings) -> Figure:
    if result.importance is None:
        raise InputError("There is no importance to plot: the failure sample cannot tell it.")
    ranked = sorted(result.importance.items(), key=lambda item: -item[1])
    if len(ranked) > _MOST_BARS + 1:
        rest = ranked[_MOST_BARS:]
        ranked[_MOST_BARS:] = [(f"{len(rest):,} others", sum(share for _, share in rest))]
    figure = new_figure(height=0.8 + 0.3 * len(ranked))
    axes = figure.add_subplot(xlabel="importance")
    bars = axes.barh(range(len(ranked)), [share for _, share in ranked], color=_ESTIMATE)
    axes.bar_label(bars, fmt="{:.1%}", padding=3, fontsize="small")
    axes.set_yticks(range(len(ranked)), [plain(name, 28) for name, _ in ranked])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.margins(x=0.12)
    axes.invert_yaxis()
    return figure


def inputs(result: Findings) -> Figure:
    priors, sample = explanation_of(result).priors, result.failure_sample
    if not priors:
        raise InputError("There are no distributions to plot: the result has no failure sample.")
    figure, panels = _grid(len(priors), 2.2)
    listed = (explanation_of(result).problem or {}).get("inputs", ())
    vectors = {x["name"]: np.array(x["positions"]) for x in listed if "positions" in x}
    for axes, (name, quantiles) in zip(panels, priors.items(), strict=True):
        if name in vectors:
            start = result.input_names.index(f"{name}[0]")
            failed = sample.points[:, start : start + len(vectors[name])]
            _along(axes, name, vectors[name], np.array(quantiles), failed, sample.weights)
            continue
        failed = sample.points[:, result.input_names.index(name)]
        _compare(axes, np.array(quantiles), failed, sample.weights)
        axes.set(xlabel=plain(name, 30), yticks=[])
        axes.xaxis.set_major_locator(MaxNLocator(4))
    _legend(figure, panels[0])
    return figure


def _along(
    axes: Axes, name: str, positions: Array, prior: Array, failed: Array, weights: Values
) -> None:
    """Medians with 90% bands, and the likeliest failure. A field in a plane shows its medians."""
    levels = scipy.special.ndtr(BAND_SCORES)
    given = np.quantile(failed, levels, axis=0, weights=weights, method="inverted_cdf")
    if positions.ndim > 1:
        dots = axes.scatter(positions[:, 0], positions[:, 1], c=given[1], s=14)
        axes.figure.colorbar(dots, ax=axes)
        axes.set_title(plain(f"{name}: median given failure", 30), fontsize="medium")
        return
    order = np.argsort(positions, kind="stable")
    x = positions[order]
    for band, colour, label in ((prior, _SAFE, "prior"), (given, _FAILED, "given failure")):
        low, median, high = band[:, order]
        axes.fill_between(x, low, high, color=colour, alpha=0.35, lw=0, label=label)
        axes.plot(x, median, color=colour)
    axes.plot(x, failed[weights.argmax(), order], ":", color=_FAILED, lw=1)
    axes.set(xlabel="position", ylabel=plain(name, 24))


def _compare(axes: Axes, quantiles: Values, failed: Values, weights: Values) -> None:
    """Both on the same bins, so that a discrete input needs no case of its own."""
    order = np.argsort(failed)
    ends = failed[order][np.searchsorted(np.cumsum(weights[order])[:-1], [0.005, 0.995])]
    span = np.append(np.interp([-3, 3], PRIOR_SCORES, quantiles), ends[np.isfinite(ends)])
    margin = 0.05 * (np.ptp(span) or 1.0)
    edges = np.linspace(span.min() - margin, span.max() + margin, _BINS + 1)
    if len(np.unique(quantiles)) < len(quantiles) / 2:
        scores = np.append(PRIOR_SCORES, np.inf)[np.searchsorted(quantiles, edges)] - 0.05
    else:
        scores = np.interp(edges, quantiles, PRIOR_SCORES)
    axes.stairs(np.diff(scipy.special.ndtr(scores)), edges, fill=True, color=_SAFE, label="prior")
    given = np.histogram(failed, edges, weights=weights)[0]
    axes.stairs(given, edges, fill=True, color=_FAILED, alpha=0.6, label="given failure")


def steps(result: Findings) -> Figure:
    shown = explanation_of(result).steps
    if not shown:
        raise InputError("The steps can be plotted only for a problem with two random inputs.")
    figure, panels = _grid(len(shown), 2.4)
    everything = np.concatenate([np.reshape(step["points"], (-1, 2)) for step in shown])
    low, high = np.quantile(everything, [0.005, 0.995], axis=0)
    margin = 0.15 * np.where(high > low, high - low, 1)
    limits = np.array([low - margin, high + margin]).T
    for axes, step in zip(panels, shown, strict=True):
        points, failed = np.reshape(step["points"], (-1, 2)), np.array(step["failed"], dtype=bool)
        for rows, colour, label in ((~failed, _SAFE, "safe"), (failed, _FAILED, "failed")):
            axes.plot(*points[rows].T, ".", color=colour, markersize=3, label=label)
        axes.set(xlim=limits[0], ylim=limits[1])
        axes.set_title(f"step {step['step']}", fontsize="medium")
        axes.xaxis.set_major_locator(MaxNLocator(4))
    figure.supxlabel(plain(result.input_names[0], 60), fontsize="medium")
    figure.supylabel(plain(result.input_names[1], 30), fontsize="medium")
    _legend(figure, panels[0], markerscale=3)
    return figure


def _legend(figure: Figure, axes: Axes, markerscale: float = 1) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper center", ncols=2, frameon=False, markerscale=markerscale
    )


def _grid(count: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(max(2.8 * columns, 5), height * rows + 0.6)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
