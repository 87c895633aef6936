"""Laws given by quantiles, made of other laws, or predicted from data."""

import math
import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from input_jobs import TESTS
from scipy import integrate, special, stats

import relcore as rc
from relcore._inputs.assembly import build_inputs
from relcore._inputs.maps.described import to_transform
from relcore._inputs.maps.moments import moments
from relcore._inputs.named.marginals import FAMILIES

N, LOAD = rc.normal(mean=1, std=2), rc.gumbel(mean=0.5, std=0.2)
U = np.linspace(-9, 9, 73)


def between(law, lower, upper):
    mass = law.cdf(upper) - law.cdf(lower)
    return (
        lambda x: (law.cdf(x) - law.cdf(lower)) / mass,
        lambda x: (law.sf(x) - law.sf(upper)) / mass,
    )


def largest(law, n):
    return lambda x: law.cdf(x) ** n, lambda x: -np.expm1(n * np.log1p(-law.sf(x)))


def mixed(*parts):
    return (
        lambda x: sum(w * y.cdf(x) for y, w in parts),
        lambda x: sum(w * y.sf(x) for y, w in parts),
    )


def own(law):
    return law.cdf, law.sf


# Each with its cdf and the complement, from SciPy.
SMOOTH = {
    "frechet": (rc.frechet(shape=3, scale=2), own(stats.invweibull(3, scale=2))),
    "gev": (rc.gev(location=1, scale=2, shape=0.2), own(stats.genextreme(-0.2, 1, 2))),
    "gev bounded": (rc.gev(location=1, scale=2, shape=-0.2), own(stats.genextreme(0.2, 1, 2))),
    "gev at zero": (rc.gev(location=1, scale=2, shape=0), own(stats.gumbel_r(1, 2))),
    "gpd": (rc.gpd(scale=2, shape=0.3), own(stats.genpareto(0.3, 0, 2))),
    "maximum": (rc.maximum(stats.gamma(4), 50), largest(stats.gamma(4), 50)),
    "part of a year": (rc.maximum(N, 0.25), largest(stats.norm(1, 2), 0.25)),
    "huge minimum": (rc.minimum(stats.expon(), 1e9), own(stats.expon(scale=1e-9))),
    "far cut": (
        rc.truncated(stats.norm(-20), lower=0),
        (
            lambda x: np.where(
                x < 1e-9,
                x * 20.04975306852785,
                -np.expm1(special.log_ndtr(-20 - x) - special.log_ndtr(-20)),
            ),
            stats.truncnorm(20, np.inf, -20).sf,
        ),
    ),
    "rare part": (
        rc.mixture([N, rc.normal(mean=30, std=3)], [1 - 1e-6, 1e-6]),
        mixed((stats.norm(1, 2), 1 - 1e-6), (stats.norm(30, 3), 1e-6)),
    ),
    "nested": (
        rc.maximum(rc.truncated(stats.t(5), upper=np.inf, lower=-1), 300),
        (
            lambda x: between(stats.t(5), -1, np.inf)[0](x) ** 300,
            lambda x: -np.expm1(300 * np.log1p(-between(stats.t(5), -1, np.inf)[1](x))),
        ),
    ),
    "data": (
        rc.from_data(TESTS, "normal"),
        own(stats.t(5, np.mean(TESTS), np.std(TESTS, ddof=1) * (7 / 6) ** 0.5)),
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_both_tails_are_exact(name):
    law, (below, above) = SMOOTH[name]
    x = to_transform(law).to_physical(U)
    with np.errstate(all="ignore"):
        assert np.where(U < 0, below(x), above(x)) == pytest.approx(special.ndtr(-abs(U)), 2e-5, 0)
    assert law.cdf(x) == pytest.approx(special.ndtr(U), rel=1e-6, abs=0)
    assert law.ppf(0.5) == pytest.approx(x[36])


bases = st.sampled_from([N, LOAD, rc.lognormal(mean=2, cov=0.5), rc.gev(mean=1, std=1, shape=0.1)])
shares = st.floats(0.02, 0.45)
nests = st.recursive(
    bases,
    lambda laws: st.one_of(
        st.builds(rc.maximum, laws, st.floats(0.5, 1e4)),
        st.builds(rc.minimum, laws, st.floats(0.5, 1e4)),
        st.builds(lambda x, p: rc.truncated(x, lower=x.ppf(p)), laws, shares),
        st.builds(lambda x, p: rc.truncated(x, upper=x.ppf(1 - p)), laws, shares),
        st.builds(lambda x, y, w: rc.mixture([x, y], [1 - w, w]), laws, bases, shares),
    ),
    max_leaves=3,
)


@settings(max_examples=40)
@given(nests)
@example(rc.truncated(rc.mixture([N, LOAD], [0.66166217607, 0.33833782393]), lower=-0.82037792232))
def test_any_nest_rises_and_has_its_inverse_and_slope(law):
    transform = to_transform(law)
    x, slopes = transform.to_physical(U), transform.slope(U)
    assert (np.diff(x) >= 0).all()
    assert np.isfinite(transform.to_physical(np.array([-50.0, 50.0]))).all()
    # Next to a bound, floating-point numbers cannot tell values of u apart.
    resolved = slopes > 1e-7 * (1 + np.abs(x))
    assert transform.to_standard(x)[resolved] == pytest.approx(U[resolved], abs=1e-6)
    changes = (transform.to_physical(U + 1e-5) - transform.to_physical(U - 1e-5)) / 2e-5
    assert slopes[resolved] == pytest.approx(changes[resolved], rel=5e-3)


def test_a_value_with_a_probability_of_its_own():
    law, part = rc.mixture([0, LOAD], [0.9, 0.1]), LOAD.cdf(0)
    assert law.cdf([-1e-300, 0, 0.5]) == pytest.approx(
        0.1 * np.array([part, 9 + part, 9 + LOAD.cdf(0.5)]), 1e-9, 0
    )
    assert law.ppf([0.01, 0.9, 0.95]) == pytest.approx([0, 0, LOAD.ppf(0.5)], 1e-8, 0)
    assert rc.maximum(law, 10).cdf(0) == pytest.approx((0.9 + 0.1 * part) ** 10)
    assert rc.truncated(law, lower=0).cdf(0) == pytest.approx(0.9)
    assert rc.truncated(law, lower=0).ppf(1e-12) == 0
    assert rc.truncated(law, lower=1e-9).ppf(0.5) == pytest.approx(LOAD.ppf(0.5))
    transform = to_transform(law)
    assert transform.slope(np.zeros(1)) == 0
    assert transform.to_standard(np.zeros(1)) == pytest.approx(special.ndtri(0.45 + 0.1 * part))
    assert moments(transform) == pytest.approx((0.05, (0.029 - 0.0025) ** 0.5))


def test_discrete_laws_stay_discrete():
    die = stats.randint(1, 7)
    assert rc.maximum(die, 2).cdf([0, 3, 3.5, 6]) == pytest.approx([0, 0.25, 0.25, 1])
    assert rc.truncated(die, lower=3, upper=4).ppf([0.1, 0.5, 0.51]).tolist() == [3, 3, 4]
    assert rc.mixture([1, die], [0.4, 0.6]).cdf(1) == pytest.approx(0.5)


def test_characteristic_values():
    load = rc.gumbel(quantile=(0.95, 100_000), cov=0.1)
    strength = rc.lognormal(quantile=(0.05, 355), cov=0.07)
    assert [moments(to_transform(x))[0] for x in (load, strength)] == pytest.approx(
        [84_275.8, 399.239], 2e-6
    )
    assert rc.from_data(TESTS, "lognormal").ppf(0.05) == pytest.approx(26.4753, 2e-6)


@pytest.mark.parametrize("name", FAMILIES)
def test_any_two_figures_give_the_same_member(name):
    fixed = {"gev": {"shape": 0.15}, "beta": {"upper": 9}, "weibull": {"lower": -1}}.get(name, {})
    family = FAMILIES[name]
    law = family(mean=3, std=0.9, **fixed)
    assert moments(to_transform(law)) == pytest.approx((3, 0.9))
    low, median, high = law.ppf([0.05, 0.5, 0.98])
    for figures in (
        {"quantile": (0.05, low), "cov": 0.3},
        {"quantile": (0.98, high), "std": 0.9},
        {"quantile": (0.05, low), "mean": 3},
        {"median": median, "cov": 0.3},
        {"median": median, "quantile": (0.98, high)},
        {"quantiles": [(0.98, high), (0.05, low)]},
    ):
        assert family(**figures, **fixed).ppf([1e-6, 0.999]) == pytest.approx(
            law.ppf([1e-6, 0.999])
        )


def test_one_figure_where_the_shape_is_known():
    assert rc.exponential(median=2).cdf(4) == pytest.approx(0.75)
    assert rc.gpd(lower=5, shape=0.2, quantile=(0.99, 9)).ppf(0.99) == pytest.approx(9)
    assert moments(to_transform(rc.frechet(shape=4, mean=7)))[0] == pytest.approx(7)
    assert moments(to_transform(rc.frechet(quantile=[(0.5, 1), (0.9, 9)])))[1] == math.inf


@pytest.mark.parametrize("x", [-400, 20, 33, 45, 300])
def test_a_gumbel_prediction_is_the_posteriors_average(x):
    data = np.array(TESTS)
    offsets, scales = np.meshgrid(np.linspace(-7, 5, 400), np.geomspace(0.2, 1e5, 900))
    locations = data.min() + offsets * scales + np.minimum(scales, 3)
    with np.errstate(over="ignore"):
        logs = stats.gumbel_r.logpdf(data[:, None, None], locations, scales).sum(axis=0)
        weights = special.softmax(logs + np.log(scales))
        expected = (weights * stats.gumbel_r.cdf(x, locations, scales)).sum()
    found = rc.from_data(TESTS, "gumbel").cdf(x)
    assert min(found, 1 - found) == pytest.approx(min(expected, 1 - expected), 2e-3)
    assert rc.from_data(np.exp(-data), rc.weibull).cdf(math.exp(-x)) == pytest.approx(1 - found)


def test_an_exponential_prediction():
    posterior = stats.gamma(6, scale=1 / sum(TESTS))
    beyond = integrate.quad(lambda rate: posterior.pdf(rate) * math.exp(-rate * 200), 0, 1)[0]
    assert 1 - rc.from_data(TESTS, "exponential").cdf(200) == pytest.approx(beyond)


def test_scipys_own_compositions():
    normal = stats.Normal(mu=1, sigma=2)
    for theirs, ours in (
        (stats.truncate(normal, lb=0.5), rc.truncated(N, lower=0.5)),
        (stats.order_statistic(normal, r=5, n=5), rc.maximum(N, 5)),
        (
            stats.Mixture([normal, normal + 9], weights=[0.9, 0.1]),
            rc.mixture([N, normal + 9], [0.9, 0.1]),
        ),
    ):
        u = np.array([-8.0, 0, 8])
        assert to_transform(theirs).to_physical(u) == pytest.approx(
            to_transform(ours).to_physical(u), 1e-4
        )


def test_pearsons_coefficient_holds_for_a_law_with_a_jump():
    inputs = build_inputs([rc.mixture([N, 9], [0.8, 0.2]), rc.maximum(N, 9)], {(0, 1): 0.6})
    x = inputs.to_physical(np.random.default_rng(1).standard_normal((200_000, 2)))
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.6, abs=0.006)


@pytest.mark.parametrize(
    ("law", "mend"),
    [
        (rc.lognormal(quantile=(0.05, -3), cov=0.1), "set lower to move"),
        (rc.lognormal(quantile=(355, 0.05), cov=0.1), "probability comes first"),
        (rc.lognormal(quantile=355, cov=0.1), "a probability and a value"),
        (rc.lognormal(quantile=(0.05, 355)), "two of mean, std"),
        (rc.lognormal(quantile=(0.05, 355), mean=300), "no lognormal law has the 0.05 quantile"),
        (rc.normal(quantile=(0.05, 3), cov=0.9), "no normal law has"),
        (rc.weibull(quantile=[(0.05, 3), (0.95, 2)]), "must rise with its probability"),
        (rc.gev(mean=1, std=1), "shape is missing"),
        (rc.gev(mean=1, std=1, shape=0.6), "no finite moments"),
        (rc.gpd(scale=1), "give all of scale, shape"),
        (rc.truncated(N), "a lower or an upper bound"),
        (rc.truncated(rc.uniform(lower=0, upper=1), lower=2), "no probability between 2 and inf"),
        (rc.truncated(N, lower=2, upper=1), "must be below upper"),
        (rc.maximum(N, 0), "draws must be above 0"),
        (rc.maximum(rc.repeated(N, 3), 2), "come outermost"),
        (rc.mixture([N, 1], [0.5, 0.6]), "sum to 1, not 1.1"),
        (rc.mixture([N, 1], [1]), "2 parts and 1 weights"),
        (rc.mixture([1, rc.normal(mean=1)], [0.5, 0.5]), "in part 2 of the mixture"),
        (rc.from_data([1, 2], "normal"), "at least 3 values"),
        (rc.from_data([1, 2, 0], "lognormal"), "only values above zero"),
        (rc.from_data([2, 2, 2], "normal"), "all equal"),
        (rc.from_data([1, 2, math.nan], "normal"), "value 3 of the data"),
        (rc.from_data([1, 2, 3], "beta"), "fits normal, lognormal"),
    ],
)
def test_a_mistake_names_the_input_and_the_mend(law, mend):
    with pytest.raises(rc.InputError, match=f"Input 'R': .*{re.escape(mend)}"):
        rc.Problem(lambda R: R, {"R": law})
