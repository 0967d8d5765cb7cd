"""busscope analyze"""

import json
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from busscope.cli.progress import open_analysis, quiet_on_closed_pipe, with_progress
from busscope.cli.shared import Logs, with_options
from busscope.options import Options


class Threshold(StrEnum):
    warning = "warning"
    error = "error"


@with_options
def command(
    logs: Logs,
    options: Options,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a self-contained page to send to a colleague.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List everything, not just one screen.")] = False,
    fail_on: Annotated[
        Threshold | None, typer.Option(help="Exit with 1 if the machine has a problem this severe.", show_default=False)
    ] = None,
) -> None:
    """Say what went wrong in a recording, when, on which device and why."""
    with open_analysis(logs, options) as analysis, ExitStack() as stack:
        if html:
            from busscope.output.html import PageData, write_page
            from busscope.output.ours import is_page
            from busscope.output.safe import new_file

            draft = stack.enter_context(new_file(html, is_page, analysis.inputs))
            page_data = PageData(analysis.engine)
        for part in with_progress(analysis):
            if html:
                page_data.add(part)
        summary = analysis.summary()
        if html:
            write_page(draft, summary, page_data)
    with quiet_on_closed_pipe():
        if as_json:
            print(json.dumps(summary, indent=2))
        else:
            from busscope.output.report import print_report

            print_report(summary, everything=everything)
    if fail_on and summary["verdict"] in (fail_on, "error"):
        raise typer.Exit(1)
