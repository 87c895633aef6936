"""Draws the two meshes of ../cantilever from the side, for the gallery's index."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def main(folder: Path) -> None:
    figure = Figure(figsize=(6.4, 2.2), layout="constrained")
    meshes = {"Fine": (84, 4, 8), "Coarse": (6, 1, 1)}
    for axes, (name, cells) in zip(figure.subplots(2), meshes.items(), strict=True):
        axes.vlines(np.linspace(0, 1200, cells[0] + 1), 0, 120, linewidth=0.6)
        axes.hlines(np.linspace(0, 120, cells[2] + 1), 0, 1200, linewidth=0.6)
        axes.vlines(0, -20, 140, color="black", linewidth=4)
        axes.set(title=f"{name}: {np.prod(cells):,} bricks", aspect="equal")
        axes.set_axis_off()
    figure.savefig(folder / "cantilever-meshes.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
