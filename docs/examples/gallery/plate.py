"""First yield at the hole of a tie plate, in CalculiX (the program ccx). Units: N, mm and MPa."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import relcore as rc

INPUTS = {
    "force": rc.gumbel(mean=65e3, cov=0.15),
    "strength": rc.lognormal(mean=400, cov=0.07),
    "thickness": rc.normal(mean=10, std=0.3),
    "hole": rc.normal(mean=40, std=0.5),
    "width": 100.0,
}


def mesh(rings: int, sectors: int) -> str:
    """A quarter of the plate, in rays from the hole. Each coordinate is a placeholder's formula."""

    def node(i: int, j: int) -> int:
        return 1 + i + 100 * j

    end = sectors // 3  # so many sectors reach the loaded end, and the rest the free edge
    lines = ["*NODE"]
    for j in range(2 * sectors + 1):
        angle = np.interp(j / 2, [0, end, sectors], [0, np.pi / 4, np.pi / 2])
        on_hole = np.array([np.sin(np.pi / 2 - angle), np.sin(angle)]) / 2
        on_edge = np.array([min(1, (sectors - j / 2) / (sectors - end)), min(1, j / 2 / end) / 2])
        outwards = np.interp(np.arange(2 * rings + 1) / 2, range(rings + 1), _grading(rings))
        for i, s in enumerate(outwards):
            if i % 2 == 0 or j % 2 == 0:
                pairs = zip((1 - s) * on_hole, s * on_edge, strict=True)
                x, y = (f"{{{{{a:.8f} * hole + {b:.8f} * width:.6f}}}}" for a, b in pairs)
                lines.append(f"{node(i, j)}, {x}, {y}")
    lines.append("*ELEMENT, TYPE=CPS8, ELSET=PLATE")
    around = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    for number, (j, i) in enumerate(np.ndindex(sectors, rings), 1):
        nodes = [node(2 * i + di, 2 * j + dj) for di, dj in around]
        lines.append(", ".join(map(str, [number, *nodes])))
    top = 2 * sectors
    lines += ["*ELSET, ELSET=END, GENERATE", f"{rings}, {rings * end}, {rings}"]
    lines += ["*NSET, NSET=AXIS, GENERATE", f"{node(0, 0)}, {node(2 * rings, 0)}"]
    lines += ["*NSET, NSET=NECK, GENERATE", f"{node(0, top)}, {node(2 * rings, top)}"]
    lines += ["*NSET, NSET=PEAK", f"{node(0, top)}"]
    return "\n".join(lines) + "\n"


def _grading(rings: int) -> np.ndarray:
    return (np.geomspace(1, 16, rings + 1) - 1) / 15


def calculix(scratch: Path) -> rc.Solver:
    """The stress at the hole's edge. The mesh's template is written to `scratch`."""
    (scratch / "mesh.inp").write_text(mesh(rings=5, sectors=9))
    return rc.Solver(
        ["ccx", "plate"],
        templates=[Path(__file__).with_name("plate.inp"), scratch / "mesh.inp"],
        output="plate.frd",
        pattern=r"SZX.*\n(?: -5.*\n)* -1 +\d+ +(\d\.\d+E[+-]\d\d)",  # the node's first stress, SXX
        error_pattern=r"\*ERROR",
    )


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        stress = calculix(Path(scratch))
        problem = rc.Problem(
            lambda strength, **plate: strength - stress(**plate),
            INPUTS,
            vectorized=False,
            difference_step=1e-2,
            name="Tie plate",
        )
        result = rc.estimate(problem, rng=1)
        design = rc.solve(problem, {"width": (90, 160)}, beta=3.8, rng=1)
        widths = rc.curve(problem, {"width": [100, 110, 120, 130]}, target_cov=0.1, rng=1)
    print(result, design, widths, sep="\n\n")
    result.plot_inputs().savefig(folder / "plate-inputs.png", dpi=100)
    figure = widths.plot()
    axes = figure.axes[0]
    axes.plot(design.values["width"], design.result.probability, "r*", ms=14, label="β = 3.8")
    axes.set_xlabel("Width (mm)")
    axes.legend()
    figure.savefig(folder / "plate-width.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
