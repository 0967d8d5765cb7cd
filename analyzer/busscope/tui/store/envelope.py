"""Values reduced to their lowest and highest in each screen column, so that no spike is lost."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from busscope.batch import Array
from busscope.tui.store.frames import FrameBlock
from busscope.tui.store.selection import is_wide

Points = tuple[Array, Array, Array, Array]
"""Places in order, and the lowest, highest and last value at each."""


class Envelope:
    """`read` gives a block's rows and their values. For payloads, the lowest and highest are those of each bit."""

    def __init__(self, read: Callable[[FrameBlock], tuple[Array, Array]], *, bitwise: bool = False) -> None:
        self._read = read
        self._lowest: np.ufunc = np.bitwise_and if bitwise else np.minimum
        self._highest: np.ufunc = np.bitwise_or if bitwise else np.maximum
        self.complete = True
        """False if the last call ran out of time; another will go on from there."""
        self._overviews: WeakKeyDictionary[FrameBlock, Points] = WeakKeyDictionary()

    def between(self, blocks: Sequence[FrameBlock], edges: Array, deadline: float) -> Points:
        """The columns that hold readings, with their values. Column -1 has the last reading before them."""
        self.complete, worked = True, False
        parts: list[Points] = []
        for block in reversed([block for block in blocks if block.start < edges[-1]]):
            if block.end < edges[0] and parts and parts[-1][0][0] < edges[0]:
                break
            if block.end >= edges[0] and is_wide(block, edges):
                points = self._exact(block)
            elif block in self._overviews:
                points = self._overviews[block]
            elif worked and time.monotonic() > deadline:
                self.complete = False
                break
            else:
                exact, worked = self._exact(block), True
                bins, *values = self._reduced(exact, block.bin_edges)
                firsts = exact[0][exact[0].searchsorted(block.bin_edges[bins])]
                points = self._overviews[block] = firsts, values[0], values[1], values[2]
            if len(points[0]):
                parts.append(points)
        if not parts:
            return np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0)
        at, low, high, last = map(np.concatenate, zip(*reversed(parts), strict=True))
        columns, *inside = self._reduced((at, low, high, last), edges)
        if earlier := int(at.searchsorted(edges[0])):
            columns, inside = np.r_[-1, columns], [np.concatenate((last[[earlier - 1]], each)) for each in inside]
        return columns, inside[0], inside[1], inside[2]

    def _exact(self, block: FrameBlock) -> Points:
        rows, values = self._read(block)
        return block.columns["at"][rows], values, values, values

    def _reduced(self, points: Points, edges: Array) -> Points:
        at, low, high, last = points
        bounds = at.searchsorted(edges)
        filled = np.flatnonzero(np.diff(bounds))
        if not len(filled):
            return filled, low[:0], low[:0], low[:0]
        starts, stop = bounds[filled], bounds[-1]
        lows, highs = self._lowest.reduceat(low[:stop], starts), self._highest.reduceat(high[:stop], starts)
        return filled, lows, highs, last[bounds[filled + 1] - 1]
