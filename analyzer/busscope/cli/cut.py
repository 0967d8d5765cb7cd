"""busscope cut"""

from pathlib import Path
from typing import Annotated

from busscope.cli.progress import open_analysis, tell_written, with_progress
from busscope.cli.shared import After, Before, Logs, OverwriteFile, flag, with_options
from busscope.options import Options


@with_options
def command(
    logs: Logs,
    options: Options,
    output: Annotated[Path, flag("--output", "FILE", "The log to write: .log (candump), .asc, .blf or .mf4.", "-o")],
    around: Annotated[
        str | None, flag("--around", "warning|error", "Only the frames around each finding this severe.")
    ] = None,
    before: Before = None,
    after: After = None,
    overwrite: OverwriteFile = False,
) -> None:
    """Write frames to another log or format: all, those that --filter keeps, or those around findings."""
    from busscope.cutting import Cut, cut

    plan = Cut.of(output, around, before, after, overwrite)
    with open_analysis(logs, options) as analysis:
        written = cut(analysis, with_progress(analysis), plan)
    tell_written(written, "frame")
