"""`relcore run`, and the commands for the questions around one probability."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from typing import Any

import click
import numpy as np

import relcore
from relcore._base.errors import InputError
from relcore._base.numbers import finite, whole
from relcore._cli.asking import Number, ask, parsed, run_flags
from relcore._design.curves import MAX_LEVELS
from relcore._models.formulas.parser import parse_formula

_RANGE = "NAME=LOW:HIGH"
_beta_flag = click.option(
    "--beta", type=Number(), multiple=True, help="The target reliability index."
)
_probability_flag = click.option(
    "--probability", type=Number(), multiple=True, help="The target as a probability."
)


@click.command("run")
@click.argument("file")
@run_flags
def run_command(file: str, **flags: Any) -> None:
    """Estimate the failure probability of the problem in FILE."""
    ask(relcore.estimate, [file], flags)


@click.command("curve")
@click.argument("file")
@click.option(
    "--vary",
    required=True,
    multiple=True,
    metavar="NAME=VALUES",
    help="A constant and its values, as h=-2:8:28 (from, to, count) or 'h=[0, 2, 4]'.",
)
@run_flags
def curve_command(file: str, vary: tuple[str, ...], **flags: Any) -> None:
    """The failure probability against a constant of the problem in FILE."""
    if len(vary) > 1:
        raise InputError("A curve has one parameter, so give --vary once.")
    ((name, given),) = _parameters(vary).items()
    if len(given) == 3:
        if (count := whole("The count of values", given[2], 2)) > MAX_LEVELS:
            raise InputError(f"A curve may have at most {MAX_LEVELS:,} values, not {count:,}.")
        first, last = (finite("Each end", x) for x in given[:2])
        given = [np.linspace(first, last, count).tolist()]
    if len(given) != 1 or not isinstance(given[0], list):
        raise InputError(
            f"--vary takes h=-2:8:28 (from, to, count) or h=[0, 2, 4], not {vary[0]!r}."
        )
    ask(functools.partial(relcore.curve, values={name: given[0]}), [file], flags)


@click.command("quantile")
@click.argument("file")
@click.option("--probability", type=Number(), required=True, help="That of g <= the quantile.")
@run_flags
def quantile_command(file: str, probability: float, **flags: Any) -> None:
    """A quantile of the limit state in FILE."""
    ask(functools.partial(relcore.quantile, probability=probability), [file], flags)


@click.command("solve")
@click.argument("file")
@click.option(
    "--vary", required=True, multiple=True, metavar=_RANGE, help="A constant and its range."
)
@_beta_flag
@_probability_flag
@run_flags
def solve_command(file: str, vary: tuple[str, ...], **flags: Any) -> None:
    """The value of a constant at which the problem in FILE meets a target."""
    ask(
        functools.partial(relcore.solve, ranges=_parameters(vary), **_targets(flags)),
        [file],
        flags,
    )


@click.command("optimize")
@click.argument("files", nargs=-1, required=True)
@click.option("--cost", required=True, metavar="FORMULA", help="Of the constants that vary.")
@click.option(
    "--vary", required=True, multiple=True, metavar=_RANGE, help="Once for each constant."
)
@click.option("--constraint", multiple=True, metavar="FORMULA", help="It must be zero or more.")
@_beta_flag
@_probability_flag
@run_flags
def optimize_command(
    files: tuple[str, ...],
    cost: str,
    vary: tuple[str, ...],
    constraint: tuple[str, ...],
    **flags: Any,
) -> None:
    """The cheapest design that meets a target for each problem in FILES.

    Give the target once for all, or once for each file.
    """
    ranges, targets = _parameters(vary), _targets(flags)
    for text in (x for x in constraint if re.search("[<>]", x) and "where" not in x):
        raise InputError(f"A constraint is a formula that must be zero or more: b - h, not {text}.")
    price, *limits = (parse_formula(text, ranges) for text in (cost, *constraint))

    def question(*problems: relcore.Problem, **options: Any) -> relcore.Design:
        return relcore.optimize(price, problems, ranges, constraints=limits, **targets, **options)

    ask(question, files, flags)


def _parameters(given: Iterable[str]) -> dict[str, Any]:
    found = {}
    for text in given:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not equals or name in found:
            raise InputError(
                f"--vary takes each name once, with its values, as z=5:20; not {text!r}."
            )
        found[name] = [parsed(value.strip()) for value in values.split(":")]
    return found


def _targets(flags: dict[str, Any]) -> dict[str, Any]:
    given = {key: flags.pop(key) for key in ("beta", "probability")}
    return {
        key: values[0] if len(values) == 1 else values for key, values in given.items() if values
    }
