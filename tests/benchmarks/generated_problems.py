"""Seeded random problems with exact answers, for judging methods on what they have not seen."""

import numpy as np
from scipy import integrate, optimize, special, stats

import relcore as rc

DIMENSIONS = (2, 2, 3, 4, 6, 8, 10, 20, 50, 100)
KINDS = (*3 * ["series"], "parallel", "shell", "heavy-tails", "wedge", "wavy", "bowl")
DISTORTIONS = {
    "plain": lambda g: g,
    "scaled": lambda g: 1e7 * g,
    "exponential": lambda g: np.expm1(np.minimum(g, 300)),
    "cubed": lambda g: g**3 + 0.1 * g,
    "saturating": lambda g: np.tanh(g / 3),
}


def paraboloid(columns, probability, rng):
    """A mode of failure with that probability, curved either way, and at times on both sides."""
    freedom = len(columns) - 1
    curvature = rng.uniform(-0.1, 0.25) / max(freedom, 1) ** 0.5
    extra = rng.uniform(0, 0.7) if rng.random() < 0.4 else np.inf
    squares, weights = (np.zeros(1), np.ones(1))
    if freedom:
        nodes, weights = special.roots_genlaguerre(80, freedom / 2 - 1)
        squares, weights = 2 * nodes, weights / weights.sum()

    def exact(beta):
        near = beta + curvature * squares
        return weights @ np.minimum(special.ndtr(-near) + special.ndtr(-near - extra), 1)

    beta = optimize.brentq(lambda beta: exact(beta) / probability - 1, -10, 20)

    def margin(z):
        along, across = z[:, columns[0]], (z[:, columns[1:]] ** 2).sum(axis=1)
        return beta + curvature * across - np.maximum(along, -along - extra)

    return margin


def height_for(probability, boundary):
    """The β at which P[U ≥ β + boundary(V)] is that probability, for standard normals U and V."""
    grid = np.linspace(-9, 9, 36_001)
    density, offsets = stats.norm.pdf(grid), boundary(grid)

    def exact(beta):
        return integrate.simpson(density * special.ndtr(-beta - offsets), x=grid)

    return optimize.brentq(lambda beta: exact(beta) / probability - 1, -10, 20)


def curve(kind, probability, rng):
    """A boundary over one axis: two planes that meet in a corner, or a wave."""
    left, right = rng.uniform(0.3, 2.5, 2)
    shift, height = rng.uniform(-1.5, 1.5), rng.uniform(0.2, 0.8)

    def boundary(v):
        if kind == "wavy":
            return height * np.sin((left + right) * (v - shift))
        return np.maximum(left * (shift - v), right * (v - shift))

    beta = height_for(probability, boundary)
    return lambda z: beta + boundary(z[:, 1]) - z[:, 0]


def generate(seed, most_inputs=100):
    """The modes use disjoint axes of a random rotation, so they are independent."""
    rng = np.random.default_rng(seed)
    dimension = int(rng.choice([d for d in DIMENSIONS if d <= most_inputs]))
    kind, distortion = rng.choice(KINDS), rng.choice(list(DISTORTIONS))
    reference = 10 ** rng.uniform(-7, -2.5)
    rotation = stats.special_ortho_group.rvs(dimension, random_state=rng)
    inputs, combine = dimension, np.min
    if kind == "shell":
        count = min(dimension, rng.integers(2, 5))
        radius = stats.chi.isf(reference, count)
        modes = [lambda z: radius - np.linalg.norm(z[:, :count], axis=1)]
    elif kind == "heavy-tails":
        freedom = rng.uniform(4, 15)
        inputs = stats.multivariate_t(np.zeros(dimension), df=freedom)
        limit = stats.t.isf(reference, freedom)
        modes = [lambda z: 4 * (1 - z[:, 0] / limit)]
    elif kind in ("wedge", "wavy"):
        modes = [curve(kind, reference, rng)]
    elif kind == "bowl":
        modes = [paraboloid(np.arange(dimension), reference, rng)]
    else:
        count = min(dimension, rng.integers(2, 4) if kind == "parallel" else rng.integers(1, 4))
        shares = rng.dirichlet(np.full(count, 4 if kind == "parallel" else 1))
        if kind == "parallel":
            combine, probabilities = np.max, reference**shares
        else:
            probabilities = -np.expm1(shares * np.log1p(-reference))
        blocks = np.array_split(np.arange(rng.integers(count, min(dimension, 8) + 1)), count)
        modes = [paraboloid(block, p, rng) for block, p in zip(blocks, probabilities, strict=True)]

    def limit_state(x):
        z = x @ rotation
        return DISTORTIONS[distortion](combine([mode(z) for mode in modes], axis=0))

    name = f"{seed}: {kind} of {len(modes)}, {distortion}, d={dimension}"
    return rc.Benchmark(
        limit_state, inputs, reference=reference, name=name, tags=[kind, distortion]
    )
