import subprocess
import sys

import pytest

PROGRAM = """
import sys, relcore as rc
inputs = dict(R=rc.lognormal(mean=200, std=20), S=rc.gumbel(mean=100, cov=0.2))
str(rc.estimate(rc.Problem(lambda R, S: R - S, inputs), {!r}, rng=0))
print(*sys.modules)
"""


@pytest.mark.parametrize("method", ["auto", "subset", "ce"])
def test_a_first_estimate_loads_no_large_library_that_it_does_not_use(method):
    loaded = subprocess.check_output([sys.executable, "-c", PROGRAM.format(method)], text=True)
    large = {"sklearn", "matplotlib", "scipy.stats", "jinja2", "rich", "pandas", "loky"}
    assert large & set(loaded.split()) == set()
