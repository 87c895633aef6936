"""The answer to a problem."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from relcore._base.surroundings import members_with_own_errors
from relcore._base.text import legible
from relcore._reporting.answer import save_json
from relcore._results import file, summary
from relcore._results.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result(Findings):
    """An estimated failure probability, with what is needed to judge and to repeat it."""

    # Plots and pages are imported at first use, since matplotlib is slow to load.

    def plot_convergence(self) -> Figure:
        """Each step's estimate and interval, against the evaluations."""
        from relcore._results import plots

        return plots.convergence(self)

    def plot_importance(self) -> Figure:
        """The importance of the main inputs."""
        from relcore._results import plots

        return plots.importance(self)

    def plot_inputs(self) -> Figure:
        """Each main input's distribution given failure, beside its prior."""
        from relcore._results import plots

        return plots.inputs(self)

    def plot_steps(self) -> Figure:
        """For two inputs, the points that each step evaluated."""
        from relcore._results import plots

        return plots.steps(self)

    def to_html(self) -> str:
        """One self-contained page with the problem, the answer, the warnings and the plots."""
        from relcore._results.page import result_page

        return result_page(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON, in which infinities and NaN are spelt as below.

        An infinite `beta` or `cov` is null. In the history and the failure sample, a number that
        is not finite is the text "inf", "-inf" or "nan". `reused_evaluations` is left out, so that
        a resumed run gives the same as one that was not interrupted.
        """
        return file.to_dict(self)

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> Result:
        """Restore a result from what `to_dict` gave."""
        return Result(**file.from_dict(stored))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, which `relcore.load_result` reads."""
        save_json(path, self.to_dict(), self.reused_evaluations)

    def __str__(self) -> str:
        # A file that was opened on Windows cannot take Greek letters.
        return summary.text(self, index="beta")

    def _repr_html_(self) -> str:
        return summary.html(self)

    def __repr__(self) -> str:
        return legible(
            f"Result(probability={self.probability:.4g}, cov={self.cov:.3g}, "
            f"evaluations={self.evaluations}, status={self.status!r}, warnings={self.warnings!r})"
        )
