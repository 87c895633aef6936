"""An offline model's responses, from a CSV file or a mapping into a journal."""

from __future__ import annotations

import decimal
import math
import os
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import attrs

from relcore._base.errors import InputError, listing
from relcore._base.sheets.sheet import Sheet, read_sheet
from relcore._base.surroundings import own_errors
from relcore._evaluation.journal.book import open_journal
from relcore._evaluation.journal.offline_requests import Request
from relcore._models.outside.offline import ID
from relcore._models.outside.responses import Responses

_FAILED = ("failed", "fail", "nan")
# How far rounding may move an input: as a part of its spread, or else of its value.
_OF_SPREAD, _OF_VALUE = 0.2, 0.005
_SLIGHT = 1e-3  # Of the spread: a change that does no harm, whatever its cause.
_MOST_FAULTS = 10


@attrs.frozen
class _Answer:
    place: str
    name: str
    inputs: dict[str, float]
    responses: dict[str, float]
    """Those that are filled in; NaN marks a run as failed."""


@own_errors()
def tell(
    journal: str | os.PathLike[str],
    answers: str | os.PathLike[str] | Mapping[str, Any],
    *,
    separator: str | None = None,
    decimal: str | None = None,
) -> int:
    """Add the responses of an `Offline` model to a journal.

    Args:
        journal: The journal with which the runs were asked for.
        answers: The CSV file of `RunsNeeded` with its responses filled in. Or a mapping from the
            runs' ids to a mapping of responses, or to the only response. NaN or "failed" marks a
            run as failed, and a blank or None as not yet answered.
        separator: The character between the CSV file's cells, if it cannot be told from the text.
        decimal: The file's decimal mark, if it cannot be told from the text.

    Returns:
        The number of runs that were new to the journal.

    Raises:
        InputError: For an unknown id, other inputs than were asked for, or a second and different
            answer. The journal then stays as it was.
    """
    if not (isinstance(journal, str | os.PathLike) and os.path.isfile(journal)):
        raise InputError(f"There is no journal {journal}. Give the one with which you asked.")
    with open_journal(journal, 0) as book:
        assert book is not None
        if not (requests := book.requests):
            raise InputError(f"The journal {journal} has asked for no run. Ask first.")
        if isinstance(answers, Mapping):
            given = [*_from_mapping(answers, requests)]
        else:
            given = [
                *_from_sheet(read_sheet(answers, separator=separator, decimal=decimal), requests)
            ]
        new: dict[str, Responses] = {}
        faults = [f"{x.place}: {fault}" for x in given if (fault := _take(x, requests, new))]
        if faults:
            more = [f"And {len(faults) - _MOST_FAULTS} more."] * (len(faults) > _MOST_FAULTS)
            end = "The journal is as it was. Mend or remove these, and tell again."
            raise InputError("\n".join([*faults[:_MOST_FAULTS], *more, end]))
        book.remember([(requests[name].question, answer) for name, answer in new.items()])
    return len(new)


def _take(
    answer: _Answer, requests: Mapping[str, Request], new: dict[str, Responses]
) -> str | None:
    """Put a whole answer into `new`, or say what is wrong with it."""
    if not answer.responses:
        return None
    if (request := requests.get(answer.name)) is None:
        return f"No run with the id {answer.name[:40]!r} was asked for."
    for name, asked in request.question[1]:
        given, spread = answer.inputs.get(name, asked), request.spreads[name]
        if not (abs(given - asked) <= _SLIGHT * spread or _rounds_to(asked, given, spread)):
            return f"{name!r} is {given:.10g}, but {asked:.10g} was asked for."
    responses = answer.responses
    if any(map(math.isnan, responses.values())):
        responses = dict.fromkeys(request.responses, math.nan)
    earlier = request.answer or new.get(answer.name)
    for name, now in responses.items() if earlier else ():
        before = float(earlier[name]) if earlier else math.nan
        if not (repr(now) == repr(before) or _rounds_to(before, now) or _rounds_to(now, before)):
            texts = ["failed" if math.isnan(x) else f"{x:.15g}" for x in (before, now)]
            return f"{answer.name} already has {name} = {texts[0]}, and now {texts[1]}."
    if not earlier and len(responses) == len(request.responses):
        new[answer.name] = dict(responses)
    return None


def _rounds_to(exact: float, shown: float, spread: float = 0.0) -> bool:
    """Whether it is the same number with fewer digits, and still has enough of them."""
    if not (math.isfinite(exact) and math.isfinite(shown)):
        return False
    place = 10.0 ** int(decimal.Decimal(repr(shown)).normalize().as_tuple().exponent)
    error, most = abs(exact - shown), _OF_SPREAD * spread or _OF_VALUE * abs(exact)
    return error <= 2e-7 * abs(exact) or (error < place and error <= most)


def _from_sheet(sheet: Sheet, requests: Mapping[str, Request]) -> Iterator[_Answer]:
    outputs = list(dict.fromkeys(x for request in requests.values() for x in request.responses))
    inputs = list(dict.fromkeys(x for request in requests.values() for x in request.spreads))
    is_one_model = len({request.question[0] for request in requests.values()}) == 1
    columns = sheet.columns([ID, *outputs * is_one_model], [*inputs, *outputs])
    for line, *texts in zip(columns.lines, *columns.cells.values(), strict=True):
        cells = {key: text for key, text in zip(columns.cells, texts, strict=True) if text}
        name = cells.get(ID, "").lower()
        responses = {
            key: _response(sheet, line, cells[key])
            for key in (requests[name].responses if name in requests else outputs)
            if key in cells
        }
        seen = {key: sheet.number(line, cells[key]) for key in inputs if key in cells}
        yield _Answer(f"{sheet.name}, line {line}", name, seen, responses)


def _response(sheet: Sheet, line: int, text: str) -> float:
    if text.lower().lstrip("+-") in _FAILED:
        return math.nan
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    return sheet.number(line, text, ", or write failed")


def _from_mapping(answers: Mapping[str, Any], requests: Mapping[str, Request]) -> Iterator[_Answer]:
    for name, given in answers.items():
        if name not in requests:
            yield _Answer(f"The answer {name!r:.40}", str(name), {}, {"": 0.0})
            continue
        wanted = requests[name].responses
        found = dict(given) if isinstance(given, Mapping) else {wanted[0]: given}
        found = {k: math.nan if x in _FAILED else x for k, x in found.items() if x is not None}
        is_bare = len(wanted) > 1 and not isinstance(given, Mapping)
        if not all(k in wanted and isinstance(x, Real) for k, x in found.items()) or (
            is_bare and not all(map(math.isnan, found.values()))
        ):
            raise InputError(f"{name} needs a number for {listing(wanted)}, not {given!r:.80}.")
        yield _Answer(f"The answer {name!r}", name, {}, {k: float(x) for k, x in found.items()})
