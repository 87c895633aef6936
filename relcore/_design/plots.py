"""The plots of a quantile and of a design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from relcore._base.arrays import Values
from relcore._reporting.figures import new_figure, plain

_COLOUR = "#1f5f99"


def quantile_figure(
    value: float,
    probability: float,
    cov: float,
    scores: Values,
    limits: Values,
    interval: tuple[float, float],
) -> Figure:
    figure, tail = new_figure(), min(probability, 1 - probability)
    axes = figure.add_subplot(xlabel="y", ylabel="P[g ≤ y]" if probability <= 0.5 else "P[g > y]")
    if (known := np.isfinite(limits) & np.isfinite(cov)).any():
        axes.plot(
            limits[known], tail * np.exp(cov * scores[known]), color=_COLOUR, label="estimate"
        )
    if np.isfinite(interval).all():
        axes.axvspan(*interval, color=_COLOUR, alpha=0.15, lw=0, label="95% interval")
    axes.plot(value, tail, "o", color=_COLOUR, label="quantile")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def design_figure(
    history: Sequence[Mapping[str, Any]],
    targets: Sequence[float],
    name: str | None,
    interval: tuple[float, float] | None,
) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xlabel=plain(name or "design, in the order tried", 80), ylabel="β")
    designs = list(dict.fromkeys(tuple(run["values"].values()) for run in history))
    for number, target in enumerate(targets):
        runs = [
            x
            for x in history
            if x["problem"] == number and np.isfinite([x["beta"], x["error"]]).all()
        ]
        places = [
            x["values"][name] if name else designs.index((*x["values"].values(),)) + 1 for x in runs
        ]
        label = f"problem {number + 1}" if len(targets) > 1 else "runs, with 95% intervals"
        errors, colour = [1.96 * run["error"] for run in runs], f"C{number % 10}"
        axes.errorbar(
            places, [run["beta"] for run in runs], errors, fmt="o", color=colour, label=label
        )
        axes.axhline(target, color=colour, lw=1, ls="--", label="target" if not number else None)
    if interval:
        axes.axvspan(*interval, color=_COLOUR, alpha=0.15, lw=0, label="the design's 95% interval")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure
