"""The audit of `subset` and `sis`, on problems with hidden modes and on those without."""

import numpy as np
from rough_problems import rough_problems
from system_accuracy import CATALOGUE

import relcore as rc


def audits(workers):
    hiding = [rc.benchmark("rp110"), rc.benchmark("mixed-units", components=False)]
    hiding += rough_problems()[:3]
    print(rc.compare(hiding, ["subset", "sis"], repeats=100, rng=2026, workers=workers))
    usual = [
        p for p in CATALOGUE if not {"many-modes", "costly"} & set(p.tags) and p.dimension <= 20
    ]
    for method in ("subset", "sis"):
        alarms, extra = [], []
        for problem, seed in ((p, seed) for p in usual for seed in range(7000, 7010)):
            result, plain = (
                rc.estimate(problem, rc.method(method, audit=x), rng=seed) for x in (True, False)
            )
            extra.append(result.evaluations / plain.evaluations - 1)
            if result.interval()[1] > problem.reference:
                alarms.append(len(result.warnings) > len(plain.warnings))
        print(
            f"{method}: {sum(alarms)} false alarms in {len(alarms)} runs; "
            f"{np.mean(extra):.0%} more evaluations, at most {max(extra):.0%}"
        )


if __name__ == "__main__":
    audits(workers=2)
