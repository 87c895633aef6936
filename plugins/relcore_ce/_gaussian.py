"""The single Gaussian fitter."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Distribution, WeightedSample
from relcore.sampling import Gaussian


@attrs.frozen
class GaussianFitter:
    """One Gaussian with the sample's weighted mean and covariance."""

    def fit(self, sample: WeightedSample, rng: np.random.Generator) -> Distribution:
        return Gaussian.fit(sample)  # Geyer et al., Eqs. 19 and 20
