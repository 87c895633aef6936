"""A paper's figures, redrawn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from relcore._base.errors import describe
from relcore._reporting.figures import new_figure, plain
from relcore._studies.papers.paper import CurvePlot, SamplePlot
from relcore._studies.papers.reproduction import Reproduction, Row, heading
from relcore._studies.papers.snapshot import Snapshot, snapshot

_AXIS_LABELS = {
    "mean": "mean estimate",
    "empirical_cov": "CoV of the estimates",
    "relative_rmse": "relative RMSE",
    "variance": "variance of the estimates",
    "dim": "number of inputs",
}
_FAILURE_DOMAIN, _INK, _OURS = "#f6dcd8", "#1c2430", "#1f5f99"
_MOST_DOTS = 4000


def redraw(panels: Sequence[CurvePlot | SamplePlot], done: Reproduction) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(max(4.6 * columns, 5.6), 3.9 * rows)
    for position, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, position)
        axes.set_title(plain(panel.title, 44), fontsize="medium")
        if isinstance(panel, SamplePlot):
            _sample_panel(axes, panel, done)
            continue
        curves = {label: list(map(done.row, curve)) for label, curve in panel.curves.items()}
        if panel.x is None:
            _bars(axes, curves, panel.y)
        else:
            _lines(axes, curves, panel.x, panel.y)
        _finish(axes, panel, [row for curve in curves.values() for row in curve])
    return figure


def _lines(axes: Axes, curves: dict[str, list[Row]], x: str, y: str) -> None:
    for i, (label, rows) in enumerate(curves.items()):
        colour, marker = f"C{i % 10}", "osD^v"[(i + i // 10) % 5]
        options = np.array([row.option(x) for row in rows])
        places = np.where(np.isnan(options), [row.ours(x) for row in rows], options)
        # The leading space keeps a label that begins with an underscore from being dropped.
        name = " " + plain(label, 30)
        axes.plot(places, [r.ours(y) for r in rows], color=colour, marker=marker, ms=4, label=name)
        low, high = np.array([row.cell.intervals[y] for row in rows]).T
        axes.vlines(places, low, high, color=colour, linewidth=1)
        printed = np.array([row.published(x) for row in rows])
        # A published value has its place only where x is an option, or was published too.
        theirs = np.where(np.isnan(printed), options, printed), [r.published(y) for r in rows]
        axes.plot(*theirs, ":", color=colour, marker=marker, ms=8, mfc="none", linewidth=1)
    axes.set_xlabel(_axis_label(x))


def _bars(axes: Axes, curves: dict[str, list[Row]], y: str) -> None:
    labelled = [(label, row) for label, rows in curves.items() for row in rows]
    places, rows = np.arange(len(labelled)), [row for _, row in labelled]
    axes.bar(places, [row.ours(y) for row in rows], 0.6, color=_OURS, alpha=0.55, label="ours")
    low, high = np.array([row.cell.intervals[y] for row in rows]).T
    axes.vlines(places, low, high, color=_OURS, linewidth=1)
    axes.plot(places, [row.published(y) for row in rows], "o", color=_INK, ms=8, mfc="none")
    axes.set_xticks(places, [plain(label, 12) for label, _ in labelled])


def _finish(axes: Axes, panel: CurvePlot, rows: Sequence[Row]) -> None:
    axes.set_ylabel(_axis_label(panel.y))
    references = {row.cell.reference for row in rows if row.cell.reference > 0}
    if panel.y == "mean" and len(references) == 1:
        axes.axhline(references.pop(), color="grey", linestyle="--", lw=1, label="reference")
    if panel.x is not None:
        _scale(axes, axes.xaxis, "x" in panel.log and axes.dataLim.x1 > 0)
    _scale(axes, axes.yaxis, "y" in panel.log and axes.dataLim.y1 > 0)
    if all(math.isnan(row.ours(panel.y)) for row in rows):
        _say(axes, f"The runs give no value of {panel.y}.")
    handles, _ = axes.get_legend_handles_labels()
    if not all(math.isnan(row.published(panel.y)) for row in rows):
        key = Line2D([], [], color=_INK, marker="o", ms=8, mfc="none", ls="", label="published")
        handles.append(key)
    axes.legend(handles=handles, fontsize="small", framealpha=0.6)
    axes.grid(alpha=0.3)


def _scale(axes: Axes, axis: Axis, logarithmic: bool) -> None:
    if logarithmic:
        (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
        axes.autoscale_view()
        low, high = axis.get_view_interval()
        steps = (1,) if high > 100 * low else (1, 2, 5) if high > 3 * low else range(1, 10)
        axis.set_major_locator(LogLocator(subs=tuple(steps)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda x, _: _tick(x)))


def _tick(value: float) -> str:
    if 0 < abs(value) < 0.01:
        digits, _, power = f"{value:.4e}".partition("e")
        return f"{float(digits):g}e{int(power)}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"


def _axis_label(name: str) -> str:
    return plain(_AXIS_LABELS.get(name, heading(name)), 40)


def _say(axes: Axes, sentence: str) -> None:
    axes.text(0.5, 0.5, plain(sentence, 44), ha="center", va="center", transform=axes.transAxes)


def _sample_panel(axes: Axes, panel: SamplePlot, done: Reproduction) -> None:
    try:
        shot = snapshot(panel, done.repeats, done.seed)
    except Exception as error:
        # As in a study, a run that raises costs only its own entry.
        _say(axes, f"The run raised {describe(error)}")
        return
    _failure_domain(axes, shot)
    axes.set(xlim=shot.axis[[0, -1]], ylim=shot.axis[[0, -1]], xlabel="u₁", ylabel="u₂")
    axes.set_aspect("equal")
    if panel.run != "first":
        axes.set_title(
            plain(f"{panel.title}: {shot.steps} steps".lstrip(": "), 44), fontsize="medium"
        )
    if not shot.samples:
        return
    points = np.concatenate(list(shot.samples.values()))
    steps = np.repeat(list(shot.samples), [len(x) for x in shot.samples.values()])
    rows = np.linspace(0, len(points) - 1, min(len(points), _MOST_DOTS)).astype(int)
    several = len(shot.samples) > 1
    colours = steps[rows] if several else _OURS
    dots = axes.scatter(points[rows, 0], points[rows, 1], s=4, c=colours, linewidths=0, zorder=3)
    if several:
        axes.figure.colorbar(dots, ax=axes, label="step", ticks=MaxNLocator(6, integer=True))


def _failure_domain(axes: Axes, shot: Snapshot) -> None:
    """Shaded, with contours of the inputs' density in it, which is the optimal IS density."""
    failed = shot.values <= 0
    if not failed.any():
        return
    nodes = shot.axis, shot.axis
    values = np.ma.masked_invalid(np.clip(shot.values, -1e100, 1e100))
    axes.contourf(*nodes, values, [values.min() - 1, 0], colors=_FAILURE_DOMAIN)
    if values.min() < 0 < values.max():
        axes.contour(*nodes, values, [0], colors=_INK, linewidths=1)
    log_density = np.ma.masked_where(~failed, -np.add.outer(shot.axis**2, shot.axis**2) / 2)
    levels = log_density.max() + np.log([0.001, 0.01, 0.05, 0.2, 0.5])
    axes.contour(*nodes, log_density, levels, colors="#c0392b", linewidths=0.6, linestyles="solid")
