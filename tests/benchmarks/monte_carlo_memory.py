"""Monte Carlo's peak memory at d = 20, for one and for ten million samples."""

import subprocess
import sys

RUN = """
import resource, relcore as rc
inputs = [rc.lognormal(mean=1, cov=0.2)] * 20
problem = rc.Problem(lambda x: {capacity} - x.sum(axis=1), inputs)
result = rc.estimate(problem, rc.method("monte-carlo", samples={samples}), rng=0, progress=False)
print(result.probability, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""

if __name__ == "__main__":
    print("probability     samples  peak MB")
    for capacity in (23, 20):
        for samples in (10**6, 10**7):
            code = RUN.format(capacity=capacity, samples=samples)
            output = subprocess.check_output([sys.executable, "-c", code])
            probability, peak = map(float, output.split())
            print(f"{probability:11.2e}  {samples:10,}  {peak:7.1f}")
