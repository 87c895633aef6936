"""Functions that are not what relcore assumes."""

import numpy as np
import pandas as pd
import pytest

import relcore as rc
from hard_cases import holds, tail

U = rc.normal(mean=0, std=1)
INPUTS = {
    "R": rc.normal(mean=200, std=15),
    "a": rc.normal(mean=100, std=20),
    "b": rc.normal(mean=90, std=25),
}


def by_another_column(R, a, b):
    frame = pd.DataFrame({"R": R, "a": a, "b": b}).sort_values("b")
    return frame.R - frame.a


def noisy_too(R, a, b, rng=np.random.default_rng(0)):  # noqa: B008
    return R - 1.5 * np.mean([a, b]) + 0.01 * rng.standard_normal(len(R))


MIXING = {
    "mean": lambda R, a, b: R - 1.5 * np.mean([a, b]),
    "max": lambda R, a, b: R - np.max([a, b]),
    "norm": lambda R, a, b: R - np.linalg.norm([a, b]),
    "sum": lambda R, a, b: 1.4 * R - np.sum([a, b]),
    "cumulative": lambda R, a, b: R - np.maximum.accumulate(a),
    "reversed": lambda R, a, b: (R - a)[::-1],
    "sorted": by_another_column,
    "noisy": noisy_too,
}


@pytest.mark.parametrize("method", ["auto", "subset", "monte-carlo", "form", "elliptical-mis"])
@pytest.mark.parametrize("kind", MIXING)
def test_rows_that_depend_on_each_other_are_refused(kind, method):
    problem = rc.Problem(MIXING[kind], INPUTS)
    for seed in range(3):
        try:
            result = rc.estimate(problem, method, rng=seed)
        except rc.InputError as error:
            assert "vectorized=False" in str(error)  # noqa: PT017
        else:  # A search's differences may come back in order, or be drowned in the noise.
            assert method == "form"
            right = kind == "sorted" and result.beta == pytest.approx(4)
            assert right or result.status != "converged"


def test_the_refusal_comes_early_and_leaves_nothing_false_in_the_journal(tmp_path):
    sizes = []

    def model(R, a, b):
        sizes.append(np.size(R))
        return MIXING["mean"](R, a, b)

    with pytest.raises(rc.InputError, match="depends on the others in its batch"):
        rc.estimate(rc.Problem(model, INPUTS), rng=0, journal=tmp_path / "journal")
    assert sum(sizes) < 100 + 40
    pointwise = rc.Problem(model, INPUTS, vectorized=False)
    result = rc.estimate(pointwise, rng=0, journal=tmp_path / "journal")
    assert holds(result, 2.113e-2)
    assert result.to_dict() == rc.estimate(pointwise, rng=0).to_dict()


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.full(len(x), -1.0 if (x > 4.5).any() else 1.0),
        lambda x: np.sort(np.where(x[:, 0] > 4.5, -1.0, 1.0)),
    ],
)
def test_rows_that_mix_only_at_failure_are_refused_or_flagged(model):
    try:
        said = " ".join(rc.estimate(rc.Problem(model, 2), rng=0).warnings)
    except rc.InputError as error:
        said = str(error)
    assert "vectorized=False" in said


def test_the_check_costs_four_evaluations_and_none_where_rows_cannot_mix(tmp_path):
    (tmp_path / "p.toml").write_text(
        'limit_state = "3.7 - x"\ninputs.x = { distribution = "normal", mean = 0, std = 1 }'
    )
    problems = [rc.Problem(lambda x: 3.7 - x, {"x": U}, vectorized=flag) for flag in (True, False)]
    checked, pointwise, formula = (
        rc.estimate(problem, rc.method("subset", samples=200), rng=0)
        for problem in (*problems, rc.load_problem(tmp_path / "p.toml"))
    )
    assert checked.probability == pointwise.probability == formula.probability
    assert checked.evaluations - 4 == pointwise.evaluations == formula.evaluations


