"""One surrogate over the inputs and the parameters, shared by all the estimates of a question.

A *question* (a curve, a quantile or a design) runs the method at many *places*, which are values of
its parameters. A *visit* is the run of the method at one place. Its purpose is to give a tested
answer, to steer the question with a rough estimate from a few runs, or to guess from the surrogate
alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from relcore import Estimate, Place, Progress, Run
from relcore.protocols import Points
from relcore_auto._loop.draws import Draws
from relcore_auto._loop.loop import Loop
from relcore_auto._loop.search import Search
from relcore_auto._loop.testing import Test
from relcore_auto._shared.elsewhere import Elsewhere
from relcore_auto._shared.route import Name, Route, Settings, Step, Unsuited
from relcore_auto._shared.runs import Runs
from relcore_auto._start import Start
from relcore_auto._surrogate.responses import are_few

# Parameter values this close (an eighth of their range) share a search for further modes.
NEAR = 0.25
# The most earlier runs that count as spent by a visit, when it sizes its rounds.
_MOST_CREDIT = 100
# The probabilities between which a steering visit puts its runs on the surrogate's boundary.
_BOUNDARY = (1e-13, 0.9)
_GUESS_COV = 0.03  # The CoV to which the surrogate's own probability is computed for a guess.


@attrs.frozen(eq=False)
class Visit:
    """The state of the method at one place, with all that earlier visits have taught."""

    place: Place
    loop: Loop
    """The latest state of the loop, which holds the surrogate and the runs."""

    route: Route | None
    """The state that takes the next step; None for a visit that only steers."""

    searched: tuple[Points, ...] = ()
    """The parameter values at which a search for further modes was completed."""

    plain: Runs | None = None
    """The question's first Monte Carlo draws."""

    has_left: bool = False
    """Whether the last answer came from another route than the loop, or is still to come."""

    @classmethod
    def begin(cls, place: Place, last: Visit | None, settings: Settings, run: Run) -> Visit:
        """Begin a visit, which takes over the surrogate and the runs of the `last` if they suit."""
        none = Runs(np.empty((0, run.dimension)), np.empty((0, 1)), np.empty(0))
        known = last.known(place.offset) if last else None
        credit = min(len(known or ()), _MOST_CREDIT)
        fresh = attrs.evolve(settings, elsewhere=Elsewhere(place.values))
        own = attrs.evolve(
            settings, first=settings.first - credit, elsewhere=Elsewhere(place.values, known)
        )
        loop = Loop(own, none, lambda _: Start(fresh))
        visit = (
            attrs.evolve(last, place=place, loop=loop, route=None)
            if last
            else cls(place, loop, None)
        )
        if last:
            loop = attrs.evolve(
                loop,
                surrogate=last.loop.surrogate,
                solution=last.loop.solution,
                by_sign=last.loop.by_sign,
            )
        if place.purpose == "guess" and last and last.loop.surrogate:
            return attrs.evolve(last, route=_Guess(loop, last.place.offset != place.offset))
        if place.purpose != "answer":
            return attrs.evolve(visit, loop=loop)
        system = run.limit_state.system if run.limit_state.has_components() else None
        suits = not (visit.has_left or run.discrete_inputs()) and (
            not system or (visit.plain and are_few(system, visit.plain))
        )
        if not (last and known and suits):
            return attrs.evolve(visit, loop=loop, route=Start(fresh), has_left=True)
        distances = own.elsewhere.distances(known.points)
        near = attrs.evolve(known, points=own.elsewhere.inputs(known.points))[distances <= NEAR]
        was_searched = any(np.linalg.norm(x - place.values) <= NEAR for x in visit.searched)
        # A surrogate that has seen the parameters' effect, and runs nearby, is tested at once.
        is_proven = (
            len(np.unique(distances)) > 2 * bool(len(place.values)) and distances.min() <= NEAR
        )
        tests = (Test(), *last.loop.tests[1:][-2:]) if is_proven else (Test(),)
        own = attrs.evolve(own, is_sequel=is_proven and bool(visit.searched))
        loop = attrs.evolve(
            loop, settings=own, tests=tests, search=Search(near=near if was_searched else None)
        )
        return attrs.evolve(visit, loop=loop, route=loop, has_left=True)

    @classmethod
    def knowing(
        cls, place: Place, runs: Runs | None, leads: Runs | None, settings: Settings, run: Run
    ) -> Visit:
        """Begin a question's first visit, given `runs` and `leads` already made at this place."""
        visit = cls.begin(place, None, settings, run)
        if isinstance(visit.route, Start):
            return attrs.evolve(visit, route=attrs.evolve(visit.route, known=runs, leads=leads))
        return visit

    def mapped(self, change: Callable[[Points, Points], Points], run: Run) -> Visit:
        """Return the visit with the values of all runs transformed, and the surrogate refitted.

        `change` takes the points, with the parameters appended, and the old table of values.
        """
        loop, offset, door = self.loop, self.place.offset, run.limit_state
        elsewhere = loop.settings.elsewhere

        def changed(runs: Runs, joint: Points) -> Runs:
            table = change(joint, runs.table + offset) - offset
            return Runs.of(runs.points, table if door.has_components() else table[:, 0], run)

        own = changed(loop.runs, elsewhere.joint(loop.runs.points)) if loop.runs else loop.runs
        if others := elsewhere.runs:
            elsewhere = attrs.evolve(elsewhere, runs=changed(others, others.points))
        loop = attrs.evolve(
            loop, runs=own, settings=attrs.evolve(loop.settings, elsewhere=elsewhere)
        )
        return attrs.evolve(self, loop=_Guess(loop, True).estimate(run)[0])

    def step_by_surrogate(self, run: Run) -> tuple[Visit, Progress]:
        """Take a step, but raise `Unsuited` if a route other than the loop would take over."""
        visit, progress = self.step(run)
        is_first = isinstance(self.route, Start) and hasattr(visit.route, "plain")
        if not (is_first or isinstance(visit.route, Loop | _Guess | None)):
            raise Unsuited
        return visit, progress

    def known(self, offset: float) -> Runs:
        """Return all runs, with their values shifted to a quantile's new `offset`.

        The last visit's runs are left out if g was constant on them, since they teach nothing.
        """
        own = self.loop.runs
        runs = self.loop.settings.elsewhere.and_own(
            own[: len(own) * (len(np.unique(own.margins)) > 1)]
        )
        change = self.place.offset - offset
        return Runs(runs.points, runs.table + change, runs.margins + change)

    def step(self, run: Run) -> tuple[Visit, Progress]:
        if self.route is None:
            return self._steer(run)
        route, progress = self.route.step(run)
        visit = attrs.evolve(self, route=route, plain=self.plain or getattr(route, "plain", None))
        # A loop that started afresh lacks the earlier runs, so only success replaces them.
        if isinstance(route, Loop) and (
            progress.done or route.settings is self.loop.settings or not self.loop.surrogate
        ):
            searched = (
                (*self.searched, self.place.values)
                if route.search.retries and route.search.is_done
                else self.searched
            )
            visit = attrs.evolve(
                visit,
                loop=route,
                searched=searched if route.settings.elsewhere.runs else searched[-1:],
            )
        if progress.estimate and not isinstance(route, _Guess):
            visit = attrs.evolve(visit, has_left=not isinstance(route, Loop))
        return visit, progress

    def _steer(self, run: Run) -> tuple[Visit, Progress]:
        """Make one round of runs near the surrogate's boundary, or else around the origin."""
        loop, plain, d = self.loop, self.plain, run.dimension
        size = loop.settings.near(min(7 + d // 2, 18, max(run.allowance / 8, 3)), run)
        solution = loop.solved(run) if plain else None
        if solution and not solution.level and _BOUNDARY[0] < solution.probability < _BOUNDARY[1]:
            loop = attrs.evolve(loop, surrogate=solution.surrogate).learn(solution, size, run)[0]
        else:
            size = (
                size
                if plain
                else loop.settings.near(min(12 + 2 * d, 40, max(run.allowance / 6, 3)), run)
            )
            scales = np.resize([1, 2.5] if plain else [1], size)[:, None]
            loop = attrs.evolve(
                loop, runs=Runs.at(scales * run.rng.standard_normal((size, d)), run)
            )
            if not plain:
                return attrs.evolve(self, loop=loop, plain=loop.runs), Progress()
            loop = attrs.evolve(loop, runs=self.loop.runs + loop.runs)
        loop, estimate = _Guess(loop, True).estimate(run)
        if (
            len(loop.tests) > 1 and estimate.probability
        ):  # The new surrogate is better than the tested one.
            cov = min(max(loop.tests[-1].work ** 0.5 / 3, 2 * _GUESS_COV), 0.5)
            estimate = attrs.evolve(estimate, cov=cov)
        elif estimate.probability:
            estimate = attrs.evolve(estimate, cov=1.0)
        return attrs.evolve(self, loop=loop), Progress(estimate, done=True)


@attrs.frozen(eq=False)
class _Guess:
    """A route that reports the surrogate's own probability, and makes no runs."""

    loop: Loop
    refits: bool

    def estimate(self, run: Run) -> tuple[Loop, Estimate]:
        loop, route = self.loop, f"{Name.MODEL}, untested"
        if not (solution := loop.solved(run, refits=self.refits)):
            runs = loop.settings.elsewhere.and_own(loop.runs)
            return loop, Estimate(float(np.mean(runs.margins <= 0) > 0.5), math.inf, route=route)
        loop = attrs.evolve(loop, surrogate=solution.surrogate, solution=solution)
        if solution.level:
            return loop, Estimate(0.0, math.inf, trials=1, route=route)
        probability = Draws.of(solution, _GUESS_COV, run).probability
        return loop, Estimate(min(probability, 1), _GUESS_COV, route=route)

    def step(self, run: Run) -> Step:
        return self, Progress(self.estimate(run)[1], done=True)
