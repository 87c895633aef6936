"""The first-order reliability method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from relcore import Capabilities, Estimate, Place, Progress, Run
from relcore.protocols import Points
from relcore.sampling import Surface, SurfacePoints, closest_failures
from relcore_classic._design_point import (
    ACCEPTED,
    APPROXIMATE,
    FEW_DIGITS,
    NO_ANSWER,
    TOLERANCE,
    is_on_boundary,
    search,
)
from relcore_classic._system_form import ComponentPlanes
from relcore_classic._together import Together

_RESTARTS = 6
_SMALL_MOVE = 0.1  # Of the boundary, within which its direction stays as it was.
_REMOTE = 12.0  # Beyond this β, a search need not converge to show that a target is met.


@attrs.frozen(eq=False)
class Search:
    surface: Surface
    sign: float
    """Of g at the origin."""

    start: SurfacePoints
    attempts: int = 0
    found: SurfacePoints | None = None

    @classmethod
    def begin(cls, run: Run, start: Points | None = None) -> Search:
        origin = np.zeros((1, run.dimension))
        value = run.limit_state(origin)
        sign = -1.0 if value[0] < 0 else 1.0
        surface, value = Surface(run, sign=sign), sign * value
        if start is not None:
            return cls(surface, sign, SurfacePoints.at(Together(surface, start, run), start))
        return cls(surface, sign, SurfacePoints(origin, value, surface.gradient(origin, value)))

    def is_closer(self, end: SurfacePoints) -> bool:
        return self.found is None or bool(end.radii[0] < self.found.radii[0] - TOLERANCE)

    def ended(self, run: Run) -> tuple[SurfacePoints, bool]:
        """Where the search ends, and whether that is a design point."""
        end = search(Together(self.surface, self.start.points, run), self.start)
        converged = bool(end.are_design_points(ACCEPTED)[0])
        return end, converged and (not self.is_closer(end) or is_on_boundary(self.surface, end))

    def again(
        self, found: SurfacePoints | None, run: Run, figures: Mapping[str, float]
    ) -> tuple[Search, Progress]:
        """From a random point; or near the one `found`, since symmetry can lead to a saddle."""
        if found is None and self.attempts == _RESTARTS:
            run.warn(NO_ANSWER + FEW_DIGITS * (not run.limit_state.has_gradient()))
            return self, Progress(stalled=True, figures=figures)
        direction = run.rng.standard_normal((1, run.dimension))
        direction /= np.linalg.norm(direction)
        point = found.points + 0.2 * direction if found else (1 + self.attempts / 2) * direction
        # Until a search has converged, a gradient must pass the limit state's check for noise.
        start = SurfacePoints.at(
            Together(self.surface, point, run) if found else self.surface, point
        )
        return attrs.evolve(self, start=start, attempts=self.attempts + 1, found=found), Progress(
            figures=figures
        )


@attrs.frozen(eq=False)
class Nearby:
    """A rough run within a question, which starts from the design point of the last."""

    sign: float
    found: SurfacePoints | None
    is_guess: bool

    @classmethod
    def of(cls, place: Place, last: Any, run: Run) -> Nearby | None:
        if place.purpose == "answer" or run.limit_state.has_components():
            return None
        return cls(
            getattr(last, "sign", 1.0), getattr(last, "found", None), place.purpose == "guess"
        )

    def step(self, run: Run) -> tuple[Nearby, Progress]:
        if self.found and self.is_guess:
            value = self.sign * run.limit_state.probe(self.found.points)
            if abs((moved := attrs.evolve(self.found, values=value)).gaps[0]) < _SMALL_MOVE:
                return self, Progress(estimate_at(moved, self.sign), done=True)
        # A gradient may vanish at the origin by symmetry.
        for start in (
            *([self.found.points] if self.found else []),
            None,
            np.full((1, run.dimension), 0.3),
        ):
            begun = Search.begin(run, start)
            surface = Together(begun.surface, begun.start.points, run)
            end = closest_failures(surface, begun.start, tolerance=ACCEPTED / 3, iterations=12)
            is_remote = end.radii[0] > _REMOTE and end.gaps[0] > -1 and end.misalignment[0] < 1.4
            if is_remote or (abs(end.gaps[0]) < 0.1 and end.misalignment[0] < 0.3):
                later = self if self.is_guess or is_remote else Nearby(begun.sign, end, False)
                return later, Progress(estimate_at(end, begun.sign), done=True)
        return self, Progress(Estimate(0.0, math.inf), stalled=True)


@attrs.frozen
class FirstOrder:
    """FORM: the probability beyond the tangent plane at the design point; an approximation."""

    citation: ClassVar = """@article{hasofer1974,
  author = {Hasofer, Abraham M. and Lind, Niels C.},
  title = {Exact and invariant second-moment code format},
  journal = {Journal of the Engineering Mechanics Division}, volume = {100}, year = {1974}
}"""
    capabilities: ClassVar = Capabilities(sampling=False, unbiased=False, several_regions=False)

    def start(self, run: Run) -> Search | ComponentPlanes:
        return ComponentPlanes.of(run) if run.limit_state.has_components() else Search.begin(run)

    def start_at(self, place: Place, last: Any, run: Run) -> Search | ComponentPlanes | Nearby:
        return Nearby.of(place, last, run) or self.start(run)

    def step(self, state: Search | ComponentPlanes | Nearby, run: Run) -> tuple[Any, Progress]:
        """One search: from the origin, from random points until one converges, then a check."""
        if isinstance(state, ComponentPlanes | Nearby):
            return state.step(run)
        end, converged = state.ended(run)
        figures = {"distance": float(end.radii[0]), "converged": converged}
        if state.found is None:
            return state.again(end if converged else None, run, figures)
        design = end if converged and state.is_closer(end) else state.found
        return attrs.evolve(state, found=design), Progress(
            estimate_at(design, state.sign), done=True, figures=figures
        )


def estimate_at(design: SurfacePoints, sign: float) -> Estimate:
    beta = sign * float(design.radii[0] + design.gaps[0])
    return Estimate(
        special.ndtr(-beta),
        math.nan,
        regions=((design.points[0], 1.0),),
        normal=sign * design.gradients[0],
        beta=beta,
        warnings=(APPROXIMATE,),
    )
