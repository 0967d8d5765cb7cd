"""Reads the ordinary rows of a log in columns a block at a time, with array operations.

Only a row's time and bytes are parsed here. What its other columns mean is asked of the reader, once for each spelling,
and any row that is not plainly ordinary is left to the reader altogether.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from busscope.batch import Array, Batch
from busscope.sources.binary import gather
from busscope.sources.builder import TIME_LIMIT
from busscope.sources.text.fields import Shape
from busscope.sources.text.layout import TIME_DIGITS, Layout

_SPACE, _LINE_END = b" \n"
_UNUSUAL = np.array([not (32 <= byte < 127 or byte in b"\t\n") or byte == ord('"') for byte in range(256)])
_NIBBLES = np.array([int(c, 16) if c in "0123456789abcdefABCDEF" else 255 for c in map(chr, range(256))], np.uint8)
_POWERS = np.array([0, *(10**n for n in range(19))], np.uint64)
_CLOCK_WEIGHTS = np.array([*(s * 10**9 for s in (36_000, 3600, 0, 600, 60, 0, 10, 1, 0)), *10 ** np.arange(8, -1, -1)])
_CLOCK_LIMITS = np.array([9, 9, 10, 5, 9, 10, 5, 9, 10, *[9] * 9], np.uint8)  # a colon is 10
_LONGEST_CELL = 48
_NO_FRAME = -1


class Scanner:
    def __init__(self, layout: Layout, meaning: Callable[[str], tuple[int, Shape] | None]) -> None:
        """`meaning` gives a row's channel code and shape, or None to leave that row alone."""
        self._layout = layout
        self._meaning = meaning
        self._known: dict[bytes, int] = {}
        columns = layout.described
        firsts = [n for n in columns if n - 1 not in columns]
        self._spans = list(zip(firsts, [n for n in columns if n + 1 not in columns], strict=True))

    @staticmethod
    def can_read(layout: Layout) -> bool:
        return layout.is_plain and layout.roles[-1] == "data"

    def scan(self, block: bytes, digits: int | None) -> tuple[Array, Array, Batch]:
        """Where each line starts (and the last ends), which lines were read, and a frame for each line.

        `digits` says how many of a time's decimals make nanoseconds; None is for `hh:mm:ss.fraction`.
        """
        layout, text = self._layout, np.frombuffer(block, np.uint8)
        delimiter = layout.delimiter and str(layout.delimiter)
        edges = np.concatenate([[0], np.flatnonzero(text == _LINE_END) + 1])
        starts, ends, good = _cells(text, edges, delimiter, len(layout.roles) - 1)
        good[np.searchsorted(edges, np.flatnonzero(_UNUSUAL.take(text)), "right") - 1] = False

        def cell(first: int, last: int) -> tuple[Array, Array]:
            size = (ends[last] - starts[first]) * good
            good[size > _LONGEST_CELL] = False
            return _padded(block, starts[first], size * good), size * good

        if layout.roles[0] == "counter":
            good &= _is_counter(*cell(0, 0))
        time = np.zeros(len(good), np.int64)
        if (at := layout.find(tuple(TIME_DIGITS))) is not None:
            time, valid = _clock(*cell(at, at)) if digits is None else _decimal(*cell(at, at), digits)
            good &= valid
        size = (edges[1:] - 1 - starts[-1]) * good
        good &= size <= 192
        size *= good
        between = (layout.spread and delimiter) or " "
        data, spaced, valid = _bytes(_padded(block, starts[-1], size, 3), size, ord(between))
        good &= valid
        parts = [part for span in self._spans for part in (cell(*span)[0], np.full((len(good), 1), 1, np.uint8))]
        keys = np.hstack([size.astype(np.uint8)[:, None], spaced.view(np.uint8)[:, None], *parts])
        packed = self._look_up(block, edges, keys, np.flatnonzero(good))
        good &= packed != _NO_FRAME
        length = (packed >> 44 & 0x7F).astype(np.uint16) * good
        frames = Batch.zeros(len(good), int(length.max(initial=0)))
        width = min(data.shape[1], frames.data.shape[1])
        frames.data[:, :width] = data[:, :width] * (np.arange(width) < length[:, None])
        frames.time[:], frames.length[:], frames.channel[:] = time, length, packed >> 51
        frames.id[:], frames.flags[:], frames.dlc[:] = packed & 0xFFFFFFFF, packed >> 32 & 0xFF, packed >> 40 & 0xF
        return edges, good, frames

    def _look_up(self, block: bytes, edges: Array, keys: Array, rows: Array) -> Array:
        known = self._known
        if len(known) > 16_384:
            known.clear()
        spellings = keys[rows].view(f"S{keys.shape[1]}")[:, 0].tolist()
        found = list(map(known.get, spellings))
        if None in found:
            for n, spelling in enumerate(spellings):
                if spelling not in known:
                    known[spelling] = self._ask(block[edges[rows[n]] : edges[rows[n] + 1] - 1].decode())
            found = list(map(known.get, spellings))
        packed = np.full(len(keys), _NO_FRAME, np.int64)
        packed[rows] = np.array(found, np.int64)
        return packed

    def forget(self) -> None:
        """Ask again about every spelling."""
        self._known.clear()

    def _ask(self, line: str) -> int:
        if answer := self._meaning(line):
            channel, shape = answer
            return channel << 51 | shape.length << 44 | shape.dlc << 40 | shape.flags << 32 | shape.id
        return _NO_FRAME


