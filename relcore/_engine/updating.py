"""The failure probability given an observation with the likelihood L: E[L · failure] / E[L].

The user's method estimates the numerator and the evidence E[L] in separate runs, each as the
probability of an event that an `ObservationDoor` shows it.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError
from relcore._contract.reports import Estimate
from relcore._contract.run import BudgetExhausted, Run
from relcore._contract.weighted import WeightedSample
from relcore._engine.driver import Ending, drive
from relcore._engine.history import History
from relcore._evaluation.observation_door import ObservationDoor
from relcore._evaluation.pipeline import Pipeline
from relcore._explain.averages import Averager
from relcore.protocols import AdaptiveScheme

_PILOT = 32  # Plain Monte Carlo draws that give a first look at g and L.
_COMMON = 5  # If their effective sample size under L is this large, the peak needs no search.
_WIDE = 128  # Draws in each wider sample, taken while L has been zero everywhere.
_WIDE_SCALES = (2.0, 3.0, 4.0)  # Those samples' deviations, in standard space.
_CLIMBS = 12  # The most generations of the random search for the posterior's mode.
_PARENTS = 4  # The best points that each generation keeps.
_CHILDREN = 12  # The points drawn around each of those.
_EVIDENCE_SHARE = 0.5  # The evidence's CoV over the target CoV. It usually costs less to refine.
_ATTEMPTS = 5  # The most runs of the method for one mean.
_LOOSE = 0.05  # The CoV used without a target, and the tightest first aim for a widened likelihood.
_RISE = math.log(1.5)  # The rise in ln L from which a peak counts as higher.
_WIDTH = 0.12  # In standard space: the narrowest peak, as a deviation, that a sampler follows well.
_PROBES = 16  # Pairs of opposite steps from the peak, which measure its width.
_DEEPEST = 300.0  # The largest fall of ln L that is counted, as where L is zero.
_NEVER = (
    "The likelihood was zero wherever the run looked, so there is no evidence to divide by. Check "
    "it. For an equality, such as a measurement, give the density of its error. For "
    "many readings, whose product underflows, give log_likelihood."
)


@attrs.frozen
class _Peak:
    """The likelihood near the posterior's mode."""

    log_height: float
    is_binary: bool
    power: float = 1.0
    """The exponent, at most one, that makes L ** power wide enough for a sampler."""


@attrs.frozen
class Evidence:
    """The mean likelihood, which may be too small or too large for a float."""

    log: float
    cov: float

    @property
    def value(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.log))


