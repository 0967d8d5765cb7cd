"""Logs of BUSMASTER, and those that SavvyCAN and others write in its layout."""

from __future__ import annotations

import re
from datetime import datetime

import numpy as np

from busscope.batch import Array, Flag, Kind
from busscope.sources.reader import Log
from busscope.sources.text import fields
from busscope.sources.text.array_scan import Recipe
from busscope.sources.text.decoding import excerpt
from busscope.sources.text.fields import DIRECTIONS, Days, Memo, Shape, number
from busscope.sources.text.linewise import TIME_LIMIT, in_range
from busscope.sources.text.tabular import TableReader

_ROW = re.compile(r"(\d{1,6}:\d\d?:\d\d?)[:.,](\d{1,9})((?:\s+\S{1,12}){5})(?!\S)(.*)", re.ASCII)
_FRAME = re.compile(r"\s*\d+:\d+:\d+:\d+\s+[rt]x\s+\d+\s+\w+\s+[sx]r?\s+\d", re.IGNORECASE)
_START = re.compile(r"start date and time\s+(\d\d?):(\d\d?):(\d{4})\s+(\d\d?):(\d\d?):(\d\d?)(?::(\d{1,3}))?", re.ASCII)
_CHANNEL = re.compile(r"channel (\d{1,3}) - .* - (.*)", re.ASCII)
_PROTOCOL = re.compile(r"\*\*\*PROTOCOL (\w{1,20})", re.IGNORECASE)
_RECIPE = Recipe(time=0, digits=None, described=(1, 2, 3, 4, 5), data=6)
_TYPES = {"s": 0, "x": Flag.EXTENDED, "sr": 0, "xr": Flag.EXTENDED}


class BusmasterReader(TableReader):
    name = "busmaster"
    title = "BUSMASTER log"

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        for match in filter(None, map(_PROTOCOL.match, log.lines[:5])):
            if not "CAN".startswith(match[1].upper()):
                log.refuse(f"it is BUSMASTER's {match[1]} log; only its CAN log holds the frames")
        self._base = 16
        self._mode = "system"
        self._start = self._midnight = self._previous = 0
        self._days = Days()
        self._seconds = Memo(fields.clock)
        self._shapes: Memo[tuple[str, int], Shape] = Memo(self._shape)
        self.follow(_RECIPE)

    @classmethod
    def recognise(cls, log: Log) -> float:
        lines = [line for line in log.lines[:100] if line.strip()]
        if any(line.strip(' \t"').upper().startswith(("***BUSMASTER", "***<TIME><TX/RX>")) for line in lines):
            return 1
        return 0.9 if 2 * sum(bool(_FRAME.match(line)) for line in lines) > len(lines) else 0

    def parse(self, line: str, cut: bool) -> None:
        match = _ROW.match(line)
        if not match:
            return self._header(line, cut)
        second, fraction, middle, rest = match.groups()
        data = fields.hex_bytes(rest) if self._base == 16 else fields.payload(rest.split(), 10)
        shape = self._shapes[middle, len(data)]
        bus, can_id, flags, kind, dlc, _ = fields.whole(shape) if cut else shape
        if cut and self._base == 10 and data and len(rest.split()[-1]) < 3:
            raise ValueError("the last byte may be cut short")
        if len(fraction) < 4 and not self.channels:
            self.bitrates.clear()  # not BUSMASTER's own: SavvyCAN writes milliseconds, and one header for any bus
        time = self._time(self._seconds[second] + int(fraction.zfill(3).ljust(9, "0")))  # SavvyCAN: ":2" is 2 ms
        if kind != Kind.DATA:
            can_id, data = fields.error_frame() if kind == Kind.ERROR else (can_id, b"")
        self.frames.add(time, self.channels[bus], can_id, data, flags, kind, dlc)

    def shape_of(self, line: str) -> Shape | None:
        match = _ROW.match(line)
        return self._shapes[match[3], len(fields.hex_bytes(match[4]))] if match else None

    def times_of(self, stamps: Array) -> Array | None:
        if self._mode == "system":
            times = self._days.unwrap_run(stamps)
            return None if times is None else times + self._midnight
        if self._mode == "absolute":
            return stamps + self._start
        if self._previous + stamps.sum(dtype=float) >= TIME_LIMIT / 2:
            return None
        times = np.cumsum(stamps) + self._previous
        self._previous = int(times[-1])
        return times

    def _time(self, time: int) -> int:
        if self._mode == "system":
            return in_range(self._midnight + self._days.unwrap(time))
        if self._mode == "absolute":
            return in_range(self._start + time)
        self._previous = in_range(self._previous + time)
        return self._previous

    def _shape(self, key: tuple[str, int]) -> Shape:
        direction, channel, can_id, kind, stated = key[0].lower().split()
        if direction not in DIRECTIONS:
            raise ValueError(f"{excerpt(direction)} is not a direction")
        bus = str(number(channel, "a channel number"))
        if kind == "err":
            return Shape(bus, 0, 0, Kind.ERROR, 8, 8)
        plain = kind.removesuffix("-fd")
        if plain not in _TYPES:
            raise ValueError(f"{excerpt(kind)} is not a type of frame")
        flags = DIRECTIONS[direction] | _TYPES[plain] | (Flag.FD if plain != kind else 0)
        ident = number(can_id, "an id", 16 if can_id.startswith("0x") else self._base)
        return fields.shape(bus, ident, flags, plain.endswith("r"), number(stated, "a length"), key[1])

    def _header(self, line: str, cut: bool) -> None:
        line = line.strip('"')
        if not line.startswith("***") or (cut and not (len(line) > 6 and line.endswith("***"))):
            raise ValueError(f"{excerpt(line)} is not a BUSMASTER line")
        text = " ".join(line[:400].strip("* ").lower().split())
        if text in ("hex", "dec"):
            self._base = 16 if text == "hex" else 10
            self._shapes.clear()
            self.follow(_RECIPE if text == "hex" else None)
        elif text in ("system mode", "absolute mode", "relative mode"):
            self._mode = text.split()[0]
        elif match := _START.match(text):
            day, month, year, hour, minute, second, milliseconds = (int(part or 0) for part in match.groups())
            try:
                start = in_range(self.log.local_time(datetime(year, month, day, hour, minute, second)))
            except (ValueError, OverflowError):
                raise ValueError(f"{excerpt(line[23:])} is not a date and time") from None
            if self.frames.channels:
                self.frames.notice("recording_paused")
            of_day = fields.clock(f"{hour}:{minute}:{second}")
            self._start = self._previous = start + milliseconds * 1_000_000
            self._midnight, self._days = start - of_day, Days(of_day)
        elif match := _CHANNEL.match(text):
            self.bitrates[str(int(match[1]))] = fields.bitrate(match[2])

    def is_title(self, line: str) -> bool:
        return not line.startswith("***") and super().is_title(line)
