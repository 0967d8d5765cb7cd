"""Times DM1 and the groups whose cycle time a database declares. The `can` plugin learns all the others."""

from __future__ import annotations

from functools import lru_cache, partial

import numpy as np

from busscope.dissect import SECOND, Array, Frames, Learning, Subject, Watchdogs
from busscope_plugins.j1939 import messages
from busscope_plugins.j1939.diagnostics import Diagnostics
from busscope_plugins.j1939.messages import DM1, NULL, SOURCE, SPORADIC, split_id
from busscope_plugins.j1939.reporter import Reporter
from busscope_plugins.j1939.requests import Requests
from busscope_plugins.j1939.transport import Transport

_QUEUED = 2 * SECOND
"""A device sends one broadcast transfer at a time; what it put off comes this soon after."""
_ALL_CLEAR = 3 * SECOND
"""Older devices send DM1 only while a fault is active, and stop this soon after the last has gone."""


class Cycles:
    """Keys are ids; a multi-packet group has the id that it would have as a single frame."""

    def __init__(self, tracker: Reporter, requests: Requests, diagnostics: Diagnostics, transport: Transport) -> None:
        self._transport = transport
        self._tracker, self._requests, self._diagnostics = tracker, requests, diagnostics
        self._period = lru_cache(4096)(self._declared)
        self._dogs = Watchdogs(tracker, "cycle_gap", self._subject, period=self._period, learning=Learning())

    def scan(self, frames: Frames, announcements: Frames) -> None:
        timed: Array = np.bincount(frames.key) > 0
        keys = np.flatnonzero(timed).tolist()
        timed[keys] = [self._period(self._tracker.seen(key).id) is not None for key in keys]
        singles = frames[timed.take(frames.key)]
        self._dogs.feed(singles, singles.id.astype(np.int64))

        pgns = messages.groups_of(announcements.raw(messages.CARRIED))
        addresses = announcements.id & np.where(pgns & 0xF000 == 0xF000, 0xFF, 0xFFFF)
        ids = messages.USUAL_PRIORITY << 26 | pgns << 8 | addresses
        timed = np.isin(ids, [can_id for can_id in np.unique(ids).tolist() if self._period(can_id)])
        self._dogs.feed(announcements[timed], ids[timed])

    def feed_dm1(self, frames: Frames) -> None:
        """From `scan`: DM1 as single frames, or the announcements of its transfers."""
        frames = frames[SOURCE.of(frames.id) < NULL]
        self._dogs.feed(frames, SOURCE.of(frames.id).astype(np.int64) | messages.USUAL_PRIORITY << 26 | DM1 << 8)

    def _declared(self, can_id: int) -> int | None:
        parts = split_id(can_id)
        described = None if parts.pgn in SPORADIC else self._tracker.config.described(self._tracker.channel, parts)
        return (described.period or None) if described else None

    def _subject(self, can_id: int) -> Subject | None:
        _, pgn, _, source = split_id(can_id)
        if self._requests.was_polled(source, pgn):  # it stops when the asking does
            return None
        if self._transport.held_up(source, pgn, self._tracker.now - _QUEUED):
            self._tracker.at(self._tracker.now, partial(self._dogs.expect, can_id))
            return None
        cleared = self._diagnostics.cleared(source) if pgn == DM1 else None
        if cleared is not None and (self._dogs.last_seen(can_id) or 0) - cleared <= _ALL_CLEAR:
            return None
        return Subject(f"{self._tracker.node_name(source)}: {self._tracker.title(pgn, source)}", source)
