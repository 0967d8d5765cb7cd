"""busscope view"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from busscope.cli.progress import open_analysis
from busscope.cli.shared import with_options
from busscope.errors import ConfigError
from busscope.options import Options

if TYPE_CHECKING:
    from busscope.tui.store.loader import Loader


@with_options
def command(
    logs: Annotated[
        list[str], typer.Argument(metavar="LOG...", help="The logs of one recording, or a folder that convert wrote.")
    ],
    options: Options,
) -> None:
    """Explore a recording on a timeline: findings, frames, transactions, devices and plots."""
    from busscope.analysis import read_filter
    from busscope.tui.run import run

    narrow = read_filter(options.filter)
    if not sys.stdout.isatty():
        raise ConfigError("view needs a terminal; analyze and dump write to pipes and files")
    if "-" in logs or not sys.stdin.isatty():
        _take_keys_from_terminal()
    run(open_loader(logs, options), narrow)


def open_loader(logs: list[str], options: Options) -> "Loader":
    """Unusable input raises here, before the screen opens."""
    options = replace(options, filter=None)  # the screen applies it, so that it can be lifted
    if len(logs) == 1 and Path(logs[0]).is_dir():
        from busscope.tui.store.folder import FolderLoader

        if options != Options():
            raise ConfigError(f"{logs[0]} is already analysed, so only --filter applies; view the log itself instead")
        return FolderLoader(Path(logs[0]))
    from busscope.tui.store.loader import BATCH_FRAMES, LogLoader

    return LogLoader(open_analysis(logs, options, batch_frames=BATCH_FRAMES))


def _take_keys_from_terminal() -> None:
    """The screen reads keys from descriptor 0, so a log that is piped in moves to another."""
    try:
        if sys.stdin.isatty():
            raise ConfigError("standard input is the terminal; pipe a log in, or name a file")
        terminal = os.open("/dev/tty", os.O_RDWR)
    except OSError as error:
        raise ConfigError("view needs the keyboard, but standard input is redirected; name a file instead") from error
    sys.stdin = open(os.dup(0))  # noqa: SIM115
    os.dup2(terminal, 0)
    os.close(terminal)
