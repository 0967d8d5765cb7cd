"""Sorts one channel's J1939 frames to the parts that follow them, and hands on whole messages."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from busscope.dissect import Array, Context, Frame, Frames, Payload
from busscope_plugins.j1939 import messages
from busscope_plugins.j1939.addresses import Addresses
from busscope_plugins.j1939.config import Config
from busscope_plugins.j1939.cycles import Cycles
from busscope_plugins.j1939.diagnostics import TEXTS, Diagnostics
from busscope_plugins.j1939.messages import (
    ACK,
    ADDRESS_CLAIM,
    DM1,
    DM2,
    NULL,
    REQUEST,
    SOURCE,
    TP_CM,
    TP_DT,
    Id,
    split_id,
)
from busscope_plugins.j1939.naming import Names
from busscope_plugins.j1939.reporter import Reporter
from busscope_plugins.j1939.requests import Requests
from busscope_plugins.j1939.transport import Transport

_SHORTEST = {REQUEST: 3, ACK: 8, TP_CM: 8, TP_DT: 2, ADDRESS_CLAIM: 8, DM1: 6, DM2: 6}
_FOLLOWED = np.zeros(1 << 18, bool)
_FOLLOWED[[*_SHORTEST, *TEXTS]] = True


class J1939Tracker(Reporter):
    def __init__(self, context: Context, config: Config, names: Names) -> None:
        super().__init__(context, config, names)
        self._layout = lru_cache(1024)(
            lambda parts: config.layout(self.channel, parts._replace(priority=messages.USUAL_PRIORITY))
        )
        self._addresses = Addresses(self)
        self._diagnostics = Diagnostics(self)
        self._requests = Requests(self, self._addresses)
        self._transport = Transport(self, self._requests, self._reassembled)
        self._cycles = Cycles(self, self._requests, self._diagnostics)
        self._heard = np.zeros(0, bool)
        self._long_dm1 = np.zeros(256, bool)

    def scan(self, frames: Frames) -> None:
        frames = frames[~frames.remote]
        if not len(frames):
            return
        self._scan_newcomers(frames)
        pgns = messages.groups_of(frames.id >> 8)
        wanted = np.full(len(frames), self.subscribed("j1939.message"))
        wanted[self._requests.possible_answers(frames, pgns)] = True
        rows = np.flatnonzero(_FOLLOWED.take(pgns))
        if len(rows):
            wanted[rows] = self._scan_followed(frames[rows], pgns[rows], wanted[rows])
        self.each(frames[wanted], self._single)
        if self.config.offers:
            self._cycles.scan(frames, frames[_announcements(frames, pgns)])

    def _scan_newcomers(self, frames: Frames) -> None:
        if (missing := int(frames.key.max()) + 1 - len(self._heard)) > 0:
            self._heard = np.append(self._heard, np.zeros(missing, bool))
        fresh = frames[~self._heard.take(frames.key)]
        if len(fresh):
            first = np.flatnonzero(self.changed("heard", fresh.key))
            self._heard[fresh.key[first]] = True
            self.each(fresh[first], self._addresses.heard)

    def _scan_followed(self, frames: Frames, pgns: Array, wanted: Array) -> Array:
        """Route the frames that carry state; gives a mask of those that `_single` must see."""
        short = np.zeros(len(frames), bool)
        for pgn, shortest in _SHORTEST.items():
            short |= (pgns == pgn) & (frames.length < shortest)
        self.tally(frames[short], frames.id[short].astype(np.int64) << 8 | frames.length[short], self._too_short)
        transport = ((pgns == TP_CM) | (pgns == TP_DT)) & ~short
        if transport.any():
            self._transport.scan(frames[transport])
            announcing = frames[_announcements(frames, pgns)]
            announcing = announcing[announcing.raw(messages.CARRIED) & 0x3FFFF == DM1]
            self._long_dm1[SOURCE.of(announcing.id)] = True
            self._cycles.feed_dm1(announcing)
        for pgn in (DM1, DM2):
            self._decode_faults(frames[(pgns == pgn) & ~short], pgn)

        repeats = (pgns == DM1) & ~short
        reports = frames[repeats]
        self._cycles.feed_dm1(reports)
        sources = SOURCE.of(reports.id)
        contents = np.ascontiguousarray(reports.data[:, :8]).view(np.int64)[:, 0]
        news = self.changed("DM1", sources, contents) | self._long_dm1[sources] | (reports.length > 8)
        repeats[repeats] = ~(news | self.subscribed("j1939.dm1"))
        return np.asarray(~short & ~transport & (wanted | ~repeats))

    def _decode_faults(self, frames: Frames, pgn: int) -> None:
        low = frames.data[:, 2] | frames.data[:, 3].astype(np.int64) << 8
        high = frames.data[:, 4] >> 5
        faulty = ((low | high) != 0) & ~((low == 0xFFFF) & (frames.data[:, 4] == 0xFF))
        for key, group in frames[faulty].groups(frames.id[faulty].astype(np.int64) << 3 | high[faulty]):
            if not self.config.described(self.channel, split_id(key >> 3)):
                self.decode(group, messages.WITH_ONE_FAULT[pgn, key & 7])

    def _too_short(self, frame: Frame, count: int) -> None:
        pgn = split_id(frame.id).pgn
        self.malformed(frame, f"{messages.message_name(pgn)} of length {len(frame.data)}, too short to read", count)

    def _single(self, frame: Frame) -> None:
        _, pgn, destination, source = parts = split_id(frame.id)
        if pgn == REQUEST:
            asked = messages.pgn_at(frame.data, 0)
            if asked == ADDRESS_CLAIM:
                self._addresses.asked(destination)
            self._requests.request(frame, source, destination, asked)
        elif pgn == ACK:
            self._requests.acknowledge(frame, source, destination)
        elif pgn == ADDRESS_CLAIM:
            self._addresses.claim(frame, source, frame.data)
        self._message(frame, parts, frame.data)

    def _reassembled(self, frame: Frame, parts: Id, data: bytes) -> None:
        """A transfer's payload became whole with `frame`."""
        if layout := self._layout(parts):
            self.decode_payload(frame, layout, data, node=parts.source)
        self._message(frame, parts, data)

    def _message(self, frame: Frame, parts: Id, data: bytes) -> None:
        priority, pgn, destination, source = parts
        if source < NULL and len(data) >= _SHORTEST.get(pgn, 0):
            if pgn == DM1:
                self._diagnostics.active(frame, source, data)
            elif pgn == DM2:
                self._diagnostics.stored(frame, source, data)
            elif pgn in TEXTS:
                self._diagnostics.identify(frame, source, pgn, data)
            elif pgn == messages.COMMANDED_ADDRESS:
                self._addresses.commanded(frame, source, data)
        self._requests.answer(frame, pgn, source, destination, data)
        if self.subscribed("j1939.message"):
            self.publish("j1939.message", Payload(frame, source, pgn, data, destination, {"priority": priority}))


def _announcements(frames: Frames, pgns: Array) -> Array:
    control = frames.data[:, 0]
    return np.asarray((pgns == TP_CM) & ((control == messages.BAM) | (control == messages.RTS)))
