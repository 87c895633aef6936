import decimal
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import relcore as rc
from relcore._inputs.assembly import build_inputs

FAMILIES = {"gaussian": {}, "student": {"df": 4}, "clayton": {}, "gumbel": {}, "frank": {}}
N = rc.normal(mean=0, std=1)


def joined(family, count=2, **options):
    options |= FAMILIES.get(family, {}) if isinstance(family, str) else {}
    return build_inputs(count, None, [rc.copula(family, range(count), **options)])


def conditional_cdf(family, theta, p):
    """Of the last input given the others: the generator's derivative, by exact differences."""
    one = decimal.Decimal(1)
    generator, inverse = {
        "clayton": (lambda s: (1 + s) ** (-1 / theta), lambda v: v**-theta - 1),
        "gumbel": (lambda s: (-(s ** (1 / theta))).exp(), lambda v: (-v.ln()) ** theta),
        "frank": (
            lambda s: -(1 - (1 - (-theta).exp()) * (-s).exp()).ln() / theta,
            lambda v: -((1 - (-theta * v).exp()) / (1 - (-theta).exp())).ln(),
        ),
    }[family]
    k, before = len(p) - 1, sum(map(inverse, p[:-1]))
    step = min(before, one) * one.scaleb(-25)

    def derivative(s):
        return sum(
            (-1) ** j * special.comb(k, j, exact=True) * generator(s + j * step)
            for j in range(k + 1)
        )

    return derivative(before + inverse(p[-1])) / derivative(before)


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
@pytest.mark.parametrize("count", [2, 4])
def test_tails_agree_with_exact_arithmetic(family, count):
    points = np.random.default_rng(count).choice([-8.0, -3, 0.5, 8], (7, count))
    scores = joined(family, count, parameter=2.5).to_physical(points)
    with decimal.localcontext(prec=330):
        for u, y in zip(points, scores, strict=True):
            tails = [decimal.Decimal(special.ndtr(-abs(x))) for x in y]
            p = [tail if x < 0 else 1 - tail for x, tail in zip(y, tails, strict=True)]
            found = conditional_cdf(family, decimal.Decimal("2.5"), p)
            assert float(min(found, 1 - found)) == pytest.approx(special.ndtr(-abs(u[-1])), 1e-7, 0)


def test_students_tails():
    points = np.array([[8.0, -8], [-8, -8], [8, 8], [0, 8]])
    y = joined("student", parameter=0.6).to_physical(points)
    t = np.sign(y) * stats.t.isf(special.ndtr(-abs(y)), 4)
    rest = (t[:, 1] - 0.6 * t[:, 0]) / np.sqrt(0.64 * (4 + t[:, 0] ** 2) / 5)
    assert stats.t.sf(abs(rest), 5) == pytest.approx(special.ndtr(-8), 1e-6, 0)


@settings(max_examples=30)
@given(
    st.sampled_from(list(FAMILIES)), st.floats(0.02, 0.85), st.integers(2, 4), st.integers(0, 99)
)
def test_the_map_has_its_inverse_and_its_gradient(family, tau, count, seed):
    inputs, rng = joined(family, count, kendall=tau), np.random.default_rng(seed)
    points = rng.uniform(-8, 8, (12, count)) / (1 + (family == "student" and count > 2))
    scores = inputs.to_physical(points)
    assert inputs.to_standard(scores) == pytest.approx(points, abs=2e-4)
    assert np.isfinite(inputs.to_physical(rng.uniform(-45, 45, (20, count)))).all()
    weights, move = rng.standard_normal((2, 12, count))
    change = inputs.to_physical(points + 1e-4 * move) - inputs.to_physical(points - 1e-4 * move)
    assert (inputs.pull_back(points, weights) * move).sum(axis=1) == pytest.approx(
        (weights * change).sum(axis=1) / 2e-4, 1e-3, 1e-4
    )


