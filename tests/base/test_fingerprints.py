"""Stores and journals are filed under digests, which must not change when a class moves."""

from pathlib import Path

import pytest

import relcore as rc
from relcore._base.fingerprint import fingerprint

LAW = rc.lognormal(mean=2, cov=0.2)
SHAFT = Path(__file__).parents[2] / "docs" / "examples" / "shaft.toml"

# As the release dd0219b gave them.
DIGESTS = [
    (lambda: rc.normal(mean=2, std=0.3), "518008ff0006093a"),
    (lambda: rc.gumbel(mean=2, std=0.3), "a2b2ffa98769705f"),
    (lambda: rc.truncated(LAW, lower=1), "75e0e920ed3fb898"),
    (lambda: rc.maximum(LAW, 5), "950e8dcd14a0e2b7"),
    (lambda: rc.repeated(LAW, 3), "19def30532bd88d0"),
    (lambda: rc.Solver(["echo", "{{a}}"]), "2046acb9d89516e7"),
    (lambda: rc.load_problem(SHAFT).limit_state, "b0c9b32dcc5fe1d6"),
]


@pytest.mark.parametrize(("make", "digest"), DIGESTS)
def test_a_digest_is_that_of_the_release(make, digest):
    assert fingerprint(make()).startswith(digest)
