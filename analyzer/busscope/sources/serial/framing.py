"""What every serial source shares: telling the protocol, and cutting bytes into frames with its `Framing`."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from busscope.batch import Array, Batch, Channel, Kind
from busscope.registry import FRAMINGS, installed
from busscope.sources.builder import BatchBuilder
from busscope.words import counted

if TYPE_CHECKING:
    from busscope.dissect.framing import Framing

SAMPLE = 1 << 16
"""Bytes that are enough to tell a protocol by."""
_STEP = 1 << 15
_LONGEST_LINE = 1024
_SHOWN = 256
"""How many bytes of a run of junk its notice holds."""


def framings(named: Collection[str] = ()) -> list[type[Framing]]:
    """Those of the protocols that the user named, or if none of these is serial, all that have a check."""
    every: list[type[Framing]] = list(installed(FRAMINGS).classes.values())
    return [framing for framing in every if framing.protocol in named] or [one for one in every if one.check_bits]


def sole_protocol(named: Collection[str]) -> str | None:
    """The serial protocol that the user named, if that is just one."""
    protocols = {framing.protocol for framing in framings(named) if framing.protocol in named}
    return protocols.pop() if len(protocols) == 1 else None


def advice(named: Collection[str] = ()) -> str:
    """What to do about bytes in which no message is found."""
    if protocol := sole_protocol(named):
        return f"no {protocol} message is in them; check the baud rate, parity and wiring"
    choices = " or ".join(sorted({f"--protocol {framing.protocol}" for framing in framings(named)}))
    return f"their protocol cannot be told; check the baud rate and parity, or pass {choices}"


def convincing(framing: Framing, messages: Iterable[bytes], share: float) -> bool:
    """Whether messages that make up `share` of some bytes are more than chance."""
    bits = framing.evidence(set(messages))
    if framing.check_bits < 16:  # tables of similar numbers pass a weak checksum again and again
        return (share >= 0.9 and bits >= 16) or (share >= 0.6 and bits >= 32)
    return (share >= 0.5 and bits >= 16) or (share >= 0.2 and bits >= 32) or (share >= 0.01 and bits >= 160)


def detect(data: bytes, named: Collection[str] = ()) -> tuple[type[Framing] | None, float]:
    """The framing that explains most of `data`, and the share that it explains. A named protocol needs no proof."""
    best: tuple[type[Framing] | None, float] = (None, 0.0)
    trusted = sole_protocol(named)
    for kind in framings(named):
        framing = kind()
        messages = [data[start:end] for start, end in framing.find(data, len(data), 0)]
        share = sum(map(len, messages)) / (len(data) or 1)
        if share > best[1] and (trusted or convincing(framing, messages, share)):
            best = kind, share
    return best


def presumed(named: Collection[str]) -> type[Framing] | None:
    """The framing to use when the user named the protocol but no message has shown its form: the most compact."""
    return min(framings(named), key=lambda framing: framing.check_bits) if sole_protocol(named) else None


class Piece(NamedTuple):
    """Bytes as they arrived. With none, it stands for a silence."""

    data: bytes
    time: int
    flags: int = 0
    after_break: bool = True


class Listener:
    """A serial line whose start cannot be read ahead: it keeps what arrives until that tells the protocol."""

    def __init__(self, channel: Channel, named: Collection[str]) -> None:
        self._channel, self._named = channel, named
        self._pieces: list[Piece] = []
        self._size = 0
        self._judged = 0
        self.cutter: Cutter | None = None

    @property
    def waiting_since(self) -> int | None:
        if self.cutter:
            return self.cutter.waiting_since
        return self._pieces[0].time if self._pieces else None

    @property
    def undecided(self) -> int:
        """How many bytes are kept."""
        return self._size

    def add(self, piece: Piece) -> None:
        if not self.cutter:
            if piece.data or (self._pieces and self._pieces[-1].data):
                self._pieces.append(piece)
                self._size += len(piece.data)
        elif piece.data:
            self.cutter.add(piece.data, piece.time, piece.flags, after_break=piece.after_break)
        else:
            self.cutter.flush()

    def decide(self, frames: BatchBuilder, *, now: bool = False) -> int:
        """Start cutting if the protocol shows. If it must be decided `now` and cannot, returns the bytes given up."""
        if self.cutter or not self._size or not (now or self._size > 1.2 * self._judged):
            return 0
        self._judged = self._size
        # Even under a named protocol, a chance find must not settle which of its forms this is.
        data = b"".join(piece.data for piece in self._pieces)[:SAMPLE]
        kind, share = detect(data, self._named)
        if not now and share < 0.5:
            return 0
        if not kind and len(framings(self._named)) == 1:
            kind = presumed(self._named)
        pieces, size = self._pieces, self._size
        self._pieces, self._size, self._judged = [], 0, 0
        if not kind:
            return size
        self.cutter = Cutter(kind(), frames, replace(self._channel, protocol=kind.protocol))
        for piece in pieces:
            self.add(piece)
        return 0


def add_junk(frames: BatchBuilder, channel: Channel, count: int, time: int, data: bytes, **details: int) -> None:
    frames.channel(channel)
    summary, when = f"{counted(count, 'byte')} outside any {channel.protocol} message", time if channel.timed else None
    frames.notice("junk", summary, channel=channel.name, time=when, count=count, data=data[:_SHOWN], **details)


class Cutter:
    """Takes the bytes of one serial line as they come, and adds its frames and `junk` notices to `frames`.

    A frame has the time of the piece that holds its first byte. If the bytes are a `whole_file`, junk is placed in it.
    """

    def __init__(self, framing: Framing, frames: BatchBuilder, channel: Channel, *, whole_file: bool = False) -> None:
        self._framing = framing
        self._frames = frames
        self._channel = channel
        self._code = frames.channel(channel)
        self._held = bytearray()
        self._starts: list[int] = []
        self._times: list[int] = []
        self._breaks: list[int] = []
        """Where a logged line or a burst begins."""
        self._flags = 0
        self._skipped = 0
        self._junk = 0
        self._junk_time = 0
        self._junk_data = b""
        self._junk_offset = 0
        self._offset = 0
        self._runs_on = False
        self._whole_file = whole_file

    @property
    def waiting_since(self) -> int | None:
        """The time of the first byte that is not yet decided."""
        return self._times[0] if self._held else None

    def add_whole(self, messages: Sequence[bytes], time: int, flags: int, dlc: int = 0) -> None:
        """Add messages that need no search."""
        if self._held or self._junk:
            self.flush()
        for message in messages:
            self._frames.add(time, self._code, 0, message, flags, Kind.SERIAL, dlc)

    def add(self, data: bytes, time: int = 0, flags: int = 0, *, after_break: bool = False) -> None:
        """`after_break` says that a message may well begin here. None runs on across a change of direction."""
        if not data:
            return
        if flags != self._flags:
            self.flush()
            self._flags = flags
        if after_break:
            self._breaks.append(len(self._held))
        self._starts.append(len(self._held))
        self._times.append(time)
        self._held += data
        if len(self._held) >= _STEP:
            self.advance()

    def advance(self) -> None:
        """Give out whatever further bytes cannot change."""
        stop = len(self._held) - self._framing.horizon
        if (last := bisect_right(self._breaks, stop)) and stop - self._breaks[last - 1] < _LONGEST_LINE:
            stop = self._breaks[last - 1]
        if stop > 0:
            data = bytes(self._held)
            find = self._framing.runs if self._whole_file and not self._breaks else self._framing.find
            self._cut(data, find(data, stop, self._skipped), stop)

    def flush(self, *, last: bool = False) -> None:
        """Give out everything: the line fell silent, or these are the `last` bytes of the log."""
        if data := bytes(self._held):
            spans, start = [], 0
            for message in self._framing.split(data) if len(data) <= _LONGEST_LINE and not self._skipped else ():
                spans.append((start, start := start + len(message)))
            spans = spans or list(self._framing.find(data, len(data), self._skipped))
            # Where messages run on over lines, the last line may well be the start of one.
            if not (last and (self._runs_on or any(self._crosses_break(*span) for span in spans))):
                self._breaks.append(len(data))
            self._cut(data, spans, len(data))
        self._breaks, self._skipped = [], 0
        self.report_junk()

    def report_junk(self) -> None:
        """A run of junk is otherwise reported once it ends."""
        if self._junk:
            place = {"offset": self._junk_offset} if self._whole_file else {}
            add_junk(self._frames, self._channel, self._junk, self._junk_time, self._junk_data, **place)
            self._junk = 0

    def _cut(self, data: bytes, spans: Iterable[Sequence[int]], stop: int) -> None:
        done = 0
        for span in spans:
            start, end = span[0], span[-1]
            if start > done:
                self._between(data, done, start)
            if len(span) == 2:
                self._frame(data, start, end)
            else:
                self._run(data, np.array(span))
            done, self._skipped = end, 0
            if self._breaks and not self._runs_on:
                self._runs_on = self._crosses_break(start, end)
        if stop > done:
            self._between(data, done, stop)
            self._skipped += stop - done
            done = stop
        first = bisect_right(self._starts, done) - 1 if done < len(data) else len(self._starts)
        self._starts = [max(start - done, 0) for start in self._starts[first:]]
        self._breaks = [start - done for start in self._breaks if start >= done]
        del self._times[:first], self._held[:done]
        self._offset += done

    def _crosses_break(self, start: int, end: int) -> bool:
        return bisect_right(self._breaks, start) < bisect_left(self._breaks, end)

    def _between(self, data: bytes, start: int, end: int) -> None:
        """Bytes outside valid messages. A whole line of them may be a damaged message, or a garbled answer."""
        breaks = self._breaks[bisect_left(self._breaks, start) : bisect_right(self._breaks, end)]
        if (
            self._runs_on
            and len(breaks) == 3
            and breaks[-1] == end
            and not self._framing.resembles(data[breaks[1] : end])
        ):
            del breaks[1]  # the second line is the rest of the first
        for first, last in pairwise(breaks):
            if self._framing.resembles(data[first:last]) or (self._flags and 4 <= last - first <= _SHOWN):
                self._skip(data, start, first)
                self._frame(data, first, last)
                start = last
        self._skip(data, start, end)

    def _frame(self, data: bytes, start: int, end: int) -> None:
        if self._junk:
            self.report_junk()
        time = self._times[bisect_right(self._starts, start) - 1]
        self._frames.add(time, self._code, 0, data[start:end], self._flags, Kind.SERIAL, 0)

    def _run(self, data: bytes, bounds: Array) -> None:
        self.report_junk()
        sizes = np.diff(bounds)
        batch = Batch.zeros(len(sizes), int(sizes.max()), self._frames.channels)
        batch.time[:] = np.array(self._times).take(np.searchsorted(self._starts, bounds[:-1], "right") - 1)
        batch.channel[:], batch.kind[:], batch.flags[:], batch.length[:] = self._code, Kind.SERIAL, self._flags, sizes
        inside = np.arange(batch.data.shape[1], dtype=batch.length.dtype) < batch.length[:, None]
        batch.data[inside] = np.frombuffer(data, np.uint8)[bounds[0] : bounds[-1]]
        self._frames.extend(batch)

    def _skip(self, data: bytes, start: int, end: int) -> None:
        if not self._junk:
            self._junk_time = self._times[bisect_right(self._starts, start) - 1]
            self._junk_data, self._junk_offset = b"", self._offset + start
        self._junk_data += data[start : min(end, start + _SHOWN - len(self._junk_data))]
        self._junk += end - start
