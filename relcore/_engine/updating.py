"""The probability given an observation: E[L · failure] over the evidence E[L], each by itself."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError
from relcore._contract.reports import Estimate
from relcore._contract.run import BudgetExhausted, Run
from relcore._contract.weighted import WeightedSample
from relcore._engine.driver import Ending, drive
from relcore._engine.history import History
from relcore._evaluation.gate import Gate
from relcore._evaluation.margins import pilot_points
from relcore._evaluation.observed import Observed
from relcore._explain.averages import Averager
from relcore.protocols import AdaptiveScheme

_PILOT, _COMMON = 128, 12  # Plain draws, and the effective count from which more of them will do.
_WIDE_SCALES = (2.0, 3.0, 4.0)
_CLIMBS, _PARENTS, _CHILDREN = 12, 4, 12
_EVIDENCE_SHARE = 0.5  # Of the target CoV. The evidence is the cheaper part as a rule.
_REPLICATES, _FIRST_POINTS, _MOST_NUMBERS = 16, 32, 2**22
_LEAST_VARIANCE = 0.1  # Of independent draws': sixteen replicates know their scatter only roughly.
_ATTEMPTS, _LARGEST_FACTOR, _LOOSE = 5, 1.5, 0.05
_WIDTH, _PROBES = 0.12, 16  # In standard space: the least deviation that a sampler follows well.
_DEEPEST = 300.0  # The fall of ln L at which a likelihood of zero counts.
_NEVER = (
    "The likelihood was zero wherever the run looked, so there is no evidence to divide by. Check "
    "it. For an equality, such as a measurement, give the density of its error."
)


@attrs.frozen
class _Peak:
    """The likelihood near the posterior's mode."""

    height: float
    is_binary: bool
    power: float = 1.0
    """That which makes it wide enough."""


