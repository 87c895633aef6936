"""`auto` and `multifidelity-ce` with cheap models. The answer is always that of g."""

import numpy as np
import pytest
from cheap_models import hidden, noise
from scipy import special

import relcore as rc

D, BETA = 8, 3.6
AXIS = np.ones(D) / D**0.5
EXACT = special.ndtr(-BETA)


def fine(x):
    return 10 - 10 * np.exp(0.2 * (x @ AXIS - BETA))


def coarse(x):
    """Its own probability is 300 times too low."""
    return 10 - 7.5 * np.exp(0.2 * (x @ AXIS - BETA + 0.01 * x[:, 0]))


def with_cheap(*models, cost=0.02):
    return rc.Problem(fine, D, cheap=[rc.cheap(model, cost) for model in models])


def holds(result, exact=EXACT):
    low, high = result.interval(0.999)
    return low < exact < high and result.status == "converged" and result.cov <= 0.05


@pytest.fixture(scope="module")
def alone():
    return rc.estimate(rc.Problem(fine, D), rng=1)


def test_a_biased_cheap_model_saves_runs_and_leaves_no_bias(alone):
    results = [rc.estimate(with_cheap(coarse), rng=seed) for seed in range(6)]
    assert all(holds(x) and x.route == "a tested cheap model" and not x.warnings for x in results)
    error = np.mean([x.probability for x in results]) / EXACT - 1
    assert abs(error) < 3 * 0.05 / len(results) ** 0.5
    assert np.median([x.equivalent_evaluations for x in results]) < 0.85 * alone.evaluations
    assert "guided the run" in results[0].cheap_models[0].agreement
    assert "would have been found" in results[0].search


USELESS = {
    "constant": lambda x: np.ones(len(x)),
    "noise": noise,
    "wrong inputs": lambda x: fine(x) + 1.2 * x[:, 0] - 1.2 * x[:, 1],
    "nan": lambda x: np.full(len(x), np.nan),
    "infinite": lambda x: np.full(len(x), -np.inf),
}


@pytest.mark.parametrize("model", USELESS.values(), ids=USELESS)
def test_a_useless_one_is_set_aside(model):
    result = rc.estimate(with_cheap(model), rng=2)
    assert holds(result)
    assert "set aside" in result.cheap_models[0].agreement
    assert result.equivalent_evaluations - result.evaluations < 5


def test_one_of_the_wrong_sign_is_turned_over():
    result = rc.estimate(with_cheap(lambda x: -coarse(x)), rng=3)
    assert holds(result)
    assert result.route == "a tested cheap model"


def test_the_best_of_several_is_chosen_and_a_dear_one_is_left():
    models = [rc.cheap(noise, 0.001), rc.cheap(coarse, 0.02), rc.cheap(fine, 0.5)]
    result = rc.estimate(rc.Problem(fine, D, cheap=models), rng=4)
    assert holds(result)
    first, second, third = result.cheap_evaluations
    assert third == 0 < first < 10 < second
    assert "cost above" in result.cheap_models[2].agreement


@pytest.mark.parametrize("seed", [26, 37, 138])
@pytest.mark.long("26", "138")
def test_a_mode_that_only_g_has_is_found(seed):
    """These lean towards the known mode, in 30 inputs."""
    problem = hidden(seed)
    assert holds(rc.estimate(problem, rng=seed), problem.reference)


@pytest.mark.parametrize("lives", [0, 60, 150, 260])
def test_one_that_dies_midway_leaves_the_answer_right(lives):
    runs = [0]

    def dying(x):
        runs[0] += len(x)
        return coarse(x) if runs[0] < lives else 1 / 0

    result = rc.estimate(with_cheap(dying), rng=5)
    assert holds(result)
    assert any("cheap model '1' crashed" in x for x in result.warnings) == (runs[0] >= lives)


@pytest.mark.parametrize(("budget", "batch"), [(20, 1), (45, 1), (64, 16)])
def test_a_short_budget_is_kept(budget, batch):
    method = rc.method("auto", batch=batch)
    result = rc.estimate(with_cheap(coarse), method, rng=6, max_evaluations=budget)
    assert budget / 2 < result.equivalent_evaluations <= budget
    low, high = result.interval(0.999)
    assert EXACT / 10 < low < EXACT < high < 10 * EXACT


def test_a_system():
    def margins(x, shift=0.0):
        return {"a": 3.5 + shift - x[:, 0], "b": 1e6 * (3.6 - shift + x[:, 1])}

    turned = rc.cheap(lambda x: dict(reversed(margins(x, 0.5).items())), 0.01)
    result = rc.estimate(rc.Problem(margins, 4, system="series", cheap=[turned]), rng=7)
    assert holds(result, special.ndtr([-3.5, -3.6]).sum())
    assert result.route == "a tested cheap model"
    assert result.components["a"].share == pytest.approx(0.59, abs=0.1)


def test_the_design_questions():
    problem = rc.Problem(
        lambda z, u: z - u @ AXIS,
        {"z": 3.0, "u": rc.repeated(rc.normal(mean=0, std=1), D)},
        cheap=[rc.cheap(lambda z, u: 1.3 * z - u @ AXIS, 0.01)],
    )
    design = rc.solve(problem, {"z": (1, 6)}, beta=BETA, rng=8)
    quantile = rc.quantile(problem, EXACT, rng=8)
    curve = rc.curve(problem, {"z": [2.5, 3, 3.5]}, rng=8)
    assert design.values["z"] == pytest.approx(BETA, abs=0.05)
    assert quantile.value == pytest.approx(3 - BETA, abs=0.05)
    assert curve.beta == pytest.approx(curve.x, abs=0.06)
    for answer in (design, quantile, curve):
        assert answer.status == "converged"
        assert answer.cheap_evaluations[0] > answer.evaluations
        assert "guided the run" in str(answer)


def test_multifidelity_cross_entropy_spends_its_levels_on_the_cheap_model():
    problem = with_cheap(lambda x: fine(x) + 0.3, USELESS["constant"])
    plain, helped = (rc.estimate(problem, name, rng=9) for name in ("ce", "multifidelity-ce"))
    low, high = helped.interval(0.999)
    assert low < EXACT < high
    assert helped.equivalent_evaluations < 0.6 * plain.evaluations
    assert plain.cheap_evaluations == [0, 0]
    assert "set aside" in helped.cheap_models[1].agreement


def test_at_an_equal_budget_a_study_counts_the_cheap_runs():
    problem = {"name": with_cheap(coarse), "reference": EXACT}
    (cell,) = rc.compare(problem, "auto", budget=70, repeats=2, rng=10).cells
    assert cell.evaluations + 3 < cell.equivalent_evaluations <= 70
    assert (cell.relative_rmse < 0.1, cell.flagged) == (True, 0)


def test_a_raised_budget_goes_on_from_the_journal(tmp_path):
    options = {"rng": 11, "journal": tmp_path / "journal"}
    short = rc.estimate(with_cheap(coarse), max_evaluations=30, **options)
    whole = rc.estimate(with_cheap(coarse), max_evaluations=300, **options)
    assert (short.status, whole.reused_evaluations) == ("budget-exhausted", short.evaluations)
    assert holds(whole)
    assert not whole.warnings
