"""Writes fine/mesh.inp and coarse/mesh.inp: a cantilever of 1,200 by 60 by 120 mm in bricks."""

import itertools
from pathlib import Path

SIZE, SEGMENTS = (1200, 60, 120), 6
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def mesh(cells: tuple[int, int, int]) -> str:
    grid = itertools.product(*(range(n + 1) for n in cells))
    nodes = {place: number for number, place in enumerate(grid, start=1)}
    lines = ["*NODE"]
    for place, number in nodes.items():
        position = (f"{i * size / n:g}" for i, size, n in zip(place, SIZE, cells, strict=True))
        lines.append(f"{number}, {', '.join(position)}")
    tops: dict[str, list[int]] = {"INNER": [], "OUTER": []}
    for number, (i, j, k) in enumerate(itertools.product(*map(range, cells)), start=1):
        corners = (str(nodes[i + a, j + b, k + c]) for a, b, c in CORNERS)
        lines.append(f"*ELEMENT, TYPE=C3D8, ELSET=S{1 + i * SEGMENTS // cells[0]}")
        lines.append(f"{number}, {', '.join(corners)}")
        if k == cells[2] - 1:
            tops["INNER" if 2 * i < cells[0] else "OUTER"].append(number)
    for name, numbers in tops.items():
        lines += [f"*ELSET, ELSET={name}", *map(str, numbers)]
    lines += ["*NSET, NSET=ROOT", *(str(n) for place, n in nodes.items() if place[0] == 0)]
    lines += ["*NSET, NSET=TIP", str(nodes[cells[0], 0, 0])]
    return "\n".join(lines) + "\n"


def write(folder: Path) -> None:
    for name, cells in {"fine": (84, 4, 8), "coarse": (6, 1, 1)}.items():
        (folder / name).mkdir(exist_ok=True)
        (folder / name / "mesh.inp").write_text(mesh(cells))


if __name__ == "__main__":
    write(Path(__file__).parent)
