"""What a scheme reports to the driver."""

from __future__ import annotations

import math
from collections.abc import Mapping

import attrs
import scipy

from relcore._base.arrays import Mask, Points, Values
from relcore._base.errors import PluginError
from relcore._contract import arguments
from relcore._contract.weighted import WeightedSample


@attrs.frozen(eq=False)
class Estimate:
    """A failure probability with its error, as a scheme reports it in a `Progress`.

    All points are in standard space.

    Attributes:
        probability: The estimate.
        cov: Its standard error divided by it, which is infinite when the probability is zero.
        failures: A `WeightedSample` of the inputs given failure. The result's importance and
            sensitivities come from it.
        degrees_of_freedom: How well `cov` itself is known. Few degrees of freedom widen the
            interval.
        trials: For plain Monte Carlo, the number of draws, as `from_counts` sets it. The interval
            is then the exact binomial one.
        warnings: Sentences on why not to trust the estimate, and what to try.
        regions: For each failure region, a pair of a representative point and the region's share.
        normal: For an approximation by a plane through the first region's point, the plane's
            normal, which points to the safe side as g's gradient does. There is then no sampling
            error, and `cov` is NaN.
        planes: For such an approximation of a system, the components' unit normals and their
            reliability indices.
        curvatures: For an approximation by a paraboloid, its principal curvatures.
        route: For a method that chooses among ways to an estimate, the one that it took.
        beta: The reliability index, where the probability lacks the digits for it, as it does near
            one.
        search: A sentence on how far the method looked for failure that it did not find.
        failed_components: Where `failures` are those of a model of a system, and were not
            evaluated, a table of which components fail at each.
        invalid_share: Where `failures` are those of a model of g, the part of their weight at which
            runs would be invalid.

    Raises:
        PluginError: If the probability or its `cov` is negative or NaN, or an argument has the
            wrong form.
    """

    probability: float = attrs.field(converter=arguments.probability)
    cov: float = attrs.field(converter=arguments.cov)
    failures: WeightedSample | None = attrs.field(
        default=None, kw_only=True, validator=arguments.sample
    )
    degrees_of_freedom: float = attrs.field(
        default=math.inf, kw_only=True, converter=arguments.freedom
    )
    trials: int | None = attrs.field(default=None, kw_only=True)
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=arguments.sentences)
    regions: tuple[tuple[Values, float], ...] = attrs.field(
        default=(), kw_only=True, validator=arguments.regions
    )
    normal: Values | None = attrs.field(default=None, kw_only=True)
    planes: tuple[Points, Values] | None = attrs.field(default=None, kw_only=True)
    curvatures: Values | None = attrs.field(default=None, kw_only=True)
    route: str | None = attrs.field(default=None, kw_only=True)
    beta: float | None = attrs.field(default=None, kw_only=True)
    search: str | None = attrs.field(default=None, kw_only=True)
    failed_components: Mask | None = attrs.field(default=None, kw_only=True)
    invalid_share: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not (0 <= self.probability < math.inf and (self.cov >= 0 or self.normal is not None)):
            raise PluginError(
                f"The method reported a probability of {self.probability} with a CoV of "
                f"{self.cov}. Neither may be negative or NaN; report no estimate in that case."
            )

    @classmethod
    def from_counts(
        cls, failed: int, trials: int, failures: WeightedSample | None = None
    ) -> Estimate:
        """Make the estimate of plain Monte Carlo.

        Args:
            failed: The number of draws that failed.
            trials: The number of independent draws of the inputs.
            failures: A sample of the points that failed, if any were kept.

        Returns:
            An `Estimate` with the exact binomial interval.
        """
        probability = failed / trials
        cov = math.sqrt((1 - probability) / failed) if failed else math.inf
        return cls(probability, cov, failures=failures, trials=trials)

    def interval(self, level: float) -> tuple[float, float]:
        """Compute the confidence interval that the result will have.

        It is Clopper and Pearson's for plain Monte Carlo. Otherwise the estimate's error is taken
        as lognormal, with Student's quantile for the degrees of freedom.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            The lower and the upper limit, within [0, 1].
        """
        if self.trials is not None:
            return _binomial_interval(round(self.probability * self.trials), self.trials, level)
        if self.probability == 0 or not math.isfinite(self.cov):
            return 0.0, 1.0
        # An unbiased estimate with lognormal error has its median below the truth, by spread²/2.
        spread = math.sqrt(math.log1p(self.cov**2))
        reach = spread * float(scipy.special.stdtrit(self.degrees_of_freedom, (1 + level) / 2))
        centre = math.log(min(self.probability, 1)) + min(spread**2 / 2, reach)
        return math.exp(min(centre - reach, 0.0)), math.exp(min(centre + reach, 0.0))


