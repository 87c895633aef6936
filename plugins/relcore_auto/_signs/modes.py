"""Many modes in one margin: a plane for each, and an estimate of those that were not found.

This needs g to have a slope at its boundary, and the planes to explain the failures of fresh wide
samples at a cost below that of the other routes. A plane *explains* a failure that lies in or near
its half-space.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy

from relcore import Distribution, Estimate, Progress, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import Gaussian, HalfSpaces, KernelMixture, Mixture
from relcore_auto._shared.following import NoSlope, Plane, crossing, follow
from relcore_auto._shared.route import USUAL_TARGET, Route, Step, expecting
from relcore_auto._shared.runs import Mask
from relcore_auto._signs.blocks import Block, Thinned
from relcore_auto._signs.coverage import patches
from relcore_auto._signs.pilots import Pilots
from relcore_auto._signs.widening import Wide

_SLACK = 0.25  # A failure this close to a plane is explained by it.
_FIRST_FAILURES = 80  # The failures that the first wide sample aims at.
_ROUND_FAILURES = 60  # The fewest that a later one aims at.
_PER_PLANE = 1.5  # A later sample's failures for each known plane, so that few modes escape it.
_IN_USE = 0.1  # An input takes part in a mode if its entry in the unit normal exceeds this.
_TRIAL = 6  # Failures that are followed before the number of modes is guessed.
_MOST_SEARCH = 80_000  # The most evaluations for following failures to their planes.
_MOST_FOR_SPARSE = 20_000  # The same if the modes are sparse, which histograms can learn too.
_MOST_FOR_CORNERS = 3_000  # The same if they are sparse, and mostly corners.
# The search gives up if over this share of the followed failures, plus one, stay unexplained.
_MOST_FRUITLESS = 0.5
_SAME = 0.99  # Planes with a cosine above this are the same, unless the new one is nearer.
_NEW = 0.85  # Below this cosine two planes are distinct modes: draws at one do not reach the other.
_NEGLIGIBLE = 0.25  # The search ends when the remainder is below this share of the target CoV.
_MOST_ROUNDS = 12  # The most wide samples after the first.
# A failure with this multiple of a typical weight is followed, if no plane explains it.
_HEAVY = 30
_LEADS = 6  # The most such failures that are followed for each block.
_WITHIN = 0.35  # The first share of the draws that come from the half-spaces.
_LEAST_WITHIN = 0.05  # The least that this share becomes.
_MOST_WITHIN = 0.6  # The most that it becomes.
_USUAL_WORK = 30  # CoV² times all the evaluations that a problem with many modes usually takes.
AS_SYSTEM = "; given as a system's components, these modes would cost far fewer evaluations"
_MANY = 4  # From this many planes, giving the modes as components would save evaluations.


@attrs.frozen(eq=False)
class Modes:
    """A plane for each mode so far. The density mixes their half-spaces with unit Gaussians."""

    normals: Points
    betas: Values
    hits: Values
    """The failures that samples have found nearest each plane."""

    slopes: Points
    """Every tangent's normal, whether or not it led to a plane."""

    fruitless: Points
    """The failures that were followed, and stayed unexplained."""

    faces: tuple[tuple[int, Plane], ...] = ()
    """The faces of corners, each with the index of the plane that cuts across its corner."""

    anchors: tuple[Distribution, ...] = ()
    """Gaussians where chains from the fruitless failures end, if the planes leave that out."""

    remainder: float | None = None
    """Once the search has ended, the probability of the missed modes relative to those found."""

    within: float = _WITHIN
    """The share of the draws that come from the half-spaces."""

    followed: int = 0
    sparse: int = 0
    """How many of the followed failures had a sparse gradient."""

    mirrors: int = 0
    """How many planes were found across the origin from another."""

    spent: int = 0

    @classmethod
    def of(cls, normals: Points, betas: Values) -> Modes:
        return cls(normals, betas, 0 * betas, normals[:0], normals[:0])

    @property
    def name(self) -> str:
        were_hidden = len(self.betas) >= _MANY and self.remainder is not None
        return f"a mixture on {len(self.betas)} planes" + AS_SYSTEM * were_hidden

    @property
    def are_sparse(self) -> bool:
        """Whether most modes so far depend on a few inputs each."""
        return 2 * self.sparse >= self.followed - len(self.fruitless)

    def holding(self, points: Points, slack: float = _SLACK) -> Mask:
        """Return for each point and plane whether the plane explains the point."""
        inside: Mask = points @ self.normals.T > self.betas - slack
        for owner, face in self.faces:
            inside[:, owner] &= points @ face.normal > face.beta - slack
        return inside

    def explain(self, points: Points, slack: float = _SLACK) -> Mask:
        return np.asarray(self.holding(points, slack).any(axis=1))

    @property
    def most_search(self) -> int:
        """The evaluations that the search may take.

        Sparse modes get fewer, since histograms learn those too, and any combinations of them.
        """
        if not self.are_sparse:
            return _MOST_SEARCH
        return _MOST_FOR_CORNERS if len(self.faces) > 2 * len(self.betas) else _MOST_FOR_SPARSE

    def following(self, failure: Values, run: Run) -> Modes:
        """Follow a failure, and return the modes with any new plane that it leads to."""
        before, modes = run.limit_state.evaluations, self
        try:
            usual = (np.abs(self.slopes) > _IN_USE).sum(axis=0) / (len(self.slopes) + 1)
            plane, slopes = follow(failure, usual if self.are_sparse else None, run)
        except NoSlope:
            plane = None
        else:
            every = np.vstack([self.slopes, *(slope.normal for slope in slopes)])
            modes = attrs.evolve(self, sparse=self.sparse + slopes[0].is_sparse, slopes=every)
        if plane and modes.is_new(plane):
            modes = modes.plus(plane)
            # A limit on a magnitude has a second side.
            tried = self.followed < _TRIAL or self.mirrors
            if tried and (beta := crossing(-plane.normal, plane.beta, run)):
                faces = tuple(Plane(-face.normal, face.beta) for face in plane.faces)
                if modes.is_new(mirrored := Plane(-plane.normal, beta, faces)):
                    modes = attrs.evolve(modes.plus(mirrored), mirrors=self.mirrors + 1)
        return attrs.evolve(
            modes,
            followed=self.followed + 1,
            fruitless=np.vstack([self.fruitless, failure[None][~modes.explain(failure[None])]]),
            spent=self.spent + run.limit_state.evaluations - before,
        )

    def is_new(self, plane: Plane) -> bool:
        alike = self.normals @ plane.normal > _SAME
        return not (alike & (self.betas < plane.beta + _SLACK / 2)).any()

    def plus(self, plane: Plane) -> Modes:
        return attrs.evolve(
            self,
            faces=(*self.faces, *((len(self.betas), face) for face in plane.faces)),
            normals=np.vstack([self.normals, plane.normal]),
            betas=np.append(self.betas, plane.beta),
            hits=np.append(self.hits, 0),
        )

    @property
    def tails(self) -> Values:
        tails: Values = scipy.special.ndtr(-self.betas)
        return tails

    @property
    def density(self) -> Mixture:
        # A plane overrates a corner and underrates a hollow, which the failures so far correct.
        tails, roots = self.tails, self.tails**0.5
        parts = self.hits + _PER_PLANE * tails / tails.mean() + 0.3 * roots / roots.mean()
        centres = WeightedSample(self.betas[:, None] * self.normals, np.log(parts))
        around = KernelMixture(centres, Gaussian(np.zeros(self.normals.shape[1])))
        within = HalfSpaces(self.normals, self.betas - _SLACK / 3)
        return Mixture([within, around], [self.within, 1 - self.within])

    def learnt(self, block: Block, plan: Thinned, run: Run) -> Modes:
        if not (failures := block.failures):
            return self
        squares, density = failures.weights**2 / (failures.weights @ failures.weights), self.density
        wanted = np.sqrt(np.exp(density.memberships(failures.points)[1]) @ squares * density.shares)
        within = float(np.clip(wanted[0] / wanted.sum(), _LEAST_WITHIN, _MOST_WITHIN))
        modes, weights = self, failures.weights * failures.effective_size
        heavy = (weights > 1) & (failures.weights * block.draws * plan.kept > _HEAVY)
        for row in np.argsort(-weights)[: min(np.count_nonzero(heavy), _LEADS)]:
            if modes.spent < _MOST_SEARCH and not modes.explain(failures.points[[row]], 0.1):
                modes = modes.following(failures.points[row], run)
        nearest = (failures.points @ modes.normals.T - modes.betas).argmax(axis=1)
        hits = modes.hits + np.bincount(nearest, weights, len(modes.betas))
        return attrs.evolve(modes, hits=hits, within=within)

    def checked(self, pilot: Block, run: Run) -> tuple[Modes, bool]:
        anchors = patches(self.density, pilot, self.fruitless[~self.explain(self.fruitless)], run)
        return attrs.evolve(self, anchors=tuple(anchors)), not anchors

    def completed(self, estimate: Estimate) -> Estimate:
        """Add the remainder to the estimate. It is known roughly, so it all counts as error too."""
        factor = 1 + (self.remainder or 0)
        cov = math.hypot(estimate.cov, 1 - 1 / factor)
        return attrs.evolve(estimate, probability=estimate.probability * factor, cov=cov)


