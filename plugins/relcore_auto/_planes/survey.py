"""Finding planes for all components, until they explain the failures that have been seen."""

from __future__ import annotations

import numpy as np
import scipy

from relcore import Run
from relcore.protocols import Points, Values
from relcore.sampling import LinearSystem
from relcore_auto._planes import averaging, descent, tiling, time_steps
from relcore_auto._planes.differences import Tangents, tangent_planes
from relcore_auto._planes.half_spaces import SETTLED, Planes
from relcore_auto._planes.ridges import EVERYWHERE, crossings
from relcore_auto._planes.spans import Spans
from relcore_auto._shared.route import Unsuited
from relcore_auto._shared.runs import Mask, Runs

# The standard deviations of the wide draws. They suit β from about 2 to 7.
SCALES = [1.7, 2.4, 3.2]
# The size of the wide sample. A component at β = 5 fails at half a dozen of them.
_WIDE_DRAWS = 210
_REMOTE = 8.0  # A component further than this, that never failed, is not looked into.
# A plane this much further than the system's index is too unlikely to be worth a search.
_REACH = 2.0
_OUTSIDE = 0.3  # A failure this far from its component's planes is unexplained.
# A failure that is projected on its span still counts as one up to this share of the component's
# usual size.
_STILL_FAILING = 0.1
_SEEN_INDEX = 5.5  # Beyond this reliability index, a second and wider sample is drawn.
_SUITED_INDEX = 4.5  # Its scales are stretched by the ratio of the index to this.
_MIRRORED = 3  # Wide points that are run again with their sign changed, to find even components.
# Wide failures that are run again with the inputs that showed no slope at zero.
_WITHOUT_UNUSED = 40
_FOR_TESTS = 50  # The runs of a budget that are held back for tests.
_ALL_ROUND = (
    "A component fails far more often than its planes explain, as a limit on a sum of squares "
    "does. Among many others it can be lost, so estimate it by itself too."
)
_MOST_LEADS = 6  # Rounds of following up unexplained failures.
_MOST_GRADIENTS = 40  # Sets of differences that look for directions.
# The most evaluations; about a third of what the routes without components would take.
_MOST_SEARCH = 40_000
# How often `time_steps.extend` may fail. A trial costs far less than the search that it may save.
_ANALOGIES = 6
_SHARED = 0.9  # The cosine within which one point's gradients serve another plane too.
_WIDE_LEADS = 3  # The most unexplained failures in a round that get differences in all the inputs.