def test_a_budget_that_the_first_batch_fills_is_left_to_it():
    method = rc.method("monte-carlo", samples=500)
    result = rc.estimate(rc.Problem(lambda x: 1 - x[:, 0], 1), method, rng=0, max_evaluations=500)
    assert (result.status, result.evaluations) == ("converged", 500)


@pytest.mark.parametrize(
    "noise",
    [
        lambda x, rng: 2 - x + rng.standard_normal(len(x)),
        lambda x, rng: np.sign(2 - x + rng.standard_normal(len(x))),
        lambda x, rng: 2 - x + 3 * (rng.random(len(x)) < 0.3),
    ],
    ids=["normal", "pass-fail", "now-and-then"],
)
def test_a_noisy_simulator_is_never_refused(noise):
    rng, method = np.random.default_rng(0), rc.method("monte-carlo", samples=100)
    problem = rc.Problem(lambda x: noise(x, rng), {"x": U})
    results = [rc.estimate(problem, method, rng=seed) for seed in range(150)]
    assert np.mean([result.evaluations for result in results]) < 112
    assert np.mean(["smaller batch" in str(result.warnings) for result in results]) < 0.3


def test_a_noisy_simulator_gets_its_answer():
    rng = np.random.default_rng(0)
    problem = rc.Problem(lambda x: 3 - x + 0.5 * rng.standard_normal(len(x)), {"x": U})
    result = rc.estimate(problem, "ice", rng=0)
    assert holds(result, tail(3 / 1.25**0.5))
    assert not result.warnings


def shared_iteration(x):
    root = np.ones(len(x))
    while np.abs(root**3 - np.exp(x[:, 0])).max() > 1e-3:
        root -= (root**3 - np.exp(x[:, 0])) / (3 * root**2)
    return np.e - root


@pytest.mark.parametrize(
    "model",
    [
        shared_iteration,
        lambda x: 3 - x.astype(np.float32) @ np.full(50, 50**-0.5, np.float32),
        lambda x: 3 - np.squeeze(x)[:, 0],
    ],
)
def test_no_alarm_at_rounding_or_at_code_that_cannot_take_one_row(model):
    result = rc.estimate(rc.Problem(model, 50), "subset", rng=0)
    assert holds(result, tail(3))
    assert not result.warnings


CUBE_ROOT = {
    "K": rc.normal(mean=16, std=3),
    "D": rc.normal(mean=2.1, std=0.1),
    "H": rc.gumbel(mean=3, cov=0.1333),
}


@pytest.mark.parametrize("policy", ["fail", "safe"])
def test_a_complex_number_is_an_invalid_value(policy):
    def model(K, D, H):
        return 1.2 * D * K ** (1 / 3) - H

    problem = rc.Problem(model, CUBE_ROOT, vectorized=False, on_invalid=policy)
    result = rc.estimate(problem, rc.method("auto", search=16), rng=0)  # Far enough to reach K < 0.
    assert holds(result, 5.87e-5)
    assert result.status == "converged"
    assert "no real number at K = -" in result.warnings[0]


def test_only_the_complex_rows_of_a_batch_are_invalid():
    def model(x):
        return np.emath.sqrt(x + 2) - 0.5

    with pytest.raises(rc.ModelError, match=r"no real number at x = -[2-9]"):
        rc.estimate(rc.Problem(model, {"x": U}), "monte-carlo", rng=0)
    result = rc.estimate(rc.Problem(model, {"x": U}, on_invalid="safe"), "monte-carlo", rng=0)
    assert holds(result, tail(1.75) - tail(2))


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_whole_constant_counts(vectorized):
    def model(n, x):
        return sum(1 for _ in range(n)) * n**-1 * n - x

    problem = rc.Problem(model, {"n": 4, "x": U}, vectorized=vectorized)
    assert rc.estimate(problem, "form", rng=0).beta == pytest.approx(4)
