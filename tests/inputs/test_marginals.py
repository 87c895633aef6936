import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relcore as rc
from relcore._inputs.assembly import build_inputs
from relcore._inputs.maps import transforms
from relcore._inputs.maps.described import to_transform

GRID = np.linspace(-12, 12, 2401)
FAR = np.array([-20.0, -9, -5, -1, 0, 1, 5, 9, 20])
UNBOUNDED = [rc.normal, rc.lognormal, rc.gumbel, rc.gumbel_min, rc.weibull, rc.gamma]


def moments(marginal):
    x = to_transform(marginal).to_physical(GRID)
    mass = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])
    return mass @ x, np.sqrt(mass @ (x - mass @ x) ** 2)


@given(st.sampled_from([*UNBOUNDED, rc.uniform]), st.floats(1e-6, 1e9), st.floats(0.01, 2))
def test_mean_and_deviation_are_those_asked_for(family, mean, cov):
    assert moments(family(mean=mean, cov=cov)) == pytest.approx((mean, cov * mean), rel=1e-6)


@pytest.mark.parametrize(
    ("marginal", "mean", "std", "lowest"),
    [
        (rc.beta(mean=3, std=0.5, lower=2, upper=7), 3, 0.5, 2),
        (rc.beta(mean=0.3, cov=0.2), 0.3, 0.06, 0),
        (rc.uniform(lower=70, upper=80), 75, 10 / 12**0.5, 70),
        (rc.exponential(mean=2), 2, 2, 0),
        (rc.exponential(mean=5, lower=3), 5, 2, 3),
        (rc.exponential(mean=5, std=1), 5, 1, 4),
        (rc.lognormal(mean=-1, std=2, lower=-5), -1, 2, -5),
        (rc.weibull(mean=10, std=3, lower=4), 10, 3, 4),
        (rc.gamma(mean=10, std=3, lower=4), 10, 3, 4),
    ],
    ids=str,
)
def test_bounds(marginal, mean, std, lowest):
    assert moments(marginal) == pytest.approx((mean, std), rel=1e-6)
    assert to_transform(marginal).to_physical(np.array([-36.0])) == pytest.approx(lowest, abs=1e-6)


@given(st.sampled_from(UNBOUNDED), st.floats(0.05, 1), st.floats(-25, 25))
def test_round_trip_in_both_tails(family, cov, u):
    transform = to_transform(family(mean=7, cov=cov))
    assert transform.to_standard(transform.to_physical(np.array([u]))) == pytest.approx(u, abs=1e-7)


@given(st.sampled_from([*UNBOUNDED, rc.uniform, rc.beta]), st.floats(0.05, 0.7))
def test_monotone_and_finite_however_far_out(family, cov):
    x = to_transform(family(mean=0.4, cov=cov)).to_physical(np.linspace(-60, 60, 241))
    assert np.isfinite(x).all()
    assert (np.diff(x) >= 0).all()


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, 2),
        stats.lognorm(0.4, 1, scale=2),
        stats.lognorm(s=0.4),
        stats.expon(scale=3),
        stats.gumbel_r(1, 2),
        stats.gumbel_l(loc=1, scale=2),
        stats.weibull_min(1.7, scale=3),
        stats.gamma(2.5, scale=3),
        stats.uniform(-1, 1),
        stats.beta(2, b=5, scale=3),
    ],
    ids=lambda law: law.dist.name,
)
def test_closed_forms_agree_with_scipy(law):
    transform, u = to_transform(law), FAR[1:-1]
    assert isinstance(transform, transforms.CLOSED_FORMS)
    expected = np.where(u < 0, law.ppf(special.ndtr(u)), law.isf(special.ndtr(-u)))
    np.testing.assert_allclose(transform.to_physical(u), expected, rtol=1e-9, atol=1e-15)
    u = FAR[2:-2]
    slope = stats.norm.pdf(u) / law.pdf(transform.to_physical(u))
    np.testing.assert_allclose(transform.slope(u), slope, rtol=1e-6)
    np.testing.assert_allclose(transform.to_standard(transform.to_physical(u)), u, atol=1e-7)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.make_distribution(stats.gamma)(a=2.0) * 3, stats.gamma(2, scale=3)),
        (stats.logistic(1, 2), stats.logistic(1, 2)),
        (stats.pareto(3), stats.pareto(3)),
    ],
)
def test_any_scipy_distribution_in_both_tails(law, exact):
    expected = np.where(FAR < 0, exact.ppf(special.ndtr(FAR)), exact.isf(special.ndtr(-FAR)))
    np.testing.assert_allclose(to_transform(law).to_physical(FAR), expected, rtol=1e-8)


