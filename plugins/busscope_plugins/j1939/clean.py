"""Finds, with array operations, the transfers in which nothing goes wrong."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from busscope.dissect import MS, Array, Field, Frame, Frames, Pairing, Routine, Tracker, Whole
from busscope_plugins.j1939.messages import (
    BAM,
    CARRIED,
    CTS,
    DESTINATION,
    DM1,
    END_OF_MESSAGE,
    GLOBAL,
    GROUP,
    REQUEST,
    REQUESTED,
    RTS,
    SOURCE,
    TP_DT,
    groups_of,
)

T1 = 750 * MS
"""The longest wait between two data packets, and the shortest of all limits."""
_SIZE = Field("size", byte=1, bits=16)
LONG = 10
"""A broadcast of more packets may hold up others for seconds."""
_SPAN = np.dtype([(name, np.int64) for name in ("source", "pgn", "packets", "first", "last", "start", "end")])


class CleanTransfers:
    """Those that are whole, in order and in time, with no other transport frame of their two devices in between."""

    def __init__(self, tracker: Tracker, handler: Callable[[Frame], object]) -> None:
        self._tracker, self._handler = tracker, handler
        self._pairing: Pairing | None = None
        self._broadcasts = np.zeros(0, _SPAN)
        self._earlier: dict[int, tuple[int, int, int]] = {}

    def scan(self, frames: Frames, others: Frames, describe: Callable[[Frame, Frame, bytes], Routine | None]) -> None:
        """`frames` are the batch's TP.CM and TP.DT, and `others` the rest of what the tracker follows."""
        long = self._broadcasts[self._broadcasts["packets"] > LONG]
        endings = zip((long["last"] + 1).tolist(), long["pgn"].tolist(), long["end"].tolist(), strict=True)
        self._earlier.update(zip(long["source"].tolist(), endings, strict=True))
        self._broadcasts, self._pairing = long[:0], None
        if not Pairing.pays(self._tracker, frames):
            self._tracker.each(frames, self._handler)
            return
        pairing, first, last, payload_stop = _match(self._tracker, frames)
        self._pairing = pairing
        announced, numbers = frames[first], (frames.number.take(first), frames.number.take(last))
        sources, pgns = SOURCE.of(announced.id), groups_of(announced.raw(CARRIED))
        to_all = DESTINATION.of(announced.id) == GLOBAL
        columns = sources, pgns, announced.data[:, 3], *numbers, announced.time, frames.time.take(last)
        self._broadcasts = np.empty(to_all.sum(), _SPAN)
        for name, column in zip(_SPAN.names or (), columns, strict=True):
            self._broadcasts[name] = column[to_all]

        # The handler must see a transfer during which its group is asked for, or its sender may report other faults.
        requests = others[GROUP.of(others.id) << 8 == REQUEST]
        needed = _meets(requests, groups_of(requests.raw(REQUESTED)), pgns, *numbers)
        if (faults := pgns == DM1).any():
            for rivals in (others, frames[DESTINATION.of(frames.id) != GLOBAL]):
                needed |= faults & (~to_all | _meets(rivals, SOURCE.of(rivals.id), sources, *numbers))
        needed |= SOURCE.of(frames.id.take(pairing.after.take(last))) != sources  # each way has its latest ending
        kinds = np.where(needed, -1, (announced.id.astype(np.int64) << 18 | pgns) << 16 | announced.raw(_SIZE))
        pairing.each(self._handler, describe, kinds, (1, payload_stop), by_payload=faults)

    def take(self, announcement: Frame) -> Whole | None:
        return self._pairing.take(announcement) if self._pairing else None

    def broadcasting(self, source: int) -> tuple[bool, tuple[int, int, int] | None]:
        """Whether one of `source` is under way; and of its latest long one, `Tracker.upcoming`, the PGN and the time
        when that began or ended.
        """
        upcoming, spans = self._tracker.upcoming, self._broadcasts
        spans = spans[(spans["source"] == source) & (spans["first"] < upcoming)]
        latest = self._earlier.get(source)
        for _, pgn, _, first, last, start, end in spans[spans["packets"] > LONG][-1:].tolist():
            latest = (last + 1, pgn, end) if last < upcoming else (first + 1, pgn, start)
        return bool((spans["last"] >= upcoming).any()), latest


def _match(tracker: Tracker, frames: Frames) -> tuple[Pairing, Array, Array, Array]:
    """The rows of each clean transfer's first and last frame, and for each frame where its share of the data stops."""
    source, destination = SOURCE.of(frames.id).astype(np.uint16), DESTINATION.of(frames.id).astype(np.uint16)
    pairing = Pairing(tracker, frames, np.minimum(source, destination) << 8 | np.maximum(source, destination))
    lead, second, third, count = frames.data[:, :4].T.astype(np.int32, order="C")
    size, full, to_all = second | third << 8, frames.length >= 8, destination == GLOBAL
    packet = GROUP.of(frames.id) << 8 == TP_DT
    control = np.where(packet, 0, lead)
    opens = (control == np.where(to_all, BAM, RTS)) & (size > 0) & (count == (size + 6) // 7) & (source != GLOBAL)

    before, opener = pairing.before, pairing.latest(opens)
    forward, size_given, count = source == source.take(opener), size.take(opener), count.take(opener)
    sent = np.where(packet, lead, 0).take(before)
    continues = packet & forward & full & (lead <= count)
    closes = packet & to_all & (lead == count)
    if to_all.all():
        continues &= lead == sent + 1
    else:
        cts = (control == CTS) & ~forward & ~to_all
        window_end = np.where(cts, third + second - 1, 0).take(pairing.latest(cts | opens))
        continues &= (lead == np.where(cts.take(before), third.take(before), sent + 1)) & (
            to_all | (lead <= window_end)
        )
        due = ~to_all.take(opener) & ~cts.take(before) & (sent == window_end.take(before))
        acknowledges = due & (control == END_OF_MESSAGE) & ~forward & (sent == count) & (size == size_given)
        continues |= acknowledges | (due & cts & (third == sent + 1) & (second > 0) & (window_end <= count))
        closes |= acknowledges
    first, last = pairing.match(opens, continues, closes, T1)
    return pairing, first, last, np.clip(size_given + 8 - 7 * lead, 0, 8) * packet


def _meets(others: Frames, their_keys: Array, keys: Array, first: Array, last: Array) -> Array:
    """For each span of frame numbers: whether one of `others` with its key lies in it."""
    places, keys = np.sort(their_keys.astype(np.int64) << 40 | others.number), keys.astype(np.int64) << 40
    return np.asarray(places.searchsorted(keys | first) != places.searchsorted(keys | last, "right"))
