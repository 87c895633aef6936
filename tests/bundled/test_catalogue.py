"""The references, recomputed without relcore's methods, and the limit states against them."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, special, stats

import relcore as rc
from hard_cases import holds, tail
from relcore._evaluation.door import limit_state_of
from relcore._plugins.registry import registry

NAMES = [entry.name for entry in registry().of_kind("problem")]
ROOT_2 = math.sqrt(2)


def normal_mean(function, *breaks):
    def integrand(t):
        return function(t) * math.exp(-t * t / 2) / math.sqrt(2 * math.pi)

    return integrate.quad(integrand, -12, 12, points=breaks, epsabs=0, epsrel=1e-9, limit=500)[0]


def either(p, q):
    return p + q - p * q


def portfolio():
    """Given the common factor and the common scale, the defaults are binomial."""
    factor, weights = np.polynomial.hermite_e.hermegauss(60)

    def given_scale(scale):
        default = tail((0.5 * 250**0.5 * scale / 2 - 0.25 * factor) / (3 * (1 - 0.25**2) ** 0.5))
        return weights @ special.bdtrc(62, 250, default) / weights.sum() * stats.chi.pdf(scale, 4)

    return integrate.quad(given_scale, 0, 3, epsabs=0, epsrel=1e-9)[0]


def corner(x):
    return max(tail((x * x + 16) / 8) - tail(16 * x - 32), 0)


def product(t):
    first = 78064 + 11710 * t
    return tail(np.sign(first) * (0.0104 - 146.14 / first) / 0.00156)


def wavy(t):
    x = t + 1.5
    return tail(1 + 20 * (math.sin(2.5 * x) + 2) / (x * x + 4) - 2.5)


def any_of(chances):
    return -math.expm1(np.log1p(-np.asarray(chances)).sum())


def service_life(t):
    sigma, scale = math.log(1.01) ** 0.5, 0.25 * 6**0.5 / math.pi
    left = 4.4 * math.exp(sigma * t - sigma**2 / 2) * (1 - 0.003 * np.arange(50))
    return -math.expm1(-np.exp(-(left - 1) / scale - np.euler_gamma).sum())


def slope():
    """The field is Markov, so the density of the layers that have held is carried downwards."""
    nodes, weights = special.roots_legendre(400)
    z, weights, rho = 6.5 * nodes - 2, 6.5 * weights, math.exp(-1 / 99 / 0.2)
    kernel = stats.norm.pdf(z[:, None], rho * z, (1 - rho**2) ** 0.5) * weights
    return 1 - weights @ np.linalg.matrix_power(kernel, 99) @ stats.norm.pdf(z)


def bundle():
    """Daniels' recursion, in fractions since its terms alternate."""
    limits = [Fraction(-math.expm1(-((11.4 / k) ** 10))) for k in range(1, 21)]
    found = [Fraction(1)]
    for n in range(1, 21):
        terms = (math.comb(n, r) * (-limits[n - 1]) ** r * found[n - r] for r in range(1, n + 1))
        found.append(-sum(terms))
    return float(found[-1])


def network():
    down = np.array(list(itertools.product((0.0, 1.0), repeat=12)))
    counts = down.sum(axis=1)[rc.benchmark("network").limit_state(down) <= 0]
    return (0.005**counts * 0.995 ** (12 - counts)).sum()


def energy():
    """Imhof's (1961) inversion of the characteristic function."""
    weights = np.arange(1, 51) ** -0.5

    def integrand(t):
        angle = np.arctan(weights * t).sum() / 2 - 17 * t
        return math.sin(angle) / t / np.prod(1 + (weights * t) ** 2) ** 0.25

    return 0.5 + integrate.quad(integrand, 0, 30, epsabs=1e-13, epsrel=0, limit=500)[0] / math.pi


ROUNDED = {
    "service-life": lambda: normal_mean(service_life, -3, 0),
    "weakest-link": lambda: any_of([tail(4.8)] * 100),
    "k-of-n": lambda: stats.binom.sf(2, 20, tail(2.6)),
    "corners": lambda: any_of([tail(2.6 + 0.1 * j) ** 2 for j in range(4)]),
    "slope": slope,
    "curved-members": lambda: any_of(
        [normal_mean(lambda t, k=k: tail(4.7 + k * t * t), 0) for k in (0.08, -0.08)] * 12
    ),
    "mixed-units": lambda: either(tail(4), tail(4.3)),
    "bundle": bundle,
    "network": network,
    "energy": energy,
    "diverging": lambda: normal_mean(
        lambda t: 1 if t > 3.8 else tail((3.9 - 0.9 * t) / 0.19**0.5), 3, 3.8
    ),
}
RECOMPUTED = ROUNDED | {
    "concave": lambda: normal_mean(lambda t: tail(5 - 0.5 * (t - 0.1) ** 2), 0),
    "convex": lambda: normal_mean(lambda t: tail(2.5 + 0.2 * t * t), 0),
    "four-branch": lambda: normal_mean(
        lambda t: 1 if abs(t) > 3.5 else 2 * tail(3 + 0.2 * t * t), -3.5, 3.5
    ),
    "linear-convex": lambda: tail(3.2) + RECOMPUTED["convex"](),
    "linear": lambda: normal_mean(lambda t: tail(3.5 * ROOT_2 - t), 2.5),
    "four-planes": lambda: normal_mean(lambda t: 1 if abs(t) > 5 else 2 * tail(5), -5, 5),
    "portfolio": portfolio,
    "second-mode": lambda: either(tail(4), tail(4)),
    "rp25": lambda: normal_mean(corner, 64 - 3824**0.5, 2.5, 3),
    "rp28": lambda: normal_mean(product, -78064 / 11710, -5, -2),
    "rp31": lambda: normal_mean(lambda t: tail(2 + 256 * t**4), -0.5, 0, 0.5),
    "rp53": lambda: normal_mean(wavy, 0),
    "rp54": lambda: special.gammainc(20, 8.951),
    "rp63": lambda: normal_mean(lambda t: special.chdtr(99, max(45 + 10 * t, 0)), 0, 3),
    "rp110": lambda: either(tail(4), tail(5)),
    "rp111": lambda: normal_mean(lambda t: 2 * tail(12.5 / abs(t)), -3.5, 0, 3.5),
}


