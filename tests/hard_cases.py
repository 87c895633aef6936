"""The hard cases of the conformance kit, and how the tests judge a result on them."""

from relcore.testing._problems import hard_cases, tail, with_nan

__all__ = ["CASES", "NEVER_FAIL", "doubts", "holds", "is_flagged", "tail", "with_nan"]

CASES = {name: case for name, case in hard_cases().items() if case[1]}
NEVER_FAIL = {name: problem for name, (problem, answer) in hard_cases().items() if not answer}


def is_flagged(result):
    return result.status != "converged" or bool(result.warnings)


def doubts(result):
    """A count of invalid values is no doubt about the estimate."""
    return result.status != "converged" or any("invalid" not in w for w in result.warnings)


def holds(result, reference, level=0.999):
    low, high = result.interval(level)
    return low <= reference <= high


def but_for_its_data(answer):
    """The stored form, less the doubt that a model's counter of calls brings into a resumed run."""
    stored = answer.to_dict()
    return stored | {"warnings": [x for x in answer.warnings if "has changed since" not in x]}
