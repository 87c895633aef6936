import numpy as np
import pytest
from scipy import stats

import relcore as rc


def paraboloid(kappa, sign=1, **options):
    return rc.Problem(
        lambda u: sign * (3 - u[:, 2] + 0.2 * u[:, 0] ** 2 + kappa * u[:, 1] ** 2 / 2), 3, **options
    )


CORRELATED = rc.Problem(
    lambda X1, X2, X3: 1 - X2 / (1000 * X3) - (X1 / (200 * X3)) ** 2,
    {
        "X1": rc.lognormal(mean=500, std=100),
        "X2": rc.normal(mean=2000, std=400),
        "X3": rc.uniform(mean=5, std=0.5),
    },
    correlation=[[1, 0.3, 0.2], [0.3, 1, 0.2], [0.2, 0.2, 1]],
)


@pytest.mark.parametrize(
    ("problem", "calls", "curvatures", "expected"),
    [
        (CORRELATED, 180, [-0.0414, 0.3646], [3.2211e-2, 3.1139e-2, 3.0661e-2]),
        (paraboloid(-0.2), 30, [-0.2, 0.4], [1.4390e-3, 1.5146e-3, 1.4453e-3]),
    ],
)
def test_the_three_formulas_within_pystras_calls(problem, calls, curvatures, expected):
    for formula, probability in zip(("breitung", "hohenbichler", "tvedt"), expected, strict=True):
        result = rc.estimate(problem, rc.method("sorm", formula=formula), rng=0)
        assert result.probability == pytest.approx(probability, 1e-3)
        assert result.curvatures == pytest.approx(curvatures, abs=2e-3)
        assert result.evaluations <= calls
        assert result.beta == pytest.approx(stats.norm.isf(probability), 3e-4)
    again = rc.Result.from_dict(result.to_dict())
    assert (again.alpha, again.curvatures.tolist()) == (result.alpha, result.curvatures.tolist())


@pytest.mark.parametrize(
    ("formula", "probability", "word"),
    [
        ("breitung", 4.5505e-3, "poor"),
        ("hohenbichler", 2.20795e-3, "undefined"),
        ("tvedt", 2.20795e-3, "undefined"),
    ],
)
def test_a_formula_that_does_not_hold_says_so(formula, probability, word):
    result = rc.estimate(paraboloid(-0.32), rc.method("sorm", formula=formula), rng=0)
    assert result.probability == pytest.approx(probability, 1e-3)
    assert word in result.warnings[0]


def test_a_saddle_is_left():
    result = rc.estimate(paraboloid(-0.6), "sorm", rng=0)
    assert np.hypot(*list(result.design_point.values())[1:]) == pytest.approx(65**0.5 / 3, 1e-3)


def test_an_origin_that_fails_and_a_supplied_gradient():
    turned = rc.estimate(paraboloid(-0.2, -1), "sorm", rng=0)
    assert 1 - turned.probability == pytest.approx(1.4390e-3, 1e-3)
    assert turned.curvatures == pytest.approx([-0.4, 0.2], abs=1e-3)
    assert turned.alpha["x[2]"] == pytest.approx(1)
    exact = paraboloid(-0.2, gradient=lambda u: u * [0.4, -0.2, 0] - [0, 0, 1])
    assert rc.estimate(exact, "sorm", rng=0).curvatures == pytest.approx([-0.2, 0.4])
    assert rc.estimate(rc.Problem(lambda u: 2 - u[:, 0], 1), "sorm").beta == pytest.approx(2)


def test_refusals():
    with pytest.raises(rc.InputError, match="a system has corners"):
        rc.estimate(rc.Problem(lambda u: 3 - u, 2, system="series"), "sorm")
    with pytest.raises(rc.InputError, match="breitung, hohenbichler or tvedt"):
        rc.method("sorm", formula="other")
