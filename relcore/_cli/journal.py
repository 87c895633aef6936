"""`relcore journal`."""

from __future__ import annotations

import os
from pathlib import Path

import click
import numpy as np

from relcore._base.errors import InputError, listing
from relcore._base.text import printable
from relcore._cli.shared import stdout_to_stderr
from relcore._evaluation.journal.table import load_journal
from relcore._files.imported_runs import import_runs
from relcore._files.problem_file import load_problem


@click.command("journal")
@click.argument("journal")
@click.option(
    "--csv", "output", metavar="FILE", help="Write its table here; - for standard output."
)
@click.option("--import", "runs", metavar="FILE.csv", help="Add these runs. It needs --problem.")
@click.option("--problem", metavar="FILE", help="The problem file that the runs belong to.")
@click.option("--separator", metavar="CHARACTER", help="The imported file's, if it is unclear.")
@click.option("--decimal", metavar="MARK", help="Its decimal mark, likewise.")
def journal_command(
    journal: str, output: str | None, runs: str | None, problem: str | None, **marks: str | None
) -> None:
    """Say what JOURNAL holds, export it as CSV, or add runs that were made elsewhere."""
    if runs and not problem:
        raise InputError("--import needs --problem, to check the runs against its model.")
    if output and Path(output).resolve() in [
        Path(x).resolve() for x in (journal, runs, problem) if x
    ]:
        raise InputError(f"The table would overwrite {output}. Give it a name of its own.")
    # The model's file may change the working folder as it loads.
    journal, runs = os.path.abspath(journal), runs and os.path.abspath(runs)
    output = output if output in (None, "-") else os.path.abspath(output or "")
    with stdout_to_stderr():
        loaded = load_problem(problem) if problem else None
        added = import_runs(loaded, runs, journal, **marks) if loaded and runs else None
    stored = load_journal(journal, loaded)
    if output == "-":
        click.echo(stored.to_csv(), nl=False)
        return
    if output:
        stored.to_csv(output)
    if added is not None:
        click.echo(f"Imported {added:,} new runs.")
    failed, invalid = np.count_nonzero(stored.values <= 0), np.isnan(stored.values).sum()
    names = printable(listing(stored.input_names, most=8))
    click.echo(f"{len(stored):,} evaluations of {names}: {failed:,} failed, {invalid:,} invalid.")
