"""Compiled steps shared by the candump and ASC scans.

Each takes the text and a position. None moves past a line feed, and the text ends in one, so none leaves the text.
A CR stands only before a line feed, and counts as a blank.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from busscope.batch import Array
from busscope.compiled import helper
from busscope.sources.builder import TIME_LIMIT
from busscope.sources.text.compiled_scan import UNKNOWN, WORD_SLOTS

Columns = tuple[Array, ...]
DECLINED = -1
"""In place of a position: the line is for the general parser."""
LF, _SPACE, _DOT = b"\n ."

_DIGITS = np.array([int(chr(c), 16) if chr(c) in "0123456789abcdefABCDEF" else 256 for c in range(256)], np.uint16)
_BLANKS, _BREAKS = (np.array([c in marks for c in range(256)]) for marks in (b" \t\r", b" \t\r\n"))
_MIXER = 0x2545F4914F6CDD1D
_NANOSECONDS = np.array([10 ** (9 - digits) for digits in range(10)])


def spelled(word: str) -> Array:
    """A constant for `starts`."""
    return np.frombuffer(word.encode(), np.uint8).copy()


@helper
def at(text: Array, p: int) -> Any:
    return np.int64(text[np.uint64(p)])  # unsigned, so that numba does not test for an index from the end


@helper
def digit(text: Array, p: int) -> Any:
    """The value of a hex digit, or 256."""
    return np.int64(_DIGITS[text[np.uint64(p)]])


@helper
def is_blank(text: Array, p: int) -> Any:
    return _BLANKS[text[np.uint64(p)]]


@helper
def is_break(text: Array, p: int) -> Any:
    """Whether a word has ended here."""
    return _BREAKS[text[np.uint64(p)]]


@helper
def blanks(text: Array, p: int) -> int:
    while is_blank(text, p):
        p += 1
    return p


@helper
def word_end(text: Array, p: int) -> int:
    while at(text, p) > _SPACE:
        p += 1
    return p


@helper
def line_end(text: Array, p: int) -> int:
    while at(text, p) != LF:
        p += 1
    return p


@helper
def starts(text: Array, p: int, word: Array) -> bool:
    n = 0
    while n < len(word) and at(text, p + n) == at(word, n):
        n += 1
    return n == len(word)


@helper
def number(text: Array, p: int, base: int) -> tuple[int, int]:
    """The end and value of a run of digits. The caller checks its length, since a long one overflows."""
    value = 0
    while digit(text, p) < base:
        value = value * base + digit(text, p)
        p += 1
    return p, value


@helper
def hex_byte(text: Array, p: int) -> Any:
    """The value of two hex digits, or more than 255."""
    high = digit(text, p)
    return high if high > 15 else high << 4 | digit(text, p + 1)


@helper
def fraction(text: Array, p: int) -> tuple[int, int]:
    """The end of `.25` and its nanoseconds, or UNKNOWN."""
    if at(text, p) != _DOT:
        return p, UNKNOWN
    end, value = number(text, p + 1, 10)
    return end, value * _NANOSECONDS[end - p - 1] if 1 <= end - p - 1 <= 9 else UNKNOWN


@helper
def seconds(text: Array, p: int) -> tuple[int, int]:
    """The end of `12.25` and its nanoseconds, or UNKNOWN."""
    point, whole = number(text, p, 10)
    end, rest = fraction(text, point)
    valid = rest >= 0 and 1 <= point - p <= 18 and whole < TIME_LIMIT // 1_000_000_000
    return end, whole * 1_000_000_000 + rest if valid else UNKNOWN


@helper
def meaning(text: Array, start: int, end: int, role: int, words: Array) -> Any:
    """What the reader has said of some text, else UNKNOWN and a request for it. See `CompiledReader`."""
    key = role * _MIXER
    for p in range(start, end):
        key = (key ^ (key >> 29) ^ at(text, p) << 8) * _MIXER + 1
    slot = (key >> 32) & (WORD_SLOTS - 1)
    while words[slot, 0] != 0:
        if words[slot, 0] == key:
            return words[slot, 1]
        slot = (slot + 1) & (WORD_SLOTS - 1)
    words[WORD_SLOTS, 0], words[WORD_SLOTS, 1], words[WORD_SLOTS, 2] = role, start, end
    words[WORD_SLOTS + 1, 0], words[WORD_SLOTS + 1, 1] = slot, key
    return UNKNOWN


@helper
def store(columns: Columns, row: int, time: int, channel: int, frame: tuple[int, int, int, int, int]) -> None:
    """`frame` is the kind, id, flags, length code and length. The data is already in place."""
    n = np.uint64(row)
    columns[0][n], columns[1][n] = time, channel
    columns[2][n], columns[3][n], columns[4][n], columns[5][n], columns[6][n] = frame


@helper
def wipe(data: Array, row: int) -> None:
    """Clear what a declined line left in its row."""
    if row < len(data):
        for n in range(data.shape[1]):
            data[row, n] = 0
