"""The Python API. Its keywords are the command line's shared options."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from numbers import Integral, Real
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, Unpack

import pyarrow as pa

from busscope.analysis import Analysis
from busscope.arguments import as_path, checked
from busscope.errors import ConfigError, InputError
from busscope.options import Options
from busscope.output.safe import Inputs
from busscope.output.schemas import SCHEMAS, TABLES
from busscope.output.selection import has_rows, selected
from busscope.output.stored import StoredFolder
from busscope.output.unmatched import unmatched
from busscope.result import Result, Tables

if TYPE_CHECKING:
    import can

StrPath: TypeAlias = str | PathLike[str]
Source: TypeAlias = "StrPath | Sequence[StrPath] | Iterable[can.Message]"


class Keywords(TypedDict, total=False):
    """The options of `analyze` and `stream`, each named after its flag."""

    protocol: str | Sequence[str] | None
    dbc: StrPath | Sequence[StrPath] | None
    eds: Mapping[int, StrPath] | None
    config: StrPath | None
    format: str | None
    columns: str | None
    tz: str | None
    bitrate: int | None
    offset: Mapping[str, float] | None
    filter: str | None


class _NoSource(InputError, ConfigError):
    """An argument of the wrong type, in the place of the input."""


def analyze(source: Source, *more: StrPath, **keywords: Unpack[Keywords]) -> Result:
    """Analyse one recording in memory: a log, several logs merged by time, or an iterable of python-can messages.

    Raises `InputError` for an unusable log and `ConfigError` for a bad option. A damaged log is no error: it gives
    what is readable and a `log_damaged` event.
    """
    with Analysis(_inputs(source, more), _options(keywords)) as analysis:
        parts, summary, narrow = list(analysis), analysis.summary(), analysis.narrow
    _warn(analysis)

    def build(name: str) -> pa.Table:
        pieces = [selected(part, name, narrow) for part in parts if has_rows(part, name)]
        return pa.concat_tables(pieces) if pieces else SCHEMAS[name].empty_table()

    return Result(build, summary, lambda: parts[-1].catalog.spans, _inputs=analysis.inputs)


def stream(source: Source, *more: StrPath, **keywords: Unpack[Keywords]) -> Iterator[Tables]:
    """The tables of `analyze` piece by piece, in bounded memory.

    A row comes when it is final: a transaction or state when it ends, events and nodes mostly with the last piece.
    """
    return _pieces(Analysis(_inputs(source, more), _options(keywords)))


def _pieces(analysis: Analysis) -> Iterator[Tables]:
    with analysis:
        for part in analysis:
            if any(has_rows(part, name) for name in TABLES):
                yield Tables(partial(selected, part, narrow=analysis.narrow))
    _warn(analysis)


def _warn(analysis: Analysis) -> None:
    """A script reads no notes, and would take a misspelt name for an empty result."""
    for note in unmatched(analysis.engine, analysis.narrow):
        warnings.warn(note, stacklevel=3)


def load(folder: StrPath) -> Result:
    """Open a folder written by `busscope convert` or `Result.to_parquet`, of this or any earlier version."""
    stored = StoredFolder(as_path("folder", folder))
    return Result(stored.read, stored.summary, stored.signal_bytes, _inputs=Inputs(stored.path.iterdir()))


def _inputs(source: Any, more: Sequence[StrPath]) -> list[Any]:
    for log in more:
        checked("each further log", log, str | PathLike | Iterable, "a path")
    if isinstance(source, str | PathLike):
        return [source, *more]
    if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping):
        raise _NoSource(f"expected a path, several paths or python-can messages, not {type(source).__name__}")
    if not isinstance(source, Sequence):
        rest = iter(source)
        first = next(rest, None)
        if not isinstance(first, str | PathLike):
            return [chain([] if first is None else [first], rest), *more]
        source = [first, *rest]
    if not (source and isinstance(source[0], str | PathLike)):
        return [source, *more]
    return [*(checked("each log", log, str | PathLike | Iterable, "a path") for log in source), *more]


def _several(name: str, value: Any, words: str) -> tuple[Any, ...]:
    if isinstance(value, str | bytes | PathLike | Mapping):
        return (value,)
    return tuple(checked(name, value, Iterable, f"{words} or a list of them"))


def _node(key: Any) -> int:
    if isinstance(key, str) and re.fullmatch(r"[0-9]{1,9}|0x[0-9a-f]{1,9}", key.strip(), re.IGNORECASE):
        return int(key, 16 if "x" in key.lower() else 10)
    return int(checked("a key of eds", key, Integral, "a node id"))


def _options(keywords: Keywords) -> Options:
    if unknown := keywords.keys() - Keywords.__annotations__:
        raise ConfigError(f"unknown option {min(unknown)!r}; the options are {', '.join(Keywords.__annotations__)}")
    given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    texts = {name: given[name] for name in ("format", "columns", "tz", "filter") if name in given}
    protocols = _several("protocol", given.get("protocol", ()), "a name")
    eds = checked("eds", given.get("eds") or {}, Mapping, "a dict like {5: 'drive.eds'}")
    offsets = checked("offset", given.get("offset") or {}, Mapping, "a dict like {'rs485.log': -1.5}")
    bitrate = given.get("bitrate")
    if bitrate is not None and checked("bitrate", bitrate, Real, "a whole number of bit/s") % 1 != 0:
        raise ConfigError(f"bitrate must be a whole number of bit/s, not {bitrate!r}")
    return Options(
        protocols=tuple(checked("protocol", name, str, "a name") for name in protocols),
        dbc=tuple(as_path("dbc", file) for file in _several("dbc", given.get("dbc", ()), "a path")),
        eds={_node(node): as_path("a value of eds", file) for node, file in eds.items()},
        config=as_path("config", given["config"]) if "config" in given else None,
        bitrate=None if bitrate is None else int(bitrate),
        offsets={
            fspath(checked("a key of offset", name, str | PathLike, "a log or a channel")): float(
                checked("a value of offset", seconds, Real, "a number of seconds")
            )
            for name, seconds in offsets.items()
        },
        **{name: checked(name, text, str, "a string") for name, text in texts.items()},
    )
