"""A fatigue crack at a weld, with and without a clean inspection. Units: mm, MPa and years."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import relcore as rc

CYCLES, CRITICAL, INSPECTED = 1e6, 20.0, 15  # cycles a year; the crack's depth; the year
INPUTS = {
    "initial": rc.lognormal(mean=0.15, cov=0.6),
    "C": rc.lognormal(median=2e-13, cov=0.5),
    "stress": rc.lognormal(mean=28, cov=0.15),
    "year": 30.0,
}
Array = np.ndarray


def spent(C: Array, stress: Array, year: float) -> Array:
    """By how much 1 / √depth has fallen: Paris's law with the exponent 3, integrated."""
    return C * (1.12 * stress * np.sqrt(np.pi)) ** 3 * CYCLES * year / 2


def margin(initial: Array, C: Array, stress: Array, year: float) -> Array:
    """The logarithm of the life over the time in service."""
    return np.log((initial**-0.5 - CRITICAL**-0.5) / spent(C, stress, year))


def nothing_found(initial: Array, C: Array, stress: Array) -> Array:
    """The probability that the inspection misses the crack, at the depth that it then has."""
    depth = np.maximum(initial**-0.5 - spent(C, stress, INSPECTED), 1e-3) ** -2
    return np.exp(-depth / 1.0)


def main(folder: Path) -> None:
    before = rc.Problem(margin, INPUTS, name="No inspection")
    after = rc.Problem(margin, INPUTS, likelihood=nothing_found, name="Nothing found in year 15")
    curves = {
        before.name: rc.curve(before, {"year": [10, 15, 20, 25, 30, 40]}, rng=1),
        after.name: rc.curve(after, {"year": [20, 25, 30, 40]}, rng=1),
    }
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        print(curve, end="\n\n")
        axes.semilogy(curve.x, curve.probability, "o-", label=name)
        axes.fill_between(curve.x, *curve.interval(), alpha=0.25)
    axes.axhline(1e-3, color="gray", linestyle="--", label="Limit")
    axes.set(xlabel="Years in service", ylabel="Probability of failure by then")
    axes.legend()
    figure.savefig(folder / "crack-years.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