def is_quick(problem):
    """The others are held to their references in the tests of `auto`."""
    return problem.dimension > 2 and not {"many-modes", "costly"} & set(problem.tags)


def in_standard_space(problem):
    return limit_state_of(problem)


def test_the_catalogue_is_whole_and_documented(request):
    page = (request.config.rootpath / "docs" / "catalogue.md").read_text("utf-8")
    assert len(NAMES) >= 21
    for name in NAMES:
        problem = rc.benchmark(name)
        assert all((problem.source, problem.tags, problem.reference, problem.reference_method))
        assert problem.name == name
        assert f"`{name}`" in page
        assert (name in RECOMPUTED) == (
            "form" in problem.reference_method or "quad" in problem.reference_method
        )


@pytest.mark.parametrize("name", RECOMPUTED)
def test_reference(name):
    digits = 2e-5 if name in ROUNDED else 1e-6
    assert rc.benchmark(name).reference == pytest.approx(RECOMPUTED[name](), rel=digits, abs=0)


@pytest.mark.parametrize("name", [name for name in NAMES if rc.benchmark(name).dimension == 2])
def test_plane_limit_states_integrate_to_their_references(name):
    problem = rc.benchmark(name)
    u = 16 * stats.qmc.Sobol(2, rng=0).random_base2(21) - 8
    failed = u[in_standard_space(problem)(u) <= 0]
    integral = np.exp(-0.5 * (failed**2).sum(axis=1)).sum() * 256 / len(u) / (2 * math.pi)
    assert integral == pytest.approx(problem.reference, rel=0.015)


@pytest.mark.parametrize("name", [name for name in NAMES if is_quick(rc.benchmark(name))])
@pytest.mark.long("duffing", "four-planes")
def test_other_limit_states_agree_with_their_references(name):
    problem = rc.benchmark(name)
    method = "ice" if name == "portfolio" else "auto"  # Its steps take a model long to learn.
    result = rc.estimate(problem, method, rng=0, target_cov=0.03)
    assert result.status == "converged"
    assert holds(result, problem.reference, 0.9999)


def test_seepage_through_even_soil_is_its_conductivity():
    """The first term of the field is a constant."""
    spectrum = 1 / (1 + (0.2 * math.pi * np.arange(8)) ** 2)
    flow = 5 - rc.benchmark("seepage").limit_state(2 * np.eye(1, 64))
    assert flow == pytest.approx(math.exp(2 / spectrum.sum()))


@pytest.mark.parametrize("name", ["four-branch", "four-planes", "duffing", "duffing-coarse"])
def test_gradients(name):
    exact, numeric = (in_standard_space(rc.benchmark(name, gradient=g)) for g in (True, False))
    u = 2 * np.random.default_rng(0).standard_normal((12, rc.benchmark(name).dimension))
    expected = numeric.gradient(u)
    np.testing.assert_allclose(exact.gradient(u), expected, atol=1e-4 * np.abs(expected).max())
    assert (exact.gradient_evaluations, numeric.gradient_evaluations) == (12, 0)


def test_duffing_solves_its_equation():
    x = np.random.default_rng(0).standard_normal(100)
    frequencies = 0.3 * math.pi * np.arange(1, 51)

    def motion(t, state):
        load = x[:50] @ np.cos(frequencies * t) + x[50:] @ np.sin(frequencies * t)
        force = -1000 * math.sqrt(0.003 * math.pi) * load - 200 * math.pi * state[1]
        return state[1], force / 1000 - (2 * math.pi) ** 2 * (state[0] + state[0] ** 3)

    end = integrate.solve_ivp(motion, (0, 2), [0, 1.5], rtol=1e-10, atol=1e-12).y[0, -1]
    for rows in (1, 30):
        values = in_standard_space(rc.benchmark("duffing", dim=100))(np.tile(x, (rows, 1)))
        assert values == pytest.approx(min(0.1 - end, end + 0.06), abs=1e-6)


def test_parameters():
    problem = rc.benchmark("linear", dim=7, beta=2)
    assert (problem.dimension, problem.name) == (7, "linear beta=2 dim=7")
    assert problem.reference == pytest.approx(tail(2))
    assert problem.limit_state(np.zeros((1, problem.inputs))) == 2
    assert rc.benchmark("linear", dim=2).name == "linear"
    assert rc.benchmark("duffing", dim=20).reference is None


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("fourbranch", {}, "Did you mean 'four-branch'"),
        ("linear", {"dims": 3}, "Did you mean 'dim'"),
        ("linear", {"beta": "high"}, "linear"),
        ("linear", {"dim": 10**9}, "at most"),
        ("duffing", {"dim": 10**9}, "at most"),
        ("four-planes", {"dim": 3}, "even"),
    ],
)
def test_bad_parameters(name, parameters, message):
    with pytest.raises(rc.InputError, match=message):
        rc.benchmark(name, **parameters)
