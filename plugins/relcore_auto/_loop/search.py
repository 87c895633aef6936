"""One search for what the model does not show, with the leads that it finds."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Run
from relcore_auto._loop import leads
from relcore_auto._loop.scouting import Reach, doubts
from relcore_auto._loop.testing import Test
from relcore_auto._model.model import Model
from relcore_auto._model.solving import Solution
from relcore_auto._shared.route import Settings, Unsuited
from relcore_auto._shared.runs import Runs

MOST_GRADIENTS, _MOST_SPLITS = 12, 3  # In many inputs, more make sampling by sign the cheaper way.
_FEW_INPUTS = 12  # Up to here a gradient is so cheap that every lead gets one.
_INSIDE, _OPPOSITE = 7, 6  # Runs behind the boundary, and across the origin from it.
_UNUSUAL = 4.0  # Times the model's usual error.
_SURPRISE = 0.7  # In deviations of the inputs.
_RETRIES = 2


@attrs.frozen(eq=False)
class Search:
    """What the latest search left. The default stands for none."""

    retries: int = 0
    first: int = 0
    """The first run since a new mode was last found. Before it, that mode could mask another."""

    is_done: bool = False
    has_news: bool = False
    """The model must be fitted again before it is tested."""

    gap: float = 0.0
    """How far behind the boundary g came back towards zero, if beyond the model's error."""

    def reach(self, solution: Solution, runs: Runs, depth: float, run: Run) -> Reach:
        return Reach.of(solution.model, solution.probability, runs[self.first :], depth, run)

    def next(
        self, solution: Solution, runs: Runs, test: Test, settings: Settings, run: Run
    ) -> tuple[Search, Runs, Model]:
        """One round of runs, and more for each lead until two in a row come to nothing."""
        model, rng, d, failures = solution.model, run.rng, run.dimension, solution.failures
        effort = settings.depth * min(settings.spent(run) / 15, 40)
        # A g that has shown kinks may have corners too, which few wide runs hit.
        bought = len(model.directions) * (not run.limit_state.has_gradient())
        has_kinks = self.first > 0 or model.size > len(model.fits) or bought > (d > _FEW_INPUTS)
        opposite = 1.3 * rng.standard_normal((_OPPOSITE * (d > _FEW_INPUTS), d))
        parts = [
            failures.points[failures.resample(int(_INSIDE * settings.depth + 1), rng)],
            opposite - 0.4 * failures.weights @ failures.points,
            self.reach(solution, runs, settings.depth, run).points(model, self.retries, rng),
            0.7 * max(solution.beta, 2) * rng.standard_normal((int(2 * effort) * has_kinks, d)),
            doubts(solution, runs, max(2 + int(effort), settings.batch), rng),
        ]
        found = Runs.at(np.vstack(parts)[: run.affordable(sum(map(len, parts)))], run)
        run.affordable(1)
        kinds = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        inside, across, wide = (np.flatnonzero(kinds == kind) for kind in range(3))
        before, after = model.before_and_after(found)
        gap = float(-before[inside][after[inside] > before[inside] / 2].min(initial=0))
        # Wide runs that fail or are invalid rule nothing out, so the next ones stay nearer.
        is_blocked = bool(np.count_nonzero(~(found.margins[wide] > 0)) > 2 + len(wide) / 3)
        lows = np.unique(found.margins[wide].clip(max=0))  # With two, g jumps all round.
        if is_blocked and np.isfinite(lows).all() and (self.retries == _RETRIES or len(lows) < 3):
            raise Unsuited
        is_done = not is_blocked or self.retries == _RETRIES
        search = Search(self.retries + 1, self.first, is_done, False, gap * (gap > 3 * test.blur))

        falls, runs = before - after, runs + found
        is_lead = (found.margins <= 0) & (before > 0) & (falls > _SURPRISE)
        usual = _UNUSUAL * (np.quantile(np.abs(falls[wide]), 0.4) if len(wide) > 4 else test.blur)
        if has_kinks or d <= _FEW_INPUTS:
            is_lead |= falls > np.maximum(after, max(2, usual))
        elif len(rows := np.flatnonzero(is_lead & (falls < usual))):
            # The model's usual error so far out is undone by a step away from its own boundary.
            steps = (1.5 - 1.5 * after[rows, None]).clip(1.5, 5) * model.normals(found.points[rows])
            runs += (again := Runs.at(found.points[rows] + steps, run))
            is_lead[rows] = again.margins <= 0
        # Where the known modes are far from failing, another one governs g if it is as steep.
        if len(across):
            is_lead[across[falls[across].argmax()]] = falls[across].std() > max(0.35, 4 * test.blur)
        order = np.lexsort([-falls, kinds != 1, found.margins > 0])
        open_, fruitless = found[order[is_lead[order]]], 0
        if has_kinks or d <= _FEW_INPUTS:
            open_ = _apart(runs[self.first :] if has_kinks else found, solution) + open_
        while open_ and fruitless < 2 and not has_many_modes(model):
            runs, changed, open_ = leads.follow(open_, model, runs, solution.beta, run)
            if changed is None or changed is model:
                search = attrs.evolve(search, has_news=search.has_news or changed is model)
                fruitless += 1
            else:
                search, model, fruitless = Search(first=len(runs), has_news=True), changed, 0
        return search, runs, model


def has_many_modes(model: Model) -> bool:
    count, dimension = model.directions.shape
    excess = max(count / MOST_GRADIENTS, (model.size - len(model.fits)) / _MOST_SPLITS)
    return bool(excess > (1 if dimension > _FEW_INPUTS else 3))


def _apart(runs: Runs, solution: Solution) -> Runs:
    """Failures behind none of the model's likely regions, of which it may have made mere dents."""
    centres = solution.centres.points[solution.centres.weights > 0.005]
    lengths = np.linalg.norm(centres, axis=1)
    is_apart = (runs.points @ centres.T < lengths * (lengths - 1.5)).all(axis=1)
    apart = runs[is_apart & (runs.margins <= 0)]
    return apart[np.argsort(np.linalg.norm(apart.points, axis=1))]
