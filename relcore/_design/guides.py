"""Cheap models of β against the parameters. They steer, and no answer rests on them alone."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._contract.run import BudgetExhausted
from relcore._design.family import Family, Unsuited, beta_error
from relcore._results.findings import estimate_of
from relcore._results.result import Result
from relcore.sampling import Surface, SurfacePoints, closest_failures

_ROUGH, _FINE, _ITERATIONS = 0.05, 3e-3, 12  # A search, before sampling and before FORM or SORM.
_PLANE_STEP, _RAY_STEP, _SECANT_STEP = 1e-4, 0.005, 0.03  # Of a parameter's range.
_RAY_TOLERANCE, _RAY_ITERATIONS, _RAY_REACH = 0.004, 20, 10.0
_NEAR_ZERO = 0.05  # Of g at the origin. A larger value next to the boundary is a jump.
_REMOTE = 12.0  # Beyond this β, a search need not converge to show that a target is met.
_CLEAR = 8  # A change of β by so many standard errors gives a slope.


class Guide(Protocol):
    def beta(self, values: Values) -> float: ...

    def gradient(self, values: Values) -> Values: ...


class Box:
    """The parameters' ranges."""

    def __init__(self, names: list[str], low: Values, high: Values) -> None:
        self.names, self.low, self.high, self.widths = names, low, high, high - low

    def sizes(self, values: Values) -> Values:
        """The ranges' widths. Where one spans orders of magnitude, the value's own size counts."""
        return np.where(self.low > 0, np.minimum(self.widths, 10 * values), self.widths)

    def moved(self, values: Values, axis: int, share: float) -> Values:
        """By that share of its size, towards its middle."""
        moved, side = (
            values.copy(),
            1 if 2 * values[axis] <= self.low[axis] + self.high[axis] else -1,
        )
        moved[axis] += side * min(share * self.sizes(values)[axis], self.widths[axis] / 2)
        return moved

    def axes(self, family: Family) -> list[int]:
        return [axis for axis, name in enumerate(self.names) if name in family.used]

    def named(self, values: Values) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


class Plane:
    """FORM's β, each search starting from the last design point."""

    def __init__(self, family: Family, box: Box) -> None:
        self._family, self._box = family, box
        self._found: dict[bytes, tuple[SurfacePoints, float]] = {}
        self.offset = 0.0

    def _design_point(self, values: Values) -> tuple[SurfacePoints, float]:
        """With the sign of g at the origin. The values and gradients are of g times that."""
        if (key := values.tobytes()) not in self._found:
            run = self._family.run(values.tolist())
            origin = np.zeros((1, run.dimension))
            sign = -1.0 if run.limit_state.probe(origin)[0] < 0 else 1.0
            surface = Surface(run, sign=sign)
            tolerance = _ROUGH if self._family.session.sampling else _FINE
            warm = [end.points for end, side in [*self._found.values()][-1:] if side == sign]
            # A gradient may vanish at the origin by symmetry.
            for point in [*warm, origin, origin + 0.3]:
                start = SurfacePoints.at(surface, point)
                end = closest_failures(surface, start, tolerance=tolerance, iterations=_ITERATIONS)
                is_remote = (
                    end.radii[0] > _REMOTE and end.gaps[0] > -1 and end.misalignment[0] < 1.4
                )
                if is_remote or (abs(end.gaps[0]) < 0.1 and end.misalignment[0] < 0.3):
                    break
            else:
                raise Unsuited
            self._found[key] = end, sign
        return self._found[key]

    def beta(self, values: Values) -> float:
        end, sign = self._design_point(values)
        return sign * float(end.radii[0] + end.gaps[0]) + self.offset

    def gradient(self, values: Values) -> Values:
        (end, sign), found = self._design_point(values), np.zeros(len(values))
        for axis in self._box.axes(self._family):
            step = max(_PLANE_STEP, self._family.parts(values.tolist()).step)
            # A model that rounds the parameter needs a longer step.
            for share in (step, 0.02, 0.2):
                moved = self._box.moved(values, axis, share)
                if (
                    change := self._family.margins(moved.tolist(), end.points)[0]
                    - sign * end.values[0]
                ):
                    break
            found[axis] = change / (moved[axis] - values[axis]) / end.slopes[0]
        if not np.isfinite(found).all():
            raise Unsuited
        return found


