"""Holds a database's messages to their declared cycle times and lengths."""

from __future__ import annotations

import numpy as np

from busscope.dissect import Context, Frame, Frames, Subject, Tracker, Watchdogs, hex_id
from busscope_plugins.dbc.config import Databases
from busscope_plugins.dbc.findings import TOO_SHORT
from busscope_plugins.dbc.messages import Message


class DbcTracker(Tracker):
    def __init__(self, context: Context, databases: Databases) -> None:
        super().__init__(context)
        self._databases = databases
        self._messages: dict[int, Message] = {}
        self._cycles = Watchdogs(self, "cycle_gap", self._subject, period=lambda key: self._messages[key].period)

    def scan(self, frames: Frames) -> None:
        frames = frames[~frames.remote]
        present = np.bincount(frames.key) > 0
        needed, timed = np.zeros(len(present), np.uint16), np.zeros(len(present), bool)
        for key in np.flatnonzero(present).tolist():
            seen = self.seen(key)
            if message := self._messages.get(key) or self._databases.find(self.channel, seen.id, seen.extended):
                self._messages[key] = message
                needed[key], timed[key] = message.needed, message.period is not None
        watched = frames[timed.take(frames.key)]
        self._cycles.feed(watched, watched.key)
        short = frames[frames.length < needed.take(frames.key)]
        self.each(short[self.changed("short", short.key.astype(np.int64) << 8 | short.length & 0xFF)], self._short)

    def finish(self) -> None:
        self._databases.note_unused()

    def _subject(self, key: int) -> Subject:
        seen, message = self.seen(key), self._messages[key]
        node = seen.claim.node if seen.claim else None
        return Subject(f"{message.name} ({hex_id(seen.id, seen.extended)})", node, key=key)

    def _short(self, frame: Frame) -> None:
        if message := self._databases.find(self.channel, frame.id, frame.extended):
            TOO_SHORT.instant(
                self,
                node=frame.id & 0xFF if message.j1939 else None,
                frame=frame,
                fold=False,
                message=message.name,
                id=hex_id(frame.id, frame.extended),
                length=len(frame.data),
                database=message.database,
                needed=message.needed,
            )
