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
    """An estimated failure probability, with what is needed to judge and to repeat it.

    `estimate` and `load_result` return one; its constructor is private. Printing it gives a
    summary. The answer is in `probability`, `beta`, `cov` and `interval()`.

    Attributes:
        status: Why the run ended. Only "converged" means that the method finished its work. The
            others are "budget-exhausted", "stalled", "no-failure-found" and "mostly-invalid".
        warnings: Sentences on why not to trust the estimate, and what to try. The list is empty if
            no check found a fault.
        evaluations: The number of points at which the limit state was asked for.
        rounds: The number of batches of evaluations that had to wait for the one before. It is None
            in a result loaded from a file that does not record it.
        reused_evaluations: The evaluations that a journal answered, so that the model did not run.
        gradient_evaluations: The number of points at which the supplied gradient was asked for.
        invalid_evaluations: The evaluations that crashed or gave NaN, after any retries.
        invalid_share: The part of the probability that comes from invalid evaluations, when they
            count as failures.
        cheap_models: For each cheap model, its `name`, `cost`, `evaluations` and
            `invalid_evaluations`, and in `agreement` a sentence on how well it agreed with g.
        evidence: The mean of the problem's likelihood under the inputs' laws, which for an observed
            event is its probability. It is None without a likelihood.
        log_evidence: The natural logarithm of the evidence, which stays finite where the evidence
            underflows or overflows.
        evidence_cov: The coefficient of variation of the evidence.
        history: One dictionary for each step, with `run`, `evaluations`, the method's own figures,
            and `probability` and `cov` once there is an estimate.
        failure_sample: A `WeightedSample` of the inputs given failure, in physical space.
        input_names: The names of the columns of `failure_sample`.
        regions: The failure regions, largest first, if the method tells them apart. Each has its
            `share` of the probability, and a representative failure `point` by input name.
        route: The way to the estimate that a method such as "auto" chose, or None.
        search: A sentence on how far the method looked for further failure regions, or None.
        problem_name: The problem's name, or None.
        method: The method's `name` and options, as a mapping that `estimate` takes.
        seed: The seed, which repeats the run when it is given as `rng`.
        target_cov: The coefficient of variation that the run aimed at, or None.
        max_evaluations: The run's budget, or None.

    Examples:
        >>> import relcore as rc
        >>> inputs = {"R": rc.normal(mean=300, std=20), "S": rc.normal(mean=200, std=15)}
        >>> result = rc.estimate(rc.Problem(lambda R, S: R - S, inputs), rng=1)
        >>> result.status, f"{result.probability:.0e}", round(result.beta, 1)
        ('converged', '3e-05', 4.0)
        >>> max(result.importance, key=result.importance.get)
        'R'
    """

    # Plots and pages are imported at first use, since matplotlib is slow to load.

    def plot_convergence(self) -> Figure:
        """Plot each step's estimate and 95% interval against the evaluations.

        Returns:
            A matplotlib `Figure`.

        Raises:
            InputError: If the result has no sampled estimate.
        """
        from relcore._results import plots

        return plots.convergence(self)

    def plot_importance(self) -> Figure:
        """Plot the importance of the main inputs.

        Returns:
            A matplotlib `Figure`.

        Raises:
            InputError: If `importance` is None.
        """
        from relcore._results import plots

        return plots.importance(self)

    def plot_inputs(self) -> Figure:
        """Plot each main input's distribution given failure, beside its prior.

        Returns:
            A matplotlib `Figure`.

        Raises:
            InputError: If the result has no failure sample.
        """
        from relcore._results import plots

        return plots.inputs(self)

    def plot_steps(self) -> Figure:
        """Plot the points that each step evaluated.

        Returns:
            A matplotlib `Figure`.

        Raises:
            InputError: Unless the problem has two random inputs.
        """
        from relcore._results import plots

        return plots.steps(self)

    def to_html(self) -> str:
        """Return one self-contained page with the problem, the answer, the warnings and plots."""
        from relcore._results.page import result_page

        return result_page(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as a dictionary that is strict JSON.

        An infinite `beta` or `cov` is None. In the history and the failure sample, a number that is
        not finite is the text "inf", "-inf" or "nan". `reused_evaluations` is left out, so that a
        resumed run gives the same as one that was not interrupted.
        """
        return file.to_dict(self)

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> Result:
        """Restore a result without its model.

        Args:
            stored: What `to_dict` returned.

        Returns:
            The `Result`, with all its figures and plots.

        Raises:
            InputError: If `stored` is no result, is damaged, or has a format that is too new.
        """
        return Result(**file.from_dict(stored))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which `relcore.load_result` reads.

        Args:
            path: The file to write.
        """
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
