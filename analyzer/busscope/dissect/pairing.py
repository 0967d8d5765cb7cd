"""Matches clean requests and answers, and clean transfers, in arrays, so that they need no handler."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.dissect.frames import Frame, Frames, sort_groups
from busscope.dissect.layout import Layout
from busscope.dissect.ragged import Ragged, ranges
from busscope.dissect.tracker import Tracker

_FEW_FRAMES, _FEW_ALIKE = 64, 3
"""With fewer frames in a batch, or fewer routine exchanges of a kind or in a row, the handler is quicker."""


class Routine(NamedTuple):
    """All that the handler would make of a clean exchange: a transaction with status `ok`, and perhaps signals.

    `operation`, `node`, `peer` and `target` are its columns. `protocol` places it under another plugin's node.
    """

    operation: str
    summary: str | Callable[[bytes], str]
    """The sentence, or a function of the payload alone. That is called later, if at all, on another thread."""
    node: int | None
    peer: int | None = None
    target: str | None = None
    protocol: str | None = None
    size: int | None = None
    """The payload is cut to this many bytes."""
    signals: Layout | None = None
    """Decodes the payload, as `Tracker.decode_payload` would at the last frame."""
    layouts: tuple[Layout, Layout] | None = None
    """Name and decode the first and the last frame, which become the node's. They may not be multiplexed."""


class Whole(NamedTuple):
    """A clean exchange, as `Pairing.take` gives it."""

    frames: list[int]
    """Their numbers."""
    end: int
    """The time of the last."""
    payload: bytes
    """What it carried, reassembled."""


Describe = Callable[[Frame, Frame, bytes], Routine | None]


class Matches(NamedTuple):
    """Clean exchanges in the order of their first frames. Each is the rows `order[start:stop]` of `frames`."""

    frames: Frames
    order: Array
    start: Array
    stop: Array
    kind: Array
    payload_start: Array
    payload_stop: Array
    """For each frame, the bytes of it that belong to the payload."""

    def only(self, which: Array) -> Matches:
        return self._replace(start=self.start[which], stop=self.stop[which], kind=self.kind[which])

    @property
    def first(self) -> Array:
        return self.order.take(self.start)

    @property
    def last(self) -> Array:
        return self.order.take(self.stop - 1)

    def rows(self) -> Array:
        """Those of all their frames, exchange by exchange."""
        return self.order.take(ranges(self.start, self.stop - self.start))

    def payloads(self) -> Ragged:
        rows, data, counts = self.rows(), self.frames.data, self.stop - self.start
        start = self.payload_start.take(rows).astype(np.int64)
        sizes = np.maximum(self.payload_stop.take(rows) - start, 0)
        flat = data.reshape(-1).take(ranges(rows * data.shape[1] + start, sizes))
        return Ragged(np.add.reduceat(sizes, np.cumsum(counts) - counts), flat)


