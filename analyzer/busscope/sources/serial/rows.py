"""Lines into rows of bytes, each with the time and direction that its own line or a heading above gives it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from busscope.sources.serial.syntax import Notation, Stamp, label, take_stamp
from busscope.sources.text.decoding import BLANKS, Line, uncoloured

WRAP = 16
"""The bytes in a row of a hex dump."""
_MOST_JOINED = 1024
_WORD_FOLLOWS = re.compile(r" ?[\w/%=]|[.:,]\w")
_DIRECTION_COLUMN = re.compile(r"[\0\t ,;\"(\[]{1,5}([TR]x)\b", re.IGNORECASE)
_ARROW = re.compile(r"[\0\s]*[<>]")


@dataclass(slots=True)
class Row:
    line: Line
    text: str
    """The line without its time."""
    stamp: Stamp | None
    label: str
    flags: int
    data: bytes
    """Empty if the line has no bytes."""


def clean(text: str) -> str:
    text = uncoloured(text)
    return text.replace("\0", "").replace("\xa0", " ").strip(BLANKS)


def rows(lines: Iterable[Line], notation: Notation) -> Iterator[Row]:
    """A row for each line, with no data where it has no bytes."""
    heading: Stamp | None = None
    direction = 0
    for line in lines:
        stamp, text = take_stamp(clean(line.text))
        run = notation.find(text)
        if not run or (len(run.data) < 3 and _WORD_FOLLOWS.match(run.after)):
            heading = stamp or heading
            if stamp and _ARROW.match(text):
                direction = label(text[:200])[1]
            yield Row(line, text, stamp, "", 0, b"")
            continue
        name, flags = label(run.before)
        if not flags and (column := _DIRECTION_COLUMN.match(run.after)):
            flags = label(column[1])[1]
        yield Row(line, text, stamp or heading, name, flags or (0 if stamp else direction), run.data)
        heading = None


def unwrapped(source: Iterable[Row]) -> Iterator[Row]:
    """With the rows of a hex dump that continue a full row joined to it."""
    held: Row | None = None
    for row in source:
        if held and row.data and not (row.stamp or row.label) and row.line.number == held.line.number + 1:
            held.data, held.line = held.data + row.data, row.line
        else:
            if held:
                yield held
            held = row
        if len(row.data) != WRAP or len(held.data) >= _MOST_JOINED:
            yield held
            held = None
    if held:
        yield held
