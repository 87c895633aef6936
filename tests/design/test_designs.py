"""`solve`, `optimize`, and the factors of a design rule."""

import re

import numpy as np
import pytest
from design_jobs import JOBS, R, column, one_code, one_load, three_constraints, two_loads
from scipy import special

import relcore as rc

N = rc.normal(mean=0, std=1)


def along(height, **options):
    """β is `height` of the parameter."""
    return rc.Problem(
        lambda t, u, v: height(t) - (u + v) / 2**0.5, {"t": 0.0, "u": N, "v": N}, **options
    )


@pytest.mark.parametrize(
    ("cov", "z", "alpha", "factors"),
    [
        (0.2, 11.2555, [0.6052, -0.1027, -0.7894], [1.1026, 1.0390, 1.2777]),
        (0.4, 15.5814, [0.4619, -0.0522, -0.8854], [1.0166, 1.0198, 1.6070]),
    ],
)
def test_partial_factors(cov, z, alpha, factors):
    design = rc.solve(problem := one_load(cov), {"z": (5, 20)}, beta=3.8, method="form", rng=0)
    given = {"R": R.ppf(0.05), "G": 2, "Q": problem.inputs["Q"].ppf(0.98)}
    assert design.values["z"] == pytest.approx(z, 2e-5)
    assert list(design.result.alpha.values()) == pytest.approx(alpha, abs=1e-3)
    assert list(design.result.partial_factors(given).values()) == pytest.approx(factors, 1e-3)
    assert design.interval("z") == (5, 20)


def test_combination_factors():
    first, second = (
        rc.solve(two_loads(k), {"z": (1, 6)}, beta=4.3, method="form", rng=0) for k in (1, 2)
    )
    assert [first.values["z"], second.values["z"]] == pytest.approx([3.04313, 3.04771], 2e-5)
    assert second.result.combination_factors({"Q1": first.result})["Q1"] == pytest.approx(
        0.9319, 2e-3
    )
    assert first.result.combination_factors({"Q2": second.result})["Q2"] == pytest.approx(
        0.8982, 2e-3
    )
    with pytest.raises(rc.InputError, match="need a design point"):
        rc.estimate(along(lambda t: 1), "monte-carlo", rng=0).partial_factors({"u": 1})


def test_one_code_for_many_designs():
    assert one_code("form", rng=0) == pytest.approx([1.2036, 1.5401], 1e-3)


@pytest.mark.parametrize(
    ("name", "most", "error"),
    [
        ("solve, Q1 leads", 400, 0.01),
        ("three constraints", 800, 0.005),
        ("column", 800, 0.005),
    ],
)
@pytest.mark.long("three constraints")
def test_the_reference_is_met_and_confirmed_by_a_fresh_run(name, most, error):
    design, found, _ = JOBS[name](rng=1)
    assert (design.status, design.warnings) == ("converged", [])
    assert abs(found) < error
    assert design.evaluations < most
    assert design.result.beta == pytest.approx(design.targets[0], abs=0.08)
    low, high = design.interval(key := next(iter(design.values)))
    assert design.values[key] * 0.98 < low < high < design.values[key] * 1.02


def test_form_finds_its_own_optimum():
    ranges = {"d1": (0, 10), "d2": (0, 10)}
    design = rc.optimize(
        lambda d1, d2: d1 + d2, three_constraints(), ranges, beta=3, method="form", rng=0
    )
    assert list(design.values.values()) == pytest.approx([3.43908, 3.28658], 1e-4)


def test_an_optimum_on_one_curved_constraint():
    problem = rc.Problem(lambda a, b, u: np.log(a * b) - u, {"a": 1.0, "b": 1.0, "u": N})
    design = rc.optimize(
        lambda a, b: a + 4 * b,
        problem,
        {"a": (1, 30), "b": (1, 30)},
        beta=3,
        method="subset",
        rng=0,
    )
    assert design.status == "converged"
    assert design.cost == pytest.approx(4 * np.exp(1.5), 0.03)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (along(lambda t: t), "ice"),
        (along(lambda t: t), "sorm"),
        (lambda t: rc.Problem(lambda x: x, {"x": rc.normal(mean=t, std=1)}), "subset"),
        (
            rc.Problem(
                lambda x: x, {"t": 1, "x": rc.conditional(lambda t: rc.normal(mean=t, std=1))}
            ),
            "form",
        ),
        (rc.Problem(lambda t, u: np.sign(t - u), {"t": 1, "u": N}), "monte-carlo"),
        (
            rc.Problem(
                lambda t, u, v: {"a": 1e6 * (t - u), "b": 9 - v},
                {"t": 1, "u": N, "v": N},
                system="series",
            ),
            "subset",
        ),
        (along(lambda t: t, likelihood=lambda u, v: u > v), "monte-carlo"),
    ],
    ids=["ice", "sorm", "function", "conditional", "pass or fail", "system", "observed"],
)
def test_any_method_and_any_kind_of_problem(problem, method):
    design = rc.solve(problem, {"t": (0, 3.5)}, probability=special.ndtr(-2), method=method, rng=0)
    low, high = design.interval("t", 0.999)
    assert design.status == "converged"
    assert design.values["t"] == pytest.approx(2, abs=0.08)
    assert low < 2 < high


def test_a_flat_beta_has_a_wide_interval_and_says_so():
    design = rc.solve(
        along(lambda t: 1.9 + 0.1 * t), {"t": (0, 3)}, beta=2, method="monte-carlo", rng=1
    )
    low, high = design.interval("t")
    assert high - low == pytest.approx(0.83, abs=0.25)
    assert "hardly depends on t" in design.warnings[0]


