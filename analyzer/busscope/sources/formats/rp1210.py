"""J1939 messages as RP1210_ReadMessage gives them, in hex after the computer's time.

A row has the adapter's time in four bytes, an echo byte if enabled, the PGN in three, the priority, the source, the
destination and the data.
"""

from __future__ import annotations

import re
from itertools import pairwise

from busscope.batch import Flag
from busscope.sources.reader import Log
from busscope.sources.text.decoding import excerpt, nanoseconds
from busscope.sources.text.reader import TextReader

_ROW = re.compile(r"(\d+\.\d+)((?:[ ,;\t]+[\da-f]{2}){10,1800})[ ,;\t]*", re.ASCII | re.IGNORECASE)
_PDU2 = 240


class Rp1210Reader(TextReader):
    name = "rp1210"
    title = "J1939 rows of an RP1210 adapter"

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._start = _start(log) or 4

    @classmethod
    def recognise(cls, log: Log) -> float:
        return 0.8 if _start(log) else 0

    def parse(self, line: str, cut: bool) -> None:
        match = _ROW.fullmatch(line)
        row = _bytes(match) if match else b""
        if not match or (can_id := _id(row[self._start :])) is None or (cut and len(row) != self._start + 14):
            raise ValueError(f"{excerpt(line)} is not a J1939 row")
        data = row[self._start + 6 :]
        if len(data) > 8:
            raise ValueError(f"a J1939 message of {len(data)} bytes was logged whole, not as its frames")
        way = Flag.TX if row[4 : self._start] == b"\1" else Flag.RX
        self.frames.add(nanoseconds(match[1]), self._channel("can"), can_id, data, Flag.EXTENDED | way)


def _bytes(row: re.Match[str]) -> bytes:
    return bytes.fromhex(re.sub("[,;]", " ", row[2]))


def _id(message: bytes) -> int | None:
    if len(message) < 6:
        return None
    specific, form, page, priority, source, target = message[:6]
    if page > 3 or priority & 0x7F > 7 or (form < _PDU2 and specific not in (0, target)):
        return None
    return (priority & 7) << 26 | page << 24 | form << 16 | (specific if form >= _PDU2 else target) << 8 | source


def _start(log: Log) -> int | None:
    """Where the PGN starts, if most lines are such rows, most are broadcasts, and the adapter's time runs."""
    lines = [line.strip() for line in log.lines[:100] if line.strip()]
    rows = [_bytes(match) for match in map(_ROW.fullmatch, lines) if match]
    if 2 * len(rows) <= len(lines) or sum(a[:4] <= b[:4] for a, b in pairwise(rows)) < 0.8 * (len(rows) - 1):
        return None
    for start in (5, 4):
        valid = [row for row in rows if _id(row[start:]) is not None and row[4:start] in (b"", b"\0", b"\1")]
        if len(valid) >= 0.9 * len(rows) and 3 * sum(row[start + 1] >= 0xDA for row in valid) > len(rows):
            return start
    return None
