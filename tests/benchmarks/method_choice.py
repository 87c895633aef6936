"""The samplers on problems of different kinds, as `costly_runs.py` runs the default."""

import argparse

import relcore as rc

ANYWHERE = ["subset", "sis", "ice", "elliptical-mis"]
STUDIES = [
    (["convex", "four-branch", "rp25", "rp110", "rp14"], [*ANYWHERE, "ce", "mede", "dm-pmc"]),
    (["damped-oscillator"], [*ANYWHERE, "ce", "mede"]),
    (["rp63", "four-planes", "portfolio"], ANYWHERE),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--workers", type=int, default=2)
    options = vars(parser.parse_args())
    for names, methods in STUDIES:
        problems = [rc.benchmark(name, gradient=False) for name in names]
        study = rc.compare(
            problems, methods, rng=2026, target_cov=0.05, max_evaluations=200_000, **options
        )
        print(study, end="\n\n", flush=True)