@pytest.mark.parametrize("method", ["form", "subset"])
@pytest.mark.parametrize(
    ("height", "beta", "nearest", "word"),
    [
        (lambda t: t, 3, 2, "lower"),
        (lambda t: 3 - t / 2, 1, 2, "higher"),
        (lambda t: 2 - (t - 0.8) ** 2, 3, 0.8, "lower"),
    ],
)
def test_a_target_out_of_reach(method, height, beta, nearest, word):
    design = rc.solve(along(height), {"t": (0, 2)}, beta=beta, method=method, rng=0)
    assert design.status == "unreachable"
    assert design.values["t"] == pytest.approx(nearest, abs=0.2)
    assert re.search(f"No t from 0 to 2 gives.*it is {word}", design.warnings[0])


def test_a_response_that_is_not_monotone():
    design = rc.solve(
        along(lambda t: 3 - (t - 1.5) ** 2), {"t": (0, 3.2)}, beta=2, method="subset", rng=0
    )
    assert design.values["t"] == pytest.approx(0.5, abs=0.05)
    assert re.search("not monotone in t.*others may meet it", design.warnings[0])


def test_no_design_within_the_ranges():
    ranges = {"b": (150, 200), "h": (150, 200)}
    design = rc.optimize(lambda b, h: b * h, [column()], ranges, beta=2, method="form", rng=0)
    assert (design.status, list(design.values.values())) == (
        "unreachable",
        pytest.approx([200, 200]),
    )


@pytest.mark.parametrize("budget", [5, 60])
def test_the_budget_is_that_of_the_whole_question(budget):
    problem, options = along(lambda t: t), {"max_evaluations": budget, "rng": 0}
    for answer in (
        rc.solve(problem, {"t": (1, 4)}, beta=3, **options),
        rc.optimize(lambda t: t, [problem], {"t": (1, 4)}, beta=3, **options),
        rc.curve(problem, {"t": [3, 4]}, **options),
        rc.quantile(problem, 1e-4, **options),
    ):
        assert (answer.status, answer.evaluations <= budget) == ("budget-exhausted", True)
        assert "Raise max_evaluations" in str(answer)
        assert answer.to_dict()["status"] == answer.status


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: rc.solve(p, {"u": (0, 1)}, beta=3), "'u' is a random input"),
        (lambda p: rc.solve(p, {"tt": (0, 1)}, beta=3), "Did you mean 't'"),
        (lambda p: rc.solve(p, {"t": (1, 0)}, beta=3), "upper end of 't' must be above 1"),
        (lambda p: rc.solve(p, {"t": 1}, beta=3), "its two ends"),
        (lambda p: rc.solve(p, {"t": (0, 1)}), "exactly one of beta and probability"),
        (lambda p: rc.solve(p, {"t": (0, 1), "s": (0, 1)}, beta=3), "one parameter"),
        (lambda p: rc.solve(lambda t: t, {"t": (0, 1)}, beta=3), "must return a relcore.Problem"),
        (lambda p: rc.solve(lambda s: p, {"t": (0, 1)}, beta=3), "takes 's'"),
        (
            lambda p: rc.optimize(lambda t: np.nan, [p], {"t": (0, 1)}, beta=3),
            "The cost at t = 0.5",
        ),
        (lambda p: rc.optimize(abs, [p], {"t": (0, 1)}, beta=[3, 2]), "one for each of the 1"),
        (lambda p: rc.curve(p, {"t": []}), "1 to 1,000 values"),
        (lambda p: rc.curve(p, {"t": [1, np.nan]}), "must be finite"),
        (lambda p: rc.quantile(p, 1), "below 1"),
        (lambda p: rc.quantile(along(abs, system="series"), 0.1), "no common unit"),
    ],
)
def test_a_mistake_names_its_cause(ask, message):
    with pytest.raises(rc.InputError, match=re.escape(message)):
        ask(along(lambda t: t))


@pytest.mark.parametrize(
    ("cost", "g", "ranges", "least"),
    [
        (lambda a, b: 1e4 * a + b, lambda a, b, u: a - u + 0 * b, (1, 20), [2, 1]),
        (lambda a, b: a + 2 * b, lambda a, b, u: (a * b * b - 17) / 5 - u, (1, 1000), [3, 3]),
    ],
    ids=["uneven cost", "wide ranges"],
)
def test_awkward_optima(cost, g, ranges, least):
    problem = rc.Problem(g, {"a": 1.0, "b": 1.0, "u": N})
    design = rc.optimize(cost, problem, dict.fromkeys("ab", ranges), beta=2, method="subset", rng=1)
    assert design.status == "converged"
    assert list(design.values.values()) == pytest.approx(least, 0.1)


def test_rays_follow_a_model_that_gives_only_pass_or_fail():
    problem = rc.Problem(lambda t, u, v: np.sign(t - u), {"t": 1, "u": N, "v": N})
    options = {"beta": 2, "method": "monte-carlo", "rng": 1}
    for design in (
        rc.optimize(lambda t: t, problem, {"t": (0, 5)}, **options),
        rc.solve(problem, {"t": (0, 5)}, **options),
    ):
        assert (design.status, design.warnings) == ("converged", [])
        assert design.interval("t") == pytest.approx((2, 2), abs=0.12)


def test_a_jump_across_the_target_gives_its_safe_side():
    design = rc.solve(along(np.floor), {"t": (0, 6)}, beta=2.3, method="form", rng=1)
    assert (design.status, design.result.beta) == ("stalled", pytest.approx(3))


def test_a_range_of_many_orders():
    design = rc.solve(along(np.log10), {"t": (1, 1e9)}, beta=2, method="monte-carlo", rng=1)
    assert design.interval("t") == pytest.approx((100, 100), rel=0.25)
