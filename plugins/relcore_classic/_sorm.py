"""The second-order reliability method."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import attrs
import numpy as np
import scipy

from relcore import Capabilities, InputError, Progress, Run
from relcore.protocols import Points, Values
from relcore.sampling import Surface, SurfacePoints
from relcore_classic._form import Search, estimate_at

_STEP = 0.05  # In deviations: long for a model with few digits, and short beside any radius.
_MOST_SADDLES = 3
_BATCH_NUMBERS = 2**20
_NOTABLE = 1.25
_APPROXIMATE = (
    "SORM replaces the failure boundary by one paraboloid. A second failure region, or a boundary "
    "that bends otherwise, can put the probability off by any factor. Check it by sampling."
)


def _check_formula(scheme: object, field: object, formula: object) -> None:
    if formula not in ("breitung", "hohenbichler", "tvedt"):
        raise InputError(f"formula must be breitung, hohenbichler or tvedt, not {formula!r:.80}.")


@attrs.frozen(kw_only=True)
class SecondOrder:
    """SORM: FORM, corrected by the boundary's curvatures at the design point; an approximation."""

    formula: str = attrs.field(default="breitung", validator=_check_formula)
    """Each is for large β. Where it is undefined, the paraboloid's own probability stands in."""

    citation: ClassVar = """@article{breitung1984,
  author = {Breitung, Karl},
  title = {Asymptotic approximations for multinormal integrals},
  journal = {Journal of Engineering Mechanics}, volume = {110}, year = {1984}
}"""
    capabilities: ClassVar = Capabilities(sampling=False, unbiased=False, several_regions=False)

    def start(self, run: Run) -> tuple[Search, int]:
        if run.limit_state.has_components():
            raise InputError(
                "sorm fits one smooth boundary, and a system has corners. Use form for its planes, "
                "or a sampling method."
            )
        return Search.begin(run), 0

    def step(self, state: tuple[Search, int], run: Run) -> tuple[tuple[Search, int], Progress]:
        """FORM's searches until one converges. The curvatures then show whether it is a saddle."""
        search, saddles = state
        end, converged = search.ended(run)
        figures = {"distance": float(end.radii[0]), "converged": converged}
        if not converged:
            search, progress = search.again(None, run, figures)
            return (search, saddles), progress
        sign, distance = search.sign, float(end.radii[0] + end.gaps[0])
        if (found := _curvatures(search.surface, end, run)) is None:
            run.warn(
                "The limit state has no value near the design point, so this is FORM's answer."
            )
            return state, Progress(estimate_at(end, sign), stalled=True, figures=figures)
        curvatures, axes = found
        if 1 + distance * curvatures.min(initial=0) < -0.02 and saddles < _MOST_SADDLES:
            start = SurfacePoints.at(search.surface, end.points + axes[:1])
            return (attrs.evolve(search, start=start), saddles + 1), Progress(figures=figures)
        beyond, warnings = self._probability(distance, curvatures)
        estimate = attrs.evolve(
            estimate_at(end, sign),
            probability=beyond if sign > 0 else 1 - beyond,
            beta=-sign * float(scipy.special.ndtri(beyond)) if beyond else sign * distance,
            curvatures=np.sort(sign * curvatures),
            warnings=(*warnings, _APPROXIMATE),
        )
        return state, Progress(estimate, done=True, figures=figures)

    def _probability(self, beta: float, curvatures: Values) -> tuple[float, list[str]]:
        """Beyond the boundary, as seen from the origin."""
        name, exact = self.formula.capitalize(), _of_paraboloid(beta, curvatures)
        found = _by_formula(self.formula, beta, curvatures)
        if not 0 <= found <= 1:
            return exact, [
                f"{name}'s formula is undefined here, at a distance of {beta:.3f} with a curvature "
                f"of {curvatures.min():.3g}. The figure is the paraboloid's own probability."
            ]
        if exact and not 1 / _NOTABLE < found / exact < _NOTABLE:
            return found, [
                f"{name}'s formula is poor here: it gives {found / exact:.2g} times the "
                "paraboloid's own probability."
            ]
        return found, []


def _by_formula(formula: str, beta: float, curvatures: Values) -> float:
    """NaN where a root's argument is not positive."""

    def product(shift: complex) -> Any:
        terms = 1 + shift * curvatures
        return np.exp(-np.log(terms).sum() / 2) if (terms.real > 0).all() else math.nan

    first = float(scipy.special.ndtr(-beta))
    hazard = math.exp(-(beta**2 + math.log(2 * math.pi)) / 2 - scipy.special.log_ndtr(-beta))
    if formula != "tvedt":
        return float(first * product(beta if formula == "breitung" else hazard))
    second, third = (product(beta) - np.real(product(beta + x)) for x in (1, 1j))
    return float(first * (product(beta) + (beta - hazard) * (second + (beta + 1) * third)))


def _of_paraboloid(beta: float, curvatures: Values) -> float:
    """P[U ≥ β + Σ κ V²/2], by inverting its Laplace transform through the saddle point."""

    def exponent(s: Any) -> Any:
        return s * s / 2 - s * beta - np.log(1 + s * curvatures).sum() / 2 - np.log(s)

    end = min(beta + 2 + np.abs(curvatures).sum(), 1 / -min(curvatures.min(initial=0), -1e-9))
    saddle = scipy.optimize.minimize_scalar(exponent, bounds=(1e-6 * end, end * (1 - 1e-6))).x
    peak = exponent(saddle)
    integral = scipy.integrate.quad(
        lambda t: np.exp(exponent(saddle + 1j * t) - peak).real, 0, 9, limit=200, full_output=1
    )[0]
    return min(max(math.exp(peak) * float(integral) / math.pi, 0.0), 1.0)


def _curvatures(surface: Surface, design: SurfacePoints, run: Run) -> tuple[Values, Points] | None:
    """The principal ones in rising order, and their axes. That takes d (d − 1) evaluations."""
    point, count = design.points[0], run.dimension - 1
    tangents = scipy.linalg.null_space(design.gradients).T
    if run.limit_state.has_gradient():
        moved = point + _STEP * np.vstack([tangents, -tangents])
        ahead, behind = np.split(surface.gradient(moved, np.zeros(len(moved))), 2)
        hessian = (ahead - behind) @ tangents.T / (2 * _STEP)
        hessian = (hessian + hessian.T) / 2
    else:
        rows, columns = np.triu_indices(count)
        seconds, size = np.empty((count, count)), max(_BATCH_NUMBERS // run.dimension, 1)
        for start in range(0, len(rows), size):
            i, j = rows[start : start + size], columns[start : start + size]
            moves = _STEP * (tangents[i] + tangents[j] * (i != j)[:, None])
            ahead, behind = np.split(surface(point + np.vstack([moves, -moves])), 2)
            with np.errstate(invalid="ignore"):
                seconds[i, j] = seconds[j, i] = (ahead + behind - 2 * design.values[0]) / _STEP**2
        own = np.diag(seconds)
        with np.errstate(invalid="ignore"):
            hessian = np.where(np.eye(count), seconds, (seconds - own - own[:, None]) / 2)
    if not np.isfinite(hessian).all():
        return None
    curvatures, axes = np.linalg.eigh(hessian / design.slopes[0])
    return curvatures, axes.T @ tangents
