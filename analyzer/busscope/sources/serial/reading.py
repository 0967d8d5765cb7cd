"""Reads a text log whose layout is known."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby, pairwise

from busscope.batch import Batch, Channel, Flag
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import HEAD_SIZE, Log
from busscope.sources.serial import rp1210
from busscope.sources.serial.clock import Clock
from busscope.sources.serial.framing import Cutter, add_junk
from busscope.sources.serial.layout import Layout
from busscope.sources.serial.remarks import OtherLines
from busscope.sources.serial.rows import Row
from busscope.sources.text import decoding
from busscope.words import counted

_MOST_LABELS = 1000


def read(log: Log, layout: Layout, frames: BatchBuilder) -> Iterator[Batch]:
    reading = _Reading(log, layout, frames)
    rows = layout.rows(decoding.lines(log.stream, log.head))
    if (
        reading.clock.timed
        and len(log.head) < HEAD_SIZE
        and log.size is not None
        and _lists_sides_apart(layout.traffic)
    ):
        log.note("it lists requests and answers in separate blocks, so its messages are put in order of time")
        rows = _in_order(rows, Clock(log, layout))
    if layout.stripped:
        log.note("its messages have no checksums, so damage to them goes unseen")
    if layout.skip and not layout.adapter:
        log.note(f"the {counted(layout.skip, 'number')} before each message is taken to be the logger's, and left out")
    for row in rows:
        reading.take(row)
        if frames.full or (log.size is None and frames.count):
            yield frames.take()
    reading.cutter.flush(last=True)
    if reading.unchecked:
        log.note(f"the checksum is left out on {counted(reading.unchecked, 'line')}, so damage there goes unseen")
    if repeats := layout.repeats.count + reading.reprints:
        log.note(f"passed over {counted(repeats, 'line')} with bytes that the log had shown already")
    if passed := reading.others.note():
        log.note(passed)
    yield frames.take()


def _lists_sides_apart(traffic: list[Row]) -> bool:
    """Some port monitors show each direction in a pane of its own, and people paste one below the other."""
    timed = [(row.flags, (row.stamp.date, row.stamp.nanoseconds)) for row in traffic if row.stamp]
    blocks = [[time for _, time in block] for _, block in groupby(timed, key=lambda pair: pair[0])]
    overlaps = sum(len(later) > 1 and earlier[0] <= later[0] < earlier[-1] for earlier, later in pairwise(blocks))
    return overlaps > 0 and overlaps >= len(blocks) / 8


def _in_order(rows: Iterator[Row], clock: Clock) -> Iterator[Row]:
    """Of rows with the same time, those that answer the row before come first."""
    timed = sorted(((clock.time(row.stamp), row) for row in rows if row.data), key=lambda pair: pair[0])
    last = 0
    for _, tied in groupby(timed, key=lambda pair: pair[0]):
        ordered = sorted((row for _, row in tied), key=lambda row: row.flags == last)
        last = ordered[-1].flags
        yield from ordered


class _Reading:
    def __init__(self, log: Log, layout: Layout, frames: BatchBuilder) -> None:
        self._layout, self._frames = layout, frames
        self.clock = Clock(log, layout)
        protocol = layout.framing.protocol
        self._channel = Channel(protocol, self.clock.timed, protocol)
        self.cutter = Cutter(layout.framing, frames, self._channel)
        self._senders = {row.data[layout.skip : layout.skip + 1] for row in layout.traffic}
        self._previous = b""
        self._lengths: set[int] = set()  # of the lines that were no whole messages
        self.others = OtherLines(layout)
        self.reprints = self.unchecked = 0

    def take(self, row: Row) -> None:
        layout, data = self._layout, row.data[self._layout.skip :]
        if "\0" in row.line.text:
            self._damage(row, f"{row.line.text.count(chr(0)):,} NUL bytes")
        if data and row.label in layout.reprints:
            self.reprints += 1
            return
        if data and row.label in layout.labels and layout.repeats.take(row):
            return
        if layout.adapter and rp1210.is_j1939(data):
            return self._damage(row, "a J1939 message among the J1708 ones is not read")
        flags = Flag.TX if layout.adapter and rp1210.is_echo(row.data, layout.skip) else row.flags
        messages = layout.messages(row) if layout.linewise else []
        if messages:
            if len(layout.labels) < _MOST_LABELS:
                layout.labels.add(row.label)
            self._previous = data
            self.cutter.add_whole(messages, self.clock.time(row.stamp), flags, int(layout.lacks_checksum(row)))
            self.unchecked += row.label in layout.unchecked
        elif data and self._is_traffic(row, data):
            self._doubtful(row, data, flags)
        elif layout.adapter and row.data and (row.stamp or data):
            self._damage(row, f"{decoding.excerpt(row.line.text)} is not an RP1210 row")
        elif cause := self.others.take(row, bool(self._previous)):
            self._damage(row, cause)

    def _is_traffic(self, row: Row, data: bytes) -> bool:
        """Programs also print parts of a message as they work on it, under labels of their own."""
        if row.label in self._layout.labels:
            return True
        return bool(row.flags or not row.label) and data not in self._previous and self._layout.framing.resembles(data)

    def _doubtful(self, row: Row, data: bytes, flags: int) -> None:
        time = self.clock.time(row.stamp)
        if not self._layout.stripped:
            if row.line.unterminated and self._is_cut_short(data):
                self._damage(row, "the last line is cut short")
            else:
                self._lengths.add(len(data))
                self.cutter.add(data, time, flags, after_break=True)
        elif row.line.unterminated:
            self._damage(row, "the last line is cut short")
        elif data[:1] in self._senders and len(data) < 256:
            self.cutter.add_whole([data], time, flags, 1)
        else:
            add_junk(self._frames, self._channel, len(data), time, data)

    def _is_cut_short(self, data: bytes) -> bool:
        """For a last line with no line end. It may be the rest of a message, or as odd as lines before it."""
        if not self._layout.linewise or self.cutter.waiting_since is not None or len(data) in self._lengths:
            return False
        return not self._layout.framing.split(data[1:])

    def _damage(self, row: Row, cause: str) -> None:
        self.cutter.flush()
        self._frames.damage(f"line {row.line.number}", cause)
