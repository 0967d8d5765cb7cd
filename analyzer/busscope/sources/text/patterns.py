"""Reads lines that differ from one another only in their digits, with array operations.

This serves a log that is too small for the compiled scan, and a large one until that scan has been compiled.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from busscope.batch import COLUMNS, Array
from busscope.sources.builder import ID_MASK, TIME_LIMIT
from busscope.words import SECOND

_FEWEST = 12
"""Fewer lines than this are parsed sooner than a pattern is made for them."""
_MOST_MISSES = 4
_DIGITS = dict(zip(b"0123456789ABCDEFabcdef", (*range(16), *range(26, 32)), strict=True))
_RANKS = bytes(
    (_DIGITS | dict(zip(b"\t\n\r", b"012", strict=True))).get(c, c if c >= 32 else 48 + 3) for c in range(256)
)
"""Puts the decimal digits below 10 and the hex digits below 32, each with its value in the low four bits."""
_DECIMAL, _HEX = 9, 31
_HEX_DIGIT = re.compile("[0-9A-Fa-f]")


class Pattern(NamedTuple):
    """A classic data frame's line, in ASCII.

    Other lines may have other digits in the groups of `match`: `seconds`, `fraction`, `id` and `data` (both hex), and
    if it has them `stated`, which must be the id in decimal, and `free`, whose decimal digits mean nothing.
    """

    match: re.Match[str]
    channel: int
    flags: int
    extended: bool


class Lines(NamedTuple):
    edges: Array
    """Where each line starts, and the last ends."""
    read: Array
    columns: tuple[Array, ...]
    """Those of a batch, with a row for each line."""


def scan(block: bytes, pattern_of: Callable[[str], Pattern | None], origin: int) -> Lines:
    ranks = np.frombuffer(block.translate(_RANKS), np.uint8)
    edges = np.append(0, np.flatnonzero(ranks == _RANKS[ord("\n")]) + 1)
    sizes = np.diff(edges)
    columns = (*(np.zeros(len(sizes), dtype) for dtype in COLUMNS.values()), np.zeros((len(sizes), 8), np.uint8))
    lines = Lines(edges, np.zeros(len(sizes), bool), columns)
    for size in np.flatnonzero(np.bincount(sizes.clip(max=256))[:256] >= _FEWEST).tolist():
        rows, misses = np.flatnonzero(sizes == size), 0
        text = np.ndarray(len(block) - size + 1, f"V{size}", ranks, strides=(1,))[edges[rows]]
        while len(rows) >= _FEWEST and misses < _MOST_MISSES:
            start = int(edges[rows[0]])
            fits = np.arange(len(rows)) == 0
            if pattern := pattern_of(block[start : start + size].decode("latin-1")):
                fits |= _read(pattern, text.view(np.uint8).reshape(-1, size), rows, lines, origin)
            misses += int(np.count_nonzero(fits) < _FEWEST)
            rows, text = rows[~fits], text[~fits]
    return lines


def _read(pattern: Pattern, text: Array, rows: Array, lines: Lines, origin: int) -> Array:
    """Fill in those `rows` whose `text` fits the pattern, and give which do."""
    match = pattern.match
    places = {name: _places(match, name) for name in ("seconds", "fraction", "id", "data", "stated", "free")}
    low, leeway = np.frombuffer(match.string.encode().translate(_RANKS), np.uint8).copy(), np.zeros(text.shape[1], "u1")
    for name, columns in places.items():
        low[columns], leeway[columns] = 0, _HEX if name in ("id", "data") else _DECIMAL
    wrong = text - low > leeway
    fits: Array = ~np.asarray(wrong.any(axis=1)) if wrong.any() else np.ones(len(text), bool)
    digits = np.ascontiguousarray((text if fits.all() else text[fits]).T) & 15

    def number(name: str, base: int) -> Array:
        value = np.zeros(digits.shape[1], np.int64)
        for column in places[name]:
            value *= base
            value += digits[column]
        return value

    seconds, can_id = number("seconds", 10), number("id", 16)
    valid = (seconds < (TIME_LIMIT - abs(origin)) // SECOND - 1) & (can_id <= (ID_MASK if pattern.extended else 0x7FF))
    if places["stated"]:
        valid &= number("stated", 10) == can_id
    time = seconds * SECOND + number("fraction", 10) * 10 ** (9 - len(places["fraction"])) + origin
    data = digits[places["data"][::2]] << 4 | digits[places["data"][1::2]]
    found = rows[fits]
    where = slice(None) if len(found) == len(lines.read) else found
    times, channels, _, ids, flags, dlcs, lengths, payloads = lines.columns
    times[where], channels[where], ids[where], flags[where] = time, pattern.channel, can_id, pattern.flags
    dlcs[where] = lengths[where] = len(data)
    payloads[where, : len(data)], lines.read[where] = data.T, valid
    return fits


def _places(match: re.Match[str], name: str) -> list[int]:
    if name not in match.re.groupindex or match[name] is None:
        return []
    digits = _HEX_DIGIT.finditer(match.string, *match.span(name))
    return [digit.start() for digit in digits if name != "free" or digit[0].isdigit()]
