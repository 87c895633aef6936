import numpy as np
import pytest
from generated_problems import generate
from scipy import stats

import relcore as rc
from hard_cases import CASES, NEVER_FAIL, holds, is_flagged
from relcore_auto._shared.archive import Archive
from relcore_auto._surrogate_is import evidence
from relcore_auto._surrogate_is.process import GaussianProcess

HIDDEN = rc.Problem(lambda x: np.where(x[:, 1] < 3.8, 5 - x[:, 0], -1), 2), 7.263e-5


def test_the_default_method_has_a_default_target():
    result = rc.estimate(rc.benchmark("convex"), rng=0)
    assert (result.method, result.target_cov) == ({"name": "auto"}, 0.05)
    assert 0.03 < result.cov <= 0.05
    assert rc.estimate(rc.benchmark("convex"), rng=0, target_cov=0.02).cov <= 0.02


@pytest.mark.parametrize("case", [*CASES, "hidden"])
def test_right_on_every_hard_case(case):
    problem, reference = CASES.get(case, HIDDEN)
    result = rc.estimate(problem, "auto", rng=0)
    assert result.status == "converged"
    assert result.probability == pytest.approx(reference, rel=0.2)
    assert result.evaluations < 15_000


@pytest.mark.parametrize(
    ("name", "route", "regions", "most"),
    [
        ("four-branch", "surrogate", 4, 1500),
        ("four-planes", "subspace", 4, 3000),
        ("duffing", "subspace", 2, 5000),
        ("rp63", "subspace", 1, 3000),
        ("rp54", "subspace", 1, 4500),
        ("damped-oscillator", "surrogate", 1, 5000),
        ("portfolio", "ice", 0, 6000),
    ],
)
def test_says_its_route_and_its_regions(name, route, regions, most):
    problem = rc.benchmark(name, gradient=False)
    result = rc.estimate(problem, "auto", rng=0)
    assert holds(result, problem.reference)
    assert route in result.route
    assert route in str(result)
    assert len(result.regions) == regions
    assert result.evaluations <= most


def test_a_gradient_saves_evaluations():
    with_it, without = (
        rc.estimate(rc.benchmark("four-planes", gradient=g), rng=0) for g in (True, False)
    )
    assert with_it.gradient_evaluations > 0
    assert with_it.evaluations < without.evaluations - 200


def test_a_model_that_is_invalid_only_far_out_does_not_stop_the_exploration():
    problem = rc.Problem(lambda x: np.where(np.abs(x[:, 1]) > 6.5, np.nan, 2.5 - x[:, 0]), 2)
    result = rc.estimate(problem, "auto", rng=1)
    assert result.invalid_evaluations > 0
    assert holds(result, 6.21e-3)


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 11, 24])
def test_the_generators_answers_are_right(seed):
    problem = generate(seed, 10)
    assert holds(
        rc.estimate(problem, rc.method("subset", samples=30_000), rng=0), problem.reference
    )


@pytest.mark.parametrize("name", ["concave", "four-branch", "rp110", "rp25"])
def test_surrogate_is_needs_few_evaluations(name):
    problem = rc.benchmark(name)
    result = rc.estimate(problem, "surrogate-is", rng=0)
    assert holds(result, problem.reference)
    assert result.evaluations < 400


def test_the_interval_does_not_collapse_without_a_disagreement():
    result = rc.estimate(rc.benchmark("linear"), "surrogate-is", rng=0)
    assert result.cov > 0.03


def test_a_poor_surrogate_costs_evaluations_and_not_correctness(monkeypatch):
    class Shifted(GaussianProcess):
        def predict(self, points):
            return super().predict(points + np.array([0.0, 0.3]))

    problem = rc.benchmark("linear")
    sound = rc.estimate(problem, "surrogate-is", rng=0)
    monkeypatch.setattr(evidence, "GaussianProcess", Shifted)
    results = [rc.estimate(problem, "surrogate-is", rng=seed) for seed in range(2)]
    assert all(holds(result, problem.reference) for result in results)
    assert min(result.evaluations for result in results) > 2 * sound.evaluations


def test_surrogate_is_learns_in_batches():
    batches = []
    problem = rc.Problem(lambda x: batches.append(len(x)) or 3 - x[:, 0] + 0.1 * x[:, 1] ** 2, 2)
    rc.estimate(problem, rc.method("surrogate-is", batch=16), rng=0)
    assert sum(size for size in batches if size < 16) <= 7  # The check of the rows.


# Of those on which it goes on as `auto`, at length, one will do.
@pytest.mark.parametrize("case", sorted(CASES.keys() - {"nan-fail", "integer-valued", "pass-fail"}))
def test_surrogate_is_on_the_hard_cases(case):
    problem, reference = CASES[case]
    result = rc.estimate(problem, "surrogate-is", rng=0)
    assert result.status == "converged"
    assert holds(result, reference)


@pytest.mark.parametrize(
    ("method", "case"), [("auto", "bowl"), ("auto", "asymptote"), ("surrogate-is", "bowl")]
)
def test_where_nothing_fails(method, case):
    result = rc.estimate(NEVER_FAIL[case], method, rng=0)
    assert (result.status, is_flagged(result)) == ("no-failure-found", True)


def test_the_process_interpolates_and_its_likelihood_has_the_right_gradient():
    points = np.random.default_rng(0).normal(0, 2, (40, 3))
    values = 3 - points[:, 0] + np.sin(points[:, 1])
    process = GaussianProcess(Archive(points, values))
    means = process.predict(points)[0]
    assert (np.sign(means) == np.sign(values)).all()
    assert stats.spearmanr(means, values).statistic > 0.999
    at = np.array([0.5, 1.0, 1.5, 2.0])
    axes = stats.special_ortho_group.rvs(4, random_state=0)
    numeric = [
        (process._misfit(at + s, axes)[0] - process._misfit(at - s, axes)[0]) / 2e-5
        for s in 1e-5 * np.eye(4)
    ]
    np.testing.assert_allclose(process._misfit(at, axes)[1], numeric, rtol=1e-4)


def test_falls_back_to_subset_simulation_whatever_the_unit_of_g():
    def model(x):  # Steps give no slope, and no few directions lead to failure.
        return 1e6 * np.ceil(3 * (6.6 - np.linalg.norm(x[:, :14], axis=1)))

    result = rc.estimate(rc.Problem(model, 150), rng=0, target_cov=0.15)
    assert (result.route, result.status) == ("subset", "converged")
    assert holds(result, stats.chi(14).sf(6.6))


def test_keeps_each_of_many_equal_regions():
    result = rc.estimate(rc.Problem(lambda x: 4.2 - x.max(axis=1), 8), rng=0)
    assert holds(result, 8 * stats.norm.sf(4.2))
    assert set(result.failure_sample.points.argmax(axis=1)) == set(range(8))


def test_a_small_budget_still_gives_an_estimate():
    result = rc.estimate(rc.benchmark("convex"), rng=0, max_evaluations=430)
    assert result.status == "budget-exhausted"
    assert holds(result, 4.207306e-3)
    assert result.probability > 0


def test_surrogate_is_learns_each_component_by_itself():
    problem = rc.Problem(lambda x: (2 - x[:, :3]) * [1, 1e6, 1e-6], 4, system="parallel")
    result = rc.estimate(problem, "surrogate-is", rng=0)
    assert result.probability == pytest.approx(0.0227501**3, rel=0.15)
    assert result.evaluations < 250