def _binomial_interval(failed: int, trials: int, level: float) -> tuple[float, float]:
    """Clopper and Pearson's interval; one-sided when no draw failed, or all did."""
    if failed == 0:
        return 0.0, -math.expm1(math.log1p(-level) / trials)
    if failed == trials:
        return math.exp(math.log1p(-level) / trials), 1.0
    tail = (1 - level) / 2
    return (
        float(scipy.special.betaincinv(failed, trials - failed + 1, tail)),
        float(scipy.special.betainccinv(failed + 1, trials - failed, tail)),
    )


@attrs.frozen(eq=False)
class Progress:
    """Where a scheme stands after a step.

    Attributes:
        estimate: The best `Estimate` so far. With None, the last one reported still stands.
        done: Whether the method has met its own stopping rule.
        can_refine: Whether a further step would sharpen the estimate, though the method is done. To
            reach `target_cov` the driver then steps on. Otherwise it pools independent runs.
        stalled: Whether the method sees no way forward. If there is no estimate, the driver then
            makes 300 plain draws for a bound.
        distance: A figure that falls to zero as the method nears failure, such as its threshold on
            g. The driver ends a run whose distance has stopped falling.
        figures: The step's own numbers by name, for the result's history. The driver reads two of
            them. `expected_evaluations` is the whole run's rough cost, which shows in the progress
            display and in the warning of a spent budget. `upper_bound` is a 95% upper limit on the
            probability, for a run that ends before it has an estimate.

    Raises:
        PluginError: If `estimate` is no `Estimate`, or a figure is no number.
    """

    estimate: Estimate | None = None
    done: bool = attrs.field(default=False, kw_only=True)
    can_refine: bool = attrs.field(default=False, kw_only=True)
    stalled: bool = attrs.field(default=False, kw_only=True)
    distance: float | None = attrs.field(default=None, kw_only=True, converter=arguments.distance)
    figures: Mapping[str, float] = attrs.field(
        factory=dict, kw_only=True, validator=arguments.figures
    )

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.estimate, Estimate | None):
            raise PluginError(
                f"A Progress takes an Estimate or None, not {self.estimate!r:.80}. Write "
                "Progress(Estimate(probability, cov))."
            )


@attrs.frozen(kw_only=True)
class Capabilities:
    """What a scheme claims in its attribute `capabilities`.

    The claims set the driver's limits, and select the scheme's conformance checks.

    Attributes:
        sampling: Whether it has a sampling error. One that has none, such as FORM, must be exact on
            a plane, and is refused a `target_cov`.
        unbiased: Whether its mean is right at its default sample size. If not, every run must carry
            a warning, which is checked in place of bias and coverage.
        several_regions: Whether it finds failure regions that lie apart. It is then checked on two
            such regions.
        high_dimension: Whether it works with a hundred inputs. It is then checked with so many.
        default_target_cov: The target when the user gives none.
        conservative: Whether its error bar is an upper bound, which may be more than twice too
            wide.
        max_steps: The number of steps that a run may take before it is done.
        patience: The number of steps within which its `distance` must fall by 1%, or faster than
            before.
        batch: For a scheme that sizes its rounds by `run.whole_waves`, how many runs of the model
            can be made at once.

    Raises:
        PluginError: If `max_steps`, `patience` or `batch` is no whole number of at least 1.
    """

    sampling: bool = True
    unbiased: bool = True
    several_regions: bool = True
    high_dimension: bool = False
    default_target_cov: float | None = None
    conservative: bool = False
    max_steps: int = attrs.field(default=100, validator=arguments.count)
    patience: int = attrs.field(default=5, validator=arguments.count)
    batch: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(arguments.count)
    )


def capabilities_of(scheme: object) -> Capabilities:
    declared = getattr(scheme, "capabilities", Capabilities())
    if not isinstance(declared, Capabilities):
        raise PluginError(f"capabilities must be a relcore.Capabilities, not {declared!r:.80}.")
    return declared
