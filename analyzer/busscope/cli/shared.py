"""The options that every analysing command takes, declared once."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from busscope.errors import ConfigError
from busscope.options import Options

if TYPE_CHECKING:
    from busscope.output.folder import Shape

Logs = Annotated[
    list[str], typer.Argument(metavar="LOG...", help="The logs of one recording, merged by time; - is standard input.")
]


def flag(name: str, metavar: str, text: str, *short: str) -> Any:
    return typer.Option(name, *short, metavar=metavar, help=text, show_default=False)


Output = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in the folder.")]
OverwriteFile = Annotated[bool, typer.Option("--overwrite", help="Replace the file if busscope wrote it.")]
Before = Annotated[str | None, flag("--before", "SECONDS", "How much to keep before each (default 10).")]
After = Annotated[str | None, flag("--after", "SECONDS", "How much to keep after each (default 10).")]
Tables = Annotated[str | None, flag("--tables", "LIST", "Write only these tables, as in frames,events.")]
Wide = Annotated[bool, typer.Option("--wide", help="Add messages/, one table per message with a column per signal.")]
To = Annotated[str, typer.Option("--to", metavar="parquet|csv", help="The file format.")]


def shape(tables: str | None, wide: bool, to: str) -> Shape:
    from busscope.output.folder import Shape

    if tables is None:
        return Shape(wide=wide, to=to)
    return Shape(tuple(name.strip() for name in tables.split(",")), wide, to)


def _options(
    protocol: Annotated[
        list[str] | None, flag("--protocol", "NAME", "Use only these protocols, and trust them. Repeatable.")
    ] = None,
    dbc: Annotated[list[Path] | None, flag("--dbc", "FILE", "A DBC, KCD, SYM or ARXML file. Repeatable.")] = None,
    eds: Annotated[list[str] | None, flag("--eds", "NODE=FILE", "A CANopen node's EDS or DCF. Repeatable.")] = None,
    config: Annotated[Path | None, flag("--config", "FILE", "The project file (TOML).")] = None,
    log_format: Annotated[str | None, flag("--format", "NAME", "The log format, if it is not recognised.")] = None,
    columns: Annotated[
        str | None, flag("--columns", "LIST", "The columns of a text log, as in time,_,id,dlc,data.")
    ] = None,
    tz: Annotated[str | None, flag("--tz", "ZONE", "The zone of log times that name none (default UTC).")] = None,
    bitrate: Annotated[int | None, flag("--bitrate", "BPS", "The bit rate; gives the bus load.")] = None,
    offset: Annotated[
        list[str] | None, flag("--offset", "NAME=SECONDS", "Add seconds to the times of a log or a channel.")
    ] = None,
    expression: Annotated[
        str | None, flag("--filter", "EXPR", "Narrow what is shown or written, as in 'node == 5'.")
    ] = None,
    baseline: Annotated[
        list[Path] | None,
        flag("--baseline", "GOOD", "A log or converted folder that shows what is normal. Repeatable."),
    ] = None,
) -> Options:
    return Options(
        protocols=tuple(protocol or ()),
        dbc=tuple(dbc or ()),
        eds=dict(_pair("--eds", "NODE=FILE, as in 5=drive.eds", text, _node_file) for text in eds or ()),
        config=config,
        format=log_format,
        columns=columns,
        tz=tz,
        bitrate=bitrate,
        filter=expression,
        baseline=tuple(baseline or ()),
        offsets=dict(_pair("--offset", "NAME=SECONDS, as in rs485.log=-1.5", text, _seconds) for text in offset or ()),
    )


def _node_file(text: str) -> tuple[int, Path]:
    node, file = text.split("=", 1)
    return int(node, 16 if node.lower().startswith("0x") else 10), Path(file)


def _seconds(text: str) -> tuple[str, float]:
    name, seconds = text.rsplit("=", 1)
    return name, float(seconds)


def _pair(flag: str, form: str, text: str, parse: Callable[[str], Any]) -> Any:
    try:
        return parse(text)
    except ValueError:
        raise ConfigError(f"{flag} {text}: expected {form}") from None


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `options: Options` parameter by the shared flags."""
    shared = inspect.signature(_options, eval_str=True).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        command(options=_options(**{name: given.pop(name) for name in shared}), **given)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), *shared.values()) if p.name != "options"]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del wrapper.__wrapped__
    return wrapper
