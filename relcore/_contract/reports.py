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
    """A failure probability, and in `cov` its standard error divided by it.

    Optionally: a sample given failure, the degrees of freedom of `cov`, warnings, and regions.
    """

    probability: float = attrs.field(converter=arguments.probability)
    cov: float = attrs.field(converter=arguments.cov)
    """The estimate's coefficient of variation; infinite when the probability is zero."""

    failures: WeightedSample | None = attrs.field(
        default=None, kw_only=True, validator=arguments.sample
    )
    """A sample of the inputs given failure, in standard space."""

    degrees_of_freedom: float = attrs.field(
        default=math.inf, kw_only=True, converter=arguments.freedom
    )
    """How well `cov` itself is known. Few degrees of freedom widen the interval."""

    trials: int | None = attrs.field(default=None, kw_only=True)
    """For plain Monte Carlo, the number of draws. The interval is then the exact binomial one."""

    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=arguments.sentences)
    """Sentences on why not to trust the estimate, and what to try."""

    regions: tuple[tuple[Values, float], ...] = attrs.field(
        default=(), kw_only=True, validator=arguments.regions
    )
    """Each failure region's representative point in standard space, and its share."""

    normal: Values | None = attrs.field(default=None, kw_only=True)
    """For an approximation by a plane, g's gradient. There is then no sampling error or `cov`."""

    planes: tuple[Points, Values] | None = attrs.field(default=None, kw_only=True)
    """For an approximation of a system, each component's unit normal and reliability index."""

    curvatures: Values | None = attrs.field(default=None, kw_only=True)
    """For an approximation by a paraboloid, its principal curvatures."""

    route: str | None = attrs.field(default=None, kw_only=True)
    """For a method that chooses among ways to an estimate, the one that it took."""

    beta: float | None = attrs.field(default=None, kw_only=True)
    """The reliability index, where the probability lacks the digits for it, as it does near one."""

    search: str | None = attrs.field(default=None, kw_only=True)
    """A sentence on how far the method looked for failure that it did not find."""

    failed_components: Mask | None = attrs.field(default=None, kw_only=True)
    """Where `failures` are those of a model of a system, which components fail at each."""

    invalid_share: float | None = attrs.field(default=None, kw_only=True)
    """Where `failures` are those of a model of g, the part of them where runs would be invalid."""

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
        """The estimate from `failed` failures in `trials` independent draws of the inputs."""
        probability = failed / trials
        cov = math.sqrt((1 - probability) / failed) if failed else math.inf
        return cls(probability, cov, failures=failures, trials=trials)

    def interval(self, level: float) -> tuple[float, float]:
        """The confidence interval at `level`, within [0, 1]."""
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
    """Where a scheme stands after a step."""

    estimate: Estimate | None = None
    """The best estimate so far. With `None`, the last one reported still stands."""

    done: bool = attrs.field(default=False, kw_only=True)
    """The method has met its own stopping rule."""

    can_refine: bool = attrs.field(default=False, kw_only=True)
    """Though done, a further step would sharpen the estimate.

    To reach `target_cov` the driver then steps on. Otherwise it pools independent runs.
    """

    stalled: bool = attrs.field(default=False, kw_only=True)
    """The method sees no way forward."""

    distance: float | None = attrs.field(default=None, kw_only=True, converter=arguments.distance)
    """A figure that falls to zero as the method nears failure, such as its threshold on g.

    The driver ends a run whose distance has stopped falling.
    """

    figures: Mapping[str, float] = attrs.field(
        factory=dict, kw_only=True, validator=arguments.figures
    )
    """The step's own numbers, for the result's history."""

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.estimate, Estimate | None):
            raise PluginError(
                f"A Progress takes an Estimate or None, not {self.estimate!r:.80}. Write "
                "Progress(Estimate(probability, cov))."
            )


@attrs.frozen(kw_only=True)
class Capabilities:
    """What a scheme claims, in an attribute `capabilities`. The claims select its checks."""

    sampling: bool = True
    """It has a sampling error. One that has none, such as FORM, is refused a `target_cov`."""

    unbiased: bool = True
    """Its mean is right at its default sample size. If not, every run must carry a warning."""

    several_regions: bool = True
    """It finds failure regions that lie apart."""

    high_dimension: bool = False
    """It works with a hundred inputs."""

    default_target_cov: float | None = None
    """The target when the user gives none."""

    conservative: bool = False
    """Its error bar is an upper bound, and may be far wider than its error."""

    max_steps: int = attrs.field(default=100, validator=arguments.count)
    """The steps that a run may take before it is done."""

    patience: int = attrs.field(default=5, validator=arguments.count)
    """The steps within which its `distance` must fall by 1%, or faster than before."""

    batch: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(arguments.count)
    )
    """For a scheme that sizes its rounds by `run.whole_waves`, how many runs go at once."""


def capabilities_of(scheme: object) -> Capabilities:
    declared = getattr(scheme, "capabilities", Capabilities())
    if not isinstance(declared, Capabilities):
        raise PluginError(f"capabilities must be a relcore.Capabilities, not {declared!r:.80}.")
    return declared
