"""The commands. Each module of `COMMANDS` has a `command` function, and imports what is heavy inside it."""

from importlib import import_module
from typing import Annotated

import typer

from busscope import __version__

COMMANDS = ("analyze", "compare", "convert", "batch", "cut", "extract", "dump", "view", "live", "protocols")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"busscope {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Find what went wrong on a CAN or serial bus: when, on which device and why."""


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
        app.command(name)(import_module(f"{__package__}.{name}").command)
    return app
