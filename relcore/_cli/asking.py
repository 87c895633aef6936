"""The flags and the output of the commands that ask a question of a problem file."""

from __future__ import annotations

import contextlib
import json
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from relcore._base.errors import InputError
from relcore._base.output import write_text, writing
from relcore._base.text import printable
from relcore._cli.shared import scheduler_flag, stdout_to_stderr, workers_flag
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._evaluation.journal.offline_requests import RunsNeeded
from relcore._evaluation.workers.pool import connect
from relcore._files.problem_file import load_problem
from relcore._plugins import registry as _registry
from relcore._results import summary
from relcore._results.result import Result


class Number(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A number in any of Python's spellings; `estimate` checks its range."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = parsed(value)
        if isinstance(number, bool) or not isinstance(number, int | float):
            self.fail(f"{value!r} is not a number.", param, ctx)
        return number


_FLAGS = (
    click.option(
        "--method",
        default=DEFAULT_METHOD,
        show_default=True,
        metavar="NAME",
        help="One of the methods in `relcore list`.",
    ),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="An option of the method, as samples=5000 or kernel.rho=0.8.",
    ),
    click.option("--target-cov", type=Number(), help="Go on until the CoV is at most this."),
    click.option("--max-evaluations", type=Number(), help="A budget that is never exceeded."),
    click.option(
        "--seed", "rng", type=click.IntRange(min=0), help="Repeat the run that has this seed."
    ),
    workers_flag,
    scheduler_flag,
    click.option(
        "--journal", metavar="FILE", help="Keep each evaluation here, so that the run can resume."
    ),
    click.option(
        "--rerun-invalid", is_flag=True, help="Run again what the journal holds as crashed or NaN."
    ),
    click.option(
        "--csv", "todo", metavar="FILE", help="For an offline model, write the runs it must make."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the whole result as JSON."),
    click.option(
        "--report", metavar="FILE.html", help="Write a self-contained page with the plots."
    ),
)


def run_flags(command: Callable[..., None]) -> Callable[..., None]:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def ask(question: Callable[..., Any], files: Iterable[str], flags: dict[str, Any]) -> None:
    """`question` takes the files' problems, and `estimate`'s keywords. This prints its answer."""
    method, as_json = flags.pop("method"), flags.pop("as_json")
    scheme = _registry.build("method", method, _options(method, flags.pop("settings")))
    # The model's file may change the working folder as it loads.
    journal, report, todo = (
        x and os.path.abspath(x) for x in map(flags.pop, ("journal", "report", "todo"))
    )
    if todo and not journal:
        raise InputError("--csv needs --journal, which keeps the runs between the commands.")
    files = [file if number == 0 else os.path.abspath(file) for number, file in enumerate(files)]
    if report is not None:
        check_output(Path(report), [*files, journal, todo])
    # Whatever the model prints must not get into the result.
    with stdout_to_stderr(), connect(flags.pop("scheduler")) as cluster:
        problems = [load_problem(file) for file in files]
        try:
            answer = question(*problems, method=scheme, executor=cluster, journal=journal, **flags)
        except RunsNeeded as needed:
            if not todo:
                raise InputError(f"{needed} Give --csv FILE to have them written.") from None
            needed.to_csv(todo)
            answer = needed
    if isinstance(answer, RunsNeeded):
        click.echo(f"{answer} Fill in {printable(todo)}, and hand it to relcore tell.", err=as_json)
        sys.exit(4)
    if as_json:
        click.echo(json.dumps(answer.to_dict(), allow_nan=False))
    else:
        click.echo(summary.text(answer) if isinstance(answer, Result) else str(answer))
    if report is not None:
        write_text(report, answer.to_html())
    sys.exit(0 if answer.status == "converged" else 3)


def check_output(report: Path, in_use: Iterable[str | None]) -> None:
    """Before the run, which may take days."""
    if any(path is not None and Path(path).resolve() == report.resolve() for path in in_use):
        raise InputError(f"The report would overwrite {report}. Give it a name of its own.")
    with writing(report):
        if report.is_dir():
            raise InputError(f"{report} is a folder. Name the report's file, as report.html.")
        tempfile.TemporaryFile(dir=report.resolve().parent).close()


def _options(method: str, settings: Iterable[str]) -> dict[str, Any]:
    flat = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as samples=5000, not {setting!r}.")
        flat[key.strip()] = parsed(text.strip())
    return _registry.nest_options(method, flat)


def parsed(text: str) -> Any:
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise InputError(
            f"{text} has a comma in it. Write a decimal point, not a decimal comma, and no "
            "separator of thousands."
        )
    if text.lower() in ("true", "false", "none"):
        return {"true": True, "false": False}.get(text.lower())
    for parse in (int, float, json.loads):
        with contextlib.suppress(ValueError, RecursionError):
            return parse(text)
    return text
