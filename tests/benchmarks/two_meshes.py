"""The solver's time for the manual's cantilever, with and without its coarse mesh. It needs ccx.

The argument is the number of seeds.
"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

import relcore as rc
from relcore._problems.problem import parts_of

FOLDER = Path(__file__).parents[2] / "docs" / "examples" / "cantilever"

if __name__ == "__main__":
    runpy.run_path(str(FOLDER / "mesh.py"), run_name="__main__")
    both = rc.load_problem(FOLDER / "beam.toml")
    models, seconds = [both.limit_state, parts_of(both).cheap[0][0].model], []

    def timed(model):
        def run(**inputs):
            start = time.perf_counter()
            margin = model(**inputs)
            seconds.append(time.perf_counter() - start)
            return margin

        return run

    fine, coarse = map(timed, models)
    cases = {"coarse": (coarse, []), "both": (fine, [rc.cheap(coarse, 0.02)]), "fine": (fine, [])}
    for name, (model, cheap) in cases.items():
        problem = rc.Problem(model, both.inputs, cheap=cheap, vectorized=False)
        for seed in range(1, 1 + int(sys.argv[1])):
            seconds.clear()
            x = rc.estimate(problem, rng=seed, progress=False)
            print(
                f"{name:6} {x.probability:.3e} ± {x.cov:.1%} in {x.evaluations} runs and "
                f"{x.cheap_evaluations} cheap; {np.sum(seconds):.1f} s in the solver",
                *(use.agreement for use in x.cheap_models),
                flush=True,
            )
