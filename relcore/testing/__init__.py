"""Conformance checks for the five protocols.

A correct plugin fails a whole set of checks less than once in a thousand seeds: each statistical
comparison has a level of about 1e-6, or 1e-5 for coverage, and a set makes fewer than a hundred.
"""

from relcore.testing._check import Check, CheckFailure
from relcore.testing._select import checks, parametrize_with_checks

__all__ = ["Check", "CheckFailure", "checks", "parametrize_with_checks"]
