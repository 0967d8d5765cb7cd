"""Array helpers that carry their state from one batch to the next."""

from __future__ import annotations

import numpy as np

from busscope.dissect import Array


def covering(table: Array, keys: Array, blank: int = 0) -> Array:
    """`table`, lengthened if need be to have a place for each of `keys`."""
    missing = int(keys.max(initial=0)) + 1 - len(table)
    return np.append(table, np.full(missing, blank, table.dtype)) if missing > 0 else table


class Previous:
    """For each value, the one before it under the same key. Keys are below 65,536; a key's first value follows -1."""

    def __init__(self) -> None:
        self.last: Array = np.zeros(0, np.int64)

    def latest(self, keys: Array) -> Array:
        self.last = covering(self.last, keys, -1)
        return self.last.take(keys)

    def __call__(self, keys: Array, values: Array) -> Array:
        before = np.empty(len(keys), np.int64)
        if len(keys):
            self.last = covering(self.last, keys, -1)
            short = keys.astype(np.uint16, copy=False)
            order = short.argsort(kind="stable")
            short, values = short.take(order), values.take(order)
            ends = np.append(np.flatnonzero(short[1:] != short[:-1]), len(short) - 1)
            before[order[1:]] = values[:-1]
            before[order[np.append(0, ends[:-1] + 1)]] = self.last[short[ends]]
            self.last[short[ends]] = values[ends]
        return before


class Epochs:
    """Counts some frames, so that `Tracker.changed` can pick each key's first frame after any of them."""

    def __init__(self) -> None:
        self._earlier = 0
        self._marks: Array = np.zeros(0, np.int64)

    def mark(self, numbers: Array) -> None:
        """Take the frames to count in this batch."""
        self._earlier += len(self._marks)
        self._marks = numbers

    def __call__(self, numbers: Array) -> Array:
        return np.asarray(self._earlier + self._marks.searchsorted(numbers))
