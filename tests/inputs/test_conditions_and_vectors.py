import math
import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_jobs import JOBS
from scipy import special, stats

import relcore as rc
from relcore._inputs.assembly import build_inputs

N, X = rc.normal(mean=0, std=1), np.linspace(0, 4, 5)


def rough(distance):
    return np.exp(-distance / 2)


def smooth(distance):
    return np.exp(-((distance / 10) ** 2))


EVERYTHING = build_inputs(
    {
        "late": rc.conditional(lambda T, k, spare=2: rc.weibull(mean=T + k, cov=0.1 + 0.1 / T)),
        "H": rc.maximum(rc.lognormal(mean=2, cov=0.2), 50),
        "W": rc.maximum(rc.gumbel(mean=2, cov=0.2), 50),
        "T": rc.conditional(lambda H: rc.lognormal(median=4 + 0.7 * H, cov=0.1)),
        "k": 3,
        "cut": rc.truncated(rc.conditional(lambda H: stats.logistic(H, 2)), lower=0),
        "mix": rc.conditional(lambda H: rc.mixture([N, rc.normal(mean=H, std=2)], [0.7, 0.3])),
        "years": rc.repeated(rc.conditional(lambda H: rc.gumbel(mean=H, std=1)), 3),
        "after": rc.conditional(lambda years: rc.normal(mean=years.mean(axis=1), std=1)),
        "soil": rc.field(rc.mixture([N, rc.normal(mean=2, std=1)], [0.5, 0.5]), X, rough),
        "trend": rc.field(rc.lognormal(mean=1 + X, cov=0.2), X, rough),
        "a": N,
        "b": rc.lognormal(mean=1, cov=0.3),
    },
    {("a", "b"): 0.4},
    [
        rc.copula("gumbel", ["W", "H"], kendall=0.4),
        rc.copula("gaussian", ["soil", "trend"], parameter=-0.5),
    ],
)


@settings(max_examples=4)
@given(st.integers(0, 999))
def test_all_kinds_together_have_an_inverse_and_a_gradient(seed):
    points, weights, move = np.random.default_rng(seed).standard_normal(
        (3, 3, EVERYTHING.dimension)
    )
    points[0] *= 3
    assert EVERYTHING.to_standard(EVERYTHING.to_physical(points)) == pytest.approx(points, abs=1e-6)
    ahead, behind = (EVERYTHING.to_physical(points + s * 1e-5 * move) for s in (1, -1))
    expected = (weights * (ahead - behind)).sum(axis=1) / 2e-5
    assert (EVERYTHING.pull_back(points, weights) * move).sum(axis=1) == pytest.approx(
        expected, 1e-4, 1e-4
    )


@pytest.mark.parametrize("family", [stats.norm, stats.logistic, stats.maxwell, stats.moyal])
def test_a_conditional_law_of_scipys_is_exact_in_both_tails(family):
    inputs = build_inputs({"m": N, "x": rc.conditional(lambda m: family(scale=np.exp(m)))}, None)
    x = inputs.to_physical(np.array([[1.0, -8.5], [-2, 8.5]]))[:, 1]
    tails = [family.cdf(x[0] / math.e), family.sf(x[1] * math.e**2)]
    assert tails == pytest.approx([special.ndtr(-8.5)] * 2, 1e-5, 0)


def test_a_condition_on_constants_is_a_plain_law():
    law = rc.conditional(lambda d: rc.normal(mean=d, std=0.5))
    inputs = build_inputs({"d": 3, "x": law, "y": N}, {("x", "y"): 0.5})
    assert inputs.to_physical(np.array([[2.0, 0]])).tolist() == [pytest.approx([4, 1])]
    assert law.ppf(0.5, d=[1, 2]).tolist() == [1, 2]


def test_a_point_where_the_law_does_not_exist_is_invalid():
    inputs = {
        "m": rc.normal(mean=2, std=1),
        "R": rc.conditional(lambda m: rc.lognormal(mean=m, cov=0.1)),
    }
    with pytest.raises(rc.ModelError, match=r"m = -.*input 'R' has no law there \(the mean must"):
        rc.estimate(rc.Problem(lambda m, R: R, inputs), "monte-carlo", rng=1, target_cov=0.1)
    problem = rc.Problem(lambda m, R: np.ones_like(R), inputs, on_invalid="fail")
    low, high = rc.estimate(problem, "monte-carlo", rng=1, target_cov=0.1).interval(0.999)
    assert low < special.ndtr(-2) < high


