"""`auto` and `surrogate-is` on the route of a tested model."""

import functools

import attrs
import numpy as np
import pytest
from generated_problems import generate
from scipy import special, stats
from smooth_problems import generate_smooth, tricky_problems

import relcore as rc
from hard_cases import CASES, NEVER_FAIL, doubts, holds, is_flagged, tail
from relcore_auto._surrogate.surrogate import Surrogate

ROUTE = "a tested model of g"
HIDDEN = rc.Problem(lambda x: np.where(x[:, 1] < 3.8, 5 - x[:, 0], -1), 2), 7.263e-5


@functools.cache
def estimated(name, **parameters):
    problem = rc.benchmark(name, gradient=False, **parameters)
    return rc.estimate(problem, rng=0), problem.reference


def test_the_default_method_has_a_default_target():
    result = estimated("convex")[0]
    assert (result.method["name"], result.target_cov) == ("auto", 0.05)
    assert 0.015 < result.cov <= 0.05
    assert rc.estimate(rc.benchmark("convex"), rng=0, target_cov=0.015).cov <= 0.015


@functools.cache
def on_a_hard_case(case):
    problem, reference = CASES.get(case, HIDDEN)
    return rc.estimate(problem, "auto", rng=0), reference


@pytest.mark.parametrize("case", [*CASES, "hidden"])
def test_right_on_every_hard_case(case):
    result, reference = on_a_hard_case(case)
    assert result.status == "converged"
    assert result.probability == pytest.approx(reference, rel=0.2)
    assert result.evaluations < (15_000 if case == "discrete-input" else 1000)


@pytest.mark.parametrize(
    ("name", "regions", "most"),
    [
        ("four-branch", 4, 300),
        ("rp25", 1, 400),
        ("rp63", 1, 300),
        ("damped-oscillator", 1, 600),
        ("duffing", 2, 1500),
        ("column", 1, 400),
        ("truss", 1, 600),
        ("beam", 1, 600),
        ("tower", 1, 1200),
        ("second-mode", 2, 600),
    ],
)
def test_few_runs_and_the_regions(name, regions, most):
    result, reference = estimated(name)
    assert (holds(result, reference), is_flagged(result)) == (True, False)
    assert (result.route, len(result.regions)) == (ROUTE, regions)
    assert result.route in str(result)
    assert result.evaluations <= most


def assert_no_bias(runs, least_seen):
    """One run could hide a bias of 15%. The mean of all would show one of `least_seen`."""
    errors, covs = np.transpose([(x.probability / exact - 1, x.cov) for x, exact in runs])
    tolerance = 3.5 * np.linalg.norm(covs) / len(runs)
    assert abs(errors.mean()) < tolerance < least_seen


def test_the_runs_above_have_no_common_bias():
    names = (
        "convex",
        "four-branch",
        "rp25",
        "rp63",
        "damped-oscillator",
        "column",
        "truss",
        "beam",
    )
    assert_no_bias([*map(estimated, names), *map(on_a_hard_case, CASES)], 0.03)


@pytest.mark.long
@pytest.mark.parametrize("name", ["four-branch", "oscillator", "column", "truss"])
def test_no_bias_over_many_seeds(name):
    problem = rc.benchmark(name, gradient=False)
    assert_no_bias([(rc.estimate(problem, rng=k), problem.reference) for k in range(40)], 0.03)


def test_components_cost_no_more_than_their_least():
    result, reference = estimated("tower", components=True)
    assert holds(result, reference)
    assert result.evaluations < estimated("tower")[0].evaluations
    assert sum(x.share for x in result.components.values()) >= 1 - 1e-9


def test_the_share_of_invalid_runs():
    result, reference = estimated("diverging")
    assert (holds(result, reference), doubts(result)) == (True, False)
    assert result.invalid_share == pytest.approx(tail(3.9) / reference, abs=0.1)
    assert f"{result.invalid_share:.0%} of the estimate" in result.warnings[0]


@pytest.mark.parametrize("problem", tricky_problems(3), ids=lambda problem: problem.name)
def test_boundaries_that_mislead_a_model(problem):
    result = rc.estimate(problem, rng=0)
    assert (holds(result, problem.reference), doubts(result)) == (True, False)


@pytest.mark.parametrize("seed", [3, 16])
@pytest.mark.long
def test_several_curved_modes_in_one_margin(seed):
    problem = generate_smooth(seed)
    result = rc.estimate(problem, rng=0)
    assert (holds(result, problem.reference), result.route) == (True, ROUTE)


ROTATION = stats.special_ortho_group.rvs(24, random_state=0)
FEW_DIRECTIONS = {
    "corner": (lambda z: 2.5 - z[:, :2].min(axis=1), tail(2.5) ** 2),
    "shell": (lambda z: np.expm1(5 - np.linalg.norm(z[:, :3], axis=1)), stats.chi(3).sf(5)),
    "radius": (lambda z: 8 - np.linalg.norm(z, axis=1), stats.chi(24).sf(8)),
    "steep-second-mode": (lambda z: np.minimum(3.8 - z[:, 0], 30 * (3.8 - z[:, 1])), 2 * tail(3.8)),
    "jump": (lambda z: np.where(z[:, 1] < 3.8, 3.8 - z[:, 0], -1), 2 * tail(3.8)),
    "noise": (lambda z: 3.8 - z[:, 0] + 1e-3 * np.sin(1e7 * z.sum(axis=1)), tail(3.8)),
}


