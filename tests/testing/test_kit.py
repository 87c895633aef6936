"""The bundled plugins pass the kit, and planted bugs fail it."""

import attrs
import numpy as np
import pytest

import planted_bugs
import relcore as rc
from planted_bugs import Fit
from relcore._plugins.registry import registry
from relcore.sampling import Gaussian, KernelMixture, Mixture, StandardNormal, Tally
from relcore.testing import CheckFailure, checks, parametrize_with_checks

SLOW = ("auto", "surrogate-is", "elliptical-mis", "ak-mcs", "mede", "directional")
CENTRES = rc.WeightedSample(np.array([[0.0, 1], [3, -1], [2, 2]]), np.array([0.0, -1, -2]))


@parametrize_with_checks(
    *(entry.name for entry in registry().entries if entry.kind != "paper"),
    StandardNormal(30),
    Gaussian(np.ones(3), np.diag([0.1, 1, 5])),
    Mixture([Gaussian(np.zeros(1), 0.01), Gaussian(np.ones(1), 9.0)]),
    KernelMixture(CENTRES, Gaussian(np.zeros(2), 0.3)),
)
@pytest.mark.long(*(f"{name}-" for name in SLOW))
def test_bundled(check):
    check()


@pytest.mark.parametrize("name", SLOW)
def test_the_slow_methods_pass_the_checks_that_take_few_runs(name):
    """`make test-long` runs the whole kit on them."""
    quick = [check for check in checks(name) if check.name.startswith(("repeats", "reaches-the"))]
    assert len(quick) == 2
    for check in quick:
        check()


@attrs.frozen
class Normal:
    log_constant: float = 0.0
    drawn_scale: float = 2.0
    global_state: bool = False

    def sample(self, n, rng):
        return self.drawn_scale * (np.random if self.global_state else rng).standard_normal((n, 2))

    def logpdf(self, points):
        return Gaussian(np.zeros(2), 4.0).logpdf(points) + self.log_constant


@attrs.frozen
class Walk:
    log_ratio: object

    def calibrate(self, sample, rng):
        return self

    def propose(self, points, rng):
        candidates = points + rng.standard_normal(points.shape)
        return candidates, self.log_ratio(0.5 * (points**2 - candidates**2).sum(axis=1))

    def adapt(self, acceptance):
        return self


@attrs.frozen
class Sampler:
    density: object = attrs.field(factory=Normal)
    error_factor: float = 1.0
    aside: object = lambda run: None
    capabilities: rc.Capabilities = attrs.field(factory=rc.Capabilities)

    def start(self, run):
        self.aside(run)
        return Tally(self.density if run.dimension == 2 else None)

    def step(self, tally, run):
        tally = tally.draw(max(tally.draws, 2000), run)
        estimate = attrs.evolve(tally.estimate(), cov=self.error_factor * tally.estimate().cov)
        return tally, rc.Progress(estimate, done=True, can_refine=True)


def bypass(run):
    run.limit_state._parts.model.evaluate(np.zeros((3, run.dimension)), stop_at_invalid=True)


def endless(run):
    while run.limit_state(run.rng.standard_normal((10_000, run.dimension))).min() > 0:
        pass


def singular(sample, rng):
    np.linalg.cholesky(np.atleast_2d(np.cov(sample.points.T, ddof=0)))
    return Gaussian.fit(sample)


def unnormalised(sample, rng):
    weights = np.exp(sample.log_weights)
    return Gaussian(weights @ sample.points / weights.sum())


