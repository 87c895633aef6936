"""A probability along an axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from relcore._base.arrays import Values
from relcore._reporting.figures import new_figure, plain

_COLOUR = "#1f5f99"
_MOST_NAMES = 15


def curve_figure(
    x: Values,
    probability: Values,
    interval: tuple[Values, Values],
    label: str,
    names: Sequence[str] = (),
) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xlabel=plain(label, 80), ylabel="failure probability")
    low, high = interval
    shown = np.where(probability > 0, probability, np.nan)
    axes.plot(x, shown, color=_COLOUR, marker="o" if len(x) < 30 else "", label="estimate")
    if (seen := probability[probability > 0]).size:
        axes.set(yscale="log", ylim=(seen.min() / 4, min(2 * seen.max(), 1.05)))
        if low.any():
            lower = low.clip(min=seen.min() / 10)
            axes.fill_between(x, lower, high, color=_COLOUR, alpha=0.15, lw=0, label="95% interval")
    if 0 < len(names) <= _MOST_NAMES:
        axes.set_xticks(x, [plain(name, 20) for name in names], rotation=30 * (len(names) > 5))
    elif np.all(x == np.round(x)):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure
