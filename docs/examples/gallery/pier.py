"""The fragility of a yielding bridge pier under a pulse, in OpenSeesPy. Units: kN, m, t and s."""

import sys
from pathlib import Path

import numpy as np
import openseespy.opensees as ops

import relcore as rc

HEIGHT, GRAVITY, STEP, STEPS = 6.0, 9.81, 0.01, 300
INPUTS = {
    "mass": rc.normal(mean=300, cov=0.08),
    "stiffness": rc.lognormal(mean=700e3, cov=0.15),  # of the hinge, in kN m per radian
    "moment": rc.lognormal(mean=5000, cov=0.1),  # at which it yields
    "period": rc.lognormal(median=1.0, cov=0.25),  # of the pulse
    "capacity": rc.lognormal(median=0.04, cov=0.25),  # a drift ratio
    "pga": 0.3,  # in g
}


def drift(mass: float, stiffness: float, moment: float, period: float, pga: float) -> float:
    """The largest sway of the deck, over the pier's height."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.node(1, 0.0, 0.0)
    ops.node(2, 0.0, 0.0)
    ops.node(3, 0.0, HEIGHT, "-mass", mass, 0.0, 0.0)
    ops.fix(1, 1, 1, 1)
    ops.fix(2, 1, 1, 0)
    ops.uniaxialMaterial("Steel01", 1, moment, stiffness, 0.05)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 3)
    ops.geomTransf("PDelta", 1)
    ops.element("elasticBeamColumn", 2, 2, 3, 1.8, 30e6, 0.25, 1)  # A, E and I

    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(3, 0.0, -mass * GRAVITY, 0.0)
    ops.timeSeries("Trig", 2, 0.0, period, period, "-factor", pga * GRAVITY)  # one whole sine
    ops.pattern("UniformExcitation", 2, 1, "-accel", 2)
    ops.rayleigh(0.7, 0.0, 0.0, 0.0)  # about 5% of critical

    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-10, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    peak = 0.0
    for _ in range(STEPS):
        if ops.analyze(1, STEP) != 0:
            raise RuntimeError("OpenSees did not converge")
        peak = max(peak, abs(ops.nodeDisp(3, 1)))
    return peak / HEIGHT


def main(folder: Path) -> None:
    problem = rc.Problem(
        lambda capacity, **pier: np.log(capacity / drift(**pier)),
        INPUTS,
        vectorized=False,
        name="Bridge pier",
    )
    levels = [0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6]
    fragility = rc.curve(problem, {"pga": levels}, target_cov=0.1, rng=1)
    print(fragility)
    figure = fragility.plot()
    figure.axes[0].set_xlabel("Peak ground acceleration (g)")
    figure.savefig(folder / "pier-fragility.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
