"""`relcore ask` and `relcore tell`, for a model that relcore cannot call."""

from __future__ import annotations

import os
from typing import Any

import click

import relcore
from relcore._base.errors import InputError
from relcore._cli.asking import ask, run_flags
from relcore._cli.shared import stdout_to_stderr
from relcore._evaluation.journal.file import read_frames
from relcore._evaluation.journal.frames import Contents
from relcore._models.traits import traits_of


@click.command("ask")
@click.argument("file")
@run_flags
def ask_command(file: str, **flags: Any) -> None:
    """Write the runs that the offline model in FILE must make next, and exit with status 4.

    Once none is wanted, this prints the result. Give the same flags each time.
    """
    if not (flags["journal"] and flags["todo"]):
        raise InputError("ask needs --journal FILE and --csv FILE.")
    ask(relcore.estimate, [file], flags)


@click.command("tell")
@click.argument("file")
@click.argument("answers", nargs=-1, required=True)
@click.option("--journal", required=True, metavar="FILE", help="The one that you asked with.")
@click.option("--separator", metavar="CHARACTER", help="That of the answers, if it is unclear.")
@click.option("--decimal", metavar="MARK", help="Their decimal mark, likewise.")
def tell_command(file: str, answers: tuple[str, ...], journal: str, **marks: str | None) -> None:
    """Add the responses in the CSV files ANSWERS to the journal of the offline model in FILE."""
    # The model's file may change the working folder as it loads.
    journal, *paths = map(os.path.abspath, (journal, *answers))
    with stdout_to_stderr():
        model = traits_of(relcore.load_problem(file).limit_state)
    asked = {x.question[0] for x in Contents(read_frames(journal), journal).requests}
    if model.declaration and asked and model.outside not in asked:
        raise InputError(f"The journal {journal} has asked for no run of the model in {file}.")
    count = sum(relcore.tell(journal, path, **marks) for path in paths)
    open_ = sum(not x.answer for x in Contents(read_frames(journal), journal).requests)
    click.echo(f"New answers: {count:,}. Runs not yet answered: {open_:,}.")
