"""Sorts one channel's J1939 frames to the parts that follow them, and hands on whole messages."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from busscope.dissect import Array, Context, Frame, Frames, Payload, Routine
from busscope_plugins.j1939 import charging, messages
from busscope_plugins.j1939.addresses import Addresses
from busscope_plugins.j1939.config import Config
from busscope_plugins.j1939.cycles import Cycles
from busscope_plugins.j1939.diagnostics import TEXTS, Diagnostics
from busscope_plugins.j1939.extended import ExtendedTransport
from busscope_plugins.j1939.findings import REMOTE_FRAME
from busscope_plugins.j1939.messages import (
    ACK,
    ADDRESS_CLAIM,
    DM1,
    DM2,
    ETP_CM,
    ETP_DT,
    NETWORK,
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

_SHORTEST = {REQUEST: 3, ACK: 8, TP_CM: 8, TP_DT: 2, ETP_CM: 8, ETP_DT: 2, ADDRESS_CLAIM: 8, DM1: 6, DM2: 6}
_FOLLOWED = np.zeros(1 << 18, bool)
_FOLLOWED[[*_SHORTEST, *TEXTS]] = True
_UNCLAIMED, _OTHER, _OWN, _SHARED, _GUEST, _CHARGING = range(6)
"""What an id is to the tracker. A guest protocol shares the network's groups, and its others may be answers."""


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
        self._extended = ExtendedTransport(self, self._requests, self._reassembled)
        self._cycles = Cycles(self, self._requests, self._diagnostics, self._transport)
        self._session = charging.Session(self)
        self._sorts = np.zeros(0, np.uint8)
        self._long_dm1 = np.zeros(256, bool)
        self._unclaimed_met = False
        self._remote_ids: set[int] = set()

    def scan(self, frames: Frames) -> None:
        frames = frames[frames.extended]
        if not len(frames):
            return
        frames = frames[self._sort(frames) >= _OWN]
        if frames.kind.any():
            self.each(frames[frames.remote], self._remote)
            frames = frames[~frames.remote]
        if not len(frames):
            return
        pgns, sorts = messages.groups_of(frames.id >> 8), self._sorts.take(frames.key)
        wanted = np.full(len(frames), self.subscribed("j1939.message"))
        wanted[self._requests.possible_answers(frames, pgns)] = True
        rows = np.flatnonzero(_FOLLOWED.take(pgns))
        if len(rows):
            wanted[rows] = self._scan_followed(frames[rows], pgns[rows], wanted[rows])
        if sorts.max() >= _GUEST:
            self.each(frames[sorts == _CHARGING], lambda frame: self._session.follow(frame, split_id(frame.id)))
            self.each(frames[wanted & (sorts == _GUEST)], self._answer)
            wanted &= sorts != _GUEST
        self.each(frames[wanted], self._single)
        if self.config.offers:
            self._cycles.scan(frames, frames[_announcements(frames, pgns)])

    def _sort(self, frames: Frames) -> Array:
        """What each frame is to the tracker. The first frame of a newly claimed id gets a handler."""
        if (missing := int(frames.key.max()) + 1 - len(self._sorts)) > 0:
            self._sorts = np.append(self._sorts, np.zeros(missing, np.uint8))
        sorts = self._sorts.take(frames.key)
        if sorts.all():
            return sorts
        fresh, guests = frames[sorts == _UNCLAIMED], {guest.protocol: guest for guest in self.config.guests}
        for key in np.flatnonzero(np.bincount(fresh.key)).tolist():
            seen = self.seen(key)
            if seen.protocol == "j1939":
                self._sorts[key] = _CHARGING if charging.message(split_id(seen.id)) else _OWN
            elif seen.protocol in guests:
                self._sorts[key] = _SHARED if split_id(seen.id).pgn in NETWORK else _GUEST
            elif seen.protocol:
                self._sorts[key] = _OTHER
        sorts = self._sorts.take(frames.key)
        if not self._unclaimed_met and not sorts.all():
            self._unclaimed_met = True
            self.each(frames[np.array([sorts.argmin()])], lambda _: self._addresses.notice(vehicle=False))
        fresh = fresh[self._sorts.take(fresh.key) >= _OWN]
        first = fresh[self.changed("heard", fresh.key)]
        owners = iter([guests.get(self.seen(key).protocol or "") for key in first.key.tolist()])
        self.each(first, lambda frame: self._addresses.heard(next(owners), frame))
        return sorts

    def _scan_followed(self, frames: Frames, pgns: Array, wanted: Array) -> Array:
        """Route the frames that carry state; gives a mask of those that `_single` must see."""
        short = np.zeros(len(frames), bool)
        for pgn, shortest in _SHORTEST.items():
            short |= (pgns == pgn) & (frames.length < shortest)
        self.tally(frames[short], frames.id[short].astype(np.int64) << 8 | frames.length[short], self._too_short)
        transport = ((pgns == TP_CM) | (pgns == TP_DT)) & ~short
        if transport.any():
            self._transport.clean.scan(frames[transport], frames[~transport & ~short], self._routine)
            announcing = frames[_announcements(frames, pgns)]
            announcing = announcing[announcing.raw(messages.CARRIED) & 0x3FFFF == DM1]
            self._long_dm1[SOURCE.of(announcing.id)] = True
            self._cycles.feed_dm1(announcing)
        extended = ((pgns == ETP_CM) | (pgns == ETP_DT)) & ~short
        self.each(frames[extended], self._extended.frame)
        for pgn in (DM1, DM2):
            self._decode_faults(frames[(pgns == pgn) & ~short], pgn)

        repeats = (pgns == DM1) & ~short
        reports = frames[repeats]
        self._cycles.feed_dm1(reports)
        sources = SOURCE.of(reports.id)
        contents = np.ascontiguousarray(reports.data[:, :8]).view(np.int64)[:, 0]
        news = self.changed("DM1", sources, contents) | self._long_dm1[sources] | (reports.length > 8)
        repeats[repeats] = ~(news | self.subscribed("j1939.dm1"))
        return np.asarray(~short & ~transport & ~extended & (wanted | ~repeats))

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

    def _remote(self, frame: Frame) -> None:
        if frame.id not in self._remote_ids:
            self._remote_ids.add(frame.id)
            _, pgn, _, source = split_id(frame.id)
            REMOTE_FRAME.instant(self, frame=frame, group=self.title(pgn, source), pgn=pgn, address=source)

    def _answer(self, frame: Frame) -> None:
        _, pgn, destination, source = split_id(frame.id)
        self._requests.answer(frame, pgn, source, destination, None)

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

    def _routine(self, announcement: Frame, _: Frame, data: bytes) -> Routine | None:
        """A clean transfer of which `_reassembled` would make nothing but signals."""
        parts = split_id(announcement.id)._replace(pgn=messages.pgn_at(announcement.data, 5))
        pgn, layout = parts.pgn, self._layout(parts)
        if pgn in (DM2, messages.COMMANDED_ADDRESS, *TEXTS) or self.subscribed("j1939.message"):
            return None
        if pgn == DM1 and not self._diagnostics.repeats(parts.source, data):
            return None
        if layout and parts.destination != messages.GLOBAL:  # the signals belong to its last packet
            return None
        if not layout and pgn >= messages.PAGE and self.subscribed("j1939.transfer"):
            return None
        return self._transport.routine(announcement, pgn, layout)

    def _reassembled(self, frame: Frame, parts: Id, data: bytes) -> None:
        """A transfer's payload became whole with `frame`."""
        if layout := self._layout(parts):
            self.decode_payload(frame, layout, data, node=parts.source)
        elif parts.pgn >= messages.PAGE:
            self.publish("j1939.transfer", Payload(frame, parts.source, parts.pgn, data, parts.destination))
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
