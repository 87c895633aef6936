"""A labelled table goes by its labels, and a factor by its sign."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import relcore as rc

N = rc.normal(mean=0, std=1)
INPUTS = dict.fromkeys("abc", N)
FRAME = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]], index=[*"abc"], columns=[*"abc"])


def beta(problem):
    return rc.estimate(problem, "form", rng=0).beta


@pytest.mark.parametrize("frame", [FRAME, FRAME.loc[[*"bca"]], FRAME.reset_index(drop=True)])
@pytest.mark.parametrize(("order", "measure"), [("cab", "parameter"), ("ba", "kendall")])
def test_a_copula(frame, order, measure):
    given = frame if measure == "parameter" else 2 / np.pi * np.arcsin(frame)
    copula = rc.copula("gaussian", [*order], **{measure: given})
    problem = rc.Problem(lambda a, b, c: 4 - a - b, INPUTS, copulas=[copula])
    assert beta(problem) == pytest.approx(4 / 3.6**0.5, rel=1e-4)


@pytest.mark.parametrize("labels", ["abd", "xyz", "aab"])
def test_other_labels_are_refused(labels):
    frame = pd.DataFrame(FRAME.values, index=[*labels], columns=[*labels])
    with pytest.raises(rc.InputError, match="label"):
        rc.Problem(
            lambda a, b, c: a, INPUTS, copulas=[rc.copula("gaussian", [*"abc"], parameter=frame)]
        )


def test_matrices_without_names_follow_their_own_labels():
    def g(x):
        return 4 - x[:, 0] - x[:, 1]

    turned, wanted = FRAME.loc[[*"bca"]], pytest.approx(4 / 3.6**0.5, rel=1e-4)
    numbered = pd.DataFrame(FRAME.values).loc[[2, 0, 1], [2, 0, 1]]
    assert beta(rc.Problem(g, [N] * 3, correlation=numbered)) == wanted
    location = pd.Series({"c": 9.0, "a": 0.0, "b": 0.0})
    assert beta(rc.Problem(g, rc.elliptical(stats.chi(3), turned, location))) == wanted
    placed = pd.DataFrame(FRAME.values, index=[5, 6, 7], columns=[5, 6, 7]).loc[
        [7, 5, 6], [7, 5, 6]
    ]
    assert beta(rc.Problem(lambda f: g(f), {"f": rc.field(N, [5, 6, 7], placed)})) == wanted


@pytest.mark.parametrize("kind", [pd.DataFrame, dict])
def test_a_gradient(kind):
    def gradient(a, b):
        return kind({"b": -2 + 0 * b, "a": -1 + 0 * a})

    result = rc.estimate(
        rc.Problem(lambda a, b: 4 - a - 2 * b, {"a": N, "b": N}, gradient=gradient), "form", rng=0
    )
    assert (result.beta, len(result.warnings)) == (pytest.approx(4 / 5**0.5), 1)


def test_a_mixture():
    weights = pd.Series({"wet": 0.1, "dry": 0.9})
    assert rc.mixture({"dry": 0, "wet": 1}, weights).cdf(0.5) == pytest.approx(0.9)
    with pytest.raises(rc.InputError, match="two mappings"):
        rc.mixture([0, 1], {0: 0.1, 1: 0.9})


def of_points(points):
    return np.exp(-cdist(points, points, "sqeuclidean") / 32)


class Kernel:
    """As scikit-learn's."""

    def __call__(self, points):
        return 3 * of_points(points)

    def diag(self, points):
        return np.full(len(points), 3.0)

    def get_params(self):
        return {}


def test_a_kernel_of_points_is_no_function_of_distances():
    def problem(correlation):
        return rc.Problem(
            lambda f: 2 - f.mean(axis=1), {"f": rc.field(N, np.arange(13), correlation)}
        )

    assert beta(problem(Kernel())) == pytest.approx(beta(problem(lambda r: np.exp(-(r**2) / 32))))
    with pytest.raises(rc.InputError, match="kernel of points"):
        problem(of_points)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_a_partial_factor_is_the_same_for_either_sign(signs):
    inputs = {"R": rc.normal(mean=10 * signs[0], std=1), "S": rc.normal(mean=4 * signs[1], std=1)}
    result = rc.estimate(
        rc.Problem(lambda R, S: signs[0] * R - signs[1] * S, inputs), "form", rng=0
    )
    factors = result.partial_factors({"R": 8.36 * signs[0], "S": 5.64 * signs[1]})
    assert factors == pytest.approx({"R": 8.36 / 7, "S": 1.241}, rel=1e-3)
