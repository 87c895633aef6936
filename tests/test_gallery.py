"""One run of each model in the gallery agrees with a value found another way."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import relcore as rc

GALLERY = Path(__file__).parent.parent / "docs" / "examples" / "gallery"


def script(name):
    return runpy.run_path(str(GALLERY / f"{name}.py"))


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@needs("ccx")
@pytest.mark.parametrize("width", [100.0, 130.0])
def test_plate_has_the_stress_of_a_strip_with_a_hole(width, tmp_path):
    point = {"force": 65e3, "thickness": 10.0, "hole": 40.0, "width": width}
    expected = script("by_hand")["plate_stress"](**point)
    assert script("plate")["calculix"](tmp_path)(**point) == pytest.approx(expected, rel=0.015)


def test_pier_sways_as_a_bilinear_oscillator():
    pytest.importorskip("openseespy.opensees")
    point = {"mass": 300.0, "stiffness": 700e3, "moment": 5000.0, "period": 1.0, "pga": 0.4}
    expected = script("by_hand")["pier_drift"](**point)
    assert expected > 0.02  # over twice the drift at yield
    assert script("pier")["drift"](**point) == pytest.approx(expected, rel=0.005)


@needs("ngspice")
def test_filter_follows_its_transfer_function():
    point = {"R1": 11.2e3, "R2": 22.7e3, "Rf": 10.1e3, "Rg": 9.9e3}
    point |= {"C1": 0.97e-9, "C2": 1.04e-9, "GBW": 2e6}
    gain, edge, stop = script("by_hand")["lowpass_levels"](**point)
    expected = {
        "gain_low": gain - 5.94,
        "gain_high": 6.1 - gain,
        "droop": edge + 0.55,
        "peaking": 0.1 - edge,
        "rejection": -39.3 - stop,
    }
    margins = rc.load_problem(GALLERY / "lowpass.toml").limit_state(**point)
    assert {name: float(dB) for name, dB in margins.items()} == pytest.approx(expected, abs=1e-3)


def test_crack_grows_by_the_law_of_paris():
    def years_to(depth):
        def per_mm(a):
            return 1 / (1e6 * 4e-13 * (1.12 * 38 * np.sqrt(np.pi * a)) ** 3)

        return integrate.quad(per_mm, 0.2, depth)[0]

    crack, point = script("crack"), {"initial": 0.2, "C": 4e-13, "stress": 38.0}
    assert crack["margin"](**point, year=years_to(20)) == pytest.approx(0, abs=1e-6)
    inspected = -np.log(crack["nothing_found"](**point))
    assert years_to(inspected) == pytest.approx(15, rel=1e-6)
