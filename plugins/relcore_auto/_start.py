"""The first Monte Carlo draws, and the choice of a route from them."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Estimate, Progress, Run, WeightedSample
from relcore.sampling import LinearSystem
from relcore_auto import _planes
from relcore_auto._loop.loop import Loop
from relcore_auto._loop.search import Search
from relcore_auto._safe_side import SafeSide, turned
from relcore_auto._shared.route import Name, Route, Settings, Step
from relcore_auto._shared.runs import Runs
from relcore_auto._signs import Plain, Widening
from relcore_auto._signs.rare import RareValues
from relcore_auto._surrogate.responses import are_few

_FIRST = (12, 2, 40)  # The number of first draws: a base, a number for each input, and the most.
_COMMON = 0.25  # From this probability, plain Monte Carlo is the cheapest way to sample by sign.
# Above this probability its complement is estimated, since β depends on that.
_NEARLY_CERTAIN = 0.9
_MOST_STORED = 500  # The most runs that are taken from a journal.
# The least remaining budget, in runs, for which sampling by sign beats a poor surrogate.
_FOR_SIGNS = 500


@attrs.frozen
class Start:
    """The first state: plain Monte Carlo draws, which show the usual values of g."""

    settings: Settings
    known: Runs | None = None
    """Runs that have been made already."""

    leads: Runs | None = None
    """Runs that contradicted a cheap model, which the search must follow up."""

    def step(self, run: Run) -> Step:
        stored = _stored(run) + self.known if self.known else _stored(run)
        count = max(min(_FIRST[0] + _FIRST[1] * run.dimension, _FIRST[2]) - len(stored), _FIRST[0])
        # For a system, they also show which components matter.
        count = max(count, _FIRST[2] * run.limit_state.has_components())
        most = run.allowance * (0.35 if run.dimension > 6 else 0.25)
        if run.limit_state.has_components() and run.allowance > run.dimension + _FIRST[0]:
            most = min(most, (run.allowance - run.dimension) / 2)  # A gradient serves them all.
        count = self.settings.near(min(count, max(most, 3)), run)
        plain = Runs.at(run.rng.standard_normal((count, run.dimension)), run, probe=False)
        failures = WeightedSample.equal(plain.failures)
        estimate = Estimate.from_counts(len(failures), len(plain), failures)
        # The method may have stored these very points with the same seed. They would look like
        # ties.
        stored = stored[~np.isin(stored.points[:, 0].round(7), plain.points[:, 0].round(7))]
        route: Route = _Choice(self.settings, stored + plain, plain, self.leads)
        if estimate.probability > _NEARLY_CERTAIN:
            safe = Runs.of(plain.points, turned(plain.margins), run)
            route = SafeSide(_Choice(self.settings, safe, safe), failures, Plain())
        estimate = attrs.evolve(estimate, route=f"{Name.SIGNS}, from the first draws")
        return route, Progress(estimate, distance=math.inf)


@attrs.frozen(eq=False)
class _Choice:
    """The state that picks the first route, and the fallbacks for when that gives up."""

    settings: Settings
    runs: Runs
    plain: Runs
    leads: Runs | None = None

    def step(self, run: Run) -> Step:
        system = run.limit_state.system if run.limit_state.has_components() else None
        is_common = np.mean(self.plain.margins <= 0) >= _COMMON
        # No slope leads to the rare values of discrete inputs.
        values: RareValues | None = RareValues.of(run)
        if values and (is_common or (values := values.visited(run))):
            return Plain() if is_common else Widening(self.runs.failures, values), Progress()

        def by_sign(runs: Runs, planes: LinearSystem | None = None) -> Route:
            return Plain() if is_common else Widening(runs.failures, planes=planes)

        def by_planes(runs: Runs, fallback: _planes.Fallback = by_sign) -> Route:
            if system and _planes.suits(system, run.dimension):
                return _planes.Surveying(self.settings, self.plain, runs, fallback)
            return by_sign(runs)

        def by_surrogate(runs: Runs, planes: LinearSystem | None = None) -> Route:
            """However poor, a surrogate makes more of a short budget than signs do."""
            is_short = run.allowance < _FOR_SIGNS
            return Loop(self.settings, runs, by_planes) if is_short else by_sign(runs, planes)

        if system and run.allowance > run.dimension + 3 and not are_few(system, self.plain):
            return by_planes(self.runs, by_surrogate).step(run)
        search = Search(unfollowed=self.leads)
        return Loop(self.settings, self.runs, by_planes, search=search).step(run)


def _stored(run: Run) -> Runs:
    """Return a journal's runs: all if few, else an even choice and those nearest the boundary."""
    points, found = run.stored_evaluations()
    runs = Runs.of(points, found, run)[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    even = np.arange(0, len(runs), 1 + 2 * len(runs) // _MOST_STORED)
    return runs[np.union1d(even, np.argsort(np.abs(runs.margins))[: _MOST_STORED // 2])]