@pytest.mark.parametrize(
    ("family", "count", "options"),
    [(name, 3, {"kendall": 0.5}) for name in FAMILIES]
    + [(name, 2, {"spearman": 0.4}) for name in FAMILIES]
    + [("frank", 2, {"kendall": -0.4}), ("gumbel", 2, {"kendall": -0.4, "rotation": 90})]
    + [("clayton", 2, {"kendall": 0})],
)
def test_the_measure_is_met_with_normal_margins(family, count, options):
    points = special.ndtri(stats.qmc.Sobol(count, rng=1).random(2**13))
    scores = joined(family, count, **options).to_physical(points)
    measure = stats.kendalltau if "kendall" in options else stats.spearmanr
    assert measure(*scores[:, -2:].T).statistic == pytest.approx(
        next(iter(options.values())), abs=0.006
    )
    assert stats.kstest(scores[:, -1], "norm").statistic < 0.006


def test_a_matrix_that_is_singular_up_to_rounding():
    angles = np.array([0, 0.7, 1.9])
    matrix = np.cos(angles - angles[:, None]).round(3)
    for family in ("gaussian", "student"):
        scores = joined(family, 3, parameter=matrix).to_physical(
            np.random.default_rng(0).normal(size=(4000, 3))
        )
        assert stats.kendalltau(*scores[:, 1:].T).statistic == pytest.approx(
            1 - 2.4 / np.pi, abs=0.03
        )


def test_a_fitted_vine_keeps_its_law():
    pv = pytest.importorskip("pyvinecopulib")

    def pair(family, *parameters, rotation=0):
        return pv.Bicop(
            getattr(pv.BicopFamily, family), rotation, np.array(parameters, float)[:, None]
        )

    pairs = [
        [pair("clayton", 2, rotation=90), pair("gumbel", 1.7, rotation=270), pair("frank", -3)],
        [pair("student", 0.4, 5), pair("gumbel", 1.3, rotation=180)],
        [pair("gaussian", -0.3)],
    ]
    structure = pv.RVineStructure.from_matrix(
        np.array([[4, 2, 4, 4], [2, 4, 2, 0], [1, 1, 0, 0], [3, 0, 0, 0]], "uint64")
    )
    vine = pv.Vinecop.from_structure(structure, pair_copulas=pairs)
    points = np.random.default_rng(0).standard_normal((20, 4))
    ours = joined(vine, 4).to_physical(points)
    assert special.ndtr(ours) == pytest.approx(
        np.asarray(vine.inverse_rosenblatt(special.ndtr(points))), abs=1e-6
    )
    assert joined(vine, 4).to_standard(ours) == pytest.approx(points)
    ours = special.ndtr(joined(pairs[0][0]).to_physical(points[:, :2]))
    assert ours[:, 1] == pytest.approx(pairs[0][0].hinv1(special.ndtr(points[:, :2])))
    with pytest.raises(rc.InputError, match=r"family joe.*family_set"):
        joined(pair("joe", 2))


def pair(family="gumbel", names="ab", **options):
    return rc.copula(family, list(names), **(options or {"kendall": 0.5}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([pair(), pair("frank", "bc")], "Input 'b' is in both the gumbel copula of 'a', 'b'"),
        ([pair(kendall=-0.3)], "'a', 'b' (kendall -0.3): the family cannot reach kendall=-0.3"),
        ([pair("clayton", kendall=1)], "goes from 0 to 0.99"),
        ([pair("frank", "abc", kendall=-0.1)], "cannot reach"),
        ([pair("gaussian", "abc", kendall=-0.6)], "jointly impossible"),
        ([pair("gaussian", kendall=1.2)], "below 1"),
        ([pair("student")], "needs df"),
        ([pair("gumbell")], "Did you mean 'gumbel'"),
        ([pair(kendall=0.1, spearman=0.2)], "exactly one of"),
        ([pair(names="ak")], "'k' is a constant"),
        ([pair(names="az")], "Unknown input 'z'"),
        ([pair(names="aa")], "one input twice"),
        ([pair(names="av")], "all have one length"),
        ([pair(names="at")], "'t' is conditional"),
        ([pair(names="cd")], "'d' is in both the correlation and"),
    ],
)
def test_a_mistake_names_the_inputs_and_the_mend(options, message):
    inputs = dict.fromkeys("abcde", N) | {"k": 1, "v": rc.repeated(N, 2)}
    inputs["t"] = rc.conditional(lambda a: rc.normal(mean=a, std=1))
    with pytest.raises(rc.InputError, match=re.escape(message)):
        rc.Problem(lambda **x: 1, inputs, copulas=options, correlation={("d", "e"): 0.3})
