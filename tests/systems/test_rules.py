"""What a system's model may return, and what `system` may say."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import relcore as rc
from hard_cases import holds, tail
from relcore._evaluation.door import limit_state_of
from relcore.testing import checks

PLAIN = rc.method("monte-carlo", samples=4000)


def named(x):
    return {"a": 1 - x[:, 0], "b": 1e9 * (1 - x[:, 1:])}


def run(function, system="series", **options):
    return rc.estimate(rc.Problem(function, 3, system=system, **options), PLAIN, rng=0)


P = tail(1)


@pytest.mark.parametrize(
    ("system", "reference"),
    [
        ("series", 1 - (1 - P) ** 3),
        ("parallel", P**3),
        (2, 3 * P**2 - 2 * P**3),
        ([["a", "b[0]"], ["b[1]"]], P + P**2 - P**3),
        ([[0, 1], [2]], P + P**2 - P**3),
    ],
)
def test_each_rule(system, reference):
    result = run(named, system)
    assert holds(result, reference)
    assert list(result.components) == ["a", "b[0]", "b[1]"]


@pytest.mark.parametrize(
    ("function", "vectorized", "names"),
    [
        (lambda x: 1 - x, True, [0, 1, 2]),
        (lambda x: list(1 - x), False, [0, 1, 2]),
        (lambda x: {"a": 1 - x[0], "b": 1 - x[1:]}, False, ["a", "b[0]", "b[1]"]),
        (lambda x: pd.DataFrame(1 - x, columns=list("pqr")), True, list("pqr")),
    ],
)
def test_each_form_gives_one_answer(function, vectorized, names):
    result = run(function, vectorized=vectorized)
    assert (result.probability, list(result.components)) == (run(named).probability, names)


def test_the_keys_may_come_in_any_order():
    def shuffled(x):
        parts = [("a", 1 - x[0]), ("b", 9 - x[1])]
        return dict(parts if x[2] > 0 else parts[::-1])

    shares = run(shuffled, vectorized=False).components
    assert (shares["a"].share, shares["b"].share) == (pytest.approx(1), 0)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ("serie", "Did you mean 'series'"),
        (0, "from 1 to"),
        (True, "must be"),
        (4, "only 3 components"),
        ([], "empty"),
        ([[]], "always fail"),
        (["a", "b"], "list of cut sets"),
        ([["aa"]], "Did you mean 'a'"),
        ([["b"]], r"name each, as 'b\[0\]'"),
        ([[3]], "from 0 to 2"),
        ([[-1]], "positions from 0"),
        (itertools.combinations(range(200), 5), "give system=k"),
    ],
)
def test_a_bad_rule(system, message):
    with pytest.raises(rc.InputError, match=message):
        run(named, system)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: np.ones(2 + (x[0] > 0)), {"vectorized": False}, "components changed"),
        (lambda x: {"ab"[int(x[0] > 0)]: 1.0}, {"vectorized": False}, "components changed"),
        (lambda x: np.ones(10_001), {"vectorized": False}, "10,000"),
        (lambda x: x.T, {}, "shape"),
        (lambda x: {1: x[:, 0]}, {}, "must be text"),
        (lambda x: {"a": x, "a[0]": x[:, 0]}, {}, "Two components"),
        (lambda x: x, {"gradient": lambda x: x}, "gradient"),
        (named, {"system": None}, 'system="series"'),
        (lambda x: x, {"system": None}, 'system="series"'),
    ],
)
@pytest.mark.parametrize("policy", ["raise", "fail"])
def test_a_bad_model(function, options, message, policy):
    with pytest.raises(rc.InputError, match=message):
        run(function, on_invalid=policy, **options)


def test_nan_in_one_component_makes_the_point_invalid():
    def partly(x):
        return {"a": 1 - x[:, 0], "b": np.where(x[:, 1] > 2, np.nan, 1.0)}

    with pytest.raises(rc.ModelError, match="component 'b'"):
        run(partly)
    assert holds(run(partly, on_invalid="fail"), 1 - (1 - P) * (1 - tail(2)))
    assert holds(run(partly, on_invalid="safe"), P * (1 - tail(2)))


def test_rows_that_mix_are_caught_in_a_small_component():
    def mixed(x):
        return {"large": 1e9 * (3 - x[:, 0]), "small": 1e-6 * (3 - x[:, 1] - x[:, 2].max())}

    with pytest.raises(rc.InputError, match="axis"):
        run(mixed)


@given(
    arrays(float, (25, 4), elements=st.floats(allow_nan=False)),
    st.sampled_from(["series", "parallel", 2, 3, [[0, 1], [1, 2, 3]]]),
)
def test_scaling_changes_no_sign(table, system):
    door = limit_state_of(rc.Problem(lambda x: table[: len(x)], 4, system=system))
    points = np.random.default_rng(0).standard_normal((25, 4))
    failed = table <= 0
    if isinstance(system, list):
        expected = np.any([failed[:, members].all(axis=1) for members in system], axis=0)
    else:
        expected = failed.sum(axis=1) >= {"series": 1, "parallel": 4}.get(system, system)
    assert list(door(points) <= 0) == list(expected)


def test_a_scheme_gets_the_components_at_no_extra_evaluation():
    door = limit_state_of(rc.Problem(named, 3, system=2))
    points = np.random.default_rng(0).standard_normal((30, 3))
    table = door.components(points)
    margins = door.margin(table)
    assert (door.has_components(), door.system.least, door.evaluations) == (True, 2, 30)
    np.testing.assert_array_equal(margins, door(points))
    np.testing.assert_allclose(door.jacobian(points[0], table[0]), -np.diag([1, 1e9, 1e9]), 1e-6)
    with pytest.raises(rc.PluginError, match="has_components"):
        limit_state_of(rc.benchmark("linear")).components(np.zeros((1, 2)))


def test_the_kit_passes_a_system():
    for check in checks(rc.Problem(named, 3, system="series")):
        assert check() is None
