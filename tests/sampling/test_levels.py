import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relcore.sampling import log_smooth_indicator, next_smoothing, next_threshold


@pytest.mark.parametrize(
    ("values", "inside"),
    [
        (np.arange(1.0, 101), 10),
        (np.arange(-30.0, 70), 31),
        (np.repeat([1.0, 2, 3], [1, 30, 69]), 31),
        (np.repeat([1.0, 2, 3], [7, 30, 63]), 7),
        (np.repeat([0.5, 1], [2, 98]), 2),
        (np.repeat([5, np.inf], [2, 98]), 2),
        (np.ones(100), 0),
    ],
)
def test_threshold_keeps_ties_together(values, inside):
    assert (values <= next_threshold(values, 0.1)).sum() == inside


@given(st.floats(-100, 100), st.floats(0.3, 3))
def test_smoothing_meets_its_target_in_any_unit(exponent, target):
    values = 10**exponent * (3 - np.random.default_rng(0).standard_normal(500))
    sigma = next_smoothing(values, np.zeros(500), math.inf, target)
    weights = np.exp(log_smooth_indicator(values, sigma))
    assert weights.std() / weights.mean() == pytest.approx(target, rel=0.01)


def test_smoothing_of_tied_values():
    assert math.isnan(next_smoothing(np.ones(9), np.zeros(9), math.inf, 1.5))
    assert next_smoothing(np.zeros(9), np.zeros(9), math.inf, 1.5) == 0
