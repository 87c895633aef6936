"""Which checks apply to what."""

from __future__ import annotations

from typing import Any

from relcore._base.errors import InputError, unknown
from relcore._plugins import registry as _registry
from relcore._problems.problem import Problem
from relcore.protocols import AdaptiveScheme, Distribution, Fitter, MCMCKernel
from relcore.testing._check import Check, methods_of
from relcore.testing._densities import DistributionChecks, FitterChecks
from relcore.testing._guided_kernels import GuidedKernelChecks
from relcore.testing._kernels import KernelChecks
from relcore.testing._limit_states import LimitStateChecks
from relcore.testing._schemes import SchemeChecks


def checks(subject: Any, *, seed: int = 0, thorough: bool = False) -> list[Check]:
    """List the conformance checks that apply to a plugin's part, without running them.

    Args:
        subject: A registered name, or a scheme, fitter, kernel, distribution or `Problem`. To check
            a limit state, give it as a `Problem` with its inputs.
        seed: The seed of all the checks' random numbers.
        thorough: Take about ten times the samples or more, so as to find smaller faults.

    Returns:
        A list of `Check`.

    Raises:
        InputError: If the name is unknown, or the subject is a class or follows no protocol.
    """
    if isinstance(subject, str):
        parts = _registered(subject)
        return [check for part in parts for check in checks(part, seed=seed, thorough=thorough)]
    if isinstance(subject, type):
        raise InputError(f"Give an instance of {subject.__name__} to check, not the class.")
    if isinstance(subject, AdaptiveScheme):
        return list(SchemeChecks(subject, seed, thorough).all())
    if isinstance(subject, Distribution):
        return list(methods_of(DistributionChecks(lambda: subject, seed, thorough)))
    if isinstance(subject, Fitter):
        return list(FitterChecks(subject, seed, thorough).all())
    if isinstance(subject, MCMCKernel):
        guided = methods_of(GuidedKernelChecks(subject, seed, thorough))
        return [
            *methods_of(KernelChecks(subject, seed, thorough)),
            *(guided if hasattr(subject, "propose_for") else ()),
        ]
    if isinstance(subject, Problem):
        return list(methods_of(LimitStateChecks(subject, seed)))
    raise InputError(
        f"{subject!r:.80} follows none of the protocols. A scheme has start and step; a fitter, "
        "fit; a kernel, calibrate, propose and adapt; a distribution, sample and logpdf. Give a "
        "limit state as a relcore.Problem."
    )


def _registered(name: str) -> list[Any]:
    registry = _registry.registry()
    entries = [entry for entry in registry.entries if entry.kind != "paper"]
    kinds = dict.fromkeys(entry.kind for entry in entries if entry.name == name)
    if not kinds:
        raise InputError(registry.failure_note + unknown("name", name, (e.name for e in entries)))
    return [_registry.build(kind, name, {}) for kind in kinds]


def parametrize_with_checks(*subjects: Any, seed: int = 0, thorough: bool = False) -> Any:
    """Make one pytest case of each check. It needs pytest.

    Args:
        *subjects: What to check, each as `checks` takes it.
        seed: The seed of all the checks' random numbers.
        thorough: As for `checks`.

    Returns:
        A decorator for a test of the form `def test_it(check): check()`.

    Raises:
        InputError: As for `checks`.
    """
    import pytest

    return pytest.mark.parametrize(
        "check",
        [
            pytest.param(check, id=f"{label}-{check.name}")
            for subject in subjects
            for label in [subject if isinstance(subject, str) else type(subject).__name__]
            for check in checks(subject, seed=seed, thorough=thorough)
        ],
    )