class Survey:
    """The search for the planes of all components, which are of three kinds.

    A *ridge* depends on one direction. The second kind depends on a few, its span, and is searched
    within those. The rest are *wide*, and share gradients in all the inputs.
    """

    def __init__(self, tangents: Tangents, plain: Runs, depth: float, run: Run) -> None:
        system = run.limit_state.system
        assert system
        self.is_cut = run.allowance < _WIDE_DRAWS * depth + _FOR_TESTS
        self._draws = run.whole_waves(
            int(max(run.allowance / 2, 1) if self.is_cut else _WIDE_DRAWS * depth)
        )
        self._end = run.limit_state.evaluations + run.allowance - _FOR_TESTS
        wide = self._widened(1.0, run)
        self.planes = Planes(system, run.dimension)
        self.ridges = np.zeros(system.size, bool)
        self._spans = Spans(system.size, run.dimension)
        self._plain, self._wide, self.seen = plain, wide, plain + wide
        self._first, self._differences = tangents, tangents.differences
        self._tiled = np.zeros(system.size, bool)
        self._followed = np.zeros(self.seen.table.shape, bool)
        self._gradients = 0
        self._limit = run.limit_state.evaluations + _MOST_SEARCH
        self._even: Mask | None = None
        self._analogies = _ANALOGIES
        self._unused = np.ones(run.dimension, bool)

    def find_planes(self, run: Run) -> LinearSystem:
        normals, betas = self._tangents(self._first.first, run, self._first.gradients)
        if not normals.any() and not (self._wide.table <= 0).any():
            raise Unsuited
        failing = self.seen.table <= 0
        if self.is_cut and (failing.any(axis=0) & ~self.ridges).any():
            raise Unsuited  # The budget would not pay for finding their directions.
        # A tangent at the origin may be far off, and how often wide points fail is a second guess.
        rates = len(SCALES) * (self._wide.table <= 0).mean(axis=0)
        betas = np.minimum(betas, -max(SCALES) * scipy.special.ndtri(rates.clip(max=0.3)))
        always = (failing | np.isnan(self.seen.table)).all(axis=0) & ~self.ridges
        self._add_constant(always, run)
        matters = failing.any(axis=0) | (betas < max(_REMOTE, betas.min() + _REACH))
        self._find_spans(matters & ~always, run)
        # Within a span, the closest failure is a better start than the tangent.
        started = self._follow_in_spans(betas >= 1, run)
        rest = np.flatnonzero(~(self.ridges | always | started))
        self.planes.add(rest, normals[rest], betas[rest], settled=False)
        self._explain(run)
        if _SEEN_INDEX < (index := self.index(run)) < np.inf and self._may_go_on(run):
            self.seen += (further := self._widened(index / _SUITED_INDEX, run))
            self._followed = np.vstack([self._followed, np.zeros(further.table.shape, bool)])
            self._explain(run)
        # A limit on a sum of many squares fails in every direction, though its planes are far off.
        inner = self._wide[:: len(SCALES)]
        foreseen = np.count_nonzero(self.planes.surrogate().components(inner.points) <= 0, axis=0)
        if (np.count_nonzero(inner.table <= 0, axis=0) > 5 + 8 * foreseen).any():
            run.warn(_ALL_ROUND)
            raise Unsuited
        return self.planes.surrogate(self.index(run))

    @property
    def is_rough(self) -> bool:
        """Whether some plane stands for a component that depends on many directions."""
        return bool(self._spans.wide[self.planes.owners].any())

    def index(self, run: Run) -> float:
        """Return roughly the reliability index, against which a plane is judged to matter."""
        return self.planes.index(run.rng)

    def _may_go_on(self, run: Run) -> bool:
        self.is_cut |= run.limit_state.evaluations + run.dimension > self._end
        return run.limit_state.evaluations < min(self._limit, self._end - run.dimension)

    def _widened(self, stretch: float, run: Run) -> Runs:
        scales = stretch * np.resize(SCALES, self._draws)[:, None]
        points = scales * run.rng.standard_normal((self._draws, run.dimension))
        return Runs.at(points, run)

    def _explain(self, run: Run) -> None:
        """Add and move planes for the failures that lie outside them."""
        for _ in range(_MOST_LEADS):
            self._settle(run)
            self._tile(run)
            if not self._follow_in_spans(True, run).any():
                break
        self._settle(run)
        self._follow_wide(run)

    def _tile(self, run: Run) -> None:
        """Tile each component that matters and has needed more than two planes, once."""
        planes, spans = self.planes, self._spans
        near = (planes.visits >= SETTLED) & (planes.betas < self.index(run) + _REACH)
        due = (np.bincount(planes.owners[near], minlength=len(self._tiled)) > 2) & ~self._tiled
        due &= (spans.ranks > 1) & ~spans.wide
        if due.any() and self._may_go_on(run):
            self._tiled |= due
            medians = np.median(np.nan_to_num(self._plain.table, posinf=0, neginf=0), axis=0)
            tiling.tile(planes, np.flatnonzero(due), spans, medians, run)

    def _unexplained(self, sample: Runs) -> Mask:
        outside: Mask = self.planes.surrogate().components(sample.points) > _OUTSIDE
        return outside & (sample.table <= 0)

    def _tangents(self, at: Runs, run: Run, known: Points | None = None) -> tuple[Points, Values]:
        """Return every component's tangent plane at a run; record new directions and ridges."""
        self._gradients += 1
        gradients = self._differences(at.points[0], at.table[0], run) if known is None else known
        self._unused &= ~np.nan_to_num(gradients).any(axis=0)
        normals, distances = tangent_planes(at, gradients)
        fresh = np.flatnonzero((self._spans.ranks == 0) & normals.any(axis=1))
        self._spans.add(normals)
        along = self.seen.points @ normals[fresh].T
        found = [crossings(along[:, i], self.seen.table[:, k]) for i, k in enumerate(fresh)]
        self.ridges[fresh] = [sides is not None for sides in found]
        if sides := [(k, *side) for k, x in zip(fresh, found, strict=True) for side in x or ()]:
            owners, signs, betas, bracketed = map(np.array, zip(*sides, strict=True))
            self.planes.add(owners, signs[:, None] * normals[owners], betas, settled=bracketed)
        return normals, distances

    def _add_constant(self, always: Mask, run: Run) -> None:
        owners = np.flatnonzero(always)
        anywhere = np.eye(1, run.dimension).repeat(len(owners), axis=0)
        self.planes.add(owners, anywhere, np.full(len(owners), EVERYWHERE), settled=True)

    def _find_spans(self, wanted: Mask, run: Run) -> None:
        """Take gradients at the wide points where most of the components in question fail."""
        table, spans = self._wide.table, self._spans
        fresh = np.asarray(~np.isnan(table).any(axis=1))
        for _ in range(_MOST_GRADIENTS):
            open_ = wanted & ~(self.ridges | spans.closed | spans.wide)
            if not (open_.any() and fresh.any() and self._may_go_on(run)):
                return
            failures = np.count_nonzero((table[:, open_] <= 0) & np.isfinite(table[:, open_]), 1)
            row = int(np.where(fresh, failures, -1).argmax())
            fresh[row] = False
            normals = self._tangents(self._wide[[row]], run)[0]
            # One that has no slope where it fails cannot be searched, and its failures will tell.
            wanted = wanted & (normals.any(axis=1) | ((table[row] > 0) & (failures[row] > 0)))

    def _even_components(self, run: Run) -> Mask:
        """Return which components have the same value at u and −u.

        Raises `Unsuited` if the inputs that have shown no slope turn out to matter.
        """
        rows = slice(None, None, len(self._wide.points) // _MIRRORED + 1)
        mirrored = Runs.at(-self._wide.points[rows], run).table
        if self._unused.any():
            failed = np.flatnonzero((self._wide.table <= 0).any(axis=1))[:_WITHOUT_UNUSED]
            without = Runs.at(self._wide.points[failed] * ~self._unused, run).table
            if not np.allclose(without, self._wide.table[failed], 1e-3, 0, equal_nan=True):
                raise Unsuited
        return np.asarray(np.isclose(mirrored, self._wide.table[rows], 1e-3, 0).all(axis=0))

    def _follow_in_spans(self, among: Mask | bool, run: Run) -> Mask:
        """Add a plane through each component's closest unexplained failure, projected on its span.

        Returns the components that had such a failure. No failure gives a plane twice.
        """
        planes, spans, sample, followed = self.planes, self._spans, self.seen, self._followed
        unexplained = self._unexplained(sample) & ~followed & ~spans.wide & among
        owners = np.flatnonzero(unexplained.any(axis=0))
        squares = np.zeros((len(sample.points), len(owners)))
        for axes in spans.axes:
            squares += np.square(sample.points @ axes[owners].T)
        rows = np.where(unexplained[:, owners], squares, np.inf).argmin(axis=0)
        points = spans.project(owners, sample.points[rows])
        radii, reach = np.linalg.norm(points, axis=1), self.index(run) + _REACH
        # A wide failure lies deeper than its region's design point, and to the side of it.
        near = radii**2 < (reach + 1) ** 2 + (spans.ranks[owners] - 1).clip(0) * max(SCALES) ** 2
        owners, rows, points, radii = owners[near], rows[near], points[near], radii[near]
        values = descent.own_values(owners, points, run)
        usual = np.abs(np.nan_to_num(self.seen.table[:, owners], posinf=0, neginf=0)).mean(axis=0)
        kept = (values <= _STILL_FAILING * usual) & (radii > 0)
        self.ridges[owners] = False
        followed[rows[kept], owners[kept]] = True
        normals = points[kept] / radii[kept, None]
        beside = planes.has_beside(owners[kept], normals)
        betas = np.where(beside, radii[kept], radii[kept].clip(max=reach - _OUTSIDE))
        planes.add(owners[kept], normals, betas, settled=beside)
        for i in np.flatnonzero(~kept)[:_WIDE_LEADS]:
            failure = sample[rows[[i]]]
            # An earlier one's gradient may have widened this span too.
            is_lost = np.allclose(spans.project(owners[[i]], failure.points), points[i])
            if is_lost and not spans.wide[owners[i]]:
                self._widen_span(owners[i], failure, run)
        return np.isin(np.arange(planes.system.size), owners)

    def _widen_span(self, owner: int, failure: Runs, run: Run) -> None:
        """Take a gradient at a failure that is safe once it is projected on its owner's span.

        Either the span lacks a direction, or the component jumps.
        """
        spans, rank = self._spans, self._spans.ranks[owner]
        if not self._may_go_on(run):
            return
        if self._gradients < _MOST_GRADIENTS:
            self._tangents(failure, run)
        # Give up only if the system fails too: the other routes see only its margin, and could not
        # learn from this failure otherwise.
        if spans.ranks[owner] == rank and not spans.wide[owner] and failure.margins[0] <= 0:
            raise Unsuited
        spans.wide[owner] |= spans.ranks[owner] == rank

    def _follow_wide(self, run: Run) -> None:
        """Add tangents at a few unexplained failures of the wide components."""
        sample = self.seen
        rows = np.flatnonzero((self._unexplained(sample) & self._spans.wide).any(axis=1))
        for row in rows[np.argsort(np.linalg.norm(sample.points[rows], axis=1))][:_WIDE_LEADS]:
            owners = np.flatnonzero(self._unexplained(sample[[row]])[0] & self._spans.wide)
            if not len(owners) or not self._may_go_on(run):
                continue
            normals = self._tangents(sample[[row]], run)[0][owners]
            beside = self.planes.has_beside(owners, normals)
            # A tangent far out may pass close to the origin, so runs of g find its distance.
            guesses = np.full(len(owners), self.index(run)).clip(0, _REMOTE)
            found = averaging.crossings_along(owners, normals, guesses, run)
            betas = np.where(beside, found, np.minimum(found, guesses + _REACH / 2))
            lead = beside | (np.arange(len(owners)) == betas.argmin())
            self.planes.add(owners[lead], normals[lead], betas[lead], settled=beside[lead])
            self._settle(run)

    def _settle(self, run: Run) -> None:
        """Move the planes that matter: within their spans, or in groups that share gradients."""
        planes, spans = self.planes, self._spans
        while (planes.visits < SETTLED).any():
            reach = max(self.index(run), planes.betas.min()) + _REACH
            if not len(rows := np.flatnonzero((planes.visits < SETTLED) & (planes.betas < reach))):
                break
            if not self._may_go_on(run):
                break
            narrow = rows[~spans.wide[planes.owners[rows]]]
            if not len(narrow):
                if self._even is None:
                    self._even = self._even_components(run)
                leader = rows[planes.betas[rows].argmin()]
                group = rows[planes.normals[rows] @ planes.normals[leader] > _SHARED]
                group = group[np.argsort(planes.betas[group], kind="stable")]
                if averaging.average(planes, group, self._differences, run) and self._analogies:
                    first = self._spans.axes[0]
                    holds = time_steps.extend(planes, leader, first, self._even, run)
                    self._analogies -= not holds
            else:
                descent.descend_in_spans(planes, narrow, spans, run)
            planes.drop_copies()
        if self._even is not None:
            planes.mirror(self._even & spans.wide)