class Pairing:
    """Stands in for `Tracker.each` in `scan`, where most `frames` belong to exchanges in which nothing goes wrong.

    `conversations` gives each frame a number, such as its node. A conversation has one exchange at a time. Call `match`
    and then `each`. All arrays have an entry per frame unless they say otherwise, and a row is a place in `frames`.
    """

    def __init__(self, tracker: Tracker, frames: Frames, conversations: Array | int = 0) -> None:
        if not tracker.channel:
            raise ValueError("pairing is for the tracker of one channel")
        self._context, self._frames = tracker._context, frames
        self._order, self._heads = sort_groups(np.broadcast_to(conversations, len(frames)))
        self._start = self._stop = self._order[:0]
        self._followed = np.zeros(0, bool)
        self._take: Callable[[Frame], Whole | None] | None = None

    @staticmethod
    def pays(tracker: Tracker, frames: Frames) -> bool:
        """False where `Tracker.each` is better: for a few frames, and while some plugin follows every transaction."""
        return len(frames) >= (1 if tracker._context.strict else _FEW_FRAMES) and not tracker.subscribed("transaction")

    @cached_property
    def before(self) -> Array:
        """The row of the frame before each in its conversation. The first has its own."""
        rows = np.roll(self._order, 1)
        rows[self._heads] = self._order[self._heads]
        return self._unsorted(rows)

    @cached_property
    def after(self) -> Array:
        """The row of the frame after each in its conversation. The last has its own."""
        rows = np.roll(self._order, -1)
        rows[self._heads - 1] = self._order[self._heads - 1]
        return self._unsorted(rows)

    def latest(self, marked: Array) -> Array:
        """The row of the latest marked frame of its conversation up to each frame, or else that of the first."""
        marked = marked.take(self._order)
        marked[self._heads] = True
        return self._unsorted(self._order.take(np.maximum.accumulate(np.arange(len(marked)) * marked)))

    def match(self, opens: Array, continues: Array, closes: Array, timeout: int) -> tuple[Array, Array]:
        """Find the clean exchanges, and give the rows of their first and of their last frames.

        One starts with a frame that `opens`, and ends with the next that `closes`. Each frame after the first
        `continues` the one before it, within `timeout` and with no clock jump or notice in between.
        """
        order, frames = self._order, self._frames
        apart = np.zeros(len(order) + 1, bool)
        apart[self._heads] = apart[-1] = True
        if breaks := self._context.breaks:
            stretch = np.sort(breaks).searchsorted(frames.number.take(order), "right")
            apart[1:-1] |= stretch[1:] != stretch[:-1]
        broken = apart.copy()
        broken[:-1] |= (opens | ~continues).take(order)
        broken[1:-1] |= np.diff(frames.time.take(order)) > timeout
        ends = broken.copy()
        ends[:-1] |= closes.take(order)
        opening = np.append(opens.take(order), False)
        marks = np.flatnonzero(ends)
        clean = np.flatnonzero(opening.take(marks[:-1]) & ~broken.take(marks[1:]))
        start, stop = marks.take(clean), marks.take(clean + 1) + 1
        followed = (np.roll(start, -1) == stop) & ~apart.take(stop)
        by_time = order.take(start).argsort(kind="stable")
        self._start, self._stop, self._followed = start[by_time], stop[by_time], followed[by_time]
        return order.take(self._start), order.take(self._stop - 1)

    def each(
        self,
        handler: Callable[[Frame], object],
        describe: Describe,
        kinds: Array,
        payload: tuple[Array | int, Array | int],
        *,
        by_payload: Array | None = None,
    ) -> None:
        """Have `handler` called for every frame, except those of the exchanges that `describe` calls routine.

        `kinds` has a number for each match: the same where `describe` would say the same, or -1 to leave it to the
        handler. Matches marked in `by_payload` are alike only if their payloads are too. `payload` is where each
        frame's share of that starts and stops.

        `describe` gets the first frame, the last and the payload, when the first is due. It may read protocol state but
        not change it, and gives None unless the handler would change none either. Its word holds for the kind until any
        handler or timer of the tracker has run. The last of a row of matches always goes to the handler, which may thus
        remember a conversation's latest exchange.
        """
        frames = self._frames
        start, stop = (np.broadcast_to(place, len(frames)) for place in payload)
        matches = Matches(frames, self._order, self._start, self._stop, kinds, start, stop)
        wanted = self._followed & (kinds >= 0)
        distinct, kind = np.unique(kinds, return_inverse=True)
        if by_payload is not None and (exact := wanted & by_payload).any():
            kind[exact] = len(distinct) + matches.only(exact).payloads().distinct(kind[exact])[1]
        if not self._context.strict:
            wanted &= np.bincount(kind).take(kind) >= _FEW_ALIKE
            stretch = np.cumsum(~wanted)
            wanted &= np.bincount(stretch[wanted], minlength=len(kind) + 1).take(stretch) >= _FEW_ALIKE
        if (walked := wanted | (self._stop - self._start > 2)).any():
            matches = matches._replace(kind=np.where(wanted, kind, -1)).only(walked)
            self._take = self._context.pair(matches, handler, describe)
        else:
            self._context.each(frames, handler)

    def take(self, frame: Frame) -> Whole | None:
        """From the handler: if `frame` opens a clean exchange of more than two frames, all of that.

        The handler then gets only its last frame, which is sure to come in time.
        """
        return self._take(frame) if self._take else None

    def _unsorted(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self._order] = values
        return result