def test_a_smooth_field_keeps_the_dimensions_that_it_needs():
    points = np.linspace(0, 50, 201)
    field = rc.field(N, points, smooth)
    assert 10 <= field.dimension <= 16
    assert 0 < field.dropped_variance <= 1e-6
    assert rc.field(N, points, smooth, tolerance=0.01).dimension < 10
    factor = build_inputs({"S": field}, None).to_physical(np.eye(field.dimension))
    assert factor.T @ factor == pytest.approx(smooth(abs(points - points[:, None])), abs=3e-6)
    assert (rc.field(N, X, rough).dimension, rc.field(N, X, rough).dropped_variance) == (5, 0)
    assert rc.field(N, [0, 0, 9], rough).dimension == 2
    assert (
        rc.field(N, points[::8], smooth(abs(points - points[:, None]))[::8, ::8].round(3)).dimension
        < 14
    )


def test_a_model_of_gstools_with_anisotropy_and_a_nugget():
    gstools = pytest.importorskip("gstools")
    model = gstools.Exponential(dim=2, var=3, nugget=1, len_scale=[10, 1])
    inputs = build_inputs({"S": rc.field(N, [[0, 0], [5, 0], [0, 2]], model)}, None)
    factor = inputs.to_physical(np.eye(3))
    assert (factor.T @ factor)[0] == pytest.approx([1, 0.75 * math.exp(-0.5), 0.75 * math.exp(-2)])


@pytest.mark.parametrize("form", ["batch", "point", "gradient", "solver"])
def test_every_kind_of_model_takes_a_vector(form):
    inputs = {"c": 6, "S": rc.repeated(N, 3), "R": N}
    script = "print({{c}} + {{R}} - {{S[0]}} - {{S[1]}} - {{S[2]}})"
    problem = {
        "batch": lambda: rc.Problem(lambda c, S, R: c + R - S.sum(axis=1), inputs),
        "point": lambda: rc.Problem(lambda c, S, R: c + R - sum(S), inputs, vectorized=False),
        "gradient": lambda: rc.Problem(
            lambda c, S, R: c + R - S.sum(axis=1),
            inputs,
            gradient=lambda c, S, R: np.c_[c, -1 + 0 * S, 1 + 0 * R],
        ),
        "solver": lambda: rc.Problem(rc.Solver([sys.executable, "-S", "-c", script]), inputs),
    }[form]()
    result = rc.estimate(problem, "form")
    assert result.beta == pytest.approx(3, 1e-4)
    assert result.importance == pytest.approx({"S": 0.75, "R": 0.25}, 1e-3)
    assert list(result.design_point) == ["S[0]", "S[1]", "S[2]", "R"]


def test_a_single_input_that_is_no_column_is_named():
    problem = rc.Problem(lambda R, S: (R - S).min(axis=1), {"R": N, "S": rc.repeated(N, 100)})
    with pytest.raises(rc.InputError, match=re.escape("R[:, None] - S")):
        rc.estimate(problem, rng=1)


@pytest.mark.parametrize(
    "vector", [rc.repeated(N, 5), rc.field(N, X, rough)], ids=["repeats", "field"]
)
def test_a_vector_is_one_row(vector):
    problem = rc.Problem(
        lambda R, S: R - S.sum(axis=1), {"R": rc.normal(mean=12, std=2), "S": vector}
    )
    result = rc.estimate(problem, rng=1, target_cov=0.02)
    own = 5 if "repeated" in repr(vector) else rough(abs(X - X[:, None])).sum()
    std, found = math.sqrt(4 + own), result.sensitivity["S"]
    assert result.importance["S"] == pytest.approx(own / std**2, abs=0.05)
    density = stats.norm.pdf(12 / std)
    assert found.mean == pytest.approx(5 * density / std, abs=4 * found.mean_error)
    assert found.std == pytest.approx(density * 12 * own / std**3, abs=4 * found.std_error)


def test_sensitivity_under_a_copula_and_a_condition():
    def problem(mean=1.0):
        inputs = {"S": rc.gumbel(mean=mean, std=0.4), "W": rc.gumbel(mean=1, std=0.2)}
        inputs["T"] = rc.conditional(lambda S: rc.normal(mean=S, std=0.3))
        copulas = [rc.copula("clayton", ["W", "S"], kendall=0.4)]
        return rc.Problem(lambda S, W, T: 4.5 - W - T, inputs, copulas=copulas)

    result = rc.estimate(problem(), rng=1, target_cov=0.03)
    low, high = (rc.estimate(problem(m), rng=2, target_cov=0.025).probability for m in (0.7, 1.3))
    assert result.sensitivity["S"].mean / result.probability == pytest.approx(
        math.log(high / low) / 0.6, 0.15
    )
    assert "varies with other inputs" in result.sensitivity["T"].note
    assert max(result.importance, key=result.importance.get) == "S"


