"""Seeded smooth models with exact answers, and boundaries that mislead a fitted model."""

import numpy as np
from scipy import integrate, optimize, special, stats

import relcore as rc

_Z, _WEIGHTS = special.roots_hermitenorm(100)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
FORMS = {
    "linear": lambda m: m,
    "limit less a lognormal": lambda m: -np.expm1(-0.25 * m),
    "lognormal less a limit": lambda m: np.expm1(0.15 * m),
    "saturating": lambda m: np.arcsinh(m / 2),
}


def exceeds(levels, deviation, curvatures):
    """P[σ U − Σ κ V² ≥ level] for standard normals, by inverting the characteristic function."""
    tilts = np.linspace(0.2, min(12, 0.45 / max(-curvatures.min(initial=0), 1e-9)), 60)

    def cumulant(s):
        return (s * deviation) ** 2 / 2 - np.log(1 + 2 * s[..., None] * curvatures).sum(-1) / 2

    best = (cumulant(tilts) - np.outer(levels, tilts) - np.log(tilts)).argmin(axis=1)
    s = tilts[:, None] + 1j * np.linspace(0, 9 / deviation, 400)
    terms = np.exp(cumulant(s)[best] - levels[:, None] * s[best]) / s[best]
    return (integrate.trapezoid(terms.real, s[0].imag) / np.pi).clip(0, 1)


def generate_smooth(seed):
    """One to three modes, each curved along many axes of its own, under a common load."""
    rng = np.random.default_rng([seed, 2])
    dimension, count = round(10 * 15 ** rng.random()), int(rng.integers(1, 4))
    rho, form = rng.choice([0, 0.3, 0.6]), rng.choice(list(FORMS))
    blocks = np.array_split(np.arange(1, dimension), count)
    spectra = [np.arange(1, len(block)) ** -rng.uniform(0.7, 2) for block in blocks]
    curvatures = [0.05 * rng.uniform(-1, 1.3, len(x)) * x for x in spectra]
    offsets, slopes = rng.uniform(0, 0.6, count), 3 ** rng.uniform(-1, 1, count)
    turn = stats.special_ortho_group.rvs(dimension, random_state=rng)
    if rng.random() < 0.5:  # As in a structure, a few inputs matter far more than the rest.
        turn = np.linalg.qr(turn * np.arange(1, dimension + 1)[:, None] ** -1.0).Q

    def exact(beta):
        levels = beta + offsets[:, None] - rho**0.5 * _Z
        own = [exceeds(*x, k) for *x, k in zip(levels, [(1 - rho) ** 0.5] * count, curvatures)]  # noqa: B905
        return _WEIGHTS @ (1 - np.prod(np.subtract(1, own), axis=0))

    reference = 10 ** rng.uniform(-6.5, -3)
    betas = offsets + optimize.brentq(lambda beta: exact(beta) / reference - 1, 1, 8)

    def limit_state(x):
        z, modes = x @ turn, []
        for block, beta, bends, slope in zip(blocks, betas, curvatures, slopes, strict=True):
            along = rho**0.5 * z[:, 0] + (1 - rho) ** 0.5 * z[:, block[0]]
            modes.append(slope * FORMS[form](beta - along + z[:, block[1:]] ** 2 @ bends))
        return np.min(modes, axis=0)

    name = f"{seed}: {count} of {form}, rho={rho:g}, d={dimension}"
    return rc.Benchmark(limit_state, dimension, reference=reference, name=name)


def tricky_problems(dimension=8):
    """Each depends on the first two or three axes of a rotation."""
    turn, tail = stats.special_ortho_group.rvs(dimension, random_state=0), stats.norm.sf
    grid = np.linspace(-9, 9, 36_001)

    def mean(chances):
        return integrate.simpson(stats.norm.pdf(grid) * chances, x=grid)

    def curved(z):
        return 3.7 - z[0] + 0.05 * z[1] ** 2

    bent, wobble = 3.7 + 0.05 * grid**2, 0.1 * np.sin(np.linspace(0, 2 * np.pi, 64)[1:])
    cases = {
        "a band, crossed twice": (
            lambda z: curved(z) * (curved(z) + 0.3),
            mean(tail(bent) - tail(bent + 0.3)),
        ),
        "a gap behind the boundary": (
            lambda z: curved(z) + 0.6 * np.exp(-(((curved(z) + 0.3) / 0.1) ** 2)),
            None,
        ),
        "a kink": (lambda z: 3.5 - z[0] + 0.5 * abs(z[1]), mean(tail(3.5 + 0.5 * abs(grid)))),
        "a change of slope": (
            lambda z: curved(z) * np.where(curved(z) > 0, 1, 5),
            mean(tail(bent)),
        ),
        "a corner": (lambda z: 1.9 - z[:3].min(axis=0), tail(1.9) ** 3),
        "printed digits": (
            lambda z: 1.25 - np.round(np.exp(0.06 * z[0]), 2) + 1e-9,
            tail(np.log(1.255) / 0.06),
        ),
        "mesh noise": (
            lambda z: curved(z) + 0.1 * np.sin(1e5 * z.sum(axis=0)),
            np.mean([mean(tail(bent + x)) for x in wobble]),
        ),
        "no convergence near failure": (
            lambda z: np.where(curved(z) < 0.2 + 0.1 * z[2], np.nan, curved(z)),
            sum(
                w * mean(tail(bent - max(0.2 + 0.1 * v, 0)))
                for v, w in zip(_Z, _WEIGHTS, strict=True)
            ),
        ),
    }
    ends = [
        optimize.brentq(lambda m: m + 0.6 * np.exp(-(((m + 0.3) / 0.1) ** 2)), *x)
        for x in ((-0.3, -0.1), (-0.6, -0.3))
    ]
    gap = mean(tail(bent) - tail(bent - ends[0]) + tail(bent - ends[1]))
    return [
        rc.Benchmark(
            lambda x, g=g: g((x @ turn).T),
            dimension,
            reference=float(reference or gap),
            name=name,
            on_invalid="fail" if "convergence" in name else "raise",
        )
        for name, (g, reference) in cases.items()
    ]
