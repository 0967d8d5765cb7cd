"""Decodes one channel's whole messages, and sorts them to the parts that follow them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from busscope.dissect import Array, Context, Field, Frame, Frames, Layout, Payload, Tracker, counted, decode_payloads
from busscope_plugins.nmea2000 import database, instances, messages
from busscope_plugins.nmea2000.diagnostics import RUNNING_RPM, Alerts, Engines, Fixes, Heartbeats
from busscope_plugins.nmea2000.findings import FRAMES_MISSING
from busscope_plugins.nmea2000.layouts import Shape
from busscope_plugins.nmea2000.messages import NULL, SOURCE, pgn_of
from busscope_plugins.nmea2000.naming import Devices, Names
from busscope_plugins.nmea2000.transport import FastPackets, Message

_SPEED, _LATITUDE = Field("speed", byte=1, bits=16), Field("latitude", byte=0, bits=32, signed=True)
_METHOD = Field("method", byte=31, bit=4, bits=4)


def title(pgn: int) -> str:
    """How a sentence calls a parameter group."""
    group = database.installed().get(pgn)
    return group.title if group else f"PGN {pgn}"


def _is_fast(pgn: int) -> bool:
    group = database.installed().get(pgn)
    return group.fast if group else messages.is_proprietary_fast(pgn)


class Nmea2000Tracker(Tracker):
    def __init__(self, context: Context, names: Names) -> None:
        super().__init__(context)
        self._names = names
        self._met: set[int] = set()
        self._packets = FastPackets()
        self._devices = Devices(self, names)
        self._heartbeats = Heartbeats(self, self._devices)
        self._instances = instances.Instances(self, self._devices)
        self._engines, self._fixes, alerts = Engines(self), Fixes(self), Alerts(self)
        self._handlers: dict[int, Callable[[Frame, int, Shape, bytes], None]] = {
            messages.ALERT: alerts.alert,
            messages.ALERT_TEXT: alerts.text,
            messages.PRODUCT: self._describe,
            messages.CONFIGURATION: self._describe,
            messages.ENGINE_DYNAMIC: self._engines.status,
            messages.POSITION: self._position,
        }
        self.subscribe("j1939.transfer", self._transferred)

    def node_name(self, node: int, *, protocol: str | None = None) -> str:
        return self._names.call(node, self.channel)

    def scan(self, frames: Frames) -> None:
        frames = frames[~frames.remote & (frames.length > 1)]
        counts = np.bincount(frames.key)
        groups, fast = np.zeros(len(counts), np.int32), np.zeros(len(counts), bool)
        for key in np.flatnonzero(counts).tolist():
            groups[key] = pgn = pgn_of(self.seen(key).id)
            fast[key] = _is_fast(pgn)
            if key not in self._met:
                self._met.add(key)
                self.each(frames[np.flatnonzero(frames.key == key)[:1]], self._heard)
        pgns, present = groups.take(frames.key), set(groups.tolist())

        def of(pgn: int) -> Frames:
            return frames[(pgns == pgn) & (frames.length >= 4) & (SOURCE.of(frames.id) < NULL)]

        if messages.ADDRESS_CLAIM in present:
            self.each(frames[(pgns == messages.ADDRESS_CLAIM) & (frames.length == 8)], self._claim)
        if messages.HEARTBEAT in present:
            self._heartbeats.scan(of(messages.HEARTBEAT))
        if messages.ENGINE_RAPID in present:
            self._scan_speeds(of(messages.ENGINE_RAPID))
        if messages.POSITION_RAPID in present:
            self._scan_positions(of(messages.POSITION_RAPID))
        for pgn in present & instances.KEYS.keys():
            self._scan_instances(of(pgn), pgn)
        if fast.any():
            self._scan_fast(frames[fast.take(frames.key)])

    def _scan_speeds(self, frames: Frames) -> None:
        frames = frames[frames.raw(_SPEED) < 0xFFFD]
        running = frames.raw(_SPEED) >= 4 * RUNNING_RPM
        news = self.changed("running", SOURCE.of(frames.id) << 8 | frames.data[:, 0], running)
        for state in (False, True):
            self.each(frames[news & (running == state)], partial(self._engines.speed, running=state))

    def _scan_positions(self, frames: Frames) -> None:
        valid = frames.raw(_LATITUDE) < 0x7FFFFFFD
        news = self.changed("fix", SOURCE.of(frames.id), valid)
        for state in (False, True):
            self.each(frames[news & (valid == state)], partial(self._rapid_position, state))

    def _scan_instances(self, frames: Frames, pgn: int) -> None:
        shape = database.installed()[pgn].shape(bytes(8))
        subjects: Array = np.zeros(len(frames), np.int64)
        for name in instances.KEYS[pgn] if shape else ():
            subjects = subjects << 8 | frames.raw(shape.layout[name]) if shape else subjects
        self.each(frames[self.changed(pgn, subjects, SOURCE.of(frames.id))], self._instances.turn)

    def _scan_fast(self, frames: Frames) -> None:
        whole, restarts = self._packets.take(frames)
        alike: defaultdict[tuple[int, Layout], list[Message]] = defaultdict(list)
        turns: list[tuple[Message, int, Shape | None]] = []
        for message in whole:
            can_id = self.seen(message.key).id
            pgn = pgn_of(can_id)
            group = database.installed().get(pgn)
            shape = group.shape(message.payload) if group else None
            turns.append((message, pgn, shape))
            if shape:
                alike[SOURCE.of(can_id), shape.layout].append(message)
        for (node, layout), batch in alike.items():
            payloads, numbers = [each.payload for each in batch], [each.frames[-1] for each in batch]
            decode_payloads(self, layout, payloads, numbers, node)
        upcoming = iter(turns)
        last = frames.number.searchsorted([message.frames[-1] for message in whole])
        self.each(frames[last], lambda frame: self._reassembled(frame, *next(upcoming)))
        self.each(frames[frames.number.searchsorted(restarts)], self._broken)

    def _reassembled(self, frame: Frame, message: Message, pgn: int, shape: Shape | None) -> None:
        node, payload = SOURCE.of(frame.id), message.payload
        if shape:
            self._message(frame, node, pgn, shape, payload)
        if len(message.frames) > 1:
            summary = f"{title(pgn)} from {self.node_name(node)}: {counted(len(payload), 'byte')}"
            self.transaction(
                "fast_packet",
                "ok",
                summary,
                message.frames,
                start=message.start,
                end=frame.time,
                node=node,
                target=str(pgn),
                data=payload,
            )

    def _transferred(self, transfer: Payload) -> None:
        """A message that came by ISO transport."""
        group = database.installed().get(transfer.key) if messages.is_standard(transfer.key) else None
        if group and transfer.node is not None and (shape := group.shape(transfer.data)):
            self.decode_payload(transfer.frame, shape.layout, transfer.data, node=transfer.node)
            self._message(transfer.frame, transfer.node, transfer.key, shape, transfer.data)

    def _message(self, frame: Frame, node: int, pgn: int, shape: Shape, payload: bytes) -> None:
        if shape.texts:
            for name, words in shape.words(payload).items():
                self.signal(frame, shape.layout.name, name, None, node=node, label=words)
        if pgn in self._handlers and node < NULL:
            self._handlers[pgn](frame, node, shape, payload)

    def _broken(self, frame: Frame) -> None:
        node, pgn = SOURCE.of(frame.id), pgn_of(frame.id)
        details = self.device(node).details
        details["incomplete_messages"] = details.get("incomplete_messages", 0) + 1
        if details["incomplete_messages"] == 1:
            FRAMES_MISSING.instant(self, node=node, frame=frame, group=title(pgn), pgn=pgn)

    def _heard(self, frame: Frame) -> None:
        """The first frame of an id."""
        if (node := SOURCE.of(frame.id)) < NULL and not self._devices.has_left(node):
            self._devices.describe(node, {})

    def _claim(self, frame: Frame) -> None:
        if shape := database.installed()[messages.ADDRESS_CLAIM].shape(frame.data):
            self._devices.claimed(SOURCE.of(frame.id), frame.data, shape.layout.read(frame.data))

    def _describe(self, frame: Frame, node: int, shape: Shape, payload: bytes) -> None:
        self._devices.describe(node, shape.words(payload))

    def _position(self, frame: Frame, node: int, shape: Shape, payload: bytes) -> None:
        if (method := _METHOD.raw(payload)) not in (None, 15):
            self._fixes.position(frame, node, method not in (0, 6), rapid=False)  # none, or dead reckoning

    def _rapid_position(self, valid: bool, frame: Frame) -> None:
        self._fixes.position(frame, SOURCE.of(frame.id), valid, rapid=True)
