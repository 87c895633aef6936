"""A finished study, and the forms in which it is shown."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import attrs

from relcore._base.errors import InputError, RelcoreError, unknown
from relcore._base.surroundings import members_with_own_errors
from relcore._reporting.table import spreadsheet_text
from relcore._studies.reports.ranking import ranking
from relcore._studies.reports.table import Comparison, remarks, study_table
from relcore._studies.summary import Summary, description_of, runs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSV_FORMAT_VERSION = 3

_WITH_INTERVALS = ("mean", "relative_bias", "empirical_cov", "relative_rmse", "work", "coverage")
# The others keep their first places.
_LAST = ("unanswered", "interval_width", "rounds", "equivalent_evaluations")


@members_with_own_errors
@attrs.frozen(eq=False, repr=False)
class Study(Comparison):
    """The statistics of each method on each problem.

    `compare` and `load_study` return one; its constructor is private. Printing it gives a table.
    `study[problem, method]` finds one cell by its labels.

    Attributes:
        cells: One summary for each problem and method. It has the labels `problem` and `method`,
            and the `reference`. Its counts of runs are `runs`, `errors`, `unconverged` and
            `unanswered`. Its accuracy is in `mean`, `relative_bias`, `empirical_cov`,
            `reported_cov` and `relative_rmse`, and its reliability in `coverage`, `interval_width`,
            `flagged` and `silently_wrong`. Its mean costs are `evaluations`,
            `equivalent_evaluations`, `gradient_evaluations`, `steps`, `rounds` and `seconds`.
            `work` is the squared relative RMSE times the cost, and `best` marks the lowest within
            noise. It also has `intervals`, `estimates`, `figures` and `first_error`.
        seed: The study's seed.
        repeats: The number of runs that was asked for in each cell.
        versions: Each set of package versions under which runs were made.
        gradient_cost: The price of a supplied gradient, in evaluations.
    """

    def __getitem__(self, labels: tuple[str, str]) -> Summary:
        problem, method = labels
        cells = {cell.method: cell for cell in self.cells if cell.problem == problem}
        if not cells:
            raise InputError(unknown("problem", problem, {c.problem: c for c in self.cells}))
        if method not in cells:
            raise InputError(unknown("method", method, cells))
        return cells[method]

    def to_records(self) -> list[dict[str, Any]]:
        """Return one flat dictionary a cell, with each interval as `NAME_low` and `NAME_high`."""
        fields = [field for field in attrs.fields(Summary) if field.repr]
        return [
            {f.name: getattr(cell, f.name) for f in fields if f.name not in _LAST}
            | {
                f"{name}_{end}": bound
                for name in _WITH_INTERVALS
                for end, bound in zip(("low", "high"), cell.intervals[name], strict=True)
            }
            | {"first_error": cell.first_error}
            | {name: getattr(cell, name) for name in _LAST}
            for cell in self.cells
        ]

    def to_dataframe(self) -> Any:
        """Return the records as a pandas DataFrame.

        Raises:
            RelcoreError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise RelcoreError("A DataFrame needs pandas: pip install pandas.") from None
        return pandas.DataFrame(self.to_records())

    def to_csv(self) -> str:
        """Return the records as CSV text, in full precision. An unknown figure is empty."""
        return as_csv(self.to_records(), CSV_FORMAT_VERSION)

    def runs(self) -> list[dict[str, Any]]:
        """List the single runs of all cells.

        Returns:
            One flat dictionary a run, with `problem`, `method`, `repeat`, `seed`, `probability`,
            `cov`, the interval's `low` and `high`, `evaluations`, `equivalent_evaluations`,
            `gradient_evaluations`, `steps`, `rounds`, `seconds`, `status`, `answered` and
            `message`. A figure that a run lacks is NaN.
        """
        return [
            {"problem": cell.problem, "method": cell.method, **run}
            for cell in self.cells
            for run in runs_of(cell)
        ]

    def ranking(self) -> list[dict[str, Any]]:
        """Rank the methods across all problems that have a reference.

        On each problem, a method's ratio is its work over the lowest work.

        Returns:
            One dictionary for each method and budget, the best of each budget first. It has
            `budget`, `rank`, `method`, and the geometric mean `ratio`. `answered`, `lowest` and
            `near` are the shares of problems with a ratio at all, with a ratio of 1, and with one
            of at most 3.
        """
        return ranking(self.cells, self.gradient_cost)

    def to_bibtex(self) -> str:
        """Return the BibTeX entries that the methods, their parts and the problems supply."""
        entries = (x for cell in self.cells for x in description_of(cell).get("citations", ()))
        by_key = {entry.partition("{")[2].partition(",")[0]: entry.strip() for entry in entries}
        return "".join(f"{entry}\n\n" for entry in by_key.values()).removesuffix("\n")

    def to_markdown(self) -> str:
        """Return the table as Markdown."""
        return study_table(self, remarks(self)).markdown()

    def to_latex(self, columns: Iterable[str] | None = None) -> str:
        """Return the table as a LaTeX tabular, which needs no package.

        Args:
            columns: The columns to show, by heading or by a cell's attribute. By default, those of
                the printed table.

        Raises:
            InputError: If a column is unknown.
        """
        return study_table(self, remarks(self), columns).latex()

    def to_html(self) -> str:
        """Return one self-contained page with the table, the plots, the seed and the versions."""
        from relcore._studies.reports.page import study_page

        return study_page(self)

    def plot_error(self) -> Figure:
        """Plot the relative RMSE against the evaluations, with a panel for each problem.

        Returns:
            A matplotlib `Figure`.
        """
        from relcore._studies.reports.plots import plot_error

        return plot_error(self.cells, self.gradient_cost)

    def plot_profile(self) -> Figure:
        """Plot the share of problems on which each method's work is within a factor of the lowest.

        Returns:
            A matplotlib `Figure`.
        """
        from relcore._studies.reports.plots import plot_profile

        return plot_profile(self.cells, self.gradient_cost)

    def plot_spread(self) -> Figure:
        """Draw box plots of the estimates, with a panel for each problem.

        Returns:
            A matplotlib `Figure`.
        """
        from relcore._studies.reports.plots import plot_spread

        return plot_spread(self.cells)

    def __repr__(self) -> str:
        return study_table(self, remarks(self)).text()

    def _repr_html_(self) -> str:
        return study_table(self, remarks(self)).html()


def as_csv(records: list[dict[str, Any]], version: int) -> str:
    records = [{**record, "format_version": version} for record in records]
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows(records[:1])
    for record in records:
        writer.writerow(
            spreadsheet_text(x) if isinstance(x, str) else "" if math.isnan(x) else x
            for x in record.values()
        )
    return output.getvalue()
