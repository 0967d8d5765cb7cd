"""Checks the direct forwarding of data between CAN and RS485 (section 1.19).

The manual does not say how a message is cut into frames, or whether its start and end characters go along. So an
input counts as forwarded if its bytes show up, in order and together, among those that come out.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from busscope.dissect import MS, Frame, Frames, Kind, Section, Tracker, hex_id
from busscope_plugins.axiomatic.account import Account
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.findings import BYTES_DROPPED
from busscope_plugins.axiomatic.ports import Sample, Timing, carries_pgn, read_timing
from busscope_plugins.axiomatic.recorded import Recorded

_MOST_BYTES = 4096
_MOST_WAITING = 4096


class RawRoute(NamedTuple):
    source: str
    target: str
    to_serial: bool
    key: int
    """The CAN id, or the PGN."""
    by_pgn: bool
    extended: bool
    node: int | None
    part: slice
    start: bytes
    end: bytes
    timing: Timing


def read_raw_route(entry: Section, shared: Section) -> RawRoute:
    entry.require("from", "to")
    inlet, outlet = entry.table("from"), entry.table("to")
    for end in (inlet, outlet):
        end.require("channel")
    to_serial = "id" in inlet or "pgn" in inlet
    if to_serial == ("id" in outlet):
        entry.fail("to", "one end must be CAN, with an `id` or, as the input, a `pgn`; the other is the serial channel")
    can, by_pgn = inlet if to_serial else outlet, "pgn" in inlet
    key = can.integer("pgn", 0, high=0x3FFFF) if by_pgn else can.integer("id", 0, high=0x1FFFFFFF)
    extended = by_pgn or can.flag("extended", key > 0x7FF)
    node, part, marks = inlet.integer("node", None, high=253) if by_pgn else None, slice(None), [b"", b""]
    if to_serial:
        first = inlet.integer("byte", 0, high=7)
        part = slice(first, first + inlet.integer("length", 8, low=1, high=8))
    else:
        marks = [_characters(inlet, name) for name in ("start", "end")]
    channels, timing = (inlet.text("channel", ""), outlet.text("channel", "")), read_timing(entry, shared, 500, 50)
    return RawRoute(*channels, to_serial, key, by_pgn, extended, node, part, marks[0], marks[1], timing)


def _characters(section: Section, key: str) -> bytes:
    try:
        if len(found := bytes.fromhex(section.text(key, ""))) <= 2:
            return found
    except ValueError:
        pass
    section.fail(key, 'must be one or two bytes in hex, as in "0D 0A"')


@dataclass(slots=True)
class _Output:
    sample: Sample
    data: bytes
    """What no input has been matched with yet."""


class RawCheck:
    """`copies` holds the serial frames that any such check has found to be the converter's own output."""

    def __init__(
        self, tracker: Tracker, recorded: Recorded, causes: Causes, route: RawRoute, copies: deque[int]
    ) -> None:
        self._tracker, self._recorded, self.route, self._copies = tracker, recorded, route, copies
        self._limit, self._skew = route.timing
        self._name = f"{route.source} to {route.target}"
        self.account = Account(tracker, causes, "forward_bytes", self._name, route.target)
        self._outputs: deque[_Output] = deque(maxlen=_MOST_WAITING)
        self._waiting: deque[tuple[Sample, bytes]] = deque()
        self._unfinished = b""

    def scan(self, frames: Frames) -> None:
        route = self.route
        can, serial = map(frames.on, (route.source, route.target) if route.to_serial else (route.target, route.source))
        chosen = carries_pgn(can.id, route.key) if route.by_pgn else can.id == route.key
        chosen &= (can.extended == route.extended) & (can.kind == Kind.DATA)
        if route.node is not None:
            chosen &= can.id & 0xFF == route.node
        self._tracker.each(can[chosen], self._can_input if route.to_serial else self._output)
        self._tracker.each(serial, self._output if route.to_serial else self._serial_input)

    def _can_input(self, frame: Frame) -> None:
        self._expect(frame, frame.data[self.route.part])

    def _serial_input(self, frame: Frame) -> None:
        start, end = self.route.start, self.route.end
        if not (start or end):
            return self._expect(frame, frame.data)
        # With no end characters, the next start ends a message.
        *whole, rest = (self._unfinished + frame.data).split(end or start)
        if not end and whole:
            whole, rest = [whole[0], *(start + message for message in whole[1:])], start + rest
        self._unfinished = rest[-_MOST_BYTES:]
        for message in whole:
            if start in message:
                self._expect(frame, message.partition(start)[2] if start else message)

    def _expect(self, frame: Frame, data: bytes) -> None:
        if data and len(self._waiting) < _MOST_WAITING:
            self._waiting.append((Sample(frame.time, frame.number), data))
            # An input of the serial side is judged after the frames that it may be the copy of.
            self._tracker.at(frame.time + self._limit + self._skew * (1 if self.route.to_serial else 3), self._judge)

    def _output(self, frame: Frame) -> None:
        self._outputs.append(_Output(Sample(frame.time, frame.number), frame.data))

    def _judge(self, *, cut_short: bool = False) -> None:
        seen, data = self._waiting.popleft()
        if not self.route.to_serial and seen.frame in self._copies:
            return
        item = data[:16].hex(" ").upper() + " …" * (len(data) > 16)
        if sent := self._find(seen, data):
            self.account.forwarded(self._key_name, f"Bytes {item} forwarded from {self._name}", seen, sent, data)
        elif cut_short:
            self._answer(seen, data, item, recorded=False)
        else:
            answer = partial(self._answer, seen, data, item)
            self._recorded.ask(self.route.target, seen.time, seen.time + self._limit, answer)

    @property
    def _key_name(self) -> str:
        return f"PGN 0x{self.route.key:04X}" if self.route.by_pgn else hex_id(self.route.key, self.route.extended)

    def _find(self, seen: Sample, data: bytes) -> Sample | None:
        outputs = self._outputs
        while outputs and (not outputs[0].data or outputs[0].sample.time < seen.time - self._limit):
            outputs.popleft()
        # A message without end characters may be on its way out before its end is known.
        earliest = seen.time - (self._limit if self.route.start else self._skew)
        timely = [output for output in outputs if earliest <= output.sample.time <= seen.time + self._limit]
        if (first := b"".join(output.data for output in timely).find(data)) < 0:
            return None
        stop = first + len(data)
        for output in timely:
            size = len(output.data)
            if first < size:
                output.data = output.data[stop:]
                if self.route.to_serial:
                    self._copies.append(output.sample.frame)
                if stop <= size:
                    return output.sample
            first, stop = first - size, stop - size
        return None

    def _answer(self, seen: Sample, data: bytes, item: str, recorded: bool) -> None:
        if not recorded:
            return self.account.unjudged(self._key_name, f"Bytes {item} from {self._name}", seen, data)
        due, limit = seen.time + self._limit, self._limit / MS
        self.account.failed(
            BYTES_DROPPED, self._key_name, seen, None, due, data=data, lasting=False, sample=item, limit_ms=limit
        )

    def settle(self) -> None:
        """Nothing that is awaited can come any more."""
        while self._waiting:
            self._judge(cut_short=True)
        self._outputs.clear()
        self._unfinished = b""
