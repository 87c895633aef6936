"""The share of filters that miss a specification, in ngspice. lowpass.toml is the problem."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import relcore as rc


def main(folder: Path) -> None:
    problem = rc.load_problem(Path(__file__).with_name("lowpass.toml"))
    result = rc.estimate(problem, rng=1)
    better = dict.fromkeys(["C1", "C2"], rc.normal(mean=1e-9, cov=0.0067))
    tighter = rc.Problem(
        problem.limit_state,
        {**problem.inputs, **better},
        system="series",
        vectorized=False,
        name="With 2% capacitors",
    )
    print(result, rc.estimate(tighter, rng=1), sep="\n\n")
    result.plot_importance().savefig(folder / "lowpass-importance.png", dpi=100)

    parts = result.components
    figure = Figure(figsize=(6.4, 2.8), layout="constrained")
    axes = figure.subplots()
    shares = [100 * part.share for part in parts.values()]
    axes.bar_label(axes.barh(list(parts), shares), fmt="%.0f%%", padding=3)
    axes.set_xlabel("Rejected filters that miss this limit (%)")
    axes.margins(x=0.1)
    axes.invert_yaxis()
    figure.savefig(folder / "lowpass-shares.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
