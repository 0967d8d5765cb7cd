"""busscope compare"""

import json
from pathlib import Path
from typing import Annotated

import typer

from busscope.cli.progress import quiet_on_closed_pipe, with_bar
from busscope.cli.shared import flag, with_options
from busscope.options import Options


@with_options
def command(
    good: Annotated[str, typer.Argument(metavar="GOOD", help="A log from when it worked, or a converted folder.")],
    bad: Annotated[str, typer.Argument(metavar="BAD", help="The log or folder in question.")],
    options: Options,
    as_json: Annotated[bool, typer.Option("--json", help="Print the differences as JSON.")] = False,
    html: Annotated[Path | None, flag("--html", "FILE", "Also write a page with the two side by side.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="List everything, not just one screen.")] = False,
) -> None:
    """Say what differs between a good recording and a bad one, the most telling first."""
    from busscope.comparison import compare

    comparison = compare([good], [bad], options, html, with_bar)
    with quiet_on_closed_pipe():
        if as_json:
            print(json.dumps(comparison.summary, indent=2))
        else:
            from busscope.output.comparison import print_comparison

            print_comparison(comparison.summary, everything=everything)
