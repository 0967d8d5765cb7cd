"""Merges logs by time, holding one batch of each log that is under way.

A frame's place is given by the latest time in its log up to it, then by its log's rank. So each log keeps its own
order even where its times step back, and the result does not depend on the batches.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from busscope.batch import Batch

EARLIEST = -(2**63)


class _Cursor:
    def __init__(self, rank: int, first: int, batches: Iterable[Batch]) -> None:
        self.rank = rank
        self.reached = first
        """No frame still to be read goes before this time."""
        self.held = Batch.zeros()
        self.keys = self.held.time
        self._batches = iter(batches)

    def refill(self) -> Batch | None:
        """Take up the next batch. Returns the notices that come before its frames, or None at the end."""
        batch = next(self._batches, None)
        if batch is None:
            return None
        self.held = batch
        if len(batch):
            self.keys = np.maximum(np.maximum.accumulate(batch.time), self.reached)
            self.reached = int(self.keys[-1])
        return self._take(0)

    def until(self, time: int, rank: int) -> tuple[np.ndarray, Batch]:
        """The frames that go no later than that time in the log of that rank."""
        count = int(np.searchsorted(self.keys, time, "right" if self.rank <= rank else "left"))
        keys, self.keys = self.keys[:count], self.keys[count:]
        return keys, self._take(count)

    def _take(self, count: int) -> Batch:
        """A notice stays behind the frame that it followed."""
        notices = self.held.notices
        head, self.held = self.held.take(slice(count)), self.held.take(slice(count, None))
        head.notices = [notice for notice in notices if notice.before <= count]
        self.held.notices = [replace(n, before=n.before - count) for n in notices if n.before > count]
        return head


def merge(logs: Sequence[tuple[int, Iterable[Batch]]]) -> Iterator[Batch]:
    """Each log comes with the time of its first frame, and is not read before that time is reached."""
    ordered = sorted(logs, key=lambda log: log[0])
    cursors = [_Cursor(rank, *log) for rank, log in enumerate(ordered)]
    while cursors:
        slowest = min(cursors, key=lambda cursor: cursor.reached)
        parts = [cursor.until(slowest.reached, slowest.rank) for cursor in cursors if len(cursor.keys)]
        if parts := [part for part in parts if len(part[0])]:
            yield _interleave(parts)
        leading = slowest.refill()
        if leading is None:
            cursors.remove(slowest)
        elif leading.notices:
            yield leading


def _interleave(parts: list[tuple[np.ndarray, Batch]]) -> Batch:
    whole = Batch.concat([batch for _, batch in parts])
    if len(parts) == 1:
        return whole
    order = np.argsort(np.concatenate([keys for keys, _ in parts]), kind="stable")
    merged = whole.take(order)
    if whole.notices:
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        moved = [replace(notice, before=int(place[notice.before - 1]) + 1) for notice in whole.notices]
        merged.notices = sorted(moved, key=lambda notice: notice.before)
    return merged