ONE_SIDED = Gaussian(np.array([2.6, 0]))
BUGS = [
    *planted_bugs.BUGS,
    (Normal(log_constant=0.1), "normalised", "normalising constant"),
    (Normal(drawn_scale=1.8), "sampler-agrees-with-density", "another density"),
    (Normal(global_state=True), "repeats-under-a-seed", "global random state"),
    (
        Fit(lambda sample, rng: Gaussian.fit(rc.WeightedSample.equal(sample.points))),
        "respects-weights",
        "sample.weights",
    ),
    (Fit(unnormalised), "takes-weights-of-any-size", "normalised"),
    (Fit(singular), "survives-degenerate-samples", "one point"),
    (Fit(lambda sample, rng: Normal(log_constant=1)), "density-normalised", "constant"),
    (Walk(lambda ratio: 0 * ratio), "leaves-its-target-invariant", "proposal ratio"),
    (Walk(lambda ratio: 0.75 * ratio), "leaves-its-target-invariant", "proposal ratio"),
    (Walk(lambda ratio: ratio[:, None]), "shapes", "shapes"),
    (Sampler(Normal(log_constant=0.2)), "unbiased-on-plane", "normalising"),
    (Sampler(ONE_SIDED), "unbiased-on-two-planes", "capabilities"),
    (Sampler(error_factor=0.5), "interval-covers", "standard error"),
    (Sampler(Normal(global_state=True)), "repeats-under-a-seed", "global random state"),
    (
        Sampler(aside=lambda run: run.rng.random(np.random.default_rng().integers(10**4))),
        "repeats-under-a-seed",
        "two results",
    ),
    (Sampler(aside=bypass), "reaches-the-model-only-through-the-driver", "run.limit_state"),
    (Sampler(aside=endless), "ends-on-the-hard-cases", "does not end"),
    (Sampler(capabilities=rc.Capabilities(unbiased=False)), "warns-that-it-is-biased", "warn"),
    (rc.Problem(lambda x: x[0], 3), "shapes", "must return shape"),
    (rc.Problem(lambda x: x[:, 0] - x.mean(), 3), "treats-rows-independently", "axis=1"),
    (
        rc.Problem(lambda x: x[:, 0] ** 2, 1, gradient=lambda x: x),
        "agrees-with-its-gradient",
        "disagrees",
    ),
]


@pytest.mark.parametrize(("subject", "name", "mend"), BUGS, ids=[bug[1] for bug in BUGS])
def test_a_planted_bug_fails_its_check(subject, name, mend):
    (check,) = (check for check in checks(subject) if check.name == name)
    with pytest.raises(CheckFailure, match=mend):
        check()


@parametrize_with_checks(Normal(), Walk(lambda ratio: ratio), *planted_bugs.SOUND)
def test_the_same_subjects_pass_without_their_bugs(check):
    check()


def test_thorough_checks_resolve_a_small_bias():
    def check_of(subject):
        return next(x for x in checks(subject, thorough=True) if x.name == "unbiased-on-plane")

    check_of(planted_bugs.Wide())()
    with pytest.raises(CheckFailure, match="times the answer"):
        check_of(planted_bugs.scaled(lambda x, run: 1.03))()


def test_capabilities_select_the_checks():
    def names(**claims):
        return {check.name for check in checks(Sampler(capabilities=rc.Capabilities(**claims)))}

    assert names() - names(several_regions=False) == {
        "unbiased-on-two-planes",
        "unbiased-on-a-minor-region",
    }
    assert names(high_dimension=True) - names() == {"unbiased-in-high-dimension"}
    assert "interval-covers" not in names(sampling=False)


@pytest.mark.parametrize(
    ("subject", "message"), [("subsett", "Did you mean"), (Sampler, "instance"), (abs, "Problem")]
)
def test_what_cannot_be_checked(subject, message):
    with pytest.raises(rc.InputError, match=message):
        checks(subject)


def test_the_command_reports_each_check(cli):
    class Plugin:
        @rc.hookimpl
        def relcore_fitters(self):
            return {"mine": lambda: Fit(singular)}

    assert cli("check", "gaussian").exit_code == 0
    with rc.using(Plugin()):
        done = cli("check", "mine")
    assert done.exit_code == 1
    assert "FAILED  survives-degenerate-samples" in done.stdout
    assert "test_kit.py" in done.stdout
    assert "ok      respects-weights" in done.stdout


@pytest.mark.parametrize(
    "wrong",
    [
        planted_bugs.scaled(lambda x, run: 30),
        Sampler(Gaussian(np.zeros(2), 0.3)),
        planted_bugs.Wide(lambda x, run: attrs.evolve(x, probability=x.probability / 50, cov=0.9)),
    ],
    ids=["too high", "too narrow", "never precise"],
)
def test_a_grossly_wrong_scheme_takes_no_more_evaluations_than_a_right_one(wrong):
    def verdict(subject):
        totals, failed = [0], 0

        class Counter:
            @rc.hookimpl
            def relcore_step(self, record):
                totals.append(record["evaluations"])

        with rc.using(Counter()):
            for check in checks(subject):
                try:
                    check()
                except CheckFailure:
                    failed += 1
        return failed, np.diff(totals).clip(min=0).sum()

    (failed, spent), (none, usual) = verdict(wrong), verdict(planted_bugs.Wide())
    assert failed > none == 0
    assert spent < 3 * usual
