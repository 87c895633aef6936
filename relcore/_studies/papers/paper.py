"""What a plugin declares of a paper: its experiments, tables and figures."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import attrs
from attrs.validators import (
    and_,
    deep_iterable,
    deep_mapping,
    ge,
    in_,
    instance_of,
    is_callable,
    min_len,
    optional,
)

from relcore._base.errors import InputError, unknown

_TEXT = instance_of(str)
_MAPPING: Any = instance_of((Mapping,))
_LIST: Any = instance_of((Sequence,))


def _titled(*kinds: type) -> Any:
    """A validator of a mapping from titles to lists of these."""
    members = deep_iterable(instance_of(kinds), and_(_LIST, min_len(1)))
    return deep_mapping(_TEXT, members, _MAPPING)


@attrs.frozen
class Experiment:
    """One row of a paper's table, or one point of its figure.

    Attributes:
        problem: One problem, in any form that `compare` takes.
        method: One method, in any form that `compare` takes.
        published: The values that the paper prints, by the name of a study's column or of one of
            the method's own figures.
        beside: Other methods to run on the problem, under the heading that their columns get.
        max_repeats: A cap on the runs of a costly row.
    """

    problem: Any
    method: Any
    published: Mapping[str, float] = attrs.field(factory=dict)
    beside: Mapping[str, Any] = attrs.field(
        factory=dict, kw_only=True, validator=deep_iterable(_TEXT, _MAPPING)
    )
    max_repeats: int | None = attrs.field(
        default=None, kw_only=True, validator=optional([instance_of(int), ge(1)])
    )


@attrs.frozen
class CurvePlot:
    """A panel of a paper's figure, with lines through experiments.

    Attributes:
        curves: The experiments that each line joins, in order, under the line's label.
        x: An option of the problem or the method, or a name as for `y`. With None, each experiment
            gets a bar.
        y: The name of a study's column or of one of the method's own figures.
        log: The axes that are logarithmic, as "x", "y" or "xy".
        title: The panel's title.
    """

    curves: Mapping[str, Sequence[Experiment]] = attrs.field(
        validator=[_titled(Experiment), min_len(1)]
    )
    x: str | None = attrs.field(kw_only=True, validator=optional(_TEXT))
    y: str = attrs.field(kw_only=True, validator=_TEXT)
    log: Literal["", "x", "y", "xy"] = attrs.field(
        default="", kw_only=True, validator=in_(("", "x", "y", "xy"))
    )
    title: str = attrs.field(default="", kw_only=True, validator=_TEXT)


@attrs.frozen
class SamplePlot:
    """A panel of a paper's figure, with a failure domain and the samples of one run.

    Attributes:
        problem: A problem with two random inputs, in any form that `compare` takes.
        method: The method whose samples are shown. Without one, the panel shows only the inputs'
            density given failure.
        steps: Whether to show the samples of the "last" step, or of "all".
        run: Which of the repeats is shown, the "first", or the "shortest" or "longest" in steps.
        points: A function from the scheme's state after a step to the points to show, or to None.
            By default the points are those that the step evaluated.
        title: The panel's title.
    """

    problem: Any

    method: Any = None
    steps: Literal["last", "all"] = attrs.field(
        default="last", kw_only=True, validator=in_(("last", "all"))
    )
    run: Literal["first", "shortest", "longest"] = attrs.field(
        default="first", kw_only=True, validator=in_(("first", "shortest", "longest"))
    )
    points: Callable[[Any], Any] | None = attrs.field(
        default=None, kw_only=True, validator=optional(is_callable())
    )
    title: str = attrs.field(default="", kw_only=True, validator=_TEXT)


@attrs.frozen(kw_only=True)
class Paper:
    """A paper's tables and figures, which the command `relcore reproduce` runs.

    A plugin offers one through the hook `relcore_papers`.

    Attributes:
        citation: The paper's reference, as text for a reader.
        tables: A list of `Experiment` under the title of each table.
        repeats: The number of runs of each experiment, unless the command says otherwise.
        notes: Sentences on where the set-up departs from the paper, and what cannot be matched.
        figures: A list of panels, each a `CurvePlot` or a `SamplePlot`, under the title of each
            figure.
        omitted: The reason, under the title of each table or figure that is left out.
        order: The titles in the paper's order. Any others follow, tables first.
    """

    citation: str
    tables: Mapping[str, Sequence[Experiment]]
    repeats: int = 500
    notes: Sequence[str] = ()
    figures: Mapping[str, Sequence[CurvePlot | SamplePlot]] = attrs.field(
        factory=dict, validator=_titled(CurvePlot, SamplePlot)
    )
    omitted: Mapping[str, str] = attrs.field(
        factory=dict, validator=deep_mapping(_TEXT, _TEXT, _MAPPING)
    )
    order: Sequence[str] = attrs.field(default=(), validator=deep_iterable(_TEXT, _LIST))


def titles_of(paper: Paper) -> list[str]:
    known = [*paper.tables, *paper.figures]
    return list(dict.fromkeys([*(title for title in paper.order if title in known), *known]))


def excerpt(paper: Paper, wanted: Iterable[str]) -> Paper:
    """With only these tables and figures. "figure 3" also finds "Figures 3 and 4"."""
    kept = set()
    for name in wanted:
        found = {title for title in titles_of(paper) if title.casefold() == name.casefold()}
        found = found or {title for title in titles_of(paper) if _items(name) & _items(title)}
        for title, reason in paper.omitted.items():
            if not found and _items(name) & _items(title):
                raise InputError(f"Left out: {title}. {reason}")
        if not found:
            raise InputError(unknown("table or figure", name, titles_of(paper)))
        kept |= found
    return attrs.evolve(
        paper,
        tables={title: x for title, x in paper.tables.items() if title in kept},
        figures={title: x for title, x in paper.figures.items() if title in kept},
        omitted={},
    )


def _items(title: str) -> set[tuple[str, int]]:
    """Each table or figure that a title names, as its kind's first letter and its number."""
    found = set()
    for kind, numbers in re.findall(r"(tab|fig)[a-z.]*((?:\W|\d|and|to)*)", title.casefold()):
        for first, last in re.findall(r"(\d+)(?: to (\d{1,3}))?", numbers):
            found |= {(kind[0], n) for n in range(int(first), int(last or first) + 1)}
    return found