@pytest.mark.parametrize("exact", [stats.norm(), stats.lomax(2.5)])
def test_a_tail_that_scipy_computes_as_one_minus_the_cdf(exact):
    class Careless(stats.rv_continuous):
        def _pdf(self, x):
            return exact.pdf(x)

        def _cdf(self, x):
            return exact.cdf(x)

        def _ppf(self, q):
            return exact.ppf(q)

    law, u = Careless(a=exact.support()[0])(), FAR[-4:]
    assert np.isinf(law.isf(1e-19))
    x = to_transform(law).to_physical(u)
    np.testing.assert_allclose(exact.sf(x), special.ndtr(-u), rtol=1e-4)
    np.testing.assert_allclose(to_transform(law).to_standard(x), u, rtol=1e-5)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(4),
        stats.binom(100, 0.3, loc=2),
        stats.bernoulli(1e-18),
        stats.rv_discrete(values=([0.5, 2.5, 7], [0.2, 0.7, 0.1]))(),
        stats.rv_discrete(values=([1, 2], [0.5, 0.5]))(loc=10),
    ],
)
def test_discrete_quantiles(law):
    u = FAR[FAR != 0]
    x = to_transform(law).to_physical(u)
    assert (np.where(u < 0, law.cdf(x) >= special.ndtr(u), law.sf(x) <= special.ndtr(-u))).all()
    below = x - 0.25
    assert np.where(u < 0, law.cdf(below) < special.ndtr(u), law.sf(below) > special.ndtr(-u)).all()
    assert (to_transform(law).to_physical(to_transform(law).to_standard(x)) == x).all()


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.Binomial(n=10, p=0.3), 3),
        (stats.randint(0, 10**8), 5e7),
        (stats.rv_histogram(([1, 3], [0, 1, 2])), 1.25),
        (stats.Mixture([stats.Normal(mu=-1), stats.Normal(mu=5)], weights=[0.5, 0.5]), 2),
        (stats.truncate(stats.Normal(), lb=0), (2 / np.pi) ** 0.5),
    ],
)
def test_other_kinds_of_scipy_distribution(law, mean):
    u = special.ndtri((np.arange(1000) + 0.5) / 1000)
    assert to_transform(law).to_physical(u).mean() == pytest.approx(mean, rel=2e-3)


def test_columns_of_one_family_keep_their_own_parameters():
    shared = stats.t(5)
    marginals = [rc.gumbel(mean=1, std=1), shared, rc.gumbel_min(mean=9, std=2), 4.0, shared]
    marginals += [rc.gamma(mean=2, std=1), rc.gamma(mean=5, std=1), rc.beta(mean=0.5, std=0.1)]
    u = 4 * np.random.default_rng(0).standard_normal((30, len(marginals)))
    expected = [
        to_transform(m).to_physical(column) for m, column in zip(marginals, u.T, strict=True)
    ]
    np.testing.assert_allclose(build_inputs(marginals, None).to_physical(u).T, expected)


@pytest.mark.parametrize(
    ("marginal", "message"),
    [
        (rc.normal(mean=1, std=0), "deviation"),
        (rc.normal(mean=1, cov=-0.1), "deviation"),
        (rc.normal(mean=0, cov=0.1), "Give std"),
        (rc.normal(mean=1, std=1, cov=1), "exactly one"),
        (rc.normal(std=1), "mean is missing"),
        (rc.normal(mean=float("nan"), std=1), "finite"),
        (rc.normal(mean="1", std=1), "number"),
        (rc.lognormal(mean=-3, std=1), "above the lower bound"),
        (rc.lognormal(mean=1, std=1e200), "too wide"),
        (rc.uniform(lower=2, upper=1), "below upper"),
        (rc.uniform(lower=2, mean=3), "either"),
        (rc.beta(mean=0.5, std=0.6), "below 0.5"),
        (rc.beta(mean=5, std=1), "bounds"),
        (rc.exponential(mean=3, std=1, lower=0), "equals"),
        (stats.norm(0, -1), "valid range"),
        (stats.norm([0, 1]), "single numbers"),
        (stats.norm, "Call it"),
        (rc.normal, "must be a number, a marginal"),
        (float("inf"), "finite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_marginal_is_named(marginal, message):
    with pytest.raises(rc.InputError, match=f"Input 'load'.*{message}"):
        rc.Problem(lambda load: load, {"load": marginal})


def test_bad_keywords():
    with pytest.raises(rc.InputError, match="Did you mean 'std'"):
        rc.normal(mean=1, sd=1)
    with pytest.raises(rc.InputError, match="truncnorm"):
        rc.normal(mean=1, std=1, lower=0)
    with pytest.raises(TypeError):
        rc.normal(0, 1)


@pytest.mark.parametrize("inputs", [0, 2.5, 10**9, True, {}, [], {"c": 1}, "RS", stats.norm()])
def test_bad_inputs(inputs):
    with pytest.raises(rc.InputError, match="input"):
        build_inputs(inputs, None)