def test_the_page_and_the_file_of_a_field(tmp_path):
    inputs = {
        "line": rc.field(N, np.linspace(0, 20, 30), smooth),
        "area": rc.field(N, [[0, 0], [1, 0], [0, 1]], rough),
        "a": N,
        "b": rc.mixture([0, N], [0.5, 0.5]),
        "c": rc.conditional(lambda a: rc.normal(mean=a, std=1)),
    }
    problem = rc.Problem(
        lambda line, area, a, b, c: 5 - line.max(axis=1) - area.mean(axis=1) - c - b,
        inputs,
        copulas=[rc.copula("frank", ["a", "b"], kendall=0.2)],
    )
    rc.estimate(problem, "monte-carlo", rng=1, target_cov=0.05).save(tmp_path / "r.json")
    result = rc.load_result(tmp_path / "r.json")
    assert list(result.sensitivity) == list(inputs)
    assert "of the variance is dropped" in str(result)
    assert "position" in [axes.get_xlabel() for axes in result.plot_inputs().axes]
    assert all(
        text in result.to_html() for text in ("frank copula of", "at 30 points", "conditional on a")
    )


@pytest.mark.parametrize(
    ("law", "mend"),
    [
        (rc.conditional(lambda Hz: N), "Did you mean 'Hs'"),
        (rc.conditional(lambda: N), "arguments name other inputs"),
        (rc.conditional(lambda Hs: 2 * Hs), "must return a law"),
        (rc.conditional(lambda Hs: rc.normal(mean=math.exp(Hs), std=1)), "use NumPy's functions"),
        (
            rc.conditional(lambda Hs: rc.normal(mean=1, std=Hs)),
            "at the median of Hs: the deviation",
        ),
        (rc.conditional(lambda Hs: stats.norm(1, Hs - 1)), "out of range"),
        (rc.repeated(N, 2.5), "whole number"),
        (rc.repeated(N, 10**12), "at most 20,000"),
        (rc.repeated(rc.normal(mean=[1, 2], std=1), 3), "broadcasts to shape"),
        (rc.field(N, range(10**9), rough), "at most 5,000 points"),
        (rc.field(N, [], rough), "points must be"),
        (rc.field(N, X, 2.0), "function of the distance"),
        (rc.field(N, X, lambda d: 2 * rough(d)), "no covariance"),
        (rc.field(N, X, lambda d: math.exp(-d)), "one array of distances"),
        (rc.field(N, X, lambda d: 1.0 * (d < 1.5)), "not positive semi-definite"),
    ],
)
def test_a_mistake_names_the_input_and_the_mend(law, mend):
    with pytest.raises(rc.InputError, match=f"Input 'T'.*{re.escape(mend)}"):
        rc.Problem(lambda Hs, T: T, {"Hs": N, "T": law})


def test_a_cycle_of_conditions():
    inputs = {"a": rc.conditional(lambda b: N), "b": rc.conditional(lambda a: N)}
    with pytest.raises(rc.InputError, match="cycle: 'a' depends on 'b' depends on 'a'"):
        rc.Problem(lambda a, b: a, inputs)


@pytest.mark.parametrize("name", JOBS)
def test_auto_meets_the_reference(name):
    problem = JOBS[name]()
    result = rc.estimate(problem, rng=3)
    low, high = result.interval(0.999)
    assert low < problem.reference < high
    assert (result.status, result.warnings) == ("converged", [])
    if name == "load-process":
        low, high = result.first_failure.interval(0.999)
        assert (low[[40, 100]] < [1.166e-3, 3.771e-3]).all()
        assert (high[[40, 100]] > [1.166e-3, 3.771e-3]).all()


def test_form_follows_the_order_of_conditioning():
    found = [
        rc.estimate(JOBS[name](), "form") for name in ("first-order", "other-order", "sea-state")
    ]
    assert [x.probability for x in found[:2]] == pytest.approx([0.101992, 0.114125], 1e-4)
    assert found[2].beta == pytest.approx(4.02586, 1e-5)
    assert found[2].design_point == pytest.approx({"Hs": 14.329, "Tz": 13.531}, 1e-3)


def test_auto_finds_a_rare_part_between_two_common_ones():
    parts = [rc.normal(mean=mean, std=1) for mean in (0, 50, 100)]
    inputs = {"S": rc.mixture(parts, [0.5, 1e-6, 0.5]), "R": rc.normal(mean=10, std=1)}
    result = rc.estimate(rc.Problem(lambda R, S: abs(S - 50) - R, inputs), rng=1)
    assert result.probability == pytest.approx(1e-6, rel=4 * result.cov)
