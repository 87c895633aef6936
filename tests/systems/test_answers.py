"""The methods on systems, against exact answers."""

import numpy as np
import pytest
from awkward_systems import awkward_systems
from generated_systems import generate_system
from scipy import stats

import relcore as rc
from hard_cases import holds, is_flagged, tail
from relcore._plugins.registry import registry

AWKWARD = {problem.name: problem for problem in awkward_systems()}
UNITS = rc.Problem(
    lambda x: {"stress": 2e7 * (3 - x[:, 0]), "sag": 2e-3 * (3.1 - x[:, 1])}, 2, system="series"
)
ONE_REGION = {"form", "sorm", "pmc", "line-sampling"}
SAMPLERS = sorted({entry.name for entry in registry().of_kind("method")} - ONE_REGION)


@pytest.mark.parametrize("method", SAMPLERS)
def test_no_method_loses_a_mode_to_its_unit(method):
    result = rc.estimate(UNITS, method, rng=0, target_cov=0.08)
    reference = 1 - (1 - tail(3)) * (1 - tail(3.1))
    assert holds(result, reference)
    sag = result.components["sag"]
    assert sag.share == pytest.approx(tail(3.1) / reference, abs=4 * sag.share_error)
    assert sag.share_error < (0.25 if method == "ak-mcs" else 0.12)


@pytest.mark.parametrize(
    ("name", "most"),
    {
        **dict.fromkeys(["weakest-link", "slope", "first-passage"], 2000),
        **dict.fromkeys(["service-life", "k-of-n", "corners", "mixed-units"], 2500),
        "curved-members": 5000,
        "yielding": 30_000,
    }.items(),
)
def test_auto_on_the_catalogue(name, most):
    problem = rc.benchmark(name)
    result = rc.estimate(problem, rng=0)
    assert not is_flagged(result)
    assert result.evaluations < most
    assert holds(result, problem.reference)


@pytest.mark.parametrize(
    "problem",
    [*map(generate_system, range(12)), *map(AWKWARD.get, ["norms", "shared load", "rounded"])],
    ids=lambda problem: problem.name,
)
@pytest.mark.long("norms", "shared load")
def test_auto_on_components_that_are_no_planes(problem):
    result = rc.estimate(problem, rng=0, target_cov=0.03)
    assert not is_flagged(result)
    assert "tested" in result.route or problem.name in ("norms", "shared load")
    assert holds(result, problem.reference)


def test_auto_keeps_a_component_that_fails_all_round():
    result = rc.estimate(AWKWARD["bowl"], rng=0)
    assert holds(result, AWKWARD["bowl"].reference)
    assert result.components[1].share == pytest.approx(0.68, abs=0.12)


@pytest.mark.parametrize("name", ["bowl among planes", "a switch among planes"])
def test_auto_keeps_a_component_that_no_plane_describes(name):
    result = rc.estimate(AWKWARD[name], rng=0, target_cov=0.1)
    assert holds(result, AWKWARD[name].reference)


def test_first_failure_gives_each_year():
    result = rc.estimate(AWKWARD["degrading"], rng=0)
    curve, years = result.first_failure, np.array([1, 10, 25, 50])
    low, high = (limit[years - 1] for limit in curve.interval(0.999))
    exact = np.array([6.36494e-6, 8.53290e-5, 3.68425e-4, 2.11935e-3])
    assert list(curve.x[years - 1]) == list(years)
    assert ((low < exact) & (exact < high)).all()
    assert (high[1:] < 6 * low[1:]).all()
    assert (np.diff(curve.probability) >= 0).all()
    assert [x[-1] for x in curve.interval()] == pytest.approx(result.interval())
    assert curve.beta[-1] == pytest.approx(result.beta)


def test_only_a_series_has_a_first_failure():
    parallel = rc.estimate(rc.Problem(lambda x: 2 - x, 2, system="parallel"), rng=0)
    assert parallel.first_failure is None
    assert [x.share for x in parallel.components.values()] == pytest.approx([1, 1])
    assert rc.estimate(rc.benchmark("linear"), "form", rng=0).components is None


def test_form_on_the_plastic_frame(examples):
    result = rc.estimate(rc.load_problem(examples / "frame.toml"), "form", rng=0)
    betas = [x.beta for x in result.components.values()]
    assert betas == pytest.approx([2.81718, 4.01286, 2.71538], abs=1e-4)
    assert result.probability == pytest.approx(4.42212e-3, rel=2e-3)
    assert result.evaluations <= 51


@pytest.mark.parametrize(("system", "exact"), [("series", 1.84993e-2), ("parallel", 2.39647e-4)])
def test_where_form_is_poor(system, exact):
    uniform = stats.uniform(-1, 2)
    problem = rc.Problem(
        lambda a, b, c: np.column_stack([1.9 - a - b, 1.85 - 1.5 * b - 0.5 * c]),
        {"a": uniform, "b": uniform, "c": rc.normal(mean=0.1, std=0.8)},
        system=system,
    )
    assert holds(rc.estimate(problem, rng=0), exact)
    approximation = rc.estimate(problem, "form", rng=0)
    assert approximation.warnings
    assert system == "parallel" or approximation.probability == pytest.approx(2.755e-2, rel=3e-3)


@pytest.mark.parametrize("name", ["k-of-n", "corners"])
def test_form_is_exact_for_planes(name):
    problem = rc.benchmark(name)
    assert rc.estimate(problem, "form", rng=0).probability == pytest.approx(problem.reference, 3e-3)


@pytest.mark.parametrize("name", ["service-life", "k-of-n", "corners", "mixed-units"])
def test_both_forms_fail_at_the_same_points(name):
    from relcore._evaluation.door import limit_state_of

    whole, single = (limit_state_of(rc.benchmark(name, components=x)) for x in (True, False))
    points = 2 * np.random.default_rng(0).standard_normal((500, rc.benchmark(name).dimension))
    assert 0 < np.count_nonzero(whole(points) <= 0) < 500
    np.testing.assert_array_equal(whole(points) <= 0, single(points) <= 0)


def test_a_component_that_only_passes_or_fails():
    """Its two values are no distances from its boundary."""
    problem = rc.Problem(
        lambda x: np.c_[3.5 - x.sum(axis=1), np.where(x[:, 1] < 1, -1.0, 1.0)], 2, system="parallel"
    )
    grid = np.linspace(-8, 1, 9001)
    exact = np.trapezoid(stats.norm.pdf(grid) * stats.norm.sf(3.5 - grid), grid)
    results = [rc.estimate(problem, rng=seed) for seed in range(2)]
    assert np.mean([x.probability for x in results]) == pytest.approx(exact, 0.05)
    assert max(x.evaluations for x in results) < 1000
