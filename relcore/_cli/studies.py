"""`relcore study` and `relcore reproduce`."""

from __future__ import annotations

import textwrap
import warnings
from pathlib import Path

import click

from relcore._base.errors import PluginError
from relcore._base.output import write_text, writing
from relcore._base.text import printable
from relcore._cli.shared import scheduler_flag, stdout_to_stderr, workers_flag
from relcore._evaluation.workers.pool import connect
from relcore._files.study_file import load_study_plan
from relcore._plugins import registry as _registry
from relcore._studies.compare import run_study
from relcore._studies.papers.paper import Paper, excerpt
from relcore._studies.papers.reproduction import reproduce
from relcore._studies.reports.table import ranking_table
from relcore._studies.study import as_csv

_RUNS_FORMAT_VERSION = 2
_repeats = click.option("--repeats", type=click.IntRange(min=1), help="Runs per cell.")


@click.command("study")
@click.argument("file")
@click.option("--out", required=True, metavar="DIR", help="The folder for runs, tables and plots.")
@_repeats
@click.option("--seed", type=click.IntRange(min=0), help="In place of the file's seed.")
@workers_flag
@scheduler_flag
def study_command(
    file: str, out: str, repeats: int | None, seed: int | None, workers: int, scheduler: str | None
) -> None:
    """Compare the methods on the problems that FILE lists. Run it again to resume or extend it."""
    # A model may change the working folder, even as it is imported.
    source, folder = Path(file).absolute(), Path(out).absolute()
    with stdout_to_stderr():
        plan = load_study_plan(source)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        seed = plan.seed if seed is None else seed
        store = folder / "runs.sqlite"
        with connect(scheduler) as cluster:
            count, price = repeats or plan.repeats, plan.gradient_cost
            study = run_study(plan.pairs, count, seed, workers, cluster, store, None, price)
    click.echo(repr(study))
    if len({cell.problem for cell in study.cells}) > 1 and study.ranking():
        click.echo("\n" + ranking_table(study).text())
    with writing(folder), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        (folder / "table.csv").write_text(study.to_csv(), "utf-8")
        (folder / "table.md").write_text(study.to_markdown(), "utf-8")
        (folder / "table.tex").write_text(study.to_latex(), "utf-8")
        (folder / "runs.csv").write_text(as_csv(study.runs(), _RUNS_FORMAT_VERSION), "utf-8")
        (folder / "references.bib").write_text(study.to_bibtex(), "utf-8")
        (folder / "report.html").write_text(study.to_html(), "utf-8")
        study.plot_error().savefig(folder / "error.png")
        study.plot_spread().savefig(folder / "spread.png")
        study.plot_profile().savefig(folder / "profile.png")


@click.command("reproduce")
@click.argument("name", metavar="PAPER")
@click.option("--out", metavar="DIR", help="Write the tables and figures to DIR/report.html.")
@_repeats
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The study's seed.")
@workers_flag
@scheduler_flag
@click.option("--store", metavar="FILE", help="Keep the runs here, so that the work can resume.")
@click.option("--markdown", is_flag=True, help="Print the tables in Markdown.")
@click.option("--only", metavar="TITLE", multiple=True, help='Make just this, as "Table 1".')
def reproduce_command(
    name: str,
    out: str | None,
    repeats: int | None,
    seed: int,
    workers: int,
    scheduler: str | None,
    store: str | None,
    markdown: bool,
    only: tuple[str, ...],
) -> None:
    """Run the experiments of PAPER, and print our figures beside the published ones."""
    # A model may change the working folder.
    folder, runs = (None if path is None else Path(path).absolute() for path in (out, store))
    with stdout_to_stderr():
        paper = _registry.build("paper", name, {})
        if not isinstance(paper, Paper):
            raise PluginError(f"The paper {name!r} must be a relcore.Paper, not {paper!r:.80}.")
        paper = excerpt(paper, only) if only else paper
        if folder:
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
        with connect(scheduler) as cluster:
            done = reproduce(paper, repeats or paper.repeats, seed, workers, cluster, runs)
    click.echo(printable(paper.citation))
    click.echo(done.legend)
    for title, table in done.tables().items():
        click.echo(
            f"\n{printable(title)}\n\n{table.markdown().rstrip() if markdown else table.text()}"
        )
    omissions = [f"Left out: {title}. {reason}" for title, reason in paper.omitted.items()]
    for note in (*paper.notes, *omissions):
        click.echo("\n" + textwrap.fill(printable(note), 100))
    if folder:
        from relcore._studies.papers.page import paper_page

        with stdout_to_stderr():
            write_text(folder / "report.html", paper_page(done))
