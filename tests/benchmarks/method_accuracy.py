"""Accuracy and coverage of the methods at their defaults, over 500 repeats."""

import relcore as rc

PAPERS = ["concave", "convex", "four-branch", "linear-convex", "linear"]
WIDE = {"name": "linear", "dim": 100}
STUDIES = [
    ([*PAPERS, WIDE], ["subset", "sis", "ice"]),
    (PAPERS, [{"name": "ce", "fitter": ["gaussian", "gaussian-mixture", "kernel-density"]}]),
    ({"name": "linear", "dim": [4, 6, 8, 10]}, ["dm-pmc", "mede"]),
]

if __name__ == "__main__":
    for problems, methods in STUDIES:
        print(rc.compare(problems, methods, repeats=500, rng=1, workers=2), end="\n\n", flush=True)
