"""Sharing a budget between learning, searching and testing; and the answer when it is spent."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from relcore import Estimate, Run
from relcore_auto._loop.search import Search
from relcore_auto._loop.testing import untested
from relcore_auto._shared.route import Name, Settings
from relcore_auto._surrogate.solving import Solution

VAGUE = 0.25  # The CoV at which a test counts as much as a surrogate that has learnt from it.

_FOR_TESTS = 0.25  # The largest share of the budget that is held back for tests.
_FOR_SEARCH = 0.15  # The largest share that is held back for the search.
_FOR_A_ROUND = 0.15  # The largest share that one round of learning takes.
_LEAST_TEST = 28  # The runs of a smallest test, with its checks.
_USUAL_SEARCH = 90  # The runs of a usual search.
_LEARNING = 2.5  # The cost of tests usually falls as the runs spent on learning, to this power.


def for_a_round(settings: Settings, run: Run) -> float:
    """Return the most runs that one round of learning may take."""
    return max(_FOR_A_ROUND * (settings.spent(run) + run.allowance), 4)


def room(testing: float, search: Search, settings: Settings, run: Run) -> tuple[float, float]:
    """Return the runs that learning and that the search may spend, if tests cost `testing` runs."""
    whole = settings.spent(run) + run.allowance
    to_search = run.allowance - min(max(testing, _LEAST_TEST), _FOR_TESTS * whole)
    is_over = search.is_done or (search.is_cut and to_search < _FOR_SEARCH * whole)
    return to_search - (not is_over) * min(_FOR_SEARCH * whole, _USUAL_SEARCH), to_search


def still_needed(testing: float, search: Search, settings: Settings, run: Run) -> float:
    """Return roughly the runs still needed, if learning goes on for as long as it pays."""
    spent = settings.spent(run)
    totals = spent * np.geomspace(1, 30, 50)
    totals += np.maximum(testing * (spent / totals) ** _LEARNING, _LEAST_TEST / 2)
    searching = min(20 + 4 * run.dimension, _USUAL_SEARCH) * settings.depth
    return float(totals.min() - spent + searching * (not search.is_done))


def blended(tested: Estimate | None, earlier: Solution | None, solution: Solution) -> Estimate:
    """Return a compromise between a vague test and the surrogate that was refitted after it.

    Such a test tells how wrong the surrogate may be, but says less about the probability than the
    refitted surrogate does. The interval spans both.
    """
    # If the surrogate shows no failure, its level is roughly a distance that adds to β.
    own = scipy.special.ndtr(scipy.special.ndtri(min(solution.probability, 1)) - solution.level)
    tested = tested or untested(max(own, 1e-300), Name.MODEL)
    if earlier and not earlier.level:  # Any one of the three may be wild.
        own = np.median([own, earlier.probability, tested.probability])
    move = math.log(max(own, 1e-300) / tested.probability) / (1 + (VAGUE / tested.cov) ** 4)
    cov = math.sqrt(math.expm1(min(math.log1p(tested.cov**2) + move**2 / 4, 3)))
    tested = attrs.evolve(tested, probability=tested.probability * math.exp(move), cov=cov)
    return tested if cov < 1 else attrs.evolve(tested, degrees_of_freedom=1)
