"""busscope extract"""

from pathlib import Path
from typing import Annotated

from busscope.cli.progress import open_analysis, tell_written, with_progress
from busscope.cli.shared import Logs, OverwriteFile, flag, with_options
from busscope.options import Options


@with_options
def command(
    logs: Logs,
    options: Options,
    signal: Annotated[
        list[str], flag("--signal", "NAME", "Signal or Message.Signal; add @NODE for one sender. Repeatable.", "-s")
    ],
    output: Annotated[Path, flag("--output", "FILE", "The table to write: .csv or .parquet.", "-o")],
    every: Annotated[
        str | None, flag("--every", "TIME", "A row at each step, as in 100ms (default: at each change).")
    ] = None,
    hold: Annotated[
        str | None, flag("--hold", "TIME|forever", "How long a value counts (default: 3.5 of its periods).")
    ] = None,
    overwrite: OverwriteFile = False,
) -> None:
    """Write chosen signals as one table, with a common time and a column each."""
    from busscope.extraction import aligning, extract

    with aligning(signal, every, hold) as aligned, open_analysis(logs, options) as analysis:
        written = extract(analysis, with_progress(analysis), aligned, output, overwrite=overwrite)
    tell_written(written, "row")
