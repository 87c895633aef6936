"""Laws whose own functions give out in a tail, or are wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relcore as rc
from hard_cases import holds, tail
from relcore._inputs.assembly import build_inputs
from relcore._inputs.maps.described import to_transform
from relcore._inputs.maps.moments import moments
from relcore._inputs.maps.tails import crossing

SCORES = np.linspace(-30, 30, 241)


def from_cdf(cdf, **support):
    return type("Law", (stats.rv_continuous,), {"_cdf": lambda self, x: cdf(x)})(**support)()


def against(load, mean, cov):
    inputs = {"R": rc.lognormal(mean=mean, cov=cov), "S": load}
    return rc.estimate(rc.Problem(lambda R, S: R - S, inputs), "ice", rng=0, target_cov=0.04)


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_the_largest_of_fifty_years_from_its_cdf_alone(unit):
    law = from_cdf(lambda x: stats.gumbel_r.cdf(x, 91 * unit, 15.6 * unit) ** 50)
    result = against(law, 420 * unit, 0.08)
    assert holds(result, 2.54e-7)
    assert not result.warnings
    exact = stats.gumbel_r((91 + 15.6 * np.log(50)) * unit, 15.6 * unit)
    assert moments(to_transform(law)) == pytest.approx((exact.mean(), exact.std()), rel=1e-6)


def test_an_answer_as_rare_as_the_last_digits_of_a_cdf_names_the_input():
    result = against(from_cdf(lambda x: special.gammainc(4, x / 5) ** 18_250, a=0), 220, 0.05)
    assert holds(result, 1.45e-10)
    assert "The law of 'S' cannot be trusted" in result.warnings[0]


@pytest.mark.parametrize(
    "cdf",
    [
        lambda x: special.ndtr(x).clip(0, 1 - 1e-8),
        lambda x: special.ndtr(x).astype(np.float32),
        lambda x: special.ndtr(x) * (1 + 1e-8),
    ],
    ids=["clipped", "single-precision", "above-one"],
)
def test_other_cdfs_that_give_out(cdf):
    near, far = (rc.Problem(lambda x, b=beta: b - x, {"x": from_cdf(cdf)}) for beta in (3, 6))
    result = rc.estimate(near, "ice", rng=0)
    assert holds(result, tail(3))
    assert not result.warnings
    assert "'x' cannot be trusted" in rc.estimate(far, "ice", rng=0).warnings[0]


def test_a_rare_part_beyond_a_gap():
    law = from_cdf(lambda x: (1 - 1e-7) * special.ndtr(x) + 1e-7 * special.ndtr(x - 500))
    u = -special.ndtri(np.array([5e-8, 1e-7 * tail(2)]))
    assert to_transform(law).to_physical(u) == pytest.approx([500, 502], abs=1e-4)


def test_a_cdf_written_for_one_number():
    law = from_cdf(lambda x: x**2 if x < 1 else 1.0, a=0, b=1)
    assert to_transform(law).to_physical(np.array([-9.0, 0])) == pytest.approx(
        [tail(9) ** 0.5, 0.5**0.5]
    )


def test_a_quantile_function_that_clips_gives_way_to_the_cdf():
    class Clipping(stats.rv_continuous):
        _cdf = staticmethod(stats.norm().cdf)
        _ppf = staticmethod(lambda q: special.ndtri(q.clip(1e-6, 1 - 1e-6)))

    u = np.array([-20, -6, 0, 6.0])
    assert to_transform(Clipping()()).to_physical(u) == pytest.approx(u, abs=1e-6)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"_cdf": stats.norm().cdf, "_ppf": lambda q: 1.2 * special.ndtri(q)}, "disagree"),
        ({"_cdf": lambda x: 0.9 * special.ndtr(x)}, "does not rise to 1"),
        ({"_cdf": lambda x: special.ndtr(-x)}, "rises from 0 to 1"),
    ],
)
def test_a_law_that_is_wrong_is_named(members, message):
    law = type("Law", (stats.rv_continuous,), {k: staticmethod(f) for k, f in members.items()})
    with pytest.raises(rc.InputError, match=f"Input 'load'.*{message}"):
        rc.Problem(lambda load: load, {"load": law()()})


@pytest.mark.parametrize(
    ("law", "reach"),
    [
        (stats.pearson3(1.5), 6.5),
        (stats.pearson3(-1.5), 6.5),
        (stats.invgauss(0.4), 12),
        (stats.vonmises(2), 6),
        (stats.triang(0.3), 6),
        (stats.rice(1.5), 6),
        (stats.wald(), 12),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", ""),
)
def test_scipys_own_laws_are_monotone_and_match_their_cdf(law, reach):
    transform = to_transform(law)
    x = transform.to_physical(SCORES)
    assert np.isfinite(x).all()
    assert (np.diff(x) >= 0).all()
    u, x = SCORES[np.abs(SCORES) <= reach], x[np.abs(SCORES) <= reach]
    np.testing.assert_allclose(np.where(u < 0, law.cdf(x), law.sf(x)), tail(np.abs(u)), rtol=1e-3)
    np.testing.assert_allclose(transform.to_standard(x), u, atol=1e-3)


def test_an_angle_stays_on_its_circle():
    x = to_transform(stats.vonmises(2)).to_physical(np.array([5.0, 30]))
    assert x == pytest.approx(np.pi, abs=1e-4)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([-1, 1]))
def test_bisection_is_exact_at_any_scale(root, side):
    ends = np.array([[-np.inf], [np.inf]])[::side]
    assert crossing(lambda x: side * x >= side * root, *ends) == root


@pytest.mark.parametrize("loc", [0.1, -2.7, 1 / 3])
@pytest.mark.parametrize("law", [stats.binom(10, 0.3), stats.poisson(4), stats.randint(0, 10**8)])
def test_a_discrete_law_with_a_fractional_loc(law, loc):
    u, shifted = np.linspace(-5, 5, 50), to_transform(law.dist(*law.args, loc=loc))
    x = shifted.to_physical(u)
    assert x.tolist() == (law.ppf(special.ndtr(u)) + loc).tolist()
    assert (shifted.to_physical(shifted.to_standard(x)) == x).all()


def test_a_discrete_law_must_sum_to_one_and_may_have_a_gap():
    def law(pmf):
        return type("Law", (stats.rv_discrete,), {"_pmf": staticmethod(pmf)})(a=0, b=1000)()

    gapped = law(lambda k: (k == 0) * (1 - 1e-6) + (k == 900) * 1e-6)
    assert to_transform(gapped).to_physical(np.array([4.0, 5])).tolist() == [0, 900]
    with pytest.raises(rc.InputError, match=r"sum to 0\.9"):
        to_transform(law(lambda k: (k == 0) * 0.9))


@pytest.mark.parametrize("decimals", [16, 4])
@pytest.mark.parametrize("law", [rc.normal(mean=1, std=0.1), rc.lognormal(mean=1, std=0.1)])
def test_a_correlation_that_is_singular_up_to_rounding(law, decimals):
    instants = 2.0 * np.arange(26)
    matrix = np.exp(-np.square((instants[:, None] - instants) / 10)).round(decimals)
    inputs = build_inputs([law] * 26, matrix)
    x = inputs.to_physical(np.random.default_rng(0).standard_normal((20_000, inputs.dimension)))
    np.testing.assert_allclose(np.corrcoef(x.T), matrix, atol=5 / 20_000**0.5)
    np.testing.assert_allclose(x.std(axis=0), 0.1, rtol=0.03)


def test_a_singular_correlation_gives_the_right_answer_and_a_page():
    instants = 2.0 * np.arange(26)
    matrix = np.exp(-np.square((instants[:, None] - instants) / 10))
    problem = rc.Problem(lambda x: 3 * matrix.sum() ** 0.5 - x.sum(axis=1), 26, correlation=matrix)
    result = rc.estimate(problem, "ice", rng=0)
    assert holds(result, tail(3))
    assert "subspace" in result.to_html()
    assert rc.estimate(problem, "form", rng=0).to_dict()["beta"] == pytest.approx(3)


def test_parameters_by_position_get_the_mend():
    with pytest.raises(rc.InputError, match=r"lognormal\(mean=\.\.\., std=\.\.\.\)"):
        rc.lognormal(30, 3)


@pytest.mark.parametrize("inner", [rc.normal(mean=1, std=1), stats.norm(), stats.Normal()])
@pytest.mark.parametrize(
    "outer", [lambda law: rc.normal(mean=law, std=1), stats.norm, lambda law: stats.gamma(a=law)]
)
def test_a_law_as_anothers_parameter_gets_the_mend(inner, outer):
    with pytest.raises(rc.InputError, match=r"Input 'load'.*an input of its own"):
        rc.Problem(lambda load: load, {"load": outer(inner)})
