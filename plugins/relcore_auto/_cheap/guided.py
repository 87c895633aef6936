"""P = P_cheap + (P − P_cheap). Cheap runs give the first part, and true runs the second."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from relcore import Estimate, Place, Progress, Run
from relcore_auto._cheap.correction import as_runs
from relcore_auto._cheap.difference import Difference, cheap_target
from relcore_auto._cheap.guide import DEAREST, TRUE_RUNS, Guide, SetAside, agreement
from relcore_auto._cheap.search import search
from relcore_auto._loop.scouting import Reach
from relcore_auto._loop.testing import Baseline
from relcore_auto._questions import NEAR, Visit
from relcore_auto._shared.elsewhere import Elsewhere
from relcore_auto._shared.route import (
    CUT_SHORT,
    Name,
    Settings,
    Step,
    Unsuited,
    expecting,
    target_of,
)
from relcore_auto._shared.runs import Runs

_LEAST_BUDGET = 15  # The smallest budget, in true runs, for which a cheap model is used.
_PLAIN = 6  # Monte Carlo draws on which the cheap models are first compared with g.
_ON_BOUNDARY = 5  # The true runs of one comparison on the boundary.
_LOOSE = 0.2  # The CoV at which the cheap model's boundary is first compared with that of g.
_MOST_COMPARISONS = 5  # A cheap model whose boundary has not settled by then is set aside.
# The search leaves for the test the lesser of: a share of the remaining budget, and a number of
# runs.
_FOR_TEST = (0.45, 28)
# No new search is made if runs at nearby parameter values rule out this share of the directions.
_SEARCHED = 0.85
_BEST_COV = 0.35  # What a budget can reach at best, times the root of that budget.


def can_guide(run: Run) -> bool:
    """Whether some cheap model is cheap enough, and the budget and the inputs allow its use.

    Discrete inputs do not: no slope leads to their rare values, so g must be run at each.
    """
    for door in (x for x in run.cheap if x.cost > DEAREST):
        door.report(f"It was set aside. At a cost above {DEAREST:g} it would save too little.")
    is_cheap = any(door.cost <= DEAREST for door in run.cheap)
    return is_cheap and run.allowance >= _LEAST_BUDGET and not run.discrete_inputs()


@attrs.frozen(eq=False)
class Guided:
    """The state of the route. Its steps choose a guide, learn it, search beyond it and test it."""

    settings: Settings
    place: Place
    guide: Guide | None = None
    runs: Runs | None = None
    """The true runs at this place, but for those far out, which would mislead a first fit."""

    comparisons: int = 0
    baseline: Estimate | None = None
    """The corrected cheap model's own probability."""

    reach: Reach | None = None
    is_cut: bool = False
    """Whether the budget denied the search some of its runs."""

    difference: Difference | None = None

    def step(self, run: Run) -> Step:
        asked = target_of(run)
        # Costs are weighed at a CoV that the budget can reach, however tight the target is.
        within_reach = _BEST_COV / (self.settings.spent(run) + run.allowance + 1) ** 0.5
        run = attrs.evolve(run, target_cov=max(asked, within_reach))
        try:
            if self.guide is None:
                return self._choose(run)
            if self.place.purpose != "answer":
                return self._steer(self.guide, run)
            if self.baseline is None:
                return self._learn(self.guide, run)
            if not self.reach or (
                self.is_cut and run.allowance > TRUE_RUNS / 2 and self.difference
            ):
                return self._search(self.guide, run)
            return self._test(self.guide, asked, run)
        except Unsuited as reason:
            if self.guide:
                why = str(reason) or "No model of it could be learnt."
                run.cheap[self.guide.position].report(f"It was set aside. {why}")
            runs, leads = (getattr(reason, name, None) for name in ("runs", "leads"))
            known = self._with(runs).runs
            return Visit.knowing(self.place, known, leads, self.settings, run), Progress()

    def _with(self, new: Runs | None, **changes: Any) -> Guided:
        runs = self.runs + new if self.runs and new else self.runs or new
        return attrs.evolve(self, runs=runs, **changes)

    def _choose(self, run: Run) -> Step:
        count = self.settings.near(np.clip(run.allowance / 6, 5, _PLAIN), run)
        plain = Runs.at(run.rng.standard_normal((count, run.dimension)), run, probe=False)
        if not (guide := Guide.best(plain, self.place, run)):
            raise SetAside("", plain)
        return self._with(plain, guide=guide), Progress(distance=math.inf)

    def _size(self, run: Run) -> int:
        """Return the number of true runs for a comparison."""
        return self.settings.near(np.clip(run.allowance / 7, 3, _ON_BOUNDARY), run)

    def _steer(self, guide: Guide, run: Run) -> Step:
        """Give a rough estimate from the cheap model, after a comparison if one is due."""
        place, depth, runs = self.place, self.settings.depth, None
        guide, estimate = guide.visited(place, None, 0.1, depth, run)
        beta = guide.solution.beta if guide.solution else 0
        is_due = place.purpose == "steer" and 1 < beta < 7 and run.allowance > TRUE_RUNS
        if estimate and is_due and not guide.holds_at(place, beta):
            guide, test, _ = guide.compared_at(place, self._size(run), run)
            later = guide.visited(attrs.evolve(place, purpose="guess"), None, 1, depth, run)[1]
            estimate = later and attrs.evolve(later, cov=max(estimate.cov, later.cov))
            runs = test.runs
        return self._with(runs, guide=guide), Progress(estimate, done=True)

    def _learn(self, guide: Guide, run: Run) -> Step:
        """Estimate the cheap model's probability, and compare its boundary with that of g if due.

        The target is loose at first, since the cheap model may prove useless or its boundary move.
        """
        target, share = _LOOSE, 0.5
        if not guide.is_rough and guide.visit:
            price = 1.3 * run.cheap[guide.position].cost * guide.visit.loop.work
            target, share = cheap_target(_foreseen(guide), price, target_of(run)), 1
        guide, estimate = guide.visited(self.place, target, share, self.settings.depth, run)
        if not (guide.solution and estimate and estimate.probability):
            raise Unsuited
        is_short = self.comparisons and run.allowance < _FOR_TEST[1]
        if is_short or (share == 1 and guide.holds_at(self.place, guide.solution.beta)):
            return self._with(None, guide=guide, baseline=estimate), Progress()
        if self.comparisons >= _MOST_COMPARISONS:
            raise SetAside("No linear correction brought its boundary to that of g.")
        guide, test, probability = guide.compared_at(self.place, self._size(run), run)
        rough = attrs.evolve(test.rough(probability, Name.CHEAP), warnings=CUT_SHORT)
        state = self._with(test.runs, guide=guide, comparisons=self.comparisons + 1)
        return state, expecting(Progress(rough), TRUE_RUNS - _PLAIN - _ON_BOUNDARY, run)

    def _search(self, guide: Guide, run: Run) -> Step:
        solution, here, depth = guide.solution, Elsewhere(self.place.values), self.settings.depth
        assert solution
        known = Runs.of(np.empty((0, run.dimension)), np.empty(0), run)
        if scouts := guide.scouts:
            near = scouts[here.distances(scouts.points) <= NEAR]
            known = as_runs(here.inputs(near.points), near.table - self.place.offset, run)
        room = run.allowance - min(_FOR_TEST[0] * run.allowance, _FOR_TEST[1])
        reach = Reach.beyond(solution, known, depth, run)
        is_needless = bool(known) and reach.chance > _SEARCHED
        if is_needless or not self.settings.affords(room, run):
            return attrs.evolve(self, reach=reach, is_cut=not is_needless), Progress()
        cheap = guide.door(self.place, run)
        found, leads, is_whole = search(solution, known, cheap, self.settings, room, run)
        if leads:
            raise SetAside("The search found a region in which it is wrong about g.", None, leads)
        if np.mean(np.isnan(found.margins)) > 0.3:
            raise SetAside("Far out, g was invalid where it was not.")
        if is_whole:
            kept = Runs(here.joint(found.points), found.table + self.place.offset, found.margins)
            guide = attrs.evolve(guide, scouts=scouts + kept if scouts else kept)
        reach = Reach.beyond(solution, known + found, depth, run)
        return attrs.evolve(self, guide=guide, reach=reach, is_cut=not is_whole), Progress()

    def _test(self, guide: Guide, asked: float, run: Run) -> Step:
        """Measure the difference on more lines. `asked` is the user's target CoV."""
        solution, own, whole = guide.solution, self.baseline, target_of(run)
        assert solution and own  # noqa: PT018
        last = self.difference or Difference(_foreseen(guide), guide.first_test())
        factor = min(last.factor, 1) if self.difference else 1
        target = max((whole * factor) ** 2 - own.cov**2, 0.1 * whole**2) ** 0.5
        aim = min(target, 0.8 * last.error) if self.difference and asked < whole else target
        baseline = Baseline(guide.door(self.place, run).at, own.probability)
        settings = attrs.evolve(self.settings, is_sequel=guide.has_passed)
        found = last.extended(solution, baseline, aim, settings, run)
        guide, runs = guide.paired(found.last, self.place, run), found.last.runs
        can_change = run.allowance > TRUE_RUNS
        if found.factor <= 0 or (can_change and not guide.pays(found.lacking(target) / 2, run)):
            raise SetAside(agreement(found.gaps), runs)
        run.cheap[guide.position].report(f"It guided the run. {agreement(found.gaps)}")
        estimate = attrs.evolve(
            own,
            probability=own.probability * found.factor,
            cov=math.hypot(found.error, own.cov) / found.factor,
            degrees_of_freedom=min(2 * len(found.changes), own.degrees_of_freedom),
            route=Name.CHEAP.value,
            search=str(self.reach),
            warnings=own.warnings or [CUT_SHORT] * self.is_cut,
        )
        is_vague = estimate.cov > whole and own.cov > 0.95 * whole * found.factor
        if can_change and (is_vague or own.warnings):
            # No number of lines would do. These correct the cheap model, and fresh ones test it.
            changes = {"baseline": None, "difference": None, "comparisons": self.comparisons + 1}
            if self.comparisons >= _MOST_COMPARISONS:
                raise SetAside(agreement(found.gaps), runs)
            state = self._with(runs, guide=guide.corrected(self.place, run), **changes)
            return state, Progress(estimate)
        done = not estimate.warnings
        state = self._with(
            runs,
            guide=attrs.evolve(guide, has_passed=done and estimate.cov <= whole),
            difference=found,
        )
        return state, Progress(
            estimate, done=done, can_refine=True, figures={"shift": found.last.shift}
        )


def _foreseen(guide: Guide) -> float:
    """Return the expected variance of a line's change, which is (β × scatter)²."""
    return (max(guide.solution.beta if guide.solution else 0, 1) * guide.scatter) ** 2
