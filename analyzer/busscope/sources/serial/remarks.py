"""The lines that gave no message: a logger's remarks, or messages whose text is spoiled."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from busscope.sources.serial.rows import Row, clean
from busscope.sources.serial.syntax import longest_run
from busscope.sources.text import decoding
from busscope.words import counted

if TYPE_CHECKING:
    from busscope.sources.serial.layout import Layout

_DIGITS = str.maketrans("123456789", "000000000")
_HEX = re.compile("[0-9A-Fa-f]")
_MOST_FORMS = 64


class OtherLines:
    def __init__(self, layout: Layout) -> None:
        self._forms: list[str] = []
        """Lines of traffic, with every digit as 0."""
        self._openings: dict[str, set[str]] = {}
        """What stands before a message, likewise, and the first two characters of the messages after it."""
        for row in layout.traffic:
            if len(self._openings) < _MOST_FORMS and (run := longest_run(layout.notations, row.text)):
                if (before := run.before.translate(_DIGITS)) not in self._openings:
                    self._forms.append(clean(row.line.text).translate(_DIGITS))
                self._openings.setdefault(before, set()).add(row.text[len(before) :][:2])
        self._count = 0
        self._first = ""

    def take(self, row: Row, among_traffic: bool) -> str | None:
        """How the line is damaged. Otherwise None: words may be the logger's own, such as `RX: no answer`."""
        line = clean(row.line.text)
        if not line or line.startswith("#"):
            return None
        if row.line.unterminated and any(form.startswith(line.translate(_DIGITS)) for form in self._forms):
            return "the last line is cut short"
        if self._is_spoiled(row.text):
            return f"the bytes in {decoding.excerpt(line)} cannot be read"
        if among_traffic:
            self._count += 1
            self._first = self._first or f"line {row.line.number}: {decoding.excerpt(line)}"
        return None

    def _is_spoiled(self, line: str) -> bool:
        """Whether it starts as messages do, and goes on mostly in digits."""
        form = line[:200].translate(_DIGITS)
        for before, starts in self._openings.items():
            if form.startswith(before) and (rest := line[len(before) :])[:2] in starts:
                return len(_HEX.findall(rest)) >= max(6, 0.5 * sum(map(str.isalnum, rest)))
        return False

    def note(self) -> str | None:
        if not self._count:
            return None
        return f"passed over {counted(self._count, 'line')} with no message among the traffic, first {self._first}"