@attrs.frozen(eq=False)
class Update:
    """`run` is that of the problem without its likelihood."""

    _scheme: AdaptiveScheme[Any]
    _run: Run
    _gate: Gate
    _history: History
    _warnings: list[str]

    def posterior(self) -> tuple[Ending, Estimate | None]:
        """With the evidence."""
        target, evidence = self._run.target_cov, None
        try:
            points = self._run.rng.standard_normal(
                (self._run.affordable(_PILOT), self._run.dimension)
            )
            found = self._likelihoods(points)
            is_common = (
                found.any() and WeightedSample(points, _logs(found)).effective_size >= _COMMON
            )
            peak = self._peak(points, found, climbs=not is_common)
            share = target and target * (_EVIDENCE_SHARE if peak.power == 1 else 0.6)
            below = self._plainly(share) if is_common else self._mean(peak, None, share)
            if not (below.estimate and below.estimate.probability):
                self._run.warn(_NEVER)
                cause = "budget" if below.cause == "budget" else "stall"
                return Ending(None, cause, "it found no evidence"), None  # type: ignore[arg-type]
            evidence = below.estimate
            rest = target and math.sqrt(max(target**2 - evidence.cov**2, target**2 / 4))
            above = self._mean(peak, self._scale(), rest)
        except BudgetExhausted:
            return Ending(None, "budget", approaching=True), evidence
        ending = above if below.cause == "done" or above.cause != "done" else below
        ratio = _ratio(above.estimate, evidence)
        if ending.cause == "done" and target and ratio and ratio.cov > 1.2 * target:
            ending = Ending(None, "stall", "the likelihood's largest values keep the CoV high")
        return attrs.evolve(ending, estimate=ratio), evidence

    def _likelihoods(self, points: Points) -> Values:
        return np.nan_to_num(self._gate.likelihoods(points, tolerant=True, counted=True))

    def _peak(self, points: Points, found: Values, *, climbs: bool) -> _Peak:
        rng, stride = self._run.rng, 0.5
        for scale in _WIDE_SCALES:
            if not found.any():
                points = scale * rng.standard_normal(points.shape)
                found = self._likelihoods(points)
        is_binary = len(np.unique(found[found > 0])) < 2
        for _ in range(_CLIMBS * (climbs and bool(found.any()))):
            heights = _logs(found) - np.square(points).sum(axis=1) / 2
            best = np.argsort(-heights)[: min(_PARENTS, np.count_nonzero(found))]
            children = points[best].repeat(_CHILDREN, axis=0)
            strides = np.resize([1, 0.2, 0.04], len(children))[:, None] * stride
            children += strides * rng.standard_normal(children.shape)
            values, last = self._likelihoods(children), found.max()
            points, found = np.vstack([points[best], children]), np.append(found[best], values)
            is_binary = is_binary and len(np.unique(found[found > 0])) < 2
            if found.max() < _LARGEST_FACTOR * last and (stride := stride / 4) < 0.01:
                break
        if is_binary or not climbs:
            return _Peak(float(found.max()) or 1.0, is_binary)
        # Over a step of its own deviation, a measurement's ln L falls by a half on average.
        steps = _WIDTH * rng.standard_normal((_PROBES, self._run.dimension))
        around = self._likelihoods(points[found.argmax()] + np.vstack([steps, -steps]))
        fall = float((math.log(found.max()) - _logs(around)).clip(max=_DEEPEST).mean())
        is_smooth = (
            np.count_nonzero(around < found.max() / 3) > 2 * np.count_nonzero(around == 0)
            or around[around > 0].min(initial=np.inf) < 1e-9 * found.max()
        )
        return _Peak(float(found.max()), False, 0.5 / fall if fall > 1 and is_smooth else 1.0)

    def _scale(self) -> float:
        """g's usual size."""
        points = pilot_points(self._run.dimension)
        sizes = np.abs(self._run.limit_state.probe(points))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.median(sizes)) if len(sizes) else 1.0

    def _plainly(self, target: float | None) -> Ending:
        """The mean likelihood, by independently scrambled Sobol' points."""
        from scipy.stats import qmc

        run, found = self._run, np.empty((_REPLICATES, 0))
        # One sequence with independent digital shifts, since each scrambling takes time and memory.
        engine, bits = qmc.Sobol(run.dimension, rng=run.rng), 2**30
        shifts = run.rng.integers(bits, size=(_REPLICATES, 1, run.dimension))
        while True:
            blocks, count = [found], found.shape[1] or _FIRST_POINTS
            if found.size and _REPLICATES * count > run.limit_state.remaining:
                return Ending(_replicated(found), "budget")
            size = min(count, 2 ** int(math.log2(_MOST_NUMBERS / _REPLICATES / run.dimension)))
            for _ in range(count // size):
                cells = ((engine.random(size) * bits).astype(int) ^ shifts) + 0.5
                points = scipy.special.ndtri(cells / bits).reshape(-1, run.dimension)
                values = self._gate.likelihoods(points, tolerant=False, counted=True)
                blocks.append(values.reshape(_REPLICATES, size))
            estimate = _replicated(found := np.hstack(blocks))
            if estimate.cov <= (target or _EVIDENCE_SHARE / 10) or not estimate.probability:
                return Ending(estimate, "done")

    def _mean(self, peak: _Peak, scale: float | None, target: float | None) -> Ending:
        """By the method. It runs again if the weights add too much to its error."""
        aim = target if peak.power == 1 or target is None else max(target, _LOOSE)
        for _ in range(_ATTEMPTS):
            door = Observed(self._gate, peak.height, peak.is_binary, peak.power, scale)
            run = Run(
                door.dimension, self._run.rng, door, aim, door, self._warnings, None, self._gate
            )
            ending = drive(self._scheme, run, self._history, self._gate.ledger)
            if (event := ending.estimate) and event.failures and ending.cause == "done":
                failures = door.weighable(event.failures, (target or _LOOSE) / 2, self._run.rng)
                event = attrs.evolve(event, failures=failures)
            estimate, error = _weighted(event, door, self._run.dimension)
            if ending.cause != "done" or not (
                ending.estimate and estimate and estimate.probability
            ):
                break
            if not estimate.failures and (peak.power < 1 or door.largest > peak.height):
                raise InputError("This likelihood needs a method that reports its failure sample.")
            if door.largest > _LARGEST_FACTOR * peak.height and error > (target or _LOOSE) / 2:
                peak = _Peak(door.largest, False, peak.power)
            elif target and estimate.cov > 1.1 * target:
                aim = 0.95 * ending.estimate.cov * target / estimate.cov
            else:
                break
        return attrs.evolve(ending, estimate=estimate)


def _logs(values: Values) -> Values:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _replicated(found: Points) -> Estimate:
    if not (mean := float(found.mean())):
        return Estimate(0.0, math.inf)
    found = found / mean
    variance = (
        found.mean(axis=1).var(ddof=1) / len(found) + _LEAST_VARIANCE * found.var() / found.size
    )
    return Estimate(mean, math.sqrt(variance), degrees_of_freedom=2 * _REPLICATES)


def _weighted(
    event: Estimate | None, door: Observed, dimension: int
) -> tuple[Estimate | None, float]:
    """From the event's probability to the mean likelihood; and the error that the weights add."""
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
    mean, cov = door.ceiling * event.probability * factor, math.hypot(event.cov, error)
    found = attrs.evolve(event, probability=mean, cov=cov, trials=None, beta=None)
    return attrs.evolve(found, failures=failures, regions=regions), error


def _ratio(above: Estimate | None, below: Estimate) -> Estimate | None:
    """The two are independent. The degrees of freedom are Welch's."""
    if above is None or not above.probability:
        return None
    cov = math.hypot(above.cov, below.cov)
    spread = sum(x.cov**4 / x.degrees_of_freedom for x in (above, below))
    return attrs.evolve(
        above,
        probability=above.probability / below.probability,
        cov=cov,
        degrees_of_freedom=max(cov**4 / spread, 1) if 0 < spread < math.inf else math.inf,
        warnings=(*above.warnings, *(f"For the evidence: {x}" for x in below.warnings)),
    )
