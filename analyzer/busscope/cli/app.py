"""The commands. Each module of `COMMANDS` has a `command` function, and imports what is heavy inside it."""

from importlib import import_module
from typing import Annotated

import typer

from busscope import __version__

COMMANDS = {
    "analyze": "Say what went wrong, when, on which device and why.",
    "compare": "Say what differs from a good machine's recording.",
    "view": "Explore a recording on a timeline.",
    "live": "Watch or record a live bus or serial port.",
    "cut": "Write frames to another log or format.",
    "extract": "Write chosen signals as one table.",
    "convert": "Write a recording as Parquet or CSV tables.",
    "batch": "Convert many recordings into one dataset.",
    "dump": "Print one decoded line per frame.",
    "protocols": "List the protocols and log formats, or describe a protocol.",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"busscope {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Find what went wrong on a CAN or serial bus: when, on which device and why.

    Start with `busscope analyze LOG`. `busscope COMMAND --help` lists a command's options.
    """


def build_app(wanted: str = "") -> typer.Typer:
    """With the `wanted` command alone, if there is one of that name, which starts sooner."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        app.command(name, short_help=COMMANDS[name])(import_module(f"{__package__}.{name}").command)
    return app
