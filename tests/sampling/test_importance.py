import numpy as np
import pytest
from scipy import stats

import relcore as rc
from hard_cases import holds, tail
from relcore.sampling import Gaussian, Tally, importance_estimate
from relcore.sampling._diagnosis import pareto_shape


class Fixed:
    """Importance sampling from one Gaussian."""

    def __init__(self, mean, std):
        self._density = Gaussian(np.array([mean]), np.array([[std**2]]))

    def start(self, run):
        return Tally(self._density)

    def step(self, tally, run):
        tally = tally.draw(1000, run)
        return tally, rc.Progress(tally.estimate(), done=True, can_refine=True)


def sampled(mean, std, seed=0):
    return rc.estimate(rc.Problem(lambda x: 3 - x[:, 0], 1), Fixed(mean, std), rng=seed)


def test_estimate_is_the_mean_weight_with_its_standard_error():
    weights = np.random.default_rng(0).uniform(size=300)
    estimate = importance_estimate(rc.WeightedSample(np.zeros((300, 1)), np.log(weights)), 1000)
    terms = np.append(weights, np.zeros(700))
    assert estimate.probability == pytest.approx(terms.mean())
    assert estimate.cov == pytest.approx(stats.sem(terms) / terms.mean())


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_shape(shape):
    weights = stats.genpareto(shape).rvs(200_000, random_state=0)
    assert pareto_shape(weights) == pytest.approx(shape, abs=4 * (1 + abs(shape)) / 1340**0.5)


def test_a_good_density_covers_and_raises_no_warning():
    results = [sampled(3, 1, seed) for seed in range(200)]
    assert np.mean([holds(r, tail(3), 0.95) for r in results]) > 0.95 - 4 * (0.0475 / 200) ** 0.5
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize(
    ("mean", "std", "message"), [(0, 1.2, "degenerated"), (3.1, 0.1, "narrow")]
)
def test_a_poor_density_is_flagged(mean, std, message):
    assert message in " ".join(sampled(mean, std).warnings)