@pytest.mark.parametrize("name", FEW_DIRECTIONS)
@pytest.mark.long("jump", "radius")
def test_few_directions_among_many_inputs(name):
    model, reference = FEW_DIRECTIONS[name]
    result = rc.estimate(rc.Problem(lambda x: model(x @ ROTATION), 24), rng=0)
    assert (holds(result, reference), result.route) == (True, ROUTE)
    sample = result.failure_sample
    assert sample.weights @ (model(sample.points @ ROTATION) <= 0) > 0.8


def test_a_curved_region_behind_a_jump_is_not_lost():
    def model(x):
        return np.where(np.square(x[:, 1:15]).sum(axis=1) < 60, 5.3 - x[:, 0], -1)

    result = rc.estimate(rc.Problem(model, 20), rng=0, target_cov=0.3)
    assert holds(result, stats.chi2(14).sf(60) + special.ndtr(-5.3))


def test_the_result_says_how_far_the_search_reached_and_an_option_goes_further():
    problem = rc.Problem(lambda x: np.minimum(3 - x[:, 0], 50 * (4.2 - x[:, 1])), 20)
    plane = rc.benchmark("linear", dim=20, beta=3, gradient=False)
    usual, deep = (rc.estimate(plane, rc.method("auto", search=x), rng=0) for x in (1, 4))
    assert "beta below 3.5" in usual.search
    assert usual.search in str(usual)
    assert "beta below 4.0" in deep.search
    assert deep.evaluations > usual.evaluations + 20
    assert rc.Result.from_dict(usual.to_dict()).search == usual.search
    assert len(rc.estimate(problem, rc.method("auto", search=4), rng=0).regions) == 2


@pytest.mark.long
def test_a_gradient_saves_evaluations():
    with_it, without = (
        rc.estimate(rc.benchmark("four-planes", dim=24, gradient=g), rng=0) for g in (True, False)
    )
    assert with_it.gradient_evaluations > 0
    assert with_it.evaluations < without.evaluations - 24


def test_a_model_that_is_invalid_only_far_out_does_not_stop_the_search():
    problem = rc.Problem(lambda x: np.where(np.abs(x[:, 1:]).max(1) > 6, np.nan, 2.5 - x[:, 0]), 9)
    result = rc.estimate(problem, "auto", rng=1)
    assert result.invalid_evaluations > 0
    assert holds(result, 6.21e-3)


@pytest.mark.parametrize(
    "problem", [*(generate(seed, 10) for seed in (0, 2, 4, 5, 11, 24)), generate_smooth(16)]
)
def test_the_generators_answers_are_right(problem):
    result = rc.estimate(problem, rc.method("subset", samples=30_000), rng=0)
    assert holds(result, problem.reference)


def test_the_interval_does_not_collapse_without_a_disagreement():
    assert estimated("linear")[0].cov > 0.015


def test_twenty_inputs_that_all_bend():
    problem = rc.benchmark("rp54", gradient=False)
    results = [rc.estimate(problem, rng=seed) for seed in range(3)]
    assert all(holds(result, problem.reference) and not is_flagged(result) for result in results)
    assert {(result.route, len(result.regions)) for result in results} == {(ROUTE, 1)}
    assert np.median([result.evaluations for result in results]) <= 900


def test_a_sharp_bend_at_the_boundary_leaves_no_bias():
    problem = next(x for x in tricky_problems(3) if x.name == "a change of slope")
    assert holds(rc.estimate(problem, rng=0, target_cov=0.01), problem.reference)


def test_a_poor_model_costs_evaluations_and_not_correctness(monkeypatch):
    sound, reference = estimated("linear")
    fit = Surrogate.fit

    def misplaced(runs, *others):
        return fit(attrs.evolve(runs, points=runs.points + np.array([0, 0.3])), *others)

    monkeypatch.setattr(Surrogate, "fit", misplaced)
    results = [rc.estimate(rc.benchmark("linear"), rng=seed) for seed in range(2)]
    assert all(holds(result, reference) for result in results)
    assert min(result.evaluations for result in results) > 2 * sound.evaluations


def test_surrogate_is_learns_in_batches():
    batches = []
    problem = rc.Problem(lambda x: batches.append(len(x)) or 3 - x[:, 0] + 0.1 * x[:, 1] ** 2, 2)
    result = rc.estimate(problem, rc.method("surrogate-is", batch=16), rng=0)
    assert sum(size for size in batches if size < 16) <= 7  # The check of the rows.
    assert (holds(result, 1.04360e-3), result.route) == (True, ROUTE)


@pytest.mark.parametrize("case", NEVER_FAIL)
def test_where_nothing_fails(case):
    result = rc.estimate(NEVER_FAIL[case], rng=0)
    assert (result.status, is_flagged(result)) == ("no-failure-found", True)


@pytest.mark.long
def test_keeps_each_of_many_equal_regions():
    result = rc.estimate(rc.Problem(lambda x: 4.2 - x.max(axis=1), 8), rng=0)
    assert holds(result, 8 * stats.norm.sf(4.2))
    assert set(result.failure_sample.points.argmax(axis=1)) == set(range(8))


def test_a_small_budget_still_gives_an_estimate():
    result = rc.estimate(rc.benchmark("convex"), rng=0, max_evaluations=40)
    assert result.status == "budget-exhausted"
    assert holds(result, 4.207306e-3)
    assert result.probability > 0


def test_each_component_is_learnt_by_itself():
    problem = rc.Problem(lambda x: (2 - x[:, :3]) * [1, 1e6, 1e-6], 4, system="parallel")
    result = rc.estimate(problem, rng=0)
    assert result.probability == pytest.approx(0.0227501**3, rel=0.15)
    assert result.evaluations < 250
