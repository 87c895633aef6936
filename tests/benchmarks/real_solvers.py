"""`auto` on two finite-element models, against importance sampling about FORM's design point.

They need `pip install openseespy` and CalculiX's `ccx`. Arguments name the models, if not both.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import relcore as rc

SEEDS, STRIPS = 5, 12


def frame(fy, modulus, wind, gravity):
    """The roof's sway in m: two storeys of yielding steel, with second-order effects."""
    import openseespy.opensees as ops

    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for node in range(6):
        ops.node(node + 1, 6.0 * (node % 2), 3.5 * (node // 2))
    ops.fixY(0.0, 1, 1, 1)
    ops.geomTransf("PDelta", 1)
    for k, ends in enumerate([(1, 3), (2, 4), (3, 5), (4, 6), (3, 4), (5, 6)], 1):
        ops.uniaxialMaterial("Steel01", k, fy[k - 1], modulus[k - 1], 0.03)
        ops.section("WFSection2d", k, k, 0.24, 0.01, 0.2, 0.015, 6, 2)
        ops.beamIntegration("Lobatto", k, k, 4)
        ops.element("forceBeamColumn", k, *ends, 1, k)
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    for k in range(4):
        ops.load(k + 3, wind[k // 2] / 2, -gravity[k], 0.0)
    ops.system("BandGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-8, 30)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.2)
    ops.analysis("Static")
    return np.nan if ops.analyze(5) else 0.09 - ops.nodeDisp(6, 1)


def plate(modulus, thickness, load):
    """The tip's deflection in mm, as printed: a cantilever of strips in plane stress."""
    lines = ["*NODE, NSET=ALL"]
    lines += [f"{k + 1}, {50 * (k // 2)}, {100 * (k % 2)}, 0" for k in range(2 * STRIPS + 2)]
    for k in range(STRIPS):
        corners = ", ".join(str(2 * k + x) for x in (1, 3, 4, 2))
        lines += [f"*ELEMENT, TYPE=CPS4, ELSET=E{k}", f"{k + 1}, {corners}"]
        lines += [f"*MATERIAL, NAME=M{k}", "*ELASTIC", f"{modulus[k]:.9g}, 0.3"]
        lines += [f"*SOLID SECTION, ELSET=E{k}, MATERIAL=M{k}", f"{thickness[k]:.9g}"]
    lines += ["*NSET, NSET=TIP", str(2 * STRIPS + 2), "*BOUNDARY", "1, 1, 2", "2, 1, 2"]
    lines += ["*STEP", "*STATIC", "*CLOAD"]
    lines += [f"{8 * k + 10}, 2, {-force:.9g}" for k, force in enumerate(load)]
    lines += ["*NODE PRINT, NSET=TIP", "U", "*END STEP", ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plate.inp").write_text("\n".join(lines))
        subprocess.run(["ccx", "plate"], cwd=folder, capture_output=True, check=True)
        printed = Path(folder, "plate.dat").read_text()
    return 7.0 + float(re.split(r"\s+", printed.strip())[-2])


def of_a_row(model, *sizes):
    return lambda x: model(*np.split(x, np.cumsum(sizes)))


MODELS = {
    "frame": (
        of_a_row(frame, 6, 6, 2),
        [rc.lognormal(mean=240e6, cov=0.08)] * 6
        + [rc.lognormal(mean=205e9, cov=0.04)] * 6
        + [rc.gumbel(mean=40e3, cov=0.25)] * 2
        + [rc.normal(mean=200e3, cov=0.15)] * 4,
    ),
    "plate": (
        of_a_row(plate, STRIPS, STRIPS),
        [rc.lognormal(mean=30e3, cov=0.2)] * STRIPS
        + [rc.lognormal(mean=20, cov=0.08)] * STRIPS
        + [rc.gumbel(mean=1500, cov=0.25)] * 3,
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        problem = rc.Problem(*MODELS[name], vectorized=False, on_invalid="fail")
        runs = [("auto", seed, 0.05) for seed in range(SEEDS)] + [("design-point-is", 0, 0.04)]
        for method, seed, target in runs:
            result = rc.estimate(problem, method, rng=seed, target_cov=target, progress=False)
            print(
                f"{name} {method} {result.probability:.3e} ± {result.cov:.1%} in "
                f"{result.evaluations} runs, {result.status}, {result.invalid_evaluations} invalid",
                flush=True,
            )