def _cells(text: Array, edges: Array, delimiter: str | None, data: int) -> tuple[Array, Array, Array]:
    """Where each column up to the data starts and ends in each line, and which lines have all those before the data."""
    line_ends = edges[1:] - 1
    if delimiter:
        ends = np.flatnonzero((text == ord(delimiter)) | (text == _LINE_END))
        starts = np.concatenate([[0], ends[:-1] + 1])
    else:
        turns = np.flatnonzero(np.diff(text > _SPACE, prepend=False))
        starts, ends = np.append(turns[::2], len(text)), np.append(turns[1::2], len(text))
    firsts = np.searchsorted(starts, edges)
    picks = np.minimum(firsts[:-1] + np.arange(data + 1)[:, None], len(starts) - 1)
    counts = np.diff(firsts)
    cell_starts = starts[picks]
    cell_starts[-1] = np.where(counts > data, cell_starts[-1], line_ends)
    return cell_starts, ends[picks], counts >= data


def _padded(block: bytes, starts: Array, size: Array, least: int = 1) -> Array:
    width = max(int(size.max()), least)
    return np.asarray(
        gather(block, starts, width) * (np.arange(width, dtype=np.uint8) < size.astype(np.uint8)[:, None])
    )


def _is_counter(cells: Array, size: Array) -> Array:
    digits = np.count_nonzero(cells - np.uint8(48) < 10, axis=1)
    bracket = cells[np.arange(len(size)), size - 1] == ord(")")
    return np.asarray((digits > 0) & (digits == size - bracket))


def _decimal(cells: Array, size: Array, digits: int) -> tuple[Array, Array]:
    values = cells - np.uint8(48)
    is_digit, is_point = values < 10, cells == ord(".")
    has_point = is_point.any(axis=1)
    whole = np.where(has_point, is_point.argmax(axis=1), size)
    valid = (np.count_nonzero(is_digit, axis=1) == size - has_point) & (whole > 0) & (whole + digits <= 19)
    values *= is_digit
    time, places = np.zeros(len(size), np.uint64), np.arange(cells.shape[1])
    for point in np.flatnonzero(np.bincount(whole[valid])).tolist():
        rows = valid & (whole == point)
        time[rows] = values[rows] @ _POWERS[np.clip(point + digits - places + (places > point), 0, 19)]
    return time.view(np.int64), valid & (time < TIME_LIMIT)


def _clock(cells: Array, size: Array) -> tuple[Array, Array]:
    width = min(cells.shape[1], len(_CLOCK_LIMITS))
    values = (cells[:, :width] - np.uint8(48)) * (cells[:, :width] != 0)
    values[:, 8:9][cells[:, 8:9] == ord(".")] = 10
    limits = _CLOCK_LIMITS[:width]
    valid = np.where(limits == 10, values == 10, values <= limits).all(axis=1) & (size >= 12) & (size <= width)
    return values @ _CLOCK_WEIGHTS[:width], valid


def _bytes(cells: Array, size: Array, separator: int) -> tuple[Array, Array, Array]:
    """Pairs of hex digits, each followed by the separator or none: their values, which form, and which rows fit."""
    spaced = cells[:, 2] == separator
    data = np.zeros((len(size), cells.shape[1] // 2), np.uint8)
    valid = np.zeros(len(size), bool)
    for rows, step in ((spaced, 3), (~spaced, 2)):
        if not rows.any():
            continue
        own, count = cells[rows], (size[rows] + step - 2) // step
        width = int(count.max())
        high, low = (_NIBBLES.take(own[:, n::step][:, :width]) for n in (0, 1))
        fits = (np.count_nonzero(high | low < 16, axis=1) == count) & (size[rows] % step != 1)
        if step == 3:
            fits &= np.count_nonzero(own[:, 2::3] == separator, axis=1) == size[rows] // 3
        data[rows, :width], valid[rows] = high << 4 | low, fits
    return data, spaced, valid
