"""The probability that manufacturing errors push an airfoil's drag above a limit.

This is the kind of problem in Section 3.4 of Chiron et al. (2023), and not their figure. The flow
is subsonic and viscous, and the model is NeuralFoil, which sees the 100 bumps only through 16
shape parameters.

    pip install '.[airfoil]'
    python docs/examples/airfoil.py
"""

import aerosandbox
import neuralfoil
import numpy as np
from scipy import stats

import relcore as rc

BUMPS_A_SIDE = 50
AMPLITUDE = 1e-4  # The deviation of each bump, in chords.
DRAG_LIMIT = 0.006042

BASE = aerosandbox.KulfanAirfoil("naca2412").kulfan_parameters


def weights_per_bump():
    """Each Hicks–Henne bump in NeuralFoil's eight Kulfan weights a side, by least squares."""
    x = (1 - np.cos(np.linspace(0, np.pi, 200)))[:, None] / 2
    centres = np.linspace(0.05, 0.95, BUMPS_A_SIDE)
    bumps = np.sin(np.pi * x ** (np.log(0.5) / np.log(centres))) ** 3
    kulfan = np.sqrt(x) * (1 - x) * stats.binom.pmf(np.arange(8), 7, x)
    return np.linalg.lstsq(kulfan, bumps)[0]


PROJECTION = weights_per_bump()


def drag(amplitudes):
    upper, lower = np.split(amplitudes.T, 2)
    shape = BASE | {
        "upper_weights": BASE["upper_weights"][:, None] + PROJECTION @ upper,
        "lower_weights": BASE["lower_weights"][:, None] + PROJECTION @ lower,
    }
    return neuralfoil.get_aero_from_kulfan_parameters(shape, 2, 1e6, model_size="medium")["CD"]


problem = rc.Problem(
    lambda amplitudes: DRAG_LIMIT - drag(amplitudes),
    inputs=[rc.normal(mean=0, std=AMPLITUDE)] * (2 * BUMPS_A_SIDE),
    name="Airfoil drag",
)

if __name__ == "__main__":
    for method in ("elliptical-mis", rc.method("monte-carlo", samples=2_000_000)):
        print(rc.estimate(problem, method, rng=1), end="\n\n")
