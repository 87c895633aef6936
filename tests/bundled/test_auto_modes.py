"""`auto` with one margin that has many modes, hides one, or has no slope."""

import io
import sys

import numpy as np
import pytest
import rough_problems as rough
from awkward_systems import with_a_switch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from hard_cases import holds, is_flagged, tail
from relcore.sampling import StandardNormal
from relcore_auto._loop import loop
from relcore_auto._signs import modes

U = rc.normal(mean=0, std=1)


@pytest.fixture
def by_sign(monkeypatch):
    """The loop gives up at once, where it would take seconds to."""
    monkeypatch.setattr(loop, "_PATIENCE", (0, 0))


def one_margin(name):
    return rc.benchmark(name, **{"components": False} if rc.benchmark(name).system else {})


@pytest.mark.parametrize(
    ("name", "route"),
    {
        **dict.fromkeys(["service-life", "weakest-link", "slope", "corners"], "planes"),
        **dict.fromkeys(["k-of-n", "bundle", "network", "energy"], "cross entropy"),
        "curved-members": "sampling by sign",
    }.items(),
)
def test_many_modes(name, route, by_sign):
    problem = one_margin(name)
    result = rc.estimate(problem, rng=0)
    assert holds(result, problem.reference)
    assert not is_flagged(result)
    assert route in result.route
    assert result.evaluations < 35_000
    assert route != "planes" or "components" in str(result)


@pytest.mark.parametrize(
    "problem",
    [
        rough.unlike_units(),
        rough.unlike_units_in_16(),
        rough.accident(),
        *(rough.rough_plane(form, 15) for form in rough.FORMS),
        *map(rough.generate_rough, (22, 40, 43)),
    ],
    ids=lambda problem: problem.name,
)
def test_hidden_and_rough_modes(problem):
    result = rc.estimate(problem, rng=0)
    assert holds(result, problem.reference)
    assert (is_flagged(result), result.evaluations < 13_000) == (False, True)


@pytest.mark.parametrize("name", ["corners", "k-of-n"])
@pytest.mark.long
def test_modes_that_no_model_holds_are_not_lost(name):
    problem = one_margin(name)
    result = rc.estimate(problem, rng=0)
    assert (holds(result, problem.reference), is_flagged(result)) == (True, False)


def test_falls_back_to_subset_simulation_whatever_the_unit_of_g(by_sign):
    def model(x):  # Steps give no slope, and no few directions lead to failure.
        return 1e6 * np.ceil(3 * (6.6 - np.linalg.norm(x[:, :14], axis=1)))

    result = rc.estimate(rc.Problem(model, 150), rng=0, target_cov=0.15)
    assert (result.route, result.status) == ("subset", "converged")
    assert holds(result, stats.chi(14).sf(6.6))


@pytest.mark.long
def test_a_mode_without_a_slope_beside_planes():
    result = rc.estimate(rc.Problem(lambda x: with_a_switch(x).min(axis=1), 7), rng=0)
    assert holds(result, 5 * tail(4.4) + tail(4.2))


@pytest.mark.parametrize("seed", [3, 7, 8])
def test_a_mode_of_invalid_runs_beside_many_planes(seed, by_sign):
    problem = rc.Problem(
        lambda x: np.where(x[:, 0] < -4, np.nan, (4.3 - x).min(axis=1)), 20, on_invalid="fail"
    )
    assert holds(rc.estimate(problem, rng=seed), 20 * tail(4.3) + tail(4))


@pytest.mark.parametrize("chances", [[0.5, 1e-9, 0.5 - 1e-9], [1e-9, 0.5, 0.5 - 1e-9]])
def test_a_rare_value_is_visited_wherever_it_lies(chances):
    rare = chances.index(1e-9)
    inputs = {"state": stats.rv_discrete(values=([0, 1, 2], chances)), "a": U, "b": U}
    problem = rc.Problem(lambda state, a, b: np.where(state == rare, -a, 6.2 - b), inputs)
    assert holds(rc.estimate(problem, rng=0), 0.5e-9 + tail(6.2))


def test_the_modes_that_were_not_found_are_in_the_answer(monkeypatch, by_sign):
    """A search that stops at once has found about two thirds of them."""
    monkeypatch.setattr(modes, "_NEGLIGIBLE", 100)
    monkeypatch.setattr(modes, "_ROUND_FAILURES", 30)
    monkeypatch.setattr(modes, "_PER_PLANE", 0.1)
    problem = one_margin("weakest-link")
    result = rc.estimate(problem, rng=0, max_evaluations=12_000)
    assert max(step.get("remainder", 0) for step in result.history) > 0.1
    assert (result.cov > 0.1, holds(result, problem.reference, 0.95)) == (True, True)


@pytest.mark.parametrize(("beta", "dim"), [(-3, 2), (-9, 2), (-4, 30)])
def test_nearly_certain_failure_has_its_index(beta, dim):
    result = rc.estimate(rc.benchmark("linear", beta=beta, dim=dim), rng=0)
    assert (result.beta, is_flagged(result)) == (pytest.approx(beta, abs=0.06), False)
    assert beta == -9 or holds(result, tail(beta))
    assert beta == -9 or result.interval()[1] < 1


def test_where_every_draw_fails_the_index_is_a_bound():
    result = rc.estimate(rc.Problem(lambda x: -np.ones(len(x)), 2), rng=0)
    assert result.probability == 1
    assert result.beta == pytest.approx(-stats.norm.ppf(result.interval()[0]))


def test_a_costly_route_says_so_beforehand(monkeypatch, by_sign):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    result = rc.estimate(one_margin("service-life"), rng=0, progress=True)
    assert "of roughly" in terminal.getvalue()
    expected = [x["expected_evaluations"] for x in result.history if "expected_evaluations" in x]
    assert expected[-1] == pytest.approx(result.evaluations, rel=0.5)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_histograms_are_the_density_of_their_draws(seed, dimension):
    rng = np.random.default_rng(seed)
    points = rng.normal(rng.uniform(-1, 1, dimension), 1.5, (400, dimension))
    density = rc.fitter("histograms").fit(rc.WeightedSample.equal(points), rng)
    drawn = density.sample(20_000, rng)
    weights = np.exp(StandardNormal(dimension).logpdf(drawn) - density.logpdf(drawn))
    assert weights.mean() == pytest.approx(1, abs=4.5 * weights.std() / 20_000**0.5)


def test_like_inputs_share_a_histogram():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((60, 40))
    points[np.arange(60), rng.integers(1, 20, 60)] = 5.1
    points[:, 0] -= 3
    drawn = rc.fitter("histograms").fit(rc.WeightedSample.equal(points), rng).sample(5000, rng)
    assert (drawn[:, 1:20] > 5).mean(axis=0).min() > 0.01
    assert drawn[:, 0].mean() == pytest.approx(-3, abs=0.4)
