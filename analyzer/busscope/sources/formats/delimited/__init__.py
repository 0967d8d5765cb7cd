"""CSV and other delimited logs: those of known tools by their header, any other by `--columns`."""

from __future__ import annotations

import binascii
import re
from contextlib import suppress
from decimal import Decimal
from operator import itemgetter
from typing import Any

from busscope.batch import FLAG_COLUMNS, Array, Flag, Kind
from busscope.sources.formats.delimited import layout
from busscope.sources.formats.delimited.layout import DATA, TIME_DIGITS, Layout, split
from busscope.sources.reader import Log
from busscope.sources.text import dates, fields
from busscope.sources.text.array_scan import Recipe
from busscope.sources.text.decoding import excerpt, nanoseconds
from busscope.sources.text.fields import Days, Memo, Shape, number
from busscope.sources.text.linewise import in_range
from busscope.sources.text.tabular import PADDING, TableReader
from busscope.words import counted

_UNNAMED = "can"
_YES = {"1", "true", "yes", "y", "x", "ext", "extended", "xtd", "r", "rtr", "wahr", "vrai"}
_NO = {"0", "false", "no", "n", "s", "std", "standard", "", "-", "d", "falsch", "faux"}
_DIRECTIONS = {"": 0, **dict.fromkeys(("rx", "r", "0"), Flag.RX), **dict.fromkeys(("tx", "t", "1"), Flag.TX)}
_EXPONENT = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20})?e[+-]?\d\d?", re.ASCII | re.IGNORECASE)
_DATED = re.compile(r"(.*\d:\d\d:\d\d)(?:[.,](\d+))?(.*)", re.ASCII)
_REQUEST = re.compile(r"\s*remote request\s+dlc\s*=\s*(\d\d?)\s*", re.ASCII | re.IGNORECASE)
_PROPERTY = re.compile(r'\s*"?(date|start time|baudrate|bitrate|overruns)[:\s]\s*([^;"]*)', re.IGNORECASE)
_SECONDS = re.compile(r"\d{1,10}[.,]\d{3,}", re.ASCII)
_GROUPED = re.compile(r"\d+\.\d{3}(?:\.\d{1,3})+", re.ASCII)
_BYTE_HEADINGS = re.compile(r"\b[db][01](?:\W{1,4}[db]\d\d?\b){7,}", re.IGNORECASE)  # D1 to D8 look like hex
_YEAR_2001 = 10**18
_SHORTEST_FRAME = 40_000
"""Nanoseconds, at 1 Mbit/s."""


