"""What methods share: densities, importance sampling, levels and Markov chains."""

from relcore._contract.system import System
from relcore.sampling._audit import audit
from relcore.sampling._chains import Population, metropolis
from relcore.sampling._crossings import Crossings, crossings
from relcore.sampling._design_points import (
    Surface,
    SurfacePoints,
    closest_failures,
    lowest_on_sphere,
)
from relcore.sampling._gaussian import Gaussian, StandardNormal
from relcore.sampling._genealogy import Genealogy
from relcore.sampling._half_spaces import HalfSpaces
from relcore.sampling._importance import Tally, importance_estimate
from relcore.sampling._levels import log_smooth_indicator, next_smoothing, next_threshold
from relcore.sampling._linear_system import LinearSystem
from relcore.sampling._mixture import KernelMixture, Mixture, defended
from relcore.sampling._search import FailureSearch
from relcore.sampling._slsqp import slsqp_closest_failures, slsqp_lowest_on_sphere
from relcore.sampling._sphere import VonMisesFisher
from relcore.sampling._target import Target

__all__ = [
    "Crossings",
    "FailureSearch",
    "Gaussian",
    "Genealogy",
    "HalfSpaces",
    "KernelMixture",
    "LinearSystem",
    "Mixture",
    "Population",
    "StandardNormal",
    "Surface",
    "SurfacePoints",
    "System",
    "Tally",
    "Target",
    "VonMisesFisher",
    "audit",
    "closest_failures",
    "crossings",
    "defended",
    "importance_estimate",
    "log_smooth_indicator",
    "lowest_on_sphere",
    "metropolis",
    "next_smoothing",
    "next_threshold",
    "slsqp_closest_failures",
    "slsqp_lowest_on_sphere",
]
