"""One recording's frames, or those that a filter keeps or that lie around its findings, to another log."""

from __future__ import annotations

import zlib
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Self

import numpy as np

from busscope.analysis import Analysis
from busscope.batch import LOSSES, Batch, Notice
from busscope.dissect.records import SEVERITIES
from busscope.engine.part import Part
from busscope.errors import ConfigError, InputError
from busscope.output.logs import VECTOR, Logs
from busscope.output.logs.base import LogFile, NumberedLog
from busscope.output.logs.candump import PlainCandump
from busscope.output.logs.mf4 import Mf4
from busscope.output.logs.windows import Window, around, kept, margins, timed, unfolded, within
from busscope.output.ours import is_recording
from busscope.output.safe import check_replaceable, followed, lock_of, locked, writing
from busscope.output.scratch import Scratch
from busscope.output.staging import Staging
from busscope.output.written import Written
from busscope.words import counted

_FORMATS: dict[str, type[LogFile]] = {
    **dict.fromkeys((".log", ".candump", ".txt"), PlainCandump),
    **VECTOR,
    **dict.fromkeys((".mf4", ".mdf"), Mf4),
}


@dataclass(frozen=True, slots=True)
class Cut:
    """Where to write, and with a `severity`, how much to keep around each finding that is at least so severe."""

    path: Path
    severity: str | None
    before: int
    after: int
    overwrite: bool

    @classmethod
    def of(cls, path: Path, around: object, before: object, after: object, overwrite: bool) -> Self:
        """From the user's words, which are checked."""
        if path.suffix.lower() not in _FORMATS:
            raise ConfigError(f"{path}: end the name with .log (candump), .asc, .blf or .mf4")
        if around not in (None, "warning", "error"):
            raise ConfigError(f"--around must be warning or error, not {around!r}")
        if around is None and (before, after) != (None, None):
            raise ConfigError("--before and --after need --around warning or --around error")
        return cls(path, None if around is None else str(around), *margins(before, after), overwrite)


def cut(analysis: Analysis, parts: Iterable[Part], plan: Cut) -> Written:
    """Write the frames of `parts`, which are those of `analysis`."""
    path, form, notes = followed(plan.path), _FORMATS[plan.path.suffix.lower()], list[str]()

    def draft(place: Path) -> Path:
        check_replaceable(place, is_recording, analysis.inputs, overwrite=plan.overwrite)
        return staging.path / place.name

    key = f"-{zlib.crc32(path.name.encode(errors='replace')):08x}"
    with (
        writing(path),
        locked(lock_of(path), path),
        Staging(path.parent, is_recording, analysis.inputs, key=key) as staging,
    ):
        logs = Logs(path, form, opening=draft)
        try:
            main = logs.log(None)
            batches = _around(analysis, parts, plan, notes) if plan.severity else (_chosen(analysis, p) for p in parts)
            for batch in batches:
                logs.write(batch)
            logs.close(None)
        finally:
            with suppress(OSError):
                logs.close(None)
        files = list(logs.files)
        if form is PlainCandump and not main.size and len(files) == 2:  # one serial port, and nothing else
            (staging.path / files.pop().name).replace(staging.path / path.name)
        staging.commit(last=path.name)
    notes += _losses(logs, path.suffix) + [f"Serial frames are in {file}" for file in files[1:]]
    if analysis.narrow and not (plan.severity or analysis.narrow.columns("frames")):
        notes.append("The filter says nothing about frames, so all are written; --around cuts at findings")
    return Written(files, logs.frames, notes, analysis.summary())


def _chosen(analysis: Analysis, part: Part) -> Batch:
    """The frames that the filter keeps. Of the notices, those of lost frames concern any choice."""
    batch, narrow = timed(part.batch, part.origin), analysis.narrow
    if any(channel.groups for channel in batch.channels):
        raise InputError("a file of decoded signals has no frames to cut; busscope extract takes signals from it")
    if not (narrow and narrow.columns("frames")):
        return batch
    from busscope.output.selection import selected

    rows = np.zeros(len(batch), bool)
    for piece in part.pieces() if narrow.uses_signals else [part]:
        if len(piece.batch):
            rows[selected(piece, "frames", narrow)["frame"].to_numpy() - part.first] = True
    notices = [notice for notice in batch.notices if notice.kind in (*LOSSES, "recording_paused")]
    return kept(replace(batch, notices=notices), rows)


def _around(analysis: Analysis, parts: Iterable[Part], plan: Cut, notes: list[str]) -> Iterator[Batch]:
    """A finding is final only at the end, so the frames wait on disk."""
    severe, moments = SEVERITIES[SEVERITIES.index(plan.severity) :], list[int]()
    with Scratch[Batch]() as scratch:
        for part in parts:
            scratch.append(_chosen(analysis, part))
            moments += [row.time for row in analysis.kept("events", unfolded(part.events)) if row.severity in severe]
        if not any(bus.channel.timed for bus in analysis.engine.buses.values()) and analysis.engine.frames:
            raise InputError("--around needs times, and this log has none")
        windows = around(moments, plan.before, plan.after)
        if moments:
            stretches = counted(len(windows), "stretch", "stretches")
            notes.append(f"{stretches} around {counted(len(moments), 'finding')}")
        else:
            notes.append(f"There is no {' or '.join(severe)}, so the log is empty")
        latest = None
        for batch in scratch:
            for window in _touching(windows, batch):
                if len(piece := within(batch, window)) and latest != window:
                    piece.notices[:0] = [] if latest is None else [Notice("recording_paused", 0)]
                    latest = window
                yield piece


def _touching(windows: list[Window], batch: Batch) -> Iterator[Window]:
    times = [notice.time or 0 for notice in batch.notices]
    times += [int(batch.time.min()), int(batch.time.max())] if len(batch) else []
    for index in range(bisect_left(windows, min(times), key=attrgetter("end")), len(windows)) if times else ():
        if windows[index].start > max(times):
            return
        yield windows[index]


def _losses(logs: Logs, suffix: str) -> list[str]:
    notes = []
    for log in logs.files.values():
        notes += [f"In a {suffix} file, {what} ({count:,})" for what, count in log.losses.items()]
        numbers = log.numbers if isinstance(log, NumberedLog) else {}
        if renamed := [f"{name} is {number}" for name, number in numbers.items() if name != str(number)]:
            notes.append(f"A {suffix} file numbers its channels: {', '.join(renamed)}")
    return notes