class DelimitedReader(TableReader):
    name = "csv"
    title = "CSV of SavvyCAN, CANedge, python-can or IXXAT's tools; any other with --columns"
    padding = PADDING.replace("\t", "")  # a tab at either end is an empty cell

    def __init__(self, log: Log, columns: Layout | None = None) -> None:
        super().__init__(log)
        self._days = Days()
        self._seconds: Memo[str, int] = Memo(lambda text: log.local_time(dates.parse(text)))
        self._width = 0
        self._start: int | None = None
        self._shift = 0
        self._in_seconds = False
        self._use(columns or _choose(log))
        if self._layout.tool in ("MiniMon", "canAnalyser"):
            self._read_properties()
        elif self._layout.tool == "SavvyCAN":
            self._check_microseconds()

    @classmethod
    def recognise(cls, log: Log) -> float:
        if layout.from_header(log.lines):
            return 1
        if log.options.columns:
            # Even a poor fit is taken if nothing else wants the file, so that the refusal names the cause.
            return 0.95 if _fits(log, layout.from_option(log.options.columns, log.lines)) else 0.05
        return 0.85 if layout.guess(log.lines) else 0

    def _use(self, columns: Layout) -> None:
        roles = columns.roles
        self._layout = columns
        self._time_at = next((n for n, role in enumerate(roles) if role in TIME_DIGITS), None)
        self._digits = 9 if self._in_seconds else TIME_DIGITS.get(roles[self._time_at or 0], 0)
        self.timed = self._time_at is not None
        self._data_at = next(n for n, role in enumerate(roles) if role in DATA)
        self._coding = roles[self._data_at]
        described = [n for n, role in enumerate(roles) if role != "_" and n not in (self._time_at, self._data_at)]
        self._needed = max(self._data_at, self._time_at or 0, *described) + 1
        self._described = [roles[n] for n in described]
        self._pick = itemgetter(*described, described[0])  # the repeat makes it a tuple even for one column
        self._shapes: Memo[tuple[Any, int, bool], Shape] = Memo(self._shape)
        if self._time_at is not None and roles[-1] == "data" and not columns.order:
            between = (columns.spread and columns.delimiter) or " "
            self.follow(
                Recipe(self._time_at, self._digits, tuple(described), self._data_at, columns.delimiter, between)
            )
        else:
            self.follow(None)

    def parse(self, line: str, cut: bool) -> None:
        try:
            self._row(line, cut)
        except ValueError:
            if not cut and self._layout.tool and (heading := layout.from_heading(line)):
                self._use(heading)
            elif cut or not (line.startswith("#") or self._is_heading(line)):
                raise

    def _is_heading(self, line: str) -> bool:
        """Files that were joined repeat their heading."""
        return line == self.log.lines[0].strip(self.padding) and bool(self.channels) and self.is_title(line)

    def is_title(self, line: str) -> bool:
        cells = _BYTE_HEADINGS.sub("", line[:2000]).split(self._layout.delimiter)
        return 2 * sum(bool(re.fullmatch(r'[\s"]*(0x)?[\da-fA-F.,:]+[\s"]*', cell)) for cell in cells) < len(cells)

    def _row(self, line: str, cut: bool) -> None:
        cells = split(line, self._layout.delimiter)
        count = len(cells)
        if order := self._layout.order:
            if cut or count <= max(order):
                raise ValueError(f"it has {counted(count, 'column')}, not {max(order) + 1}")
            cells = [cells[n] for n in order]
        if cut:
            self._check_whole(line, cells)
        data, shape = self._frame(cells)
        bus, can_id, flags, kind, dlc, length = fields.whole(shape) if cut else shape
        can_id, data = fields.error_frame(can_id, data) if kind == Kind.ERROR else (can_id, data[:length])
        time = 0 if self._time_at is None else self._time(cells[self._time_at])
        self._width = self._width or count
        self.frames.add(time, self.channels[bus], can_id, data, flags, kind, dlc)

    def shape_of(self, line: str) -> Shape:
        return self._frame(split(line, self._layout.delimiter))[1]

    def times_of(self, stamps: Array) -> Array | None:
        return None if self._shift or self._start is not None else stamps

    def _frame(self, cells: list[str]) -> tuple[bytes, Shape]:
        columns = self._layout
        if len(cells) < self._needed:
            if len(cells) != self._data_at or self._data_at + 1 != self._needed:
                raise ValueError(f"it has {counted(len(cells), 'column')}, not {self._needed}")
            cells.append("")
        elif not columns.spread and len(cells) > len(columns.roles) and "".join(cells[len(columns.roles) :]).strip():
            raise ValueError(f"it has {len(cells)} columns, not {len(columns.roles)}")
        padded = columns.spread and len(cells) > self._needed
        text = " ".join(cells[self._data_at :]) if padded else cells[self._data_at]
        try:
            data = bytes.fromhex(text) if self._coding == "data" else self._data(text)
            if padded and len(data) > len(cells) - self._data_at:
                data = self._data(text)
        except ValueError:
            data = self._data(text)
        shape = self._shapes[self._pick(cells), len(data), padded]
        if self._layout.tool == "canAnalyser" and _REQUEST.fullmatch(text):
            shape = shape._replace(kind=Kind.REMOTE, length=0)
        return data, shape

    def _check_whole(self, line: str, cells: list[str]) -> None:
        """A last line with no line end counts only if nothing can be missing from it."""
        roles, last = self._layout.roles, cells[-1].strip()
        if len(cells) < self._needed or (self._layout.tool and len(cells) < min(self._width, self._needed + 7)):
            raise ValueError("columns are missing")
        if line.endswith('"') and not self._layout.spread:
            return
        if not self._layout.spread and len(cells) > self._needed:
            return
        counted_bytes = self._data_at + 1 == self._needed and ("dlc" in roles or "length" in roles)
        short = len(last.split()[-1].removeprefix("0x")) < (3 if self._coding == "data_dec" else 2) if last else False
        if not counted_bytes or short:
            raise ValueError("the last column may be cut short")

    def _data(self, text: str) -> bytes:
        """Bytes in any spelling but plain pairs of hex digits."""
        if self._coding == "data_base64":
            try:
                return binascii.a2b_base64(text.strip(), strict_mode=True)
            except ValueError:
                raise ValueError(f"{excerpt(text)} is not base64") from None
        if match := _REQUEST.fullmatch(text):  # MiniMon gives a remote frame's length here
            return bytes(int(match[1]))
        tokens = re.sub(r"[\[\],:-]", " ", text[:1000]).split()
        if self._coding == "data" and len(tokens) == 1 and len(digits := tokens[0].lower().removeprefix("0x")) > 2:
            return fields.hex_bytes(digits)
        return fields.payload(tokens, 16 if self._coding == "data" else 10)

    def _shape(self, key: tuple[Any, int, bool]) -> Shape:
        values, length, padded = key
        cells = {role: value.strip() for role, value in zip(self._described, values, strict=False)}
        if any(len(value) > 64 for value in cells.values()):
            raise ValueError("a column is too long")
        bus = cells.get("channel") or _UNNAMED
        on = {role for role in layout.SWITCHES if _switch(cells.get(role, ""), role)}
        words = cells.get("flags", "").lower().split()
        direction = "tx" if "self" in words else cells.get("direction", "").lower()
        if direction not in _DIRECTIONS:
            raise ValueError(f"{excerpt(direction)} is not a direction")
        flags = _DIRECTIONS[direction] | sum(FLAG_COLUMNS.get(role, 0) for role in on)
        text = cells["id"] if "id" in cells else cells["id_dec"]
        can_id = number(text, "an id", 16 if "id" in cells else 10)
        if "error" in on:
            return Shape(bus, can_id & 0x1FFFFFFF, 0, Kind.ERROR, 8, 8)
        if can_id >> 29 == 4:  # bit 31 marks an extended id in SocketCAN and in DBC files
            can_id, flags = can_id & 0x1FFFFFFF, flags | Flag.EXTENDED
        stated = number(cells.get("dlc") or cells.get("length") or str(length), "a length")
        if cells.get("length") and number(cells["length"], "a length") <= length:
            length = int(cells["length"]) if padded else length
        if padded and stated < length and (length == 8 or (stated <= 8 and length == 64)):
            length = stated
        return fields.shape(bus, can_id, flags, "remote" in on or "rtr" in words, stated, length)

    def _time(self, text: str) -> int:
        time = self._clock(text.strip()) if ":" in text else self._number_of(text)
        if self._start is not None:
            self._shift, self._start = self._start - time, None
        return in_range(time + self._shift)

    def _number_of(self, text: str) -> int:
        try:
            return nanoseconds(text, self._digits)
        except ValueError:
            text = text.strip()
            if _EXPONENT.fullmatch(text):
                value = Decimal(text.replace(",", "."))
                if value.as_tuple().exponent > 0 and self._layout.tool:  # type: ignore[operator]
                    raise ValueError(f"the time {excerpt(text)} was rounded, probably by a spreadsheet") from None
                text = f"{value:f}"
            elif self._layout.tool == "canAnalyser" and _GROUPED.fullmatch(text):  # 12.036.108.4
                text = text.replace(".", ",", 1).replace(".", "")
            return nanoseconds(text, self._digits)

    def _clock(self, text: str) -> int:
        """A time of day or a running time, or a date with its time."""
        try:
            return self._days.unwrap(fields.clock(text))
        except ValueError:
            match = _DATED.fullmatch(text[:100])
            if not match:
                raise
            second = re.sub(r"(?<=\d)T(?=\d)", " ", match[1]) + " " + match[3]
            return self._seconds[second] + nanoseconds(f"0.{match[2] or 0}")

    def _check_microseconds(self) -> None:
        """Loggers that borrow SavvyCAN's headings do not all count microseconds, and it may negate its own clock."""
        at = self._layout.order[self._time_at or 0] if self._layout.order else self._time_at or 0
        stamps = []
        for line in self.log.lines[:-1][:200]:
            with suppress(ValueError, IndexError):
                stamp = split(line, self._layout.delimiter)[at].strip()
                stamps.append((stamp, nanoseconds(stamp, 3)))
        if not stamps:
            return
        first, last = stamps[0][1], stamps[-1][1]
        fractions = [time % 1000 for stamp, time in stamps if _SECONDS.fullmatch(stamp)]
        if 2 * len(fractions) > len(stamps) and any(fractions) and last - first < len(stamps) * _SHORTEST_FRAME:
            self._in_seconds = True
            self._use(self._layout)
            self.log.note("its times have decimals, so they are taken as seconds, not SavvyCAN's microseconds")
        elif first < -_YEAR_2001:
            self._start = -first
            self.log.note("its times are negative, a fault of SavvyCAN; its first frame is dated without the sign")
        elif len(stamps) > 100 and 0 < last - first < len(stamps) * _SHORTEST_FRAME // 4:
            self.log.note(
                "as microseconds its times are too close together for CAN; if they are milliseconds, give "
                f"--columns {','.join(self._layout.roles).replace('time_us', 'time_ms')}"
            )

    def _read_properties(self) -> None:
        """IXXAT's header. Its frames are timed from when the controller started, which it does not state."""
        if "savvycan" in self.log.lines[0].lower():  # it writes the time of saving, and one bit rate for any bus
            return
        matches = filter(None, map(_PROPERTY.match, self.log.lines[:30]))
        stated = {match[1].lower(): match[2].strip(" \t,") for match in matches}
        self.bitrate = fields.bitrate(stated.get("baudrate") or stated.get("bitrate", ""))
        if "start time" in stated:
            try:
                self._start = self.log.local_time(dates.parse(f"{stated.get('date', '')} {stated['start time']}"))
                self.log.note("its first frame is taken to be at the start time in its header")
            except ValueError as error:
                self.log.note(f"{error}; its times are left without a date")
        with suppress(ValueError):
            if overruns := number(stated.get("overruns", ""), "a count"):
                summary = f"Frames were lost while recording: MiniMon counted {counted(overruns, 'overrun')}"
                self.frames.notice("frames_dropped", summary, count=overruns)


def _switch(text: str, role: str) -> bool:
    if text.lower() not in _YES and text.lower() not in _NO:
        raise ValueError(f"{excerpt(text)} in the column {role} is neither true nor false")
    return text.lower() in _YES


def _choose(log: Log) -> Layout:
    known = layout.from_header(log.lines)
    if log.options.columns:
        given = layout.from_option(log.options.columns, log.lines)
        return given if not known or _fits(log, given) else known
    if known:
        return known
    if guess := layout.guess(log.lines):
        advice = f"it looks like --columns {guess} (time is in seconds; there are also time_ms and time_us)"
    else:
        advice = "describe them with --columns, as in --columns time,_,id,dlc,data"
    log.refuse(f"its columns are not those of a known tool; {advice}")


def _fits(log: Log, columns: Layout) -> bool:
    """Whether most rows can be read that way."""
    notes = list(log.notes)
    trial, rows, good = DelimitedReader(log, columns), layout.rows_of(log.lines), 0
    for row in rows:
        with suppress(ValueError):
            trial._row(row, False)
            good += 1
    log.notes[:] = notes
    return 2 * good > len(rows)