@attrs.frozen(eq=False)
class ModeSearch:
    """The search for modes. Each step draws a wide sample and follows its unexplained failures."""

    wide: Wide
    modes: Modes
    fallback: Callable[[Modes], Route]
    rounds: int = 0

    def step(self, run: Run) -> Step:
        # The search is sized for the target, as far as the budget could reach it.
        budget = run.limit_state.evaluations + run.limit_state.remaining
        target = min(max(run.target_cov or 1, math.sqrt(_USUAL_WORK / budget)), USUAL_TARGET)
        known = len(self.modes.betas)
        if self.rounds:
            wanted = max(_ROUND_FAILURES, _PER_PLANE * known) * USUAL_TARGET / target
            wide = self.wide.another(int(wanted / max(self.wide.rate, 0.05)), run)
        else:
            wide = self.wide.extended(_FIRST_FAILURES, run)
        modes, cost = self._explained(wide, run)
        if cost is None or not len(modes.betas):
            return self.fallback(modes), Progress()
        seen = self.wide + wide if self.rounds else wide
        # All the samples give the steadier figure, and the fresh one shows a surprise.
        remainder = max(_missed(modes, 0, seen), _missed(modes, known, wide))
        progress = Progress(figures={"planes": len(modes.betas), "remainder": remainder})
        if self.rounds and remainder < _NEGLIGIBLE * target:
            open_ = np.vstack([modes.fruitless, wide.earlier[~modes.explain(wide.earlier)]])
            modes = attrs.evolve(modes, remainder=remainder, fruitless=open_)
            if not wide.rare:  # Rare values need a density of their own.
                return Pilots(modes, self.fallback, False), progress
        if self.rounds == _MOST_ROUNDS or modes.remainder is not None:
            return self.fallback(modes), progress
        later = ModeSearch(seen, modes, self.fallback, self.rounds + 1)
        return later, expecting(progress, cost, run)

    def _explained(self, wide: Wide, run: Run) -> tuple[Modes, float | None]:
        """Follow the sample's unexplained failures; return the modes and the cost still expected.

        The cost is None if the search is not worth going on with.
        """
        modes, fresh, cost = self.modes, np.ones(len(wide.points), bool), 0.0
        while (open_ := fresh & ~modes.explain(wide.points)).any():
            fresh[row := open_.argmax()] = False
            modes = modes.following(wide.points[row], run)
            # Each plane explains about as many of the other failures as those before it.
            explained = np.count_nonzero(modes.explain(wide.points[fresh])) + 1
            cost = modes.spent * max(np.count_nonzero(fresh) / explained - 1, 0)
            is_dear = modes.followed >= _TRIAL and modes.spent + cost > modes.most_search
            if is_dear or len(modes.fruitless) > 1 + _MOST_FRUITLESS * modes.followed:
                return modes, None
        return modes, cost


def _missed(planes: Modes, known: int, wide: Wide) -> float:
    """Return the probability of the modes not found, relative to that of the planes.

    A mode that a sample finds with the chance π stands for (1 − π)/π like it that were missed. That
    is Horvitz and Thompson's estimate, here from the planes after the first `known`.
    """
    distinct = (np.tril(planes.normals @ planes.normals.T, -1) < _NEW).all(axis=1)
    # A point is followed only if no other mode fails there, and a corner has fewer than its plane.
    alone = np.count_nonzero(planes.holding(wide.points)[:, distinct].sum(axis=1) == 1)
    chances = scipy.special.ndtr(-planes.betas / wide.scale)
    hits = chances * min((alone + 1) / chances[distinct].sum(), wide.draws)
    missed = planes.tails / np.expm1(hits.clip(1e-3, 50)) * distinct
    return float(missed[known:].sum() / planes.tails.sum())
