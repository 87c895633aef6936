"""The *guide*: the chosen cheap model, its correction, and what true runs have shown of it.

A *comparison* runs g at a few points on the corrected cheap model's boundary. It measures the gap
between the two boundaries, and improves the correction.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Estimate, Place, Run
from relcore.protocols import Points, Values
from relcore_auto._cheap.corrected import CheapRun, Corrected, raw
from relcore_auto._cheap.correction import Correction, Pairs
from relcore_auto._loop.draws import Draws
from relcore_auto._loop.testing import Baseline, Test
from relcore_auto._questions import NEAR, Visit
from relcore_auto._shared.route import Settings, Unsuited, target_of
from relcore_auto._shared.runs import Runs
from relcore_auto._surrogate.solving import Solution

DEAREST = 0.2
"""The highest cost of a usable cheap model, in true runs.

A dearer one could waste more than a quarter of the runs.
"""

TRUE_RUNS = 70
"""The true runs that an answer usually takes, and so the most that a budget reserves for them."""

_TRUE_SHARE = 0.7  # The largest share of a budget that is reserved for true runs.
_LEAST_CORRELATION = 0.85  # A cheap model needs this correlation with g over the first draws.
_USUAL_RUNS = 400  # The runs of the cheap model that an answer usually takes.
# Until a comparison settles, a visit may spend the larger of: a cost in true runs, and a number of
# cheap runs.
_ON_TRIAL = (15, 120)
_SETTLED = 0.3  # If a comparison moves the boundary further than this distance, another follows.
_SAME_LEVEL = 0.7  # The change in β over which a comparison holds.
# The first `Test.roughness`. It is low, since g and the cheap model have similar slopes.
_ROUGHNESS = 0.1


class SetAside(Unsuited):
    """The cheap model is given up.

    The exception carries the reason, any true runs that showed it, and any leads to follow up.
    """

    def __init__(self, reason: str, runs: Runs | None = None, leads: Runs | None = None) -> None:
        super().__init__(reason)
        self.runs, self.leads = runs, leads


def agreement(gaps: Values) -> str:
    return (
        f"Over {len(gaps)} runs, its boundary scattered about that of g by {gaps.std(ddof=1):.2g} "
        "standard deviations of the inputs."
    )


@attrs.frozen(eq=False)
class Guide:
    position: int
    """The cheap model's index in `run.cheap`."""

    pairs: Pairs
    correction: Correction
    visit: Visit | None = None
    """The loop's last state on the corrected cheap model."""

    compared: tuple[tuple[Values, float], ...] = ()
    """The parameters and the β of each comparison; β is infinite if it did not settle."""

    scatter: float = 0.0
    """The standard deviation of the distance between the two boundaries."""

    scouts: Runs | None = None
    """The true runs of searches, in the form of `pairs`."""

    has_passed: bool = False
    """Whether its last test, at other values of the parameters, met the target."""

    @classmethod
    def best(cls, plain: Runs, place: Place, run: Run) -> Guide | None:
        """Return the cheap model with the least expected cost, or None if none is usable.

        The cost is that of its own runs, plus the lines that its correlation with g calls for.
        """
        costs = {}
        for position, door in enumerate(run.cheap):
            if door.cost <= DEAREST and len(plain) < door.remaining:
                pairs = Pairs.of(plain, raw(door, plain.points), place)
                found = (
                    f"Over {len(plain)} draws, its correlation with g was {pairs.correlation:.3f}."
                )
                found = found if len(pairs.points) > 3 else "Too many of its runs were invalid."
                door.report(f"It was set aside. {found}")
                if pairs.correlation > _LEAST_CORRELATION:
                    lines = 10 * (1 - pairs.correlation**2) / target_of(run) ** 2
                    guide = cls(position, pairs, Correction.first(pairs, place))
                    costs[guide, found] = lines + _USUAL_RUNS * door.cost
        if not costs:
            return None
        guide, found = min(costs, key=costs.__getitem__)
        run.cheap[guide.position].report(f"It guided the run. {found}")
        return guide

    @property
    def solution(self) -> Solution | None:
        """The cheap model's solved surrogate; None if there is none or it shows no failure."""
        solution = self.visit.loop.solution if self.visit else None
        return None if solution is None or solution.level else solution

    @property
    def is_rough(self) -> bool:
        """Whether the next comparison may still move the corrected boundary far."""
        return not self.compared or math.isinf(self.compared[-1][1])

    def holds_at(self, place: Place, beta: float) -> bool:
        """Whether a comparison was made at nearby parameter values and a similar β."""
        return any(
            np.linalg.norm(values - place.values) <= NEAR and abs(level - beta) < _SAME_LEVEL
            for values, level in self.compared
        )

    def door(self, place: Place, run: Run, share: float = 1.0) -> Corrected:
        """Return the corrected cheap model, limited to this `share` of the cheap budget."""
        door = run.cheap[self.position]
        room = share * max((1 - _TRUE_SHARE) * run.allowance, run.allowance - TRUE_RUNS) / door.cost
        if self.is_rough and share < 1:
            room = min(room, max(_ON_TRIAL[0] / door.cost, _ON_TRIAL[1]))
        return Corrected(run, door, self.correction, place, door.evaluations + np.floor(room))

    def visited(
        self, place: Place, target: float | None, share: float, depth: float, run: Run
    ) -> tuple[Guide, Estimate | None]:
        """Run the loop on the corrected cheap model; return the new guide and the estimate."""
        cheap = self.door(place, run, share)
        inner: Run = CheapRun(run, cheap, target)  # type: ignore[assignment]
        patience = 1 if self.is_rough else float(np.clip(0.06 / cheap.cost, 1, 3))
        settings = Settings(depth, 1, cheap.evaluations, patience=patience)
        visit, estimate = Visit.begin(place, self.visit, settings, inner), None
        while True:
            visit, progress = visit.step_by_surrogate(inner)
            estimate = progress.estimate or estimate
            is_vague = progress.can_refine and estimate and estimate.cov > (target or math.inf)
            if (progress.done and not is_vague) or progress.stalled:
                return attrs.evolve(self, visit=visit), estimate

    def first_test(self) -> Test:
        """Return a placeholder test that sets the blur of the first lines.

        The blur covers the surrogate's error and the scatter between the cheap model and g.
        """
        assert self.visit
        blur = math.hypot(self.visit.loop.tests[-1].blur, self.scatter)
        return Test(roughness=_ROUGHNESS, least_blur=blur, gaps=np.zeros(1))

    def pays(self, lines: float, run: Run) -> bool:
        """Whether so many lines cost less than learning g, judged by the cheap model's runs."""
        assert self.visit
        learning = len(self.visit.known(0.0)) * max(0.05 / target_of(run), 1)
        return 1.3 * lines < max(0.7 * learning, 40)

    def compared_at(self, place: Place, size: int, run: Run) -> tuple[Guide, Test, float]:
        """Make a comparison of `size` true runs, and correct the cheap model by it.

        Returns the new guide, the test, and the probability before the correction.
        """
        solution, cheap = self.solution, self.door(place, run)
        if not (solution and (draws := Draws.of(solution, 0.3, run)).probability):
            raise Unsuited
        baseline, beside = Baseline(cheap.at, draws.probability), np.empty((0, run.dimension))
        test = self.first_test().next(draws, size, 0, beside, run, baseline)
        guide, shift = self.paired(test, place, run), abs(test.gaps.mean())
        scatter, is_settled = float(test.gaps.std(ddof=1)), shift < _SETTLED
        # A boundary that is far off also scatters more than it will once it is corrected.
        work = (max(solution.beta, 1) * max(scatter - 0.3 * shift * (not is_settled), 0)) ** 2
        if not self.pays(work / (0.9 * target_of(run)) ** 2, run):
            raise SetAside(agreement(test.gaps), test.runs)
        run.cheap[self.position].report(f"It guided the run. {agreement(test.gaps)}")
        compared = (*self.compared, (place.values, solution.beta if is_settled else math.inf))
        guide = attrs.evolve(guide.corrected(place, run), compared=compared, scatter=scatter)
        return guide, test, draws.probability

    def paired(self, test: Test, place: Place, run: Run) -> Guide:
        """Return the guide with the pairs from a test's lines added."""
        assert test.runs and test.cheap  # noqa: PT018
        if not np.isfinite(test.runs.margins).all():
            raise SetAside("Near its boundary, g was invalid or infinite.", test.runs)
        pairs = self.door(place, run).pairs(test.runs[: len(test.cheap)], test.cheap)
        return attrs.evolve(self, pairs=self.pairs + pairs)

    def corrected(self, place: Place, run: Run) -> Guide:
        """Return the guide with its correction refitted, and the loop's runs changed to match."""
        assert self.visit
        old, new = self.correction, self.correction.refitted(self.pairs, place)

        def change(joint: Points, table: Points) -> Points:
            return new(joint, old.undone(joint, table))

        inner: Run = CheapRun(run, self.door(place, run), None)  # type: ignore[assignment]
        return attrs.evolve(self, correction=new, visit=self.visit.mapped(change, inner))
