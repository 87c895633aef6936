"""The route "sampling by sign", for when no surrogate can be learnt; and last, subset simulation.

It is importance sampling of g itself, whose estimate uses only whether each point fails. This file
holds the states that choose a density.

- `widening`: the wide samples that find the first failures.
- `modes`: a density on the modes' planes, for a g with a slope.
- `fits`: densities that are fitted to the failures, which need no slope.
- `histograms`: one of those densities, a product of histograms.
- `rare`: the density for the rare values of discrete inputs.
- `pilots`: the pilot samples that train a density, and the final sample.
- `blocks`: one block of thinned importance sampling.
- `coverage`: the check that a density reaches all known failure regions.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import scipy

import relcore
from relcore import AdaptiveScheme, Progress, Run
from relcore.protocols import Points
from relcore.sampling import LinearSystem, Tally
from relcore_auto._shared.route import Name, Route, Step, Unsuited, expecting, target_of
from relcore_auto._signs.fits import Fits
from relcore_auto._signs.modes import AS_SYSTEM, Modes, ModeSearch
from relcore_auto._signs.pilots import Pilots, splitting_cost
from relcore_auto._signs.rare import RareValues
from relcore_auto._signs.widening import Wide

_LEAST_PLAIN = 300  # The fewest draws that an estimate rests on.
_MOST_FOR_DENSE = 100  # With more inputs than this, no fit learns modes that each depend on many.


@attrs.frozen(eq=False)
class Plain:
    """Plain Monte Carlo, for failure that is not rare."""

    tally: Tally = attrs.field(factory=Tally)

    def step(self, run: Run) -> Step:
        tally = self.tally.refine(run) if self.tally.draws else self.tally.draw(_LEAST_PLAIN, run)
        estimate = attrs.evolve(tally.estimate(), route=f"{Name.SIGNS}, with plain Monte Carlo")
        return Plain(tally), Progress(estimate, done=True, can_refine=True)


@attrs.frozen(eq=False)
class Widening:
    """The state that draws a wide sample, and then seeks the modes' planes or fits a density."""

    earlier: Points
    """The failures that earlier routes found."""

    rare: RareValues | None = None
    """The rare values, if one brings failure. The other modes are searched for without them."""

    planes: LinearSystem | None = None
    """The planes of a system's components, if known. For a series they are its modes."""

    def step(self, run: Run) -> Step:
        if self.planes and self.planes.system.least == 1:
            modes = Modes.of(self.planes.normals, self.planes.betas)
            return Pilots(modes, lambda _: Widening(self.earlier), False).step(run)
        try:
            wide = Wide.tuned(self.rare, self.earlier, run)
        except Unsuited:
            return Subset.begin(1e-6, "", run)

        def by_fits(modes: Modes) -> Route:
            return _Fitting(wide, modes)

        modes = Modes.of(self.earlier[:0], np.empty(0))
        route = ModeSearch(wide, modes, by_fits) if wide.rate else by_fits(modes)
        return route, Progress(figures={"scale": wide.scale})


@attrs.frozen(eq=False)
class _Fitting:
    """The state that turns to fitted densities, or to subset simulation if those cannot work."""

    wide: Wide
    modes: Modes
    given_up: bool = False

    def step(self, run: Run) -> Step:
        modes, wide = self.modes, self.wide
        many = 2 * len(modes.fruitless) < modes.followed
        are_dense = many and modes.remainder is None and not modes.are_sparse
        if self.given_up or (are_dense and run.dimension > _MOST_FOR_DENSE):
            # Roughly: several modes make the wide points fail more often than one plane would.
            index = wide.scale * max(-scipy.special.ndtri(max(wide.rate, 0.01) / 10), 1)
            return Subset.begin(float(scipy.special.ndtr(-index)), AS_SYSTEM * many, run)
        last = attrs.evolve(self, given_up=True)
        return Pilots(Fits.begin(wide, modes, run), lambda _: last, True).step(run)


@attrs.frozen(eq=False)
class Subset:
    """Subset simulation, the last resort. Repetitions are pooled on the first one's levels."""

    scheme: AdaptiveScheme[Any]
    state: Any
    name: str

    @classmethod
    def begin(cls, guess: float, advice: str, run: Run) -> Step:
        scheme = relcore.method("subset")
        cost = splitting_cost(guess, target_of(run))
        route = cls(scheme, scheme.start(run), Name.SUBSET + advice)
        return route, expecting(Progress(distance=math.inf), cost, run)

    def again(self, run: Run) -> Subset:
        return attrs.evolve(self, state=self.scheme.start_again(self.state, run))  # type: ignore[attr-defined]

    def step(self, run: Run) -> Step:
        state, progress = self.scheme.step(self.state, run)
        named = progress.estimate and attrs.evolve(progress.estimate, route=self.name)
        progress = attrs.evolve(progress, estimate=named)
        if progress.done and (found := progress.estimate) and np.isfinite(found.cov):
            cost = splitting_cost(found.probability, target_of(run))
            progress = expecting(progress, cost - run.limit_state.evaluations, run)
        return attrs.evolve(self, state=state), progress