@attrs.frozen(eq=False)
class Conditioning:
    """Updates one problem by its likelihood. `run` is that of the problem without it."""

    _scheme: AdaptiveScheme[Any]
    _run: Run
    _pipeline: Pipeline
    _history: History
    _warnings: list[str]

    def posterior(self) -> tuple[Ending, Evidence | None]:
        """Return an ending with the posterior failure probability, and the evidence if found."""
        run, target, evidence = self._run, self._run.target_cov, None
        try:
            points = run.rng.standard_normal((run.affordable(_PILOT), run.dimension))
            scale = _usual_size(run.limit_state.probe(points))
            logs = self._logs(points, counted=False)
            is_common = (
                np.isfinite(logs).any() and WeightedSample(points, logs).effective_size >= _COMMON
            )
            peak = self._peak(points, logs, climbs=not is_common)
            share = target and target * (_EVIDENCE_SHARE if peak.power == 1 else 0.6)
            below, unit = self._mean(peak, None, share)
            if not ((mean := below.estimate) and mean.probability):
                run.warn(_NEVER)
                cause = "budget" if below.cause == "budget" else "stall"
                return Ending(None, cause, "it found no evidence"), None  # type: ignore[arg-type]
            evidence = Evidence(math.log(mean.probability) + unit, mean.cov)
            rest = target and math.sqrt(max(target**2 - mean.cov**2, target**2 / 4))
            above, other = self._mean(peak, scale, rest)
        except BudgetExhausted:
            return Ending(None, "budget", approaching=True), evidence
        ending = above if below.cause == "done" or above.cause != "done" else below
        ratio = _ratio(above.estimate, mean, other - unit)
        if ending.cause == "done" and target and ratio and ratio.cov > 1.2 * target:
            ending = Ending(None, "stall", "the likelihood's largest values keep the CoV high")
        return attrs.evolve(ending, estimate=ratio), evidence

    def _logs(self, points: Points, *, counted: bool = True) -> Values:
        """Return ln L at the points, with −inf where the likelihood is invalid."""
        logs = self._pipeline.log_likelihoods(points, tolerant=True, counted=counted)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _peak(self, points: Points, logs: Values, *, climbs: bool) -> _Peak:
        """Find the likelihood's height and width from a pilot sample, by a search if `climbs`."""
        rng, stride = self._run.rng, 0.5
        for scale in _WIDE_SCALES:
            if not np.isfinite(logs).any():
                points = scale * rng.standard_normal((_WIDE, self._run.dimension))
                logs = self._logs(points)
        if not np.isfinite(logs).any():
            return _Peak(0.0, True)
        is_binary = _has_one_value(logs)
        for _ in range(_CLIMBS * climbs):
            heights = logs - np.square(points).sum(axis=1) / 2
            best = np.argsort(-heights)[: min(_PARENTS, np.isfinite(logs).sum())]
            children = points[best].repeat(_CHILDREN, axis=0)
            strides = np.resize([1, 0.2, 0.04], len(children))[:, None] * stride
            children += strides * rng.standard_normal(children.shape)
            values, last = self._logs(children), logs.max()
            points, logs = np.vstack([points[best], children]), np.append(logs[best], values)
            is_binary = is_binary and _has_one_value(logs)
            if logs.max() < last + _RISE and (stride := stride / 4) < 0.01:
                break
        top = float(logs.max())
        if is_binary or not climbs:
            return _Peak(top, is_binary)
        # Over a step of its own deviation, a measurement's ln L falls by a half on average.
        steps = _WIDTH * rng.standard_normal((_PROBES, self._run.dimension))
        falls = top - self._logs(points[logs.argmax()] + np.vstack([steps, -steps]))
        fall, is_zero = float(falls.clip(max=_DEEPEST).mean()), np.isinf(falls)
        is_smooth = (falls > 1.1).sum() > 2 * is_zero.sum() or (falls[~is_zero] > 20).any()
        return _Peak(top, False, 0.5 / fall if fall > 1 and is_smooth else 1.0)

    def _mean(self, peak: _Peak, scale: float | None, target: float | None) -> tuple[Ending, float]:
        """Estimate E[L] with the method, or E[L · failure] if a `scale` for g is given.

        The estimate is in units of the door's constant c, and ln c is returned with it. The method
        runs again if the weights add too much to its error.
        """
        aim = target if peak.power == 1 or target is None else max(target, _LOOSE)
        for _ in range(_ATTEMPTS):
            door = ObservationDoor(
                self._pipeline, peak.log_height, peak.is_binary, peak.power, scale
            )
            run = Run(
                door.dimension, self._run.rng, door, aim, door, self._warnings, None, self._pipeline
            )
            ending = drive(self._scheme, run, self._history, self._pipeline.run_log)
            if (event := ending.estimate) and event.failures and ending.cause == "done":
                failures = door.weighable(event.failures, (target or _LOOSE) / 2, self._run.rng)
                event = attrs.evolve(event, failures=failures, failed_components=None)
            estimate, error = _weighted(event, door, self._run.dimension)
            if ending.cause != "done" or not (
                ending.estimate and estimate and estimate.probability
            ):
                break
            if not estimate.failures and (peak.power < 1 or door.log_largest > door.log_unit):
                raise InputError("This likelihood needs a method that reports its failure sample.")
            if door.log_largest > door.log_unit + _RISE and error > (target or _LOOSE) / 2:
                peak = _Peak(door.log_largest, False, peak.power)
            elif target and estimate.cov > 1.1 * target:
                aim = 0.95 * ending.estimate.cov * target / estimate.cov
            else:
                break
        return attrs.evolve(ending, estimate=estimate), door.log_unit


def _has_one_value(logs: Values) -> bool:
    return len(np.unique(logs[np.isfinite(logs)])) < 2


def _usual_size(values: Values) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _weighted(
    event: Estimate | None, door: ObservationDoor, dimension: int
) -> tuple[Estimate | None, float]:
    """Turn the event's probability into the mean of L/c. Also return the CoV that weights add."""
    if event is None:
        return None, 0.0
    if not event.probability:  # Its upper bound would not hold for the ratio.
        return Estimate(0.0, math.inf), 0.0
    factor, error, failures = 1.0, 0.0, event.failures
    if failures:
        factors = door.factors(failures.points)
        factor = float(failures.weights @ factors)
        if np.ptp(factors):
            averager = Averager(failures)
            error = (
                float(averager.error(factors[:, None])[0]) / factor if averager.suffices else 1.0
            )
        weights = failures.log_weights + np.log(factors)
        failures = WeightedSample(
            failures.points[:, :dimension], weights, families=failures.families
        )
    regions = tuple((point[:dimension], share) for point, share in event.regions)
    mean, cov = event.probability * factor, math.hypot(event.cov, error)
    found = attrs.evolve(event, probability=mean, cov=cov, trials=None, beta=None)
    return attrs.evolve(found, failures=failures, regions=regions, failed_components=None), error


def _ratio(above: Estimate | None, below: Estimate, log_units: float) -> Estimate | None:
    """Return the ratio of two independent estimates, with Welch's degrees of freedom.

    `log_units` is the logarithm of the numerator's unit over the denominator's.
    """
    if above is None or not above.probability:
        return None
    cov = math.hypot(above.cov, below.cov)
    spread = sum(x.cov**4 / x.degrees_of_freedom for x in (above, below))
    return attrs.evolve(
        above,
        probability=above.probability / below.probability * math.exp(log_units),
        cov=cov,
        degrees_of_freedom=max(cov**4 / spread, 1) if 0 < spread < math.inf else math.inf,
        warnings=(*above.warnings, *(f"For the evidence: {x}" for x in below.warnings)),
    )
