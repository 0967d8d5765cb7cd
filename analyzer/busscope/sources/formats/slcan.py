"""What an slcan (Lawicel) adapter sends over its serial port, perhaps with a time put before each line."""

from __future__ import annotations

import re
from dataclasses import replace

from busscope.batch import FD_LENGTHS
from busscope.sources.reader import Log
from busscope.sources.text.layout import Layout
from busscope.sources.text.tools import ToolReader, timed_if_it_is
from busscope.words import SECOND

_COMMAND = re.compile(r"\a*(?:[OCLzZ]|[SZYMA]\d|[sMmVvNF][\dA-Fa-f]{0,8})?")
_KINDS = {"t": "", "r": "remote", "d": "fd", "b": "fd brs"}


class SlcanReader(ToolReader):
    name = "slcan"
    title = "slcan (Lawicel) serial dump"
    columns = "time,type,id,dlc,data"
    types = _KINDS | {f"{letter}x": f"{says} extended" for letter, says in _KINDS.items()}
    _distinct = _wraps = True
    _pattern = (
        r"(?:[(\[]?(\d[\d:]*[.:]\d+)[)\]]?:?\s+)?[\azZ]*(?-i:([trdb](?=[0-7])|[TRDB](?=[01]\w{8})))([\da-f]{4,})()()"
    )

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        if "time_ms" in self._layout.roles:
            self._clock.period = 60 * SECOND

    @classmethod
    def _layout_of(cls, log: Log) -> Layout:
        """Without the computer's times, the adapter's are used if it sends them."""
        layout = timed_if_it_is(super()._layout_of(log), log)
        rows = [
            _parts(*match.groups()[1:3])
            for line in log.lines[:100]
            if (match := re.fullmatch(cls._pattern, line.strip(), re.I))
        ]
        stamped = layout.columns[0] == "_" and 2 * sum(len(parts[-1]) == 4 for parts in rows) > len(rows)
        return replace(layout, columns=("time_ms", *layout.columns[1:])) if stamped else layout

    def _cells(self, line: str) -> list[str]:
        time, letter, digits, *_ = super()._cells(line)
        *cells, stamp = _parts(letter, digits)
        if len(stamp) not in (0, 4):
            raise ValueError("its bytes do not match its length")
        return [f"0x{stamp}" if "time_ms" in self._layout.roles else time, *cells]

    def parse(self, line: str, cut: bool) -> None:
        if cut or not _COMMAND.fullmatch(line):
            self._row(line, cut)


def _parts(letter: str, digits: str) -> list[str]:
    """The type, id, length code, bytes and the adapter's time."""
    wide = 8 if letter.isupper() else 3
    code = int(digits[wide : wide + 1] or "0", 16)
    end = wide + 1 + 2 * (0 if letter in "rR" else min(code, 8) if letter in "tT" else FD_LENGTHS[code])
    return [letter + "x" * letter.isupper(), digits[:wide], str(code), digits[wide + 1 : end], digits[end:]]
