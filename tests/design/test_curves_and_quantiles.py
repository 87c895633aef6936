import numpy as np
import pytest
from design_jobs import JOBS, LEVELS, levee, levee_exact
from scipy import special, stats

import relcore as rc

N = rc.normal(mean=0, std=1)


def holds(curve, exact):
    low, high = curve.interval(0.9999)
    return bool(((low <= exact) & (exact <= high)).all())


@pytest.mark.long
def test_the_levee():
    published = [1.23369e-3, 5.78705e-3, 2.80713e-2, 0.131964, 0.499977, 0.971679]
    assert levee_exact(np.arange(-2, 9, 2)) == pytest.approx(published, 1e-5)
    curve, errors, _ = JOBS["curve"](rng=1)
    assert (curve.status, curve.warnings) == ("converged", [])
    assert curve.evaluations < 1000
    assert (np.diff(curve.probability) >= 0).all()
    assert holds(curve, levee_exact(LEVELS))
    assert np.abs(errors).max() < 0.12
    whole = rc.estimate(
        levee(rc.exponential(mean=1.5, lower=0.5)), "monte-carlo", rng=0, target_cov=0.02
    )
    assert whole.probability == pytest.approx(0.0301699, 0.08)


@pytest.mark.parametrize(
    ("problem", "method", "factor"),
    [
        (lambda t: rc.Problem(lambda x: x, {"x": rc.normal(mean=t, std=1)}), "subset", 1),
        (lambda t: rc.Problem(lambda x: t - abs(x.sum(axis=1)) / 40**0.5, 40), "subset", 2),
        (rc.Problem(lambda t, u, v: np.sign(t - u), {"t": 1, "u": N, "v": N}), "monte-carlo", 1),
        (
            rc.Problem(
                lambda t, u, v: np.c_[t - u, 1e-6 * (t + u)],
                {"t": 1, "u": N, "v": N},
                system="series",
            ),
            "auto",
            2,
        ),
        (
            rc.Problem(lambda t, u, v: t - u, {"t": 1, "u": N, "v": N}, likelihood=lambda u: u > 0),
            "subset",
            2,
        ),
    ],
    ids=["function", "many inputs", "pass or fail", "system", "observed"],
)
def test_a_falling_curve_in_any_order(problem, method, factor):
    values = [3, 1, 2.01, 2, 2.5, 2]
    curve = rc.curve(problem, {"t": values}, method=method, rng=0, target_cov=0.1)
    assert (curve.x.tolist(), curve.status) == (values, "converged")
    assert holds(curve, factor * special.ndtr(-np.array(values)))
    assert curve.probability[2] <= curve.probability[3] == curve.probability[5]


def test_a_resonance_between_the_ends_is_not_passed_over():
    def height(t):
        return 2.5 - 0.1 * t - 0.8 * np.exp(-((t - 3) ** 2) * 9)

    problem = rc.Problem(lambda t, u: height(t) - u, {"t": 0, "u": N})
    curve = rc.curve(problem, {"t": range(7)}, method="monte-carlo", rng=0, target_cov=0.1)
    assert holds(curve, special.ndtr(-height(np.arange(7))))
    assert "not monotone in t" in curve.warnings[0]


def test_values_at_which_nothing_fails():
    problem = rc.Problem(lambda t, u: t - u, {"t": 0, "u": rc.uniform(lower=0, upper=1)})
    values = [0.5, 0.9, 0.99, 1.1, 1.2, 1.3]
    curve = rc.curve(problem, {"t": values}, method="subset", rng=0)
    assert holds(curve, np.clip(1 - np.array(values), 0, 1))
    assert curve.status == "converged"
    assert any(x.startswith("At t = 1.") for x in curve.warnings)
    assert (curve.interval()[1][3:] < 0.02).all()


def test_an_approximation_has_a_run_for_each_value():
    curve = rc.curve(
        rc.Problem(lambda t, u: t - u, {"t": 0, "u": N}), {"t": [-1, 3]}, method="form"
    )
    assert curve.beta == pytest.approx([-1, 3])
    assert len(curve.warnings) == 1


def test_a_quantile_with_two_failure_regions():
    found, error, _ = JOBS["quantile, two sides"](rng=1)
    low, high = found.interval()
    assert (found.status, found.warnings) == ("converged", [])
    assert found.evaluations < 500
    assert abs(error) < 0.01
    assert 0.01 < high - low < 0.12


@pytest.mark.parametrize(
    ("probability", "method", "options"),
    [
        (1 - 1e-4, "subset", {}),
        (0.3, "auto", {}),
        (1e-3, "ice", {}),
        (1e-3, "subset", {"likelihood": lambda x: x[:, 2] > 0}),
    ],
)
def test_a_quantile_of_either_tail_by_any_method(probability, method, options):
    problem = rc.Problem(
        lambda x: x[:, 0] + x[:, 1], [rc.gamma(mean=3, std=3**0.5)] * 2 + [N], **options
    )
    found = rc.quantile(problem, probability, method=method, rng=0, target_cov=0.08)
    low, high = found.interval(0.999)
    assert found.status == "converged"
    assert 0.8 * found.value < low < stats.gamma.ppf(probability, 6) < high < 1.2 * found.value


def test_quantiles_of_steps_and_by_an_approximation():
    steps = rc.Problem(lambda x: np.floor(x[:, 0]), 2)
    assert rc.quantile(steps, 0.005, method="monte-carlo", rng=0).interval() == (-3, -3)
    smooth = rc.Problem(lambda x: np.exp(x[:, 0]), 2)
    assert rc.quantile(smooth, special.ndtr(3), method="form").value == pytest.approx(
        np.exp(3), 1e-4
    )
