"""The `relcore` command."""

from __future__ import annotations

import io
import sys
from typing import Any

import click

from relcore._base.errors import InputError, RelcoreError
from relcore._base.text import printable
from relcore._cli.journal import journal_command
from relcore._cli.listing import list_command
from relcore._cli.offline import ask_command, tell_command
from relcore._cli.plugins import check_command, new_plugin_command
from relcore._cli.run import (
    curve_command,
    optimize_command,
    quantile_command,
    run_command,
    solve_command,
)
from relcore._cli.studies import reproduce_command, study_command
from relcore._version import __version__


class _Commands(click.Group):
    """Turns the errors that a user can mend into a message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo(
                "\nInterrupted. With a journal or a store, the same command resumes.", err=True
            )
            ctx.exit(130)
        except RelcoreError as error:
            click.echo("Error: " + "\n  ".join(map(printable, str(error).split("\n"))), err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="relcore")
def main() -> None:
    """Estimate small failure probabilities, P[g(X) <= 0].

    Exit status: 0 converged, 1 the model, a plugin or a check failed, 2 bad input, 3 finished
    without converging, 4 an offline model must make runs.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


main.add_command(run_command)
main.add_command(curve_command)
main.add_command(quantile_command)
main.add_command(solve_command)
main.add_command(optimize_command)
main.add_command(ask_command)
main.add_command(tell_command)
main.add_command(journal_command)
main.add_command(list_command)
main.add_command(new_plugin_command)
main.add_command(check_command)
main.add_command(study_command)
main.add_command(reproduce_command)
