"""Columns that nothing vouches for but the rows themselves: the first rows show what the others must look like."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import pairwise

from busscope.batch import Flag
from busscope.sources.reader import Log
from busscope.sources.text import fields
from busscope.sources.text.columns import ColumnReader
from busscope.sources.text.decoding import excerpt
from busscope.sources.text.fields import Shape
from busscope.sources.text.layout import AMONG_WORDS, IDS, LENGTHS, Layout
from busscope.sources.text.reader import is_writing
from busscope.words import SECOND

_SAMPLE, _MOST_FALLS = 300, 8
_WORD = re.compile(r"\b(?![\da-f]+\b|[rt]x\b)[^\W\d]{2,}\b", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}([,.' \xa0])\d{3}(?:(?:\1\d{3})+|(?<![.,]...)|(?=(?!\1)[.,]))(?:(?!\1)[.,]\d+)?")
"""A number with marks between its thousands that cannot be a decimal point."""
_NUMBER = re.compile(r"\b(?:0x)?[\da-f]+\b", re.ASCII | re.IGNORECASE)


def _usual_words(rows: list[list[str]]) -> set[str]:
    seen = Counter(word for cells in rows for word in set(cells[1].split()) or {""})
    return {word for word, count in seen.items() if count >= 0.9 * len(rows)}


class SampledReader(ColumnReader):
    """It also undoes what a spreadsheet did to the bytes where that is certain, and otherwise names it."""

    _thousands, _time_width, _times_hold = "", 0, True
    _wraps = False
    """Its times start again every minute."""

    def __init__(self, log: Log, _layout: Layout | None = None) -> None:
        super().__init__(log, _layout)
        self._labels: set[str] | None = None
        """Among words: those that stand before every id. None if the rows have no habit."""
        self._wide_is_extended = self._packed = self._pairs = self._lost_zeros = False
        self._lengths: dict[int, list[int]] = defaultdict(list)
        rows = []
        for line in log.lines[:-1][:_SAMPLE]:
            with suppress(ValueError):
                cells = self._cells(line.strip(self._padding))
                fields.can_id("".join(cells[self._layout.find(IDS) or 0 :][:1]).strip(), 16)
                rows.append(cells)
        self._learn_bytes(
            [cells[self._data_at :] if self._layout.spread else cells[self._data_at :][:1] for cells in rows]
        )
        self._learn_ids([cells for cells, _ in self._readable(rows)])
        good = self._readable(rows)
        for _, shape in good:
            self._lengths[shape.id].append(shape.length)
        if self._time_at is not None:
            self._learn_times([cells[self._time_at].strip() for cells, _ in good], [s.channel for _, s in good])
        self._use(self._layout)

    def _use(self, columns: Layout) -> None:
        super()._use(columns)
        if not self._times_hold:
            self._timed, self._time_at = False, None
        if self._thousands or self._time_width or not self._times_hold:
            self._scanner = None

    def _readable(self, rows: list[list[str]]) -> list[tuple[list[str], Shape]]:
        self._shapes.clear()
        good = []
        for cells in rows:
            with suppress(ValueError):
                good.append((cells, self._frame(cells)[1]))
        return good

    def _learn_bytes(self, rows: list[list[str]]) -> None:
        if self._coding != "data":
            return
        tokens = [" ".join(cells).split() for cells in rows]
        flat = [token for row in tokens for token in row]
        padded = sum(len(token) > 1 and token[0] == "0" and token.isdigit() for token in flat)
        odd = sum(len(token) % 2 for token in flat if token.isdigit())
        self._packed = all(len(row) <= 1 for row in tokens) and any(len(token) > 2 for token in flat)
        full = sum(len("".join(row)) == 16 for row in tokens)
        self._padded_cell = full >= 0.98 * len(tokens) > 0 and self._layout.find(LENGTHS) is not None
        self._pairs = not self._packed and padded >= 10 * odd + 3
        self._lost_zeros = self._packed and not padded
        if self._lost_zeros and odd and self._layout.find(LENGTHS) is None:
            self.log.note("a spreadsheet seems to have dropped leading zeros, so data of digits alone may be too short")

    def _learn_ids(self, rows: list[list[str]]) -> None:
        at = self._layout.find(("id",))
        if at is not None and "extended" not in self._layout.roles:
            ids = {cells[at].strip(" :,").lower().removeprefix("0x") for cells in rows}
            short = {text for text in ids if len(text) < 8}
            retyped = self._layout.delimiter in (",", ";", "\t") and all(re.fullmatch(r"[1-9]\d*", t) for t in short)
            self._wide_is_extended = {len(text) for text in short} in ({3}, {4}) and not retyped
        if self._layout.delimiter == AMONG_WORDS and rows:
            rows = [cells for cells in rows if len("".join(cells[self._data_at :])) >= 8] or rows
            each_id = list({cells[self._layout.find(IDS) or 0]: cells for cells in rows}.values())
            usual = _usual_words(rows) & (
                _usual_words(each_id) if len(each_id) < 0.2 * len(rows) else _usual_words(rows)
            )
            self._labels = usual - {""} if usual else None

    def _is_labelled(self, lead: str) -> bool:
        return self._labels is None or (self._labels <= set(lead.split()) if self._labels else not lead)

    def _learn_times(self, texts: list[str], channels: list[str]) -> None:
        marks = [match[1] for match in map(_GROUPED.fullmatch, texts) if match]
        if not marks and "time_us" in self._layout.roles:
            # One comma could be a decimal mark, but these logs count whole microseconds.
            marks = [match[1] for text in texts if (match := re.fullmatch(r"\d{1,3}(,)\d{3}", text))]
        if 2 * len(marks) > len(texts):
            self._thousands = marks[0]
        if len(texts) < 20:
            return
        width, count = Counter(len(text) * text.isdigit() * (text[:1] == "0") for text in texts).most_common(1)[0]
        if width > 4 and count > 0.9 * len(texts):
            self._time_width = width
        times: dict[str, list[int]] = defaultdict(list)
        for text, channel in zip(texts, channels, strict=True):
            with suppress(ValueError):
                times[channel].append(self._stamp(text))
        every = [time for own in times.values() for time in own]
        falls = sum(a - b > SECOND // 10 for own in times.values() for a, b in pairwise(own))
        if (len(every) > _SAMPLE // 2 and not any(every)) or (falls >= _MOST_FALLS and not self._wraps):
            why = "keep falling back" if falls else "are all zero"
            self._times_hold = False
            self.log.note(f"its times {why}, so it is read as a log without times")
        elif 2 * len(set(every)) < len(every) and not any(time % SECOND for time in every):
            self.log.note("its times are whole seconds, perhaps rounded by a spreadsheet; finer timing is lost")

    def _frame(self, cells: list[str]) -> tuple[bytes, Shape]:
        if self._packed and len(cells) > self._data_at and (text := cells[self._data_at].strip()).isdigit():
            at = self._layout.find(("length",)) or self._layout.find(LENGTHS)
            stated = "" if at is None else cells[at].strip()
            if self._lost_zeros and len(stated) == 1 and stated.isdecimal() and len(text) < min(2 * int(stated), 16):
                cells[self._data_at] = text.zfill(2 * int(stated))
                self.log.note("a spreadsheet dropped the leading zeros of its data; they are restored from the length")
            elif len(text) % 2:
                raise ValueError(f"the data {excerpt(text)} has lost a digit, as leading zeros are in a spreadsheet")
        gap = self._layout.spread and "" in cells[self._data_at : -1] and self._layout.find(LENGTHS) is None
        if gap and "".join(cells[cells.index("", self._data_at) :]).strip():
            raise ValueError("a cell among its bytes is empty")
        return super()._frame(cells)

    def _stamp(self, text: str) -> int:
        if self._time_width and text[:1] == "0" and len(text) != self._time_width:
            raise ValueError(f"the time {excerpt(text)} does not have the {self._time_width} digits of the others")
        return super()._stamp(text.replace(self._thousands, "") if self._thousands else text)

    def _bytes(self, text: str) -> bytes:
        if self._pairs and self._layout.find(LENGTHS) is None and 1 in map(len, text.split()):
            raise ValueError(f"a byte of {excerpt(text)} has one digit")
        return super()._bytes(text)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        if not self._is_labelled(cells.get("lead", "")):
            raise ValueError(f"no frame of this log has {excerpt(cells['lead'])} before its id")
        text = cells.get("id", "")
        if (
            not length
            and self._layout.columns in (("id", "data"), ("id", "data", "..."))
            and len(text) not in (3, 5, 8, 10)
        ):
            raise ValueError(f"{excerpt(text)} is not a frame")
        shape = super()._shape(cells, length, padded)
        wide = self._wide_is_extended and len(text.lower().rstrip(":,").removeprefix("0x")) == 8
        return shape._replace(flags=shape.flags | Flag.EXTENDED) if wide else shape

    def _has_all_bytes(self, shape: Shape) -> bool:
        earlier = self._lengths[shape.id]
        longest = max((length for lengths in self._lengths.values() for length in lengths), default=64)
        usual = len(earlier) >= 2 and set(earlier) == {shape.length}
        return super()._has_all_bytes(shape) or usual or shape.length == 8 >= longest

    def _is_remark(self, line: str) -> bool:
        """Home-made loggers print whatever they like between the frames."""
        if super()._is_remark(line):
            return True
        if not is_writing(line):
            return False
        if self._labels is not None:
            return not self._is_labelled(self._layout.split(line)[1])
        delimiter = self._layout.delimiter
        in_columns = isinstance(delimiter, str) and line.count(delimiter) > 1
        return not in_columns and len(_WORD.findall(line)) >= max(len(_NUMBER.findall(line)) - 1, 1)
