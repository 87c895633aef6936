"""The search for modes of failure that the surrogate does not show, and the leads it finds."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Estimate, Run
from relcore_auto._loop import leads
from relcore_auto._loop.scouting import Reach, doubts
from relcore_auto._loop.testing import Test
from relcore_auto._loop.waves import Filled
from relcore_auto._shared.route import CUT_SHORT, Settings, Unsuited
from relcore_auto._shared.runs import Runs
from relcore_auto._surrogate.solving import Solution
from relcore_auto._surrogate.surrogate import Surrogate

MOST_GRADIENTS = 12  # In many inputs, more true gradients than this make sampling by sign cheaper.
_MOST_SPLITS = 3  # So do more splits of the responses into pieces than this.
FEW_INPUTS = 12  # Up to this many inputs, a gradient is so cheap that every lead gets one.
_INSIDE = 7  # Runs inside the surrogate's failure domain, at a search depth of one.
_OPPOSITE = 6  # Runs across the origin from that domain, if there are many inputs.
_UNUSUAL = 4.0  # A residual is unusual from this multiple of the surrogate's usual error.
SURPRISE = 0.7  # A wrong sign is a lead if the surrogate erred by more than this distance.
_RETRIES = 2  # Further rounds, nearer the origin, if many far runs failed or were invalid.
_DENT = 5  # With more inputs than this, a surrogate learns little of a mode from a few runs.
_UNFOLLOWED = " A run failed where the model showed no failure, and was not followed up."


@attrs.frozen(eq=False)
class Search:
    """The outcome of the latest search. The default stands for no search yet."""

    retries: int = 0
    first: int = 0
    """The index of the first run after the last new mode. Earlier, that mode could mask another."""

    is_done: bool = False
    has_news: bool = False
    """Whether the surrogate must be refitted before it is tested."""

    is_cut: bool = False
    """Whether the budget denied the search some of its runs."""

    unfollowed: Runs | None = None
    """Leads that are still to be followed, as when the budget did not allow it."""

    near: Runs | None = None
    """Runs at nearby values of the parameters, where a search was made."""

    gap: float = 0.0
    """The greatest depth in the surrogate's failure domain at which g was much nearer safety.

    It is zero if the surrogate's usual error explains that.
    """

    def reach(self, solution: Solution, runs: Runs, depth: float, run: Run) -> Reach:
        runs = self.near + runs if self.near else runs[self.first :]
        return Reach.beyond(solution, runs, depth, run)

    def qualified(self, estimate: Estimate) -> Estimate:
        """Return the estimate with the warning and the wider error of an unfinished search."""
        if not self.unfollowed:
            return attrs.evolve(estimate, warnings=[CUT_SHORT] * (not self.is_done))
        if self.unfollowed.points.shape[1] > _DENT:
            estimate = attrs.evolve(estimate, degrees_of_freedom=1)
        return attrs.evolve(estimate, cov=max(estimate.cov, 0.5), warnings=CUT_SHORT + _UNFOLLOWED)

    def next(
        self, solution: Solution, runs: Runs, test: Test, settings: Settings, room: float, run: Run
    ) -> tuple[Search, Runs, Surrogate]:
        """Make one round of the search and follow its leads, in about `room` runs at most.

        Returns the new state, all runs, and the surrogate with any new mode.
        """
        end, cost = run.limit_state.evaluations + room, leads.cost(settings.batch, run)
        if self.unfollowed and not self.is_cut:  # From the search beyond a cheap model.
            filled = Filled(run, lambda n: doubts(solution, runs, n, run.rng))
            return Search().following(self.unfollowed, solution, runs, filled, end - cost)
        room -= cost * (room > 2 * cost)
        surrogate, rng, d, failures = solution.surrogate, run.rng, run.dimension, solution.failures
        effort = settings.depth * min(settings.spent(run) / 15, 40)
        # A g that has shown kinks may have corners too, which few wide runs hit.
        bought = len(surrogate.directions) * (not run.limit_state.has_gradient())
        has_kinks = (
            self.first > 0 or surrogate.size > len(surrogate.fits) or bought > (d > FEW_INPUTS)
        )
        opposite = 1.3 * rng.standard_normal((_OPPOSITE * (d > FEW_INPUTS), d))
        parts = [
            failures.points[failures.resample(int(_INSIDE * settings.depth + 1), rng)],
            opposite - 0.4 * failures.weights @ failures.points,
            self.reach(solution, runs, settings.depth, run).points(surrogate, self.retries, rng),
            0.7 * max(solution.beta, 2) * rng.standard_normal((int(2 * effort) * has_kinks, d)),
        ]
        wanted = sum(map(len, parts)) + 2 + int(effort)
        size = run.whole_waves(wanted) if wanted <= room else settings.near(room, run)
        parts = [part[: len(part) * size // wanted] for part in parts]
        parts.append(doubts(solution, runs, size - sum(map(len, parts)), rng))
        found = Runs.at(np.vstack(parts), run)
        filled = Filled(run, lambda n: doubts(solution, runs + filled.extra, n, rng))
        kinds = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        inside, across, wide = (np.flatnonzero(kinds == kind) for kind in range(3))
        before, after = surrogate.before_and_after(found)
        gap = float(-before[inside][after[inside] > before[inside] / 2].min(initial=0))
        # Wide runs that fail or are invalid rule nothing out, so the next ones stay nearer.
        is_blocked = bool(np.count_nonzero(~(found.margins[wide] > 0)) > 2 + len(wide) / 3)
        lows = np.unique(found.margins[wide].clip(max=0))  # With two, g jumps all round.
        if is_blocked and np.isfinite(lows).all() and (self.retries == _RETRIES or len(lows) < 3):
            raise Unsuited
        is_cut, gap = size < wanted, max(gap * (gap > 3 * test.blur), self.gap * self.is_cut)
        is_done = not is_cut and (not is_blocked or self.retries == _RETRIES)
        search = Search(self.retries + (not is_cut), self.first, is_done, is_cut=is_cut, gap=gap)

        falls, runs = before - after, runs + found
        is_lead = (found.margins <= 0) & (before > 0) & (falls > SURPRISE)
        usual = _UNUSUAL * (np.quantile(np.abs(falls[wide]), 0.4) if len(wide) > 4 else test.blur)
        if has_kinks or d <= FEW_INPUTS:
            is_lead |= falls > np.maximum(after, max(2, usual))
        elif 0 < len(rows := np.flatnonzero(is_lead & (falls < usual))) < run.allowance / 2:
            # A step away from the known boundary is safe if the failure was only the surrogate's
            # usual error so far out.
            steps = (1.5 - 1.5 * after[rows, None]).clip(1.5, 5) * surrogate.normals(
                found.points[rows]
            )
            runs += (again := Runs.at(found.points[rows] + steps, filled.run))
            is_lead[rows] = again.margins <= 0
        # Where the known modes are far from failing, another one governs g if it is as steep.
        if len(across) > 2:
            is_lead[across[falls[across].argmax()]] = falls[across].std() > max(0.35, 4 * test.blur)
        order = np.lexsort([-falls, kinds != 1, found.margins > 0])
        open_ = (self.unfollowed or found[:0]) + found[order[is_lead[order]]]
        if has_kinks or d <= FEW_INPUTS:
            open_ = _apart(runs[self.first :] if has_kinks else found, solution) + open_
        return search.following(open_, solution, runs, filled, end - cost)

    def following(
        self, open_: Runs, solution: Solution, runs: Runs, filled: Filled, last_start: float
    ) -> tuple[Search, Runs, Surrogate]:
        """Follow the open leads until two in a row come to nothing.

        No lead is begun once the count of evaluations is past `last_start`.
        """
        search, surrogate, fruitless = self, solution.surrogate, 0
        while open_ and fruitless < 2 and not has_many_modes(surrogate):
            if filled.evaluations > last_start:
                failed = open_[open_.margins <= 0]
                search = attrs.evolve(search, is_done=False, is_cut=True, unfollowed=failed)
                break
            runs, changed, open_ = leads.follow(open_, surrogate, runs, solution.beta, filled.run)
            if changed is None or changed is surrogate:
                search = attrs.evolve(search, has_news=search.has_news or changed is surrogate)
                fruitless += 1
            else:
                search, surrogate, fruitless = Search(first=len(runs), has_news=True), changed, 0
        return search, runs + filled.extra, surrogate


def has_many_modes(surrogate: Surrogate) -> bool:
    count, dimension = surrogate.directions.shape
    excess = max(count / MOST_GRADIENTS, (surrogate.size - len(surrogate.fits)) / _MOST_SPLITS)
    return bool(excess > (1 if dimension > FEW_INPUTS else 3))


def _apart(runs: Runs, solution: Solution) -> Runs:
    """Return the failures outside the surrogate's likely regions, the nearest first.

    The surrogate may have fitted such a failure as a small dent, where g has a whole mode.
    """
    centres = solution.centres.points[solution.centres.weights > 0.005]
    lengths = np.linalg.norm(centres, axis=1)
    is_apart = (runs.points @ centres.T < lengths * (lengths - 1.5)).all(axis=1)
    apart = runs[is_apart & (runs.margins <= 0)]
    return apart[np.argsort(np.linalg.norm(apart.points, axis=1))]
