"""The surrogate of g: its responses, fitted and joined by the system's rule."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from relcore import Run
from relcore.protocols import Points, Values
from relcore.sampling import System
from relcore_auto._shared.elsewhere import Elsewhere
from relcore_auto._shared.runs import Mask, Runs
from relcore_auto._shared.subspace import Subspace
from relcore_auto._surrogate.pieces import Pieces, Tangent
from relcore_auto._surrogate.process import Observations
from relcore_auto._surrogate.responses import Jump, Smooth

_MOST_POINTS = 900  # The most runs in a fit, whose time grows with their cube.
# The most runs at other parameter values in a fit: a base, and a number for each coordinate.
_MOST_ELSEWHERE = (140, 8)
_REMOTE = 50.0  # The distance from failure that is assumed for a response without a fit.
_MOST_AXES = 12  # The most rows of `Surrogate.axes`.
# An axis needs this share of the squared gradient along the first piece's main axis.
_LEAST_SHARE = 0.01


@attrs.frozen(eq=False)
class Surrogate:
    """An approximation of g that is made of Gaussian processes.

    It has a *column* for each smooth piece, which is roughly the distance from that piece's
    failure. `margin` joins the columns into one value, which is zero or less at a failure.
    """

    system: System
    """The rule that joins the smooth responses."""

    smooth: tuple[Smooth, ...]
    jumps: tuple[Jump, ...]
    by_sign: bool
    """Whether only the signs of g are learnt."""

    elsewhere: Elsewhere
    fits: dict[int, Pieces] = attrs.field(factory=dict)
    """The fits by position in `smooth + jumps`. A response that never left its plateau has none."""

    @classmethod
    def fit(
        cls, runs: Runs, earlier: Surrogate | None, by_sign: bool, elsewhere: Elsewhere, run: Run
    ) -> Surrogate:
        runs = elsewhere.and_own(runs)
        runs = runs.signs() if by_sign else runs
        system = (run.limit_state.has_components() and run.limit_state.system) or System(1, least=1)
        smooth = Smooth.among(system, runs)
        surrogate = cls(
            attrs.evolve(system, size=len(smooth)), smooth, Jump.among(runs), by_sign, elsewhere
        )
        before = {earlier.keys[k]: fit for k, fit in earlier.fits.items()} if earlier else {}
        fits = {
            k: Pieces.fit(seen, before.get(surrogate.keys[k]))
            for k, seen in enumerate(surrogate._observed(runs))
            if len(seen.ids) > 1 and (seen.sides < 1).any()
        }
        return attrs.evolve(surrogate, fits=fits)

    def told(self, tangent: Tangent, runs: Runs, *, may_split: bool) -> Surrogate:
        """Return the surrogate refitted with a true gradient of one response."""
        k = tangent.response
        point, normal = (
            self.elsewhere.joint(tangent.point[None])[0],
            np.append(tangent.normal, 0 * self.elsewhere.here),
        )
        seen = [*self._observed(self.elsewhere.and_own(runs))][k]
        fit = self.fits[k].told(attrs.evolve(tangent, point=point, normal=normal), seen, may_split)
        return attrs.evolve(self, fits=self.fits | {k: fit})

    @property
    def keys(self) -> list[object]:
        """A key for each response, by which a later fit finds it though the groups change."""
        return [*(x.columns if len(x.columns) == 1 else "rest" for x in self.smooth), *self.jumps]

    def _observed(self, runs: Runs, first: int = 0) -> Iterator[Observations]:
        """Yield each response's observations. They are thinned for a fit unless `first` is set."""
        runs = runs.signs() if self.by_sign else runs
        jumped = np.isin(runs.margins, [jump.value for jump in self.jumps])
        every: tuple[Smooth | Jump, ...] = (*self.smooth, *self.jumps)
        for response in every:
            seen = response.observed(runs, jumped, first)
            # The first runs show the whole response, and the latest its boundary.
            places = np.arange(len(seen.ids))
            kept = (places < _MOST_POINTS // 3) | (places >= len(places) - 2 * _MOST_POINTS // 3)
            # Prefer the runs at the nearest parameter values, and among those the latest.
            if self.elsewhere.runs and not first:
                order = np.lexsort([-places, self.elsewhere.distances(seen.points)])
                room = _MOST_ELSEWHERE[0] + _MOST_ELSEWHERE[1] * seen.points.shape[1]
                kept &= np.isin(places, order[: room + len(runs) - len(self.elsewhere.runs)])
            seen = attrs.evolve(seen, parameters=len(self.elsewhere.here))
            yield seen if first else seen[kept]

    def columns(self, points: Points) -> Points:
        return np.hstack([fit.columns(self.elsewhere.joint(points)) for fit in self.fits.values()])

    def deviations(self, points: Points) -> Points:
        return np.hstack(
            [fit.deviations(self.elsewhere.joint(points)) for fit in self.fits.values()]
        )

    def residuals(self, runs: Runs) -> Points:
        """Return what each new run adds to each column."""
        first, found = 10**9, []
        for k, seen in enumerate(self._observed(self.elsewhere.lifted(runs), first)):
            if fit := self.fits.get(k):
                found.append(np.zeros((len(runs), len(fit.processes))))
                found[-1][seen.ids - first] = fit.residuals(seen)
        return np.hstack(found)

    def before_and_after(self, runs: Runs) -> tuple[Values, Values]:
        """Return the margins at new runs, before and after a shift to agree with each run."""
        columns = self.columns(runs.points)
        return self.margin(columns), self.margin(columns + self.residuals(runs))

    def responses(self, columns: Points) -> Points:
        found, start = np.full((len(columns), len(self.smooth) + len(self.jumps)), _REMOTE), 0
        for k, fit in self.fits.items():
            found[:, k] = fit.join(columns[:, start : (start := start + len(fit.processes))])
        return found

    def margin(self, columns: Points) -> Values:
        responses = self.responses(columns)
        margins = self.system.margin(responses[:, : len(self.smooth)])
        for jump, column in zip(self.jumps, responses.T[len(self.smooth) :], strict=True):
            margins = np.fmin(margins, column) if jump.value <= 0 else np.fmax(margins, -column)
        return margins

    def __call__(self, points: Points) -> Values:
        return self.margin(self.columns(points))

    def normals(self, points: Points) -> Points:
        """Return the unit gradient of the piece that governs at each point."""
        columns, found = self.columns(points), np.zeros(points.shape)
        governing = np.abs(np.abs(columns) - np.abs(self.margin(columns))[:, None]).argmin(axis=1)
        for k, process in enumerate(x for fit in self.fits.values() for x in fit.processes):
            found[governing == k] = self.elsewhere.inputs(
                process.mean.gradient(self.elsewhere.joint(points[governing == k]))
            )
        normals: Points = found / np.linalg.norm(found, axis=1, keepdims=True).clip(min=1e-300)
        return normals

    @property
    def axes(self) -> Points:
        """Orthonormal rows along which some piece changes much."""
        kernels = [process.kernel for fit in self.fits.values() for process in fit.processes]
        rows = np.vstack([(kernel.axes * kernel.shares**0.5).T for kernel in kernels])
        rows = self.elsewhere.inputs(rows)
        least = _LEAST_SHARE * np.square(rows[: len(kernels[0].shares)]).sum(axis=1).max()
        return Subspace.spanning(rows, least, _MOST_AXES).basis

    @property
    def rests_on_signs(self) -> bool:
        """Whether g jumps or is rounded, so that a run at the boundary may give only a sign."""
        return bool(self.jumps) or any(response.steps[1] for response in self.smooth)

    @property
    def has_rival(self) -> bool:
        return any(fit.rival for fit in self.fits.values())

    @property
    def size(self) -> int:
        """The number of smooth pieces."""
        return sum(len(fit.processes) for fit in self.fits.values())

    def invalid(self, points: Points) -> Mask:
        """Return where the surrogate expects g to be minus infinity."""
        columns = [len(self.smooth) + k for k, x in enumerate(self.jumps) if x.value == -np.inf]
        return np.asarray((self.responses(self.columns(points))[:, columns] <= 0).any(axis=1))

    def failed_components(self, points: Points, runs: Runs) -> Mask:
        """Return which components are predicted to fail at each point.

        Where a group fails, its members that failed or were lowest at the nearest low run count.
        """
        failed = np.zeros((len(points), runs.table.shape[1]), bool)
        runs, responses = runs[np.isfinite(runs.margins)], self.responses(self.columns(points))
        for response, column in zip(self.smooth, responses.T, strict=False):
            rows, low = np.flatnonzero(column <= 0), runs[np.argsort(response.of(runs.table))[:100]]
            nearest = scipy.spatial.distance.cdist(points[rows], low.points).argmin(axis=1)
            table = low.table[nearest][:, response.columns] / response.sizes
            failed[rows[:, None], response.columns] = table <= table.min(1, keepdims=True).clip(0)
        return failed & ~self.invalid(points)[:, None]  # An invalid run has no components.

    @property
    def directions(self) -> Points:
        """The true unit gradients that the surrogate has been given."""
        return self.elsewhere.inputs(
            np.vstack([x for fit in self.fits.values() for x in fit.known])
        )