class Rays:
    """An estimate, carried to other values along rays through some of its failures.

    A ray that leaves the safe domain at a radius r has the probability of χ ≥ r. The failures'
    directions are drawn in proportion to that, so the mean of each ray's change is the change of
    the whole. That holds for any number of failure regions and inputs, and needs no gradient.
    """

    def __init__(
        self, family: Family, box: Box, values: Values, result: Result, count: int
    ) -> None:
        failures = estimate_of(result).failures
        if not failures or result.evidence is not None:
            raise Unsuited
        self._family, self._box, self._probability = family, box, result.probability
        points = failures.points[failures.resample(count, family.rng)]
        radii = np.linalg.norm(points, axis=1)
        centre = family.margins(values.tolist(), 0 * points[:1])[0]
        if not (centre > 0 and radii.all()):
            raise Unsuited
        self._directions, self._slopes = points / radii[:, None], -centre / radii
        self._small = _NEAR_ZERO * centre
        self._radii = {values.tobytes(): self._crossings(values, radii)}
        self._first = self._tails(self._radii[values.tobytes()])
        if not self._first.all():
            raise Unsuited

    def _tails(self, radii: Values) -> Values:
        tails: Values = scipy.special.chdtrc(self._directions.shape[1], radii**2)
        return tails

    def _crossings(self, values: Values, starts: Values) -> Values:
        """By secants, within a bracket once there is one."""
        count = len(starts)
        radii, last, before = starts.copy(), np.full(count, np.nan), np.full(count, np.nan)
        safe, failed, rows = np.zeros(count), np.full(count, np.inf), np.arange(count)
        for iteration in range(_RAY_ITERATIONS):
            r = radii[rows]
            found = self._family.margins(values.tolist(), r[:, None] * self._directions[rows])
            safe[rows], failed[rows] = np.where(found > 0, (r, failed[rows]), (safe[rows], r))
            with np.errstate(all="ignore"):
                secants = (found - before[rows]) / (r - last[rows])
                self._slopes[rows] = np.where(
                    np.isfinite(secants) & (secants < 0), secants, self._slopes[rows]
                )
                reach = 0.5 * 2.0**iteration
                steps = (-found / self._slopes[rows]).clip(-reach, reach)
            # Where g is flat or jumps, secants creep, so every third step halves the bracket.
            creeps = (secants == 0) | (iteration > 2 and iteration % 2 == 1)
            creeps |= (np.abs(steps) < 10 * _RAY_TOLERANCE) & ~(np.abs(found) < self._small)
            inside = (r + steps >= safe[rows]) & (r + steps <= failed[rows]) & ~creeps
            halved = np.where(np.isfinite(failed[rows]), (safe[rows] + failed[rows]) / 2, r + reach)
            last[rows], before[rows], radii[rows] = r, found, np.where(inside, r + steps, halved)
            moving = np.abs(radii[rows] - r) > _RAY_TOLERANCE
            if not len(rows := rows[moving & (radii[rows] < starts[rows] + _RAY_REACH)]):
                break
        return radii

    def _ratios(self, values: Values) -> Values:
        if (key := values.tobytes()) not in self._radii:
            nearest = min(
                self._radii,
                key=lambda x: np.abs((np.frombuffer(x) - values) / self._box.widths).sum(),
            )
            farthest = next(iter(self._radii.values())) + _RAY_REACH / 2
            self._radii[key] = self._crossings(values, np.minimum(self._radii[nearest], farthest))
        return self._tails(self._radii[key]) / self._first

    def beta(self, values: Values) -> float:
        probability = self._probability * self._ratios(values).mean()
        return -float(scipy.special.ndtri(np.clip(probability, 1e-300, 1 - 1e-9)))

    def scatter(self, values: Values) -> float:
        """The relative error that its few rays add to the probability there."""
        ratios = self._ratios(values)
        return float(ratios.std(ddof=1) / max(ratios.mean(), 1e-300) / len(ratios) ** 0.5)

    def gradient(self, values: Values) -> Values:
        found = np.zeros(len(values))
        for axis in self._box.axes(self._family):
            share = _RAY_STEP
            for _ in range(3):
                moved = self._box.moved(values, axis, share)
                if 0.002 < (change := abs(self.beta(moved) - self.beta(values))) < 0.3:
                    break
                share *= 6 if change < 0.3 else 0.1
            found[axis] = (self.beta(moved) - self.beta(values)) / (moved[axis] - values[axis])
        return found


class Secants:
    """A plane through further runs of the method, for when nothing cheaper holds."""

    def __init__(self, family: Family, box: Box, values: Values, result: Result) -> None:
        self._values, self._beta, self._gradient = values, result.beta, np.zeros(len(values))
        if not math.isfinite(error := beta_error(result)):
            raise Unsuited
        for axis in box.axes(family):
            share = _SECANT_STEP if error else 10 * _PLANE_STEP
            while True:
                other = family.estimate((moved := box.moved(values, axis, share)).tolist())
                if other.status == "budget-exhausted":
                    raise BudgetExhausted
                if not math.isfinite(beta_error(other)):
                    raise Unsuited
                if abs(other.beta - result.beta) >= _CLEAR * error or (share := 4 * share) > 1:
                    break
            self._gradient[axis] = (other.beta - result.beta) / (moved[axis] - values[axis])

    def beta(self, values: Values) -> float:
        return self._beta + float(self._gradient @ (values - self._values))

    def gradient(self, values: Values) -> Values:
        return self._gradient


def guide_from(
    family: Family, box: Box, values: Values, result: Result, plane: Plane | None, rays: int
) -> Guide | None:
    """The cheapest that passes through this result; None if it has no estimate."""
    try:
        if not math.isnan(result.cov):
            return Rays(family, box, values, result, rays)
        if plane is not None and result.components is None:
            plane.offset += result.beta - plane.beta(values)
            if abs(plane.offset) < 0.5:
                return plane
    except Unsuited:
        pass
    try:
        return Secants(family, box, values, result)
    except Unsuited:
        return None
