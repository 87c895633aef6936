"""Conformance checks for the five protocols.

A correct plugin fails a whole set of checks less than once in a thousand seeds: each statistical
comparison has a level of about 1e-6, or 1e-5 for coverage, and a set makes fewer than a hundred.
"""

from relcore.testing._check import Check, CheckFailure
from relcore.testing._problems import hard_cases
from relcore.testing._select import checks, parametrize_with_checks

__all__ = ["Check", "CheckFailure", "checks", "hard_cases", "parametrize_with_checks"]
