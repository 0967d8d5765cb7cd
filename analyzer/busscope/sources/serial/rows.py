"""Lines into rows of bytes, each with the time and direction that its own line or a heading above gives it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from busscope.sources.serial.syntax import Notation, Stamp, label, longest_run, take_stamp
from busscope.sources.text.decoding import BLANKS, Line, uncoloured

_FULL = 16
"""A row of so many bytes may go on in the next line."""
_MOST_JOINED = 1024
_DIRECTION_COLUMN = re.compile(r"[\0\t ,;\"(\[]{1,5}([TR]x)\b", re.IGNORECASE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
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
    bare: bool = False
    """The line has no time or label of its own."""


def clean(text: str) -> str:
    text = uncoloured(text)
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    return text.replace("\0", "").replace("\xa0", " ").strip(BLANKS)


def rows(lines: Iterable[Line], notations: Sequence[Notation]) -> Iterator[Row]:
    """A row for each line, with no data where it has no bytes."""
    heading: Stamp | None = None
    direction = 0  # of a block that an arrow heads
    above = "", 0  # the label and direction for a bare row that comes next
    for line in lines:
        stamp, text = take_stamp(clean(line.text))
        if not (run := longest_run(notations, text)):
            heading = stamp or heading
            if stamp and _ARROW.match(text):
                direction, above = label(text[:200])[1], ("", 0)
            elif text:
                named = (stamp or text.endswith(":")) and not text.startswith("#") and label(text[:200])[1]
                above = label(text[:200]) if named else ("", 0)
            yield Row(line, text, stamp, "", 0, b"")
            continue
        name, flags = label(run.before)
        if not flags and (column := _DIRECTION_COLUMN.match(run.after)):
            flags = label(column[1])[1]
        if bare := not (stamp or name or flags):
            name, flags = above
        yield Row(line, text, stamp or heading, name, flags or (0 if stamp else direction), run.data, bare)
        heading, above = None, (name, flags) if len(run.data) >= _FULL else ("", 0)


def unwrapped(source: Iterable[Row], width: int) -> Iterator[Row]:
    """With the rows of a hex dump that continue a full row, of `width` bytes, joined to it."""
    held: Row | None = None
    for row in source:
        if held and row.bare and row.line.number == held.line.number + 1:
            held.data, held.line = held.data + row.data, row.line
        else:
            if held:
                yield held
            held = row
        if len(row.data) != width or len(held.data) >= _MOST_JOINED:
            yield held
            held = None
    if held:
        yield held
