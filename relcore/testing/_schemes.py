"""Checks of schemes."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from relcore._base.arrays import Points, Values
from relcore._base.errors import describe
from relcore._contract.reports import capabilities_of
from relcore._problems.problem import Problem
from relcore._results.result import Result
from relcore.protocols import AdaptiveScheme
from relcore.testing import _problems
from relcore.testing._check import (
    Check,
    CheckFailure,
    methods_of,
    require,
    require_repeatable,
)
from relcore.testing._runner import BUDGET, Runner
from relcore.testing._statistics import Verdict, bias, error_bar, in_stages, is_far_off, mean_of

_RUNS, _THOROUGH_RUNS = (12, 48, 192), (100, 400, 1600, 6400)  # On each problem, by stage.
_RARE_BUDGET = 4_000_000  # Twice what plain Monte Carlo needs.
_HELPERS = {"stand-in": "the-stand-ins", "cheap": "a-cheap-models"}
_WEIGHTS = "Check the weights' normalising constants, and divide by all draws, not the failures."
_REGIONS = (
    "A failure region is lost or misweighted. Keep the lesser ones too, or say in the scheme's "
    "capabilities that it is not for several regions."
)
_HINTS = {
    "two-planes": _REGIONS,
    "a-minor-region": _REGIONS,
    "stand-in": "The stand-in is not g. It may guide a search, but never decides what fails.",
    "cheap": "A cheap model is not g. Let it shape a density, or measure its error by runs of g.",
    "four-inputs": "If the checks with two inputs pass, look for a 2 that should be the dimension.",
    "high-dimension": "Look for what grows with the dimension, or do not claim high_dimension.",
}


def _flagged(result: Result) -> bool:
    return result.status != "converged" or bool(result.warnings)


def _holds(result: Result, reference: float, level: float, slack: float) -> bool:
    low, high = result.interval(level)
    return low / slack <= reference <= high * slack


class SchemeChecks:
    def __init__(self, scheme: AdaptiveScheme[Any], seed: int, thorough: bool = False) -> None:
        self._seed, self._thorough = seed, thorough
        self._stages = _THOROUGH_RUNS if thorough else _RUNS
        self._claims = capabilities_of(scheme)
        self._known = self._within_claims(_problems.smooth_cases())
        self._cases = self._known | {"high-dimension": _problems.plane(100)}
        self._cases |= {name: _problems.with_misleading(name) for name in _HELPERS}
        self._runner = Runner(scheme, self._cases, seed, thorough)
        self._once, self._runs = self._runner.once, self._runner.runs

    def _within_claims(self, cases: dict[str, _problems.Case]) -> dict[str, _problems.Case]:
        left_out = () if self._claims.several_regions else _problems.SEVERAL_REGIONS
        return {name: case for name, case in cases.items() if name not in left_out}

    def all(self) -> Iterator[Check]:
        for check in self._selected():
            yield Check(check.name, functools.partial(self._capped, check))

    def _capped(self, check: Check) -> None:
        self._runner.begin_check()
        check()

    def _selected(self) -> Iterator[Check]:
        yield from methods_of(self)
        for name, label in _HELPERS.items():
            yield Check(f"answer-is-not-{label}", functools.partial(self._not_from, name))
        if not self._claims.unbiased:
            yield Check("warns-that-it-is-biased", self._warns)
        if not self._claims.sampling:
            yield Check("exact-on-a-plane", self._exact_on_a_plane)
        elif self._claims.unbiased:
            for name in self._known:
                yield Check(f"unbiased-on-{name}", functools.partial(self._unbiased, name))
            yield Check("interval-covers", self._covers)
            yield Check("reaches-a-target", self._reaches_a_target)
            yield Check("failure-sample", self._failure_sample)
            yield Check("converges-on-a-rare-event", self._converges_on_a_rare_event)
            if self._claims.high_dimension:
                unbiased = functools.partial(self._unbiased, "high-dimension")
                yield Check("unbiased-in-high-dimension", unbiased)

    def _require_roughly_right(self) -> None:
        """The dearer checks would take long over a scheme that is far off, and add nothing."""
        if self._claims.sampling and self._claims.unbiased:
            require(
                not is_far_off(self._runs("plane", _RUNS[0]), self._known["plane"][1]),
                "This was not checked, since the scheme is far off on a plane. Mend that first.",
            )

    def check_repeats_under_a_seed(self) -> None:
        def figures(rng: np.random.Generator) -> list[float]:
            result = self._once(self._known["parabola"][0], rng, BUDGET // 10)
            return [result.probability, result.cov, result.evaluations]

        require_repeatable(figures, self._seed, "The scheme")

    def check_reaches_the_model_only_through_the_driver(self) -> None:
        asked = []

        def model(x: Points) -> Values:
            asked.append(len(x))
            return 2.5 - x[:, 0]

        for budget in (BUDGET // 10, 5, 150):
            asked.clear()
            result = self._once(Problem(model, 2), [1, 2], budget)
            require(
                sum(asked) == result.evaluations,
                f"The model ran {sum(asked)} times, but the driver saw {result.evaluations}. Call "
                "run.limit_state, and nothing else, so that the budget and the journal hold.",
            )

    def check_ends_on_the_hard_cases(self) -> None:
        self._runs("plane", 1)  # An error here has nothing to do with hard cases.
        self._require_roughly_right()
        cases = _problems.hard_cases()
        claimed = self._within_claims(cases)
        for name, (problem, reference) in cases.items():
            for attempt in range(1, 4):  # A chance miss does not happen three times over.
                try:
                    result = self._once(problem, [attempt, problem.dimension], BUDGET // 2)
                except CheckFailure:
                    raise
                except Exception as error:
                    raise CheckFailure(
                        f"On the case {name!r} the scheme raised {describe(error).rstrip('.')}. "
                        "Values of g may be tied or infinite, and none or all may fail. Where "
                        "there is no way forward, report Progress(stalled=True)."
                    ) from error
                require(
                    result.status != "budget-exhausted",
                    f"On the case {name!r} the scheme does not end by itself. Report a distance, "
                    "so that the driver can see a stall, and bound any loop within a step.",
                )
                if name not in claimed or _flagged(result) or _holds(result, reference, 0.999, 1.2):
                    break
            else:
                raise CheckFailure(
                    f"On the case {name!r} the scheme gives {result.probability:.3g} for "
                    f"{reference:.3g}, converged and with no warning. Detect the case, and add a "
                    "warning with run.warn."
                )

    def _unbiased(self, name: str) -> None:
        reference, hint = self._cases[name][1], _HINTS.get(name, _WEIGHTS)
        if name != "plane":
            self._require_roughly_right()
        in_stages(
            self._stages,
            lambda n: bias(self._runs(name, n), reference, hint, thorough=self._thorough),
        )

    def _not_from(self, helper: str) -> None:
        """A scheme that never calls the helper gives the very same with it as without."""
        plain, helped = (
            self._once(self._cases[x][0], [3], BUDGET // 10) for x in ("plane", helper)
        )
        if (plain.probability, plain.evaluations) == (helped.probability, helped.evaluations):
            return
        if self._claims.sampling and self._claims.unbiased:
            self._unbiased(helper)
            return
        plains, others = (
            [x.probability for x in self._runs(k, _RUNS[0])] for k in ("plane", helper)
        )
        require(
            np.median(plains) / 1.5 <= np.median(others) <= 1.5 * np.median(plains),
            f"It gives {np.median(others):.3g} for {np.median(plains):.3g}. {_HINTS[helper]}",
        )

    def _covers(self) -> None:
        self._require_roughly_right()

        def judge(count: int) -> Verdict:
            runs = [(x, case[1]) for k, case in self._known.items() for x in self._runs(k, count)]
            return error_bar(runs, conservative=self._claims.conservative)

        in_stages(self._stages[:3], judge)

    def _failure_sample(self) -> None:
        """It is optional, but importance and sensitivity rest on it."""
        self._require_roughly_right()
        problem, reference = self._known["plane"]
        depth = stats.norm.pdf(stats.norm.isf(reference)) / reference - stats.norm.isf(reference)

        def judge(count: int) -> Verdict:
            samples = [x.failures for x in self._runs("plane", count) if x.failures]
            if len(samples) < count / 2:
                return Verdict(True)
            values = [(x.weights, problem.limit_state(x.points)) for x in samples]
            safe = np.mean([weights @ (g > 0.02) for weights, g in values])
            require(
                safe < 0.05,
                f"{safe:.0%} of the estimate's `failures` do not fail. Pass only points with "
                "g <= 0, in standard space.",
            )
            depths = np.array([-weights @ g for weights, g in values])
            fault = (
                f"The estimate's `failures` lie {depths.mean():.2f} deviations behind a plane, and "
                f"the inputs given failure {depth:.2f}. Give them their importance weights."
            )
            return mean_of(depths - depth, 0, 0.04, fault)

        in_stages(_RUNS, judge)

    def _converges_on_a_rare_event(self) -> None:
        self._require_roughly_right()
        problem, reference = _problems.plane(2, 4.2)
        for attempt in range(1, 7):  # A method that is usually right does not miss so often.
            result = self._once(problem, [attempt, 2], _RARE_BUDGET, target_cov=0.25)
            if not _flagged(result) and _holds(result, reference, 0.999, 1.05):
                return
            if result.status == "budget-exhausted":
                break
        mend = "Warn only where there is a reason, or users will learn to ignore it."
        if result.status == "stalled":
            mend = "If it takes many small steps, declare max_steps and patience as capabilities."
        elif result.status == "budget-exhausted":
            mend = (
                "Plain Monte Carlo needs half as many evaluations. Look for weights that scatter."
            )
        elif not _flagged(result):
            mend = "Look for a fixed range or number of levels."
        raise CheckFailure(
            f"On a plane with the probability {reference:.2g} it gives {result.probability:.2g}, "
            f"with the status {result.status} and the warnings {result.warnings[:1]}. {mend}"
        )

    def _reaches_a_target(self) -> None:
        self._require_roughly_right()
        problem, reference = self._known["parabola"]
        usual = float(np.median([result.cov for result in self._runs("parabola", _RUNS[0])]))
        target = min(max(0.6 * usual, 0.005), 0.3)
        for attempt in range(3):
            last = self._once(problem, [attempt, 4], target_cov=target)
            if last.cov <= target and _holds(last, reference, 0.999, 1.05):
                return
        raise CheckFailure(
            f"With target_cov={target:.2g} the scheme gives {last.probability:.3g} for "
            f"{reference:.3g}, with a cov of {last.cov:.2g} and the status {last.status}. If the "
            "other checks pass, see that a step after can_refine=True adds to the estimate.",
        )

    def _warns(self) -> None:
        require(
            all(x.status != "converged" or x.warnings for x in self._runs("parabola", 10)),
            "A scheme that declares unbiased=False must warn on every run.",
        )

    def _exact_on_a_plane(self) -> None:
        problem, reference = self._known["plane"]
        result = self._once(problem, [1, 2])
        require(
            math.isclose(result.probability, reference, rel_tol=0.01),
            f"On a plane the approximation gives {result.probability:.4g} for {reference:.4g}.",
        )
