"""One step of a kernel's hyperparameters towards a greater marginal likelihood."""

from __future__ import annotations

import attrs
import numpy as np

from relcore.protocols import Points, Values
from relcore_auto._surrogate.kernel import BENDS, LOCAL_SLOPES, SHAPE, SLOPES, SQUARES, Kernel

_Pair = tuple[Points, Points]
_VARIANCES = (1e-11, 1e4)  # The range of a term's variance.
_LARGEST_FACTOR = 30.0  # The largest factor by which one step changes a variance.
_RATES = (1e-3, 3.0)  # The range of an inverse length scale.
_USUAL_RATE = 0.25  # The inverse length scale along an axis that holds the whole gradient.
_LOCAL_PART = 0.02  # The local slopes' term gets at least this share of the gradients' variance.


def tuned(kernel: Kernel, points: Points, terms: _Pair, solved: _Pair, gradients: Points) -> Kernel:
    """Return the kernel after one step.

    `solved` holds K⁻¹y and K⁻¹. The `gradients` are those of the mean, near the boundary.
    """
    weights, inverse = solved
    flat = terms[0].reshape(len(terms[0]), -1)
    variances = grown(kernel.variances, terms[0] @ weights @ weights, flat @ inverse.ravel())
    slopes = _second_moments(points, kernel.variances[SLOPES] * kernel.slopes, weights, inverse)
    squares = np.square(points) - 1
    squares = _second_moments(squares, kernel.variances[SQUARES] * kernel.squares, weights, inverse)

    # The axes come from the same data. So the terms along them could claim slopes that are mere
    # guesses as known, unless the linear terms keep a variance as large as the slopes themselves.
    basis = np.linalg.qr(kernel.known.T).Q
    rest = gradients - gradients @ basis @ basis.T
    # With fewer than two points an input, there are no axes to speak of.
    if len(points) < 2 * points.shape[1] + 10 and points.shape[1] > 10 and not len(kernel.known):
        variances[[BENDS, SHAPE, LOCAL_SLOPES]] = _VARIANCES[0]
    else:
        slopes = np.maximum(variances[SLOPES] * slopes, rest.mean(axis=0).clip(-100, 100) ** 2)
        variances[SLOPES] = slopes.sum()
        variances[LOCAL_SLOPES] = max(variances[LOCAL_SLOPES], _LOCAL_PART * rest.var(axis=0).sum())
    rates = _rates(kernel, points, terms[1] * (np.outer(weights, weights) - inverse))
    slopes, squares = slopes / slopes.sum(), 0.97 * squares + 0.03 * kernel.products
    kernel = attrs.evolve(kernel, variances=variances.clip(*_VARIANCES), rates=rates)
    return _turned(attrs.evolve(kernel, slopes=slopes, squares=squares), gradients)


def grown(variances: Values, found: Values, expected: Values) -> Values:
    """Scale each variance by what its term explains over what was expected (MacKay, 1992)."""
    factors = (found / expected.clip(min=1e-300)).clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return np.asarray((variances * factors).clip(*_VARIANCES))


def _second_moments(features: Points, prior: Values, weights: Values, inverse: Points) -> Values:
    """Return the posterior second moments of the features' coefficients, as positive shares."""
    explained = np.einsum("ij,ij->j", features, inverse @ features)
    found = (prior + prior**2 * ((weights @ features) ** 2 - explained)).clip(min=1e-300)
    shares: Values = 0.99 * found / found.sum() + 0.01 / len(found)
    return shares


def _rates(kernel: Kernel, points: Points, pulls: Points) -> Values:
    """Return the inverse length scales after a bounded gradient step, under a weak prior."""
    scaled = kernel.scaled(points)
    gradient = np.einsum("ij,ij->j", scaled, pulls @ scaled) - pulls.sum(axis=1) @ scaled**2
    usual = np.append(_USUAL_RATE * kernel.shares**0.5 + _RATES[0], 0.02)
    gradient -= np.log(kernel.rates / usual) / 2
    rates: Values = kernel.rates * np.exp(0.4 * gradient / (abs(gradient) + 2 + len(points) / 20))
    return rates


def _turned(kernel: Kernel, gradients: Points) -> Kernel:
    """Turn the kernel to the main axes of the gradients' second moments (Constantine, 2015)."""
    lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
    units = gradients / (lengths + np.median(lengths) + 1e-300)
    units /= max(float(np.linalg.norm(units)), 1e-300)
    known = kernel.known / max(len(kernel.known), 1) ** 0.5
    units = np.vstack([units, known, 1e-3 * kernel.axes.T])
    _, sizes, rows = np.linalg.svd(units, full_matrices=False)
    count = len(kernel.shares)
    axes, shares = rows[:count].T, sizes[:count] ** 2 / (sizes @ sizes)
    overlaps = np.square(axes.T @ kernel.axes)
    new = (1 - overlaps.sum(axis=1)).clip(min=0)
    rates = np.sqrt(overlaps @ kernel.rates[:-1] ** 2) + new * _USUAL_RATE * shares**0.5
    # An input that has a slope or a square is the likelier to have products too.
    products = np.linalg.norm(units, axis=0) + 0.02 / len(axes) ** 0.5 + 0.5 * kernel.squares**0.5
    rates, products = np.append(rates, kernel.rates[-1]).clip(*_RATES), products / products.sum()
    return attrs.evolve(kernel, axes=axes, shares=shares, rates=rates, products=products)
