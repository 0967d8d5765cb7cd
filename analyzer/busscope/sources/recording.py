"""Opens the inputs of one recording and reads them as one stream of batches."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

from busscope.batch import Batch
from busscope.errors import ConfigError, InputError
from busscope.sources.io import inputs as opening
from busscope.sources.io.merge import EARLIEST, merge
from busscope.sources.reader import ReadOptions
from busscope.sources.readings import LogReading, MessageReading, Reading
from busscope.words import DATED, SECOND, counted, duration

if TYPE_CHECKING:
    from can import Message

Source: TypeAlias = "str | PathLike[str] | Iterable[Message]"

_KEPT_OPEN = 4
"""With more logs than this, each is closed once its first time is known and opened again in its turn."""
_SEAMLESS = SECOND


class Recording:
    """Iterate it once for the batches, inside a `with` block. Unusable input raises `InputError` on construction."""

    def __init__(self, inputs: Sequence[Source], options: ReadOptions) -> None:
        self._stack = ExitStack()
        self._options = options
        self._readings: list[Reading] = []
        self.ends: dict[str, int] = {}
        """Once read: when the recording of each channel stopped, where that is not the last frame of all."""
        try:
            self._open(inputs)
        except BaseException:
            self._stack.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __iter__(self) -> Iterator[Batch]:
        readings = self._readings
        if len(readings) == 1:
            yield from readings[0]
        else:
            yield from merge([(EARLIEST if reading.first is None else reading.first, reading) for reading in readings])
        self._check_offsets()
        self._find_ends()
        _note_doubts(readings)

    def progress(self) -> float | None:
        """The share read so far, from 0 to 1; None if the size is unknown."""
        if any(reading.size is None for reading in self._readings):
            return None
        total = sum(reading.size or 1 for reading in self._readings)
        return sum(reading.share() * (reading.size or 1) for reading in self._readings) / total

    def start_of(self, channel: str) -> int | None:
        """When the recording of a channel that has shown began: with its log, unless that joins several clocks."""
        readings = [reading for reading in self._readings if channel in reading.channels]
        if any(reading.shift(name) != reading.shift(channel) for reading in readings for name in reading.channels):
            return None
        return min((reading.first for reading in readings if reading.first is not None), default=None)

    def describe(self) -> list[dict[str, Any]]:
        """Each log's name, format and notes, for the summary."""
        return [{"name": reading.name, "format": reading.format, "notes": reading.notes} for reading in self._readings]

    def _open(self, inputs: Sequence[Source]) -> None:
        if not inputs:
            raise InputError("no log was given")
        names = [os.fspath(source) for source in inputs if isinstance(source, str | PathLike)]
        seen: set[str] = set()
        for name in names:
            if (key := os.path.abspath(name) if name != "-" else name) in seen:
                raise InputError(f"{name}: it is named twice")
            seen.add(key)
        groups: list[Sequence[Reading]] = []
        for source in inputs:
            if isinstance(source, str | PathLike):
                groups.append([LogReading(log, self._options) for log in opening.find(os.fspath(source), self._stack)])
            else:
                groups.append([MessageReading(source, self._options)])
        many = sum(map(len, groups)) > _KEPT_OPEN
        for group in groups:
            self._readings += self._start(group, many)

    def _start(self, group: Sequence[Reading], many: bool) -> list[Reading]:
        """The usable logs of one input. An archive may hold other files beside them."""
        kept: list[Reading] = []
        skipped: list[tuple[Reading, str]] = []
        for reading in group:
            self._stack.callback(reading.close)
            try:
                reading.start(keep_open=not many)
            except InputError as error:
                if len(group) == 1:
                    raise
                skipped.append((reading, str(error)))
                continue
            kept.append(reading)
        if not kept:
            raise InputError(f"{skipped[0][1]} (nor can {counted(len(skipped) - 1, 'other member')} be read)")
        for n, (reading, refusal) in enumerate(skipped):
            if isinstance(reading, LogReading) and reading.source.fault:
                kept[-1].extra_damage.append(reading.damage(f"nothing could be read: {reading.source.fault}"))
            elif n < 10:
                kept[0].notes.append(f"skipped {refusal.partition('. Name one with')[0]}")
        if len(skipped) > 10:
            kept[0].notes.append(f"in all, {counted(len(skipped), 'member')} of its archive were skipped")
        return kept

    def _check_offsets(self) -> None:
        """Only now, since a channel may first appear anywhere in a log."""
        channels = sorted({name for reading in self._readings for name in reading.channels})
        for name in self._options.offsets:
            if name not in channels and not any(name in reading.aliases for reading in self._readings):
                logs = ", ".join(reading.name for reading in self._readings[:10])
                raise ConfigError(
                    f"the offset for {name!r} matches no log ({logs}) and no channel ({', '.join(channels[:20])})"
                )

    def _find_ends(self) -> None:
        for reading in self._readings:
            for name, channel in reading.channels.items():
                ends = [] if reading.end is None else [reading.end + reading.shift(name)]
                if reading.last is not None and (ends or len(self._readings) > 1):
                    ends.append(reading.last)
                if channel.timed and ends:
                    self.ends[name] = max(*ends, self.ends.get(name, EARLIEST))


class _Span(NamedTuple):
    first: int
    last: int
    reading: Reading


def _note_doubts(readings: list[Reading]) -> None:
    """Say where the merged order may not be the order in which things happened."""
    spans = [
        _Span(reading.first, reading.last, reading)
        for reading in readings
        if reading.timed and reading.first is not None and reading.last is not None
    ]
    spans.sort(key=lambda span: span.first)
    for reading in readings:
        if len({reading.shift(name) for name in reading.channels}) > 1:
            reading.notes.append("its channels have different offsets, but its frames stay in the order logged")
        if reading.channels and not reading.timed and spans:
            shared = any(reading.channels.keys() & span.reading.channels for span in spans)
            also = ", and a channel that it shares with them gives no timing findings" if shared else ""
            reading.notes.append(f"it has no times, so its frames come before those of the other logs{also}")
    if spans and spans[0].first < DATED <= spans[-1].first:
        spans[0].reading.notes.append(
            f"its times have no date but those of {spans[-1].reading.name} do; line them up with --offset"
        )
        return
    latest: dict[str, _Span] = {}
    for span in spans:
        own = [(name, latest[name]) for name in span.reading.channels if name in latest]
        reached = max(latest.values(), key=lambda other: other.last, default=span)
        if mixed := [(name, other) for name, other in own if other.last - span.first > _SEAMLESS]:
            name, other = mixed[0]
            span.reading.notes.append(
                f"it holds channel {name} for the same time as {other.reading.name}, "
                "so their frames are mixed on one bus"
            )
        elif reached is not span and (gap := span.first - reached.last) > (_SEAMLESS if own else 0):
            meaning = "that gap counts as silence" if own else "if their clocks differ, give --offset or --tz"
            span.reading.notes.append(f"it starts {duration(gap)} after {reached.reading.name} ends; {meaning}")
        for name in span.reading.channels:
            latest[name] = max(latest.get(name, span), span, key=lambda other: other.last)
