"""A study's plots."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from relcore._reporting.figures import new_figure, plain
from relcore._studies.reports.ranking import LARGEST_RATIO, ratios
from relcore._studies.summary import Summary, family_of

_MOST_PANELS = 60


def _panels(
    figure: Figure, cells: Sequence[Summary], width: float, height: float
) -> Iterator[tuple[Axes, list[Summary]]]:
    problems: dict[str, list[Summary]] = defaultdict(list)
    for cell in cells:
        problems[cell.problem].append(cell)
    if len(problems) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(problems)} problems")
    shown = list(problems.items())[:_MOST_PANELS]
    columns = 3 if len(shown) == 3 else min(math.ceil(math.sqrt(len(shown))), 4)
    rows = math.ceil(len(shown) / columns)
    figure.set_size_inches(max(width * columns, 6), min(height * rows + 1, 100))
    for position, (problem, group) in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, position)
        axes.set_title(plain(problem, 36), fontsize="medium")
        yield axes, group


def _styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Twenty colours, the darker first, and with the markers and dashes 140 that differ."""
    colours = [colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]
    return {
        label: {
            "color": colours[i % 20],
            "marker": "osD^vPX"[i % 7],
            "linestyle": ("-", "--", ":", "-.")[i // 10 % 4],
        }
        for i, label in enumerate(dict.fromkeys(labels))
    }


def _legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    """Below the panels, in room of its own."""
    handles = [Line2D([], [], **style) for style in styles.values()]
    # The leading space keeps a label that begins with an underscore from being dropped.
    labels = [" " + plain(label, 40) for label in styles]
    width = 0.8 + 0.085 * min(max(map(len, labels), default=0), 40)
    columns = max(int(figure.get_figwidth() // width), 1)
    figure.set_figheight(min(figure.get_figheight() + 0.22 * len(labels) / columns, 100))
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def plot_profile(cells: Sequence[Summary], gradient_cost: float) -> Figure:
    budgets = list(ratios(cells, gradient_cost).items())[:_MOST_PANELS]
    columns = min(len(budgets), 3) or 1
    rows = math.ceil(len(budgets) / columns) or 1
    figure = new_figure(max(4 * columns, 6.4), 3.4 * rows)
    styles = _styles(method for _, methods in budgets for method in methods)
    factors = np.geomspace(1, LARGEST_RATIO, 241)
    for position, (budget, methods) in enumerate(budgets, start=1):
        axes = figure.add_subplot(rows, columns, position)
        for i, (method, found) in enumerate(methods.items()):
            shares = (found[:, None] <= factors).mean(axis=0)
            axes.step(factors, shares, where="post", markevery=(3 * i % 48, 48), **styles[method])
        axes.set(xscale="log", ylim=(-0.02, 1.02), title=f"budget {budget:,}" if budget else "")
        axes.set(xlabel="work, times the lowest", ylabel="share of problems")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.grid(alpha=0.3)
    if not budgets:
        figure.suptitle("No problem has a reference")
    _legend(figure, styles)
    return figure


def plot_error(cells: Sequence[Summary], gradient_cost: float) -> Figure:
    """Cells that differ only in effort are joined. The bars are 95% bootstrap intervals."""

    def cost_of(cell: Summary) -> float:
        return cell.equivalent_evaluations + gradient_cost * cell.gradient_evaluations

    figure, styles = new_figure(), _styles(map(family_of, cells))
    for axes, group in _panels(figure, cells, 3.6, 2.8):
        known = group[0].reference > 0
        measure = "relative_rmse" if known else "empirical_cov"
        axes.set(xlabel="evaluations", ylabel="relative RMSE" if known else "CoV (no reference)")
        drawn = [cell for cell in group if getattr(cell, measure) > 0 and cell.evaluations > 0]
        for family, style in styles.items():
            curve = sorted((c for c in drawn if family_of(c) == family), key=cost_of)
            costs = list(map(cost_of, curve))
            axes.plot(costs, [getattr(cell, measure) for cell in curve], **style)
            for cost, cell in zip(costs, curve, strict=True):
                axes.plot([cost, cost], cell.intervals[measure], color=style["color"], linewidth=1)
        if drawn:
            axes.set(xscale="log", yscale="log")
            axes.margins(0.1)
            for axis, form in ((axes.xaxis, "{x:,.0f}"), (axes.yaxis, "{x:g}")):
                low, high = axis.get_view_interval()
                steps = (1,) if high > 30 * low else (1, 2, 5) if high > 3 * low else range(1, 10)
                axis.set_major_locator(LogLocator(subs=tuple(steps)))
                axis.set_major_formatter(StrMethodFormatter(form))
                axis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.3)
    _legend(figure, styles)
    return figure


def plot_spread(cells: Sequence[Summary]) -> Figure:
    """The whiskers span 95% of the runs, and the rest are dots."""
    figure = new_figure()
    methods = len({cell.method for cell in cells})
    for axes, group in _panels(figure, cells, 4.6, 0.9 + 0.35 * methods):
        known = group[0].reference > 0
        unit = group[0].reference if known else 1.0
        axes.boxplot(
            [cell.estimates[~np.isnan(cell.estimates)] / unit for cell in group],
            orientation="horizontal",
            whis=(2.5, 97.5),
            widths=0.6,
            flierprops={"marker": ".", "markersize": 3},
        )
        axes.set_yticks(range(1, len(group) + 1), [plain(cell.method, 28) for cell in group])
        axes.tick_params(labelsize="small")
        axes.invert_yaxis()
        axes.set_xlabel("estimate / reference" if known else "estimate")
        if known:
            axes.axvline(1, color="grey", linewidth=1, zorder=0)
            if axes.get_xlim()[1] > 5:
                axes.set_xscale("symlog", linthresh=2)
                axes.set_xlim(left=-0.1)
    return figure
