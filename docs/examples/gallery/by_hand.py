"""Checks the gallery's answers by plain Monte Carlo on hand models, with no solver or relcore."""

import numpy as np
from scipy import optimize

Values = np.ndarray | float


def plate_stress(force: Values, thickness: Values, hole: Values, width: float) -> Values:
    """The net section's stress, times the usual cubic fit for a hole in a strip."""
    rest = 1 - hole / width
    factor = 2 + 0.284 * rest - 0.6 * rest**2 + 1.32 * rest**3
    return factor * force / ((width - hole) * thickness)


def pier_drift(
    mass: Values, stiffness: Values, moment: Values, period: Values, pga: float
) -> Values:
    """One degree of freedom with a bilinear spring, by central differences."""
    height, step = 6.0, 0.005
    shaft = height**3 / (3 * 30e6 * 0.25)
    elastic, plastic = (1 / (shaft + height**2 / (share * stiffness)) for share in (1, 0.05))
    reach = moment / height * (1 - plastic / elastic)
    sway = speed = force = peak = 0.0
    for time in np.arange(0, 3, step):
        ground = 9.81 * pga * np.sin(2 * np.pi * time / period) * (time < period)
        pull = 9.81 * sway / height - force / mass - ground
        speed = (speed * (1 - 0.35 * step) + pull * step) / (1 + 0.35 * step)
        sway = sway + speed * step
        force = plastic * sway + np.clip(
            force + elastic * speed * step - plastic * sway, -reach, reach
        )
        peak = np.maximum(peak, abs(sway))
    return peak / height


def lowpass_levels(
    R1: Values, R2: Values, Rf: Values, Rg: Values, C1: Values, C2: Values, GBW: Values
) -> tuple[Values, Values, Values]:
    """The gain, and the levels at 5 kHz and 100 kHz beside it, from the transfer function."""

    def level(hertz: float) -> Values:
        s = 2j * np.pi * hertz
        K = 1 / (Rg / (Rf + Rg) + 1e-5 + 1j * hertz / GBW)
        below = 1 + s * ((R1 + R2) * C2 + R1 * C1 * (1 - K)) + s**2 * R1 * R2 * C1 * C2
        return 20 * np.log10(abs(K / below))

    return level(1), level(5001) - level(1), level(100_001) - level(1)


def main() -> None:
    rng = np.random.default_rng(1)

    def lognormal(mean: float, cov: float, n: int, median: bool = False) -> np.ndarray:
        variance = np.log1p(cov**2)
        return rng.lognormal(np.log(mean) - (0 if median else variance / 2), variance**0.5, n)

    def show(name: str, failed: np.ndarray, weights: Values = 1.0) -> None:
        terms = failed * weights / np.mean(weights)
        print(f"{name}: {terms.mean():.3e} ± {terms.std() / terms.size**0.5:.1e}")

    n = 4_000_000
    scale = 0.15 * 65e3 * 6**0.5 / np.pi
    force, strength = rng.gumbel(65e3 - np.euler_gamma * scale, scale, n), lognormal(400, 0.07, n)
    sizes = rng.normal(10, 0.3, n), rng.normal(40, 0.5, n)
    show("plate", plate_stress(force, *sizes, 100) >= strength)
    width = optimize.brentq(
        lambda width: np.mean(plate_stress(force, *sizes, width) >= strength) - 7.235e-5,
        90,
        160,
        xtol=0.05,
    )
    print(f"plate: β = 3.8 at a width of {width:.1f}")

    n = 40_000
    pier = rng.normal(300, 24, n), lognormal(700e3, 0.15, n), lognormal(5000, 0.1, n)
    period, capacity = lognormal(1, 0.25, n, median=True), lognormal(0.04, 0.25, n, median=True)
    for pga in (0.2, 0.25, 0.3, 0.4, 0.5, 0.6):
        show(f"pier at {pga} g", pier_drift(*pier, period, pga) >= capacity)

    n = 2_000_000
    resistors = [ohms * rng.normal(1, 0.0033, n) for ohms in (11.3e3, 22.6e3, 10e3, 10e3)]
    capacitors = rng.normal(1e-9, 0.0167e-9, (2, n))
    gain, edge, stop = lowpass_levels(*resistors, *capacitors, lognormal(3e6, 0.2, n))
    missed = np.array([gain <= 5.94, gain >= 6.1, edge <= -0.55, edge >= 0.1, stop >= -39.3])
    show("filter", missed.any(axis=0))
    print("filter's shares:", missed[:, missed.any(axis=0)].mean(axis=1).round(2))

    n = 4_000_000
    start = lognormal(0.15, 0.6, n) ** -0.5
    rate = lognormal(2e-13, 0.5, n, median=True) * (1.12 * lognormal(28, 0.15, n)) ** 3
    rate *= np.pi**1.5 * 1e6 / 2
    unseen = np.exp(-(np.maximum(start - 15 * rate, 1e-3) ** -2))
    for year in (15, 20, 25, 30, 40):
        show(f"crack by year {year}", start - year * rate <= 20**-0.5)
        show("  given the inspection", start - year * rate <= 20**-0.5, unseen)


if __name__ == "__main__":
    main()
