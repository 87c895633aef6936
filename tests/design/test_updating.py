import numpy as np
import pytest
from design_jobs import JOBS, proof_load
from scipy import special, stats

import relcore as rc


@pytest.mark.parametrize("name", ["proof load", "nothing found", "measured"])
def test_the_references(name):
    result, error, _ = JOBS[name](rng=1)
    assert (result.status, result.warnings) == ("converged", [])
    assert abs(error) < 4 * result.cov <= 0.2001
    assert result.evaluations < 1000
    assert rc.Result.from_dict(result.to_dict()).evidence == result.evidence


def measured(value, error):
    """Of u, where g is 4 − u − v; with the evidence and the posterior."""
    spread = 1 + error**2
    posterior = special.ndtr((value / spread - 4) / (1 + error**2 / spread) ** 0.5)
    return (
        lambda x: stats.norm.pdf(x[:, 0], value, error),
        stats.norm.pdf(value, 0, spread**0.5),
        posterior,
    )


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (measured(1.5, 0.03), "auto"),
        (measured(4.2, 0.2), "ice"),
        (
            (lambda x: 1e30 * np.exp(2 * x[:, 0]), 1e30 * np.exp(2), special.ndtr(-(2**0.5))),
            "subset",
        ),
        ((lambda x: (x[:, 0] > 3.5) & (x[:, 0] < 4.5), 2.29231e-4, 0.40038), "subset"),
        ((lambda x: 0.25 + 0 * x[:, 0], 0.25, special.ndtr(-(8**0.5))), "monte-carlo"),
    ],
    ids=["sharp", "surprising", "unbounded", "rare event", "constant"],
)
def test_awkward_likelihoods(case, method):
    likelihood, evidence, posterior = case
    problem = rc.Problem(lambda x: 4 - x[:, 0] - x[:, 1], 2, likelihood=likelihood)
    result = rc.estimate(problem, method, rng=0, target_cov=0.1)
    assert result.status == "converged"
    assert result.evidence == pytest.approx(evidence, rel=4 * result.evidence_cov + 1e-9)
    assert result.probability == pytest.approx(posterior, rel=4 * result.cov)
    assert result.cov >= result.evidence_cov


def test_an_observation_that_cannot_happen():
    result = rc.estimate(proof_load(lambda R: R < 0), "subset", rng=0)
    assert (result.status != "converged", result.evidence, result.interval()) == (
        True,
        None,
        (0, 1),
    )
    assert "likelihood was zero wherever" in str(result)


def test_refusals():
    with pytest.raises(rc.InputError, match="not its logarithm"):
        rc.estimate(proof_load(lambda R: -R), rng=0)
    with pytest.raises(rc.InputError, match="cannot take a likelihood"):
        rc.estimate(proof_load(), "form")
    with pytest.raises(rc.InputError, match="Neither the limit state nor the likelihood"):
        rc.Problem(lambda R: R, proof_load().inputs, likelihood=lambda R: R)
