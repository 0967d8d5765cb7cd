"""Holds a database's messages to their declared cycle times and lengths."""

from __future__ import annotations

from functools import partial

import numpy as np

from busscope.dissect import Context, Field, Frame, Frames, Subject, Tracker, Watchdogs, hex_id
from busscope_plugins.dbc.config import Databases
from busscope_plugins.dbc.findings import TOO_SHORT, UNKNOWN_PAGE
from busscope_plugins.dbc.messages import Message

_MOST_PAGES = 3
"""How many unknown multiplexer values of one id are reported."""


class DbcTracker(Tracker):
    def __init__(self, context: Context, databases: Databases) -> None:
        super().__init__(context)
        self._databases = databases
        self._messages: dict[int, Message] = {}
        self._unknown: dict[tuple[int, str], list[int]] = {}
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
                for selector, known in message.pages if message.multiplexed else ():
                    self._scan_pages(frames, key, selector, known)
        watched = frames[timed.take(frames.key)]
        self._cycles.feed(watched, watched.key)
        short = frames[frames.length < needed.take(frames.key)]
        self.each(short[self.changed("short", short.key.astype(np.int64) << 8 | short.length & 0xFF)], self._short)

    def _scan_pages(self, frames: Frames, key: int, selector: Field, known: list[int]) -> None:
        reported = self._unknown.setdefault((key, selector.name), [])
        if len(reported) < _MOST_PAGES:
            frames = frames[(frames.key == key) & (frames.length >= selector.byte + selector.size)]
            raw = frames.raw(selector)
            rows = np.flatnonzero(~np.isin(raw, known + reported))
            rows = np.sort(rows[np.unique(raw[rows], return_index=True)[1]])[: _MOST_PAGES - len(reported)]
            reported += raw[rows].tolist()
            self.each(frames[rows], partial(self._unknown_page, self._messages[key], selector))

    def _unknown_page(self, message: Message, selector: Field, frame: Frame) -> None:
        UNKNOWN_PAGE.instant(
            self,
            node=frame.id & 0xFF if message.j1939 else None,
            frame=frame,
            fold=False,
            message=message.name,
            id=hex_id(frame.id, frame.extended),
            signal=selector.name,
            value=selector.raw(frame.data),
            database=message.database,
        )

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
