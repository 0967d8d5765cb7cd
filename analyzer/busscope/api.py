"""The Python API. Its keywords are the command line's shared options."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from datetime import timedelta
from functools import partial
from itertools import chain
from numbers import Integral, Real
from os import PathLike, fspath
from threading import Event, current_thread, main_thread
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, Unpack

import pyarrow as pa

from busscope import comparison
from busscope.analysis import Analysis
from busscope.arguments import Span, as_names, as_path, checked, several
from busscope.comparing.comparison import Comparison
from busscope.errors import ConfigError, InputError
from busscope.options import Options
from busscope.output.safe import Inputs
from busscope.output.schemas import SCHEMAS, TABLES
from busscope.output.selection import has_rows, selected
from busscope.output.stored import StoredFolder
from busscope.output.unmatched import unmatched
from busscope.output.written import Written
from busscope.processes import stopping_on_signals
from busscope.result import Result, Tables

if TYPE_CHECKING:
    import can

    from busscope.live.port import Port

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
    baseline: StrPath | Sequence[StrPath] | None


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


def compare(good: Source, bad: Source, *, html: StrPath | None = None, **keywords: Unpack[Keywords]) -> Comparison:
    """What differs between two recordings or converted folders, as `busscope compare` says. `html` writes its page."""
    page = None if html is None else as_path("html", html)
    return comparison.compare(_inputs(good, ()), _inputs(bad, ()), _options(keywords), page)


def cut(
    source: Source,
    output: StrPath,
    *,
    around: str | None = None,
    before: Span | None = None,
    after: Span | None = None,
    overwrite: bool = False,
    **keywords: Unpack[Keywords],
) -> Written:
    """Write frames to a .log, .asc, .blf or .mf4 file, as `busscope cut` does."""
    from busscope import cutting

    plan = cutting.Cut.of(as_path("output", output), around, before, after, overwrite)
    with Analysis(_inputs(source, ()), _options(keywords)) as analysis:
        written = cutting.cut(analysis, analysis, plan)
    _warn(analysis)
    return written


def extract(
    source: Source,
    signals: str | Sequence[str],
    output: StrPath,
    *,
    every: Span | None = None,
    hold: Span | None = None,
    overwrite: bool = False,
    **keywords: Unpack[Keywords],
) -> Written:
    """Write the table of `Result.extract` to a .csv or .parquet file, in bounded memory."""
    from busscope import extraction

    path, options = as_path("output", output), _options(keywords)
    with (
        extraction.aligning(as_names("signals", signals), every, hold) as aligned,
        Analysis(_inputs(source, ()), options) as analysis,
    ):
        written = extraction.extract(analysis, analysis, aligned, path, overwrite=overwrite)
    _warn(analysis)
    for note in aligned.unmatched:
        warnings.warn(note, stacklevel=2)
    return written


def record(
    output: StrPath,
    *,
    interface: str | None = None,
    channel: str | Sequence[str] = (),
    bus_options: Mapping[str, object] | None = None,
    serial: str | Sequence[str] = (),
    replay: StrPath | Sequence[StrPath] = (),
    speed: float = 1.0,
    trigger: str | None = None,
    before: Span | None = None,
    after: Span | None = None,
    rotate: str | timedelta | None = None,
    keep: int | None = None,
    duration: float | None = None,
    stop: Event | None = None,
    overwrite: bool = False,
    **keywords: Unpack[Keywords],
) -> Written:
    """Record a live bus as `busscope live --record` does, until `duration` has passed, `stop` is set or Ctrl-C.

    Adapters are read in processes of their own, so a script must call this under `if __name__ == "__main__":`.
    """
    from busscope.live.setup import Run, open_session

    settings = checked("bus_options", bus_options or {}, Mapping, "a dict like {'fd': True}")
    run = Run(
        interface=checked("interface", interface, str | None, "a name"),
        channel=as_names("channel", channel),
        bus_option=[f"{key}={value}" for key, value in settings.items()],
        serial=as_names("serial", serial),
        replay=[str(as_path("replay", log)) for log in several("replay", replay, "a path")],
        speed=checked("speed", speed, Real, "a number"),
        record=as_path("output", output),
        overwrite=overwrite,
        duration=checked("duration", duration, Real | None, "a number of seconds"),
        trigger=checked("trigger", trigger, str | None, "warning, error or a filter"),
        before=before,
        after=after,
        rotate=rotate,
        keep=checked("keep", keep, Integral | None, "a whole number"),
    )
    with (
        open_session(run, _options(keywords), _refuse_risk) as session,
        stopping_on_signals(session.stop) if current_thread() is main_thread() else nullcontext(),
    ):
        for _ in session:
            if stop and stop.is_set():
                session.stop()
    assert session.keeper and session.summary
    return Written(session.keeper.files, session.keeper.frames, session.keeper.notes(), session.summary)


def _refuse_risk(ports: list[Port]) -> None:
    """A script cannot be asked."""
    if risky := ", ".join(port.name for port in ports if port.risky):
        raise ConfigError(f"{risky} may join the bus actively, and a wrong bit rate can stop the machine; give bitrate")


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


def _node(key: Any) -> int:
    if isinstance(key, str) and re.fullmatch(r"[0-9]{1,9}|0x[0-9a-f]{1,9}", key.strip(), re.IGNORECASE):
        return int(key, 16 if "x" in key.lower() else 10)
    return int(checked("a key of eds", key, Integral, "a node id"))


def _options(keywords: Keywords) -> Options:
    if unknown := keywords.keys() - Keywords.__annotations__:
        raise ConfigError(f"unknown option {min(unknown)!r}; the options are {', '.join(Keywords.__annotations__)}")
    given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    texts = {name: given[name] for name in ("format", "columns", "tz", "filter") if name in given}
    eds = checked("eds", given.get("eds") or {}, Mapping, "a dict like {5: 'drive.eds'}")
    offsets = checked("offset", given.get("offset") or {}, Mapping, "a dict like {'rs485.log': -1.5}")
    bitrate = given.get("bitrate")
    if bitrate is not None and checked("bitrate", bitrate, Real, "a whole number of bit/s") % 1 != 0:
        raise ConfigError(f"bitrate must be a whole number of bit/s, not {bitrate!r}")
    return Options(
        protocols=as_names("protocol", given.get("protocol", ())),
        dbc=tuple(as_path("dbc", file) for file in several("dbc", given.get("dbc", ()), "a path")),
        eds={_node(node): as_path("a value of eds", file) for node, file in eds.items()},
        baseline=tuple(as_path("baseline", path) for path in several("baseline", given.get("baseline", ()), "a path")),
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
