"""busscope batch"""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from busscope.cli.progress import with_bar
from busscope.cli.shared import Tables, To, shape, with_options
from busscope.options import Options
from busscope.words import counted, printable

if TYPE_CHECKING:
    from busscope.fleet.job import Outcome

_LISTED_HEALTHY = 10


@with_options
def command(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="Logs, folders, globs or fsspec URLs.")],
    options: Options,
    output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The dataset's folder or URL.")],
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", min=1, help="Processes (default: one per core).")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    tables: Tables = None,
    to: To = "parquet",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Convert logs that are up to date, too.")] = False,
) -> None:
    """Convert many recordings, each on its own, into one dataset. A second run does only what is missing or changed."""
    from busscope.fleet.dataset import Dataset
    from busscope.fleet.workers import cores, on_cluster, on_cores

    with Dataset(inputs, output, options, shape(tables, False, to), overwrite=overwrite) as dataset:
        todo = dataset.todo
        done: list[Outcome] = []
        work = on_cluster(todo, scheduler) if scheduler and todo else on_cores(todo, jobs or cores())
        for outcome in with_bar(work, lambda: len(done) / len(todo), lambda: f"{len(done)} of {len(todo)} logs"):
            done.append(outcome)
        rows = dataset.finish(done)
    _print_fleet(rows)

    failed = [outcome for outcome in done if outcome.verdict == "failed"]
    tallies = {"already up to date": len(dataset.kept), "failed": len(failed), "other files skipped": dataset.skipped}
    rest = "".join(f", {count:,} {what}" for what, count in tallies.items() if count)
    print(f"\n{printable(output)}: {counted(len(done) - len(failed), 'log')} converted{rest}")
    for outcome in failed:
        print(printable(f"busscope: {outcome.log}: {outcome.summary}"), file=sys.stderr)
    if failed:
        raise typer.Exit(1)


def _print_fleet(rows: "list[Outcome]") -> None:
    shown = rows[: sum(row.verdict != "ok" for row in rows) + _LISTED_HEALTHY]
    width = max(len(printable(row.log)) for row in shown)
    print(f"{'log':<{width}}  verdict  errors  warnings       frames  worst problem")
    for row in shown:
        figures = f"{row.errors:>6,}  {row.warnings:>8,}  {row.frames:>11,}"
        print(f"{printable(row.log):<{width}}  {row.verdict:<7}  {figures}  {printable(row.summary)}".rstrip())
    if len(shown) < len(rows):
        print(f"… and {counted(len(rows) - len(shown), 'more log')} in which no problem was found")
