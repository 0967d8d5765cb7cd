"""A text format that is declared by its columns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np

from busscope.batch import Batch, Kind
from busscope.sources.reader import Log
from busscope.sources.text import dates, fields, layout
from busscope.sources.text.array_scan import Scanner
from busscope.sources.text.clock import DAY
from busscope.sources.text.decoding import BLANKS, excerpt, nanoseconds
from busscope.sources.text.fields import Memo, Shape
from busscope.sources.text.layout import DATA, TIME_DIGITS, Layout, split
from busscope.sources.text.reader import TITLE_LINES, TextReader
from busscope.words import counted

SHORTEST_RUN = 32
"""Fewer ordinary rows in a row are quicker to parse one by one."""
_HEADER_STEP = 2048
_DATED = re.compile(r"(.*\d:\d\d:\d\d)(?:[.,](\d+))?(.*)", re.ASCII)
_BYTE_HEADINGS = re.compile(r"\b[db][01](?:\W{1,4}[db]\d\d?\b){7,}", re.IGNORECASE)  # D1 to D8 look like hex


class ColumnReader(TextReader):
    """A format with a frame a row. Rows are checked, damage is counted, and ordinary rows are read as arrays."""

    columns: ClassVar[str] = ""
    """As for `--columns`: `time,id,dlc,data`. Or by their headings, in any order: `Time=time, Bus?=channel, ...`."""
    header: ClassVar[str] = ""
    """A regular expression for the start of a line near the top that proves the format."""
    types: ClassVar[Mapping[str, str]] = {}
    """What each word of the column `type` says, such as `{"xr": "extended remote"}`. Any other is damage."""

    _unnamed = "can"
    _pads = True
    """Whether bytes past the stated length may be padding."""

    def __init__(self, log: Log, _layout: Layout | None = None) -> None:
        super().__init__(log)
        self._seconds: Memo[str, int] = Memo(lambda text: log.local_time(dates.parse(text)))
        self._first: list[str] = []
        self._of_day = False
        self._use(_layout or self._layout_of(log))

    @classmethod
    def recognise(cls, log: Log) -> float:
        if cls.header:
            return float(any(map(cls._is_header, log.lines[:TITLE_LINES])))
        if "=" in cls.columns:
            return float(any(map(cls._heading, log.lines[:TITLE_LINES])))
        return 0.6 * cls(replace(log, notes=[]))._fits()

    def parse(self, line: str, cut: bool) -> None:
        try:
            self._row(line, cut)
        except ValueError:
            if not cut and (heading := self._heading(line)):
                self._use(heading)
            elif cut or not (line.startswith("#") or self._is_header(line) or self._is_repeated(line)):
                raise

    @classmethod
    def _is_header(cls, line: str) -> bool:
        return bool(cls.header and re.match(cls.header, line[:2000].strip(BLANKS), re.IGNORECASE))

    @classmethod
    def _heading(cls, line: str) -> Layout | None:
        return layout.from_heading(cls.columns, line)

    @classmethod
    def _layout_of(cls, log: Log) -> Layout:
        if "=" not in cls.columns:
            return layout.from_list(cls.columns, log.lines)
        return next(filter(None, map(cls._heading, log.lines[:TITLE_LINES])), None) or log.refuse(
            f"it lacks the headings of the format {cls.name}"
        )

    def _use(self, columns: Layout) -> None:
        """Say where things are in the rows from here on."""
        self._layout = columns
        self._padding = BLANKS.replace("\t", "") if columns.delimiter else BLANKS  # a tab may end an empty cell
        self._time_at, self._data_at = columns.find(tuple(TIME_DIGITS)), columns.find(DATA) or 0
        self._digits = TIME_DIGITS.get(columns.roles[self._time_at or 0], 0)
        self._timed = self._time_at is not None
        self._coding = columns.roles[self._data_at]
        described = columns.described
        self._needed = max(self._data_at, self._time_at or 0, *described) + 1
        self._pick = itemgetter(*described, described[0])  # the repeat makes it a tuple even for one column
        roles = [columns.roles[n] for n in described]
        self._shapes: Memo[tuple[Any, int, bool], Shape] = Memo(
            lambda key: self._shape(dict(zip(roles, map(str.strip, key[0]), strict=False)), key[1], key[2])
        )
        self._scanner = Scanner(columns, self._meaning) if Scanner.can_read(columns) else None

    def _fits(self) -> bool:
        """Whether most rows at the start can be read. This uses the reader up."""
        rows, good = layout.rows_of(self.log.lines), 0
        for row in rows:
            with suppress(ValueError):
                self._row(row, False)
                good += 1
        return 2 * good > len(rows)

    def _is_repeated(self, line: str) -> bool:
        """Files that were joined repeat their heading."""
        return line == self.log.lines[0].strip(self._padding) and bool(self._codes) and self._is_title(line)

    def _is_title(self, line: str) -> bool:
        cells = _BYTE_HEADINGS.sub("", line[:2000]).split(self._layout.delimiter)
        return 2 * sum(bool(re.fullmatch(r'[\s"]*(0x)?[\da-fA-F.,:]+[\s"]*', cell)) for cell in cells) < len(cells)

    def _row(self, line: str, cut: bool) -> None:
        cells = split(line, self._layout.delimiter)
        count = len(cells)
        if order := self._layout.order:
            if cut or count <= max(order):
                raise ValueError(f"it has {counted(count, 'column')}, not {max(order) + 1}")
            cells = [cells[n] for n in order]
        data, shape = self._frame(cells)
        if cut:
            self._check_whole(line, cells, count, shape)
        bus, can_id, flags, kind, dlc, length = shape
        can_id, data = fields.error_frame(can_id, data) if kind == Kind.ERROR else (can_id, data[:length])
        time = 0 if self._time_at is None else self._clock.time(self._stamp(cells[self._time_at]))
        self._first = self._first or cells
        self.frames.add(time, self._channel(bus), can_id, data, flags, kind, dlc)

    def _frame(self, cells: list[str]) -> tuple[bytes, Shape]:
        columns = self._layout
        if len(cells) < self._needed:
            if len(cells) != self._data_at or self._data_at + 1 != self._needed:
                raise ValueError(f"it has {counted(len(cells), 'column')}, not {self._needed}")
            cells.append("")
        elif not columns.spread and len(cells) > len(columns.roles) and "".join(cells[len(columns.roles) :]).strip():
            raise ValueError(f"it has {len(cells)} columns, not {len(columns.roles)}")
        if columns.roles[0] == "counter" and not cells[0].removesuffix(")").isdigit():
            raise ValueError(f"{excerpt(cells[0])} is not a row's number")
        several = columns.spread and len(cells) > self._needed
        text = " ".join(cells[self._data_at :]) if several else cells[self._data_at]
        try:
            data = bytes.fromhex(text) if self._coding == "data" else self._bytes(text)
            if several and len(data) > len(cells) - self._data_at:
                data = self._bytes(text)
        except ValueError:
            data = self._bytes(text)
        return data, self._shapes[self._pick(cells), len(data), several and self._pads]

    def _bytes(self, text: str) -> bytes:
        """Bytes in any spelling but plain pairs of hex digits."""
        return fields.payload(text, self._coding)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        cells["channel"] = cells.get("channel") or self._unnamed
        return fields.shape(cells, length, padded, self.types)

    def _check_whole(self, line: str, cells: list[str], count: int, shape: Shape) -> None:
        """A last line with no line end counts only if nothing can be missing from it."""
        roles, last = self._layout.roles, cells[-1].strip()
        # A length of 12 fits 8, 12 and 24 bytes, so it does not prove that all are there.
        if shape.kind == Kind.DATA and shape.dlc > 8 and shape.length <= 12:
            raise ValueError("the bytes may be cut short")
        least = min(len(self._first), self._needed + 7) if "=" in self.columns else 0
        if count < max(least, self._needed - (not self._layout.delimiter)):
            raise ValueError("columns are missing")
        if not self._layout.spread and (line.endswith('"') or count > self._needed):
            return
        counted_bytes = self._data_at + 1 == self._needed and ("dlc" in roles or "length" in roles)
        short = len(last.split()[-1].removeprefix("0x")) < (3 if self._coding == "data_dec" else 2) if last else False
        if count == self._data_at and cells[count - 1] == "0":  # the start of `08`, if lengths are written so
            short = not self._first or re.match("0.", self._first[count - 1]) is not None
        if not counted_bytes or short:
            raise ValueError("the last column may be cut short")

    def _stamp(self, text: str) -> int:
        """A number, a time of day or a running time, or a date with its time."""
        if ":" not in text:
            return fields.decimal_time(text, self._digits)
        try:
            stamp = fields.clock(text.strip())
        except ValueError:
            if not (match := _DATED.fullmatch(text.strip()[:100])):
                raise
            second = re.sub(r"(?<=\d)T(?=\d)", " ", match[1]) + " " + match[3]
            return self._seconds[second] + nanoseconds(f"0.{match[2] or 0}")
        if not self._of_day:
            self._of_day, self._clock.period = True, DAY
        return stamp

    def _scan(self, block: bytes) -> Iterator[Batch]:
        while block and not self._codes:  # the header and the first frames say how to read the rest
            end = block.find(b"\n", _HEADER_STEP) + 1 or len(block)
            yield from self._parse_each(block[:end])
            block = block[end:]
        if not (scanner := self._scanner) or len(block) <= SHORTEST_RUN * 30:
            yield from self._parse_each(block)
            return
        edges, good, frames = scanner.scan(block, None if self._of_day else self._digits)
        runs = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
        done, channels = 0, len(self._codes)
        for start, end in runs[runs[:, 1] - runs[:, 0] >= SHORTEST_RUN].tolist():
            yield from self._parse_each(block[edges[done] : edges[start]])
            done = start
            if self._scanner is not scanner:  # a header in the middle of the block
                break
            if (times := self._clock.times(frames.time[start:end])) is not None:
                frames.time[start:end], frames.channels = times, self.frames.channels
                self._number += end - start
                while done < end:
                    run = frames.take(slice(done, min(end, done + self.frames._limit - self.frames.count)))
                    self.frames.extend(run)
                    done += len(run)
                    if self.frames.full:
                        yield self.frames.take()
        yield from self._parse_each(block[edges[done] :])
        if len(self._codes) > channels:
            scanner.forget()

    def _meaning(self, line: str) -> tuple[int, Shape] | None:
        """The channel code and shape of a row that holds a data frame, without taking it."""
        with suppress(ValueError):
            shape = self._frame(split(line.strip(self._padding), self._layout.delimiter))[1]
            if shape.kind == Kind.DATA and shape.channel in self._codes:
                return self._codes[shape.channel], shape
        return None
