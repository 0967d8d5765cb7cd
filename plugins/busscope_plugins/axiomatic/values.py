"""Reads the values at the ends of signal routes from frames and from what the other plugins publish."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from busscope.dissect import Frame, Frames, Kind, Payload, Tracker
from busscope_plugins.axiomatic.endpoints import BIT_TABLES, Endpoint
from busscope_plugins.axiomatic.ports import Port, Sample, carries_pgn

Listener = Callable[[Sample, float | None, int], object]
"""Takes the raw value, None if it cannot be known, and the earliest time at which it may have been fetched."""


class Values:
    """J1939 signals lie in single frames, often of proprietary PGNs, so they are picked straight from the arrays."""

    def __init__(self, tracker: Tracker, own: Sequence[Port]) -> None:
        self._tracker, self._own = tracker, own
        self._frames: dict[tuple[Port, int, str, bool], list[tuple[Endpoint, Listener]]] = defaultdict(list)
        self._keyed: dict[tuple[str, str, int], list[tuple[Endpoint, Listener, bool]]] = defaultdict(list)
        self._modbus: list[tuple[Endpoint, Listener, bool]] = []
        self._protocols: set[str] = set()

    def add(self, end: Endpoint, listener: Listener, *, output: bool) -> None:
        channel, protocol, _ = end.port
        if protocol == "j1939":
            self._frames[end.port, end.key, end.table, output].append((end, listener))
        elif protocol == "modbus":
            self._modbus.append((end, listener, output))
        else:
            self._keyed[protocol, channel, end.key].append((end, listener, output))
        self.listen(protocol)

    def remove(self, *listeners: Listener) -> None:
        for entries in (self._modbus, *self._keyed.values()):
            entries[:] = [entry for entry in entries if entry[1] not in listeners]

    def listen(self, protocol: str) -> None:
        """Plugins publish only what somebody listens to, so this must come before the `scan` of the frames."""
        if protocol in self._protocols:
            return
        self._protocols.add(protocol)
        if protocol == "modbus":
            self._tracker.subscribe("modbus.values", self._on_registers)
            self._tracker.subscribe("modbus.exception", self._on_exception)
        for topic in ("canopen.object", "canopen.sdo", "j1587.parameter"):
            if topic.startswith(protocol):
                self._tracker.subscribe(topic, partial(self._on_keyed, protocol))

    def scan(self, frames: Frames) -> None:
        channels: dict[str, Frames] = {}
        for (port, key, standard, output), listeners in self._frames.items():
            if port.channel not in channels:
                channels[port.channel] = frames.on(port.channel)
            some = channels[port.channel]
            chosen = (some.id == key) & ~some.extended if standard else carries_pgn(some.id, key) & some.extended
            if port.node is not None:
                chosen &= some.id & 0xFF == port.node
            elif not (output or standard):
                for own in self._own:
                    if own[:2] == port[:2]:
                        chosen &= some.id & 0xFF != own.node
            self._tracker.each(some[chosen & (some.kind == Kind.DATA)], partial(self._on_frame, listeners, output))

    def _on_frame(self, listeners: list[tuple[Endpoint, Listener]], output: bool, frame: Frame) -> None:
        sample = Sample(frame.time, frame.number)
        for end, listener in listeners:
            if (raw := end.field.raw(frame.data)) is not None:
                # The manual does not say what becomes of J1939's "error" and "not available".
                special = not (output or end.table) and end.field.bits % 8 == 0 and raw >> end.field.bits - 8 > 0xFA
                listener(sample, None if special else raw, frame.time)

    def _on_keyed(self, protocol: str, payload: Payload) -> None:
        channel = payload.frame.channel
        for end, listener, output in self._keyed.get((protocol, channel, payload.key), ()):
            echo = protocol == "j1587" and not output and (channel, protocol, payload.node) in self._own
            if end.port.node == payload.node or (end.port.node is None and not echo):
                data = payload.data.ljust(4, b"\0") if protocol == "canopen" else payload.data
                self._tell(end, listener, payload, data, 0)

    def _on_registers(self, payload: Payload) -> None:
        details = payload.details
        asked = details.get("request_time")
        age = 0 if asked is None else max(payload.frame.time - asked, 0)
        for end, listener, output in self._modbus:
            broadcast = payload.node == 0 and details["write"] and not output
            if end.port.channel != payload.frame.channel or not (broadcast or end.port.node in (None, payload.node)):
                continue
            if end.table.startswith("latest"):
                data = _latest(end, payload)
            else:
                data = _registers(end, payload) if end.table == details["table"] else b""
            if data:
                self._tell(end, listener, payload, data, age if output else 0)

    def _on_exception(self, payload: Payload) -> None:
        """A write is published before its answer; one that was refused leaves the input's value unknown."""
        if payload.details.get("function") in (5, 6, 15, 16, 23):
            now = self._tracker.now
            for end, listener, output in self._modbus:
                if not output and end.port.channel == payload.frame.channel and end.port.node in (None, payload.node):
                    listener(Sample(now, payload.frame.number), None, now)

    def _tell(self, end: Endpoint, listener: Listener, payload: Payload, data: bytes, age: int) -> None:
        if reading := end.field.read(data):
            now = self._tracker.now
            listener(Sample(now, payload.frame.number), reading.value, now - age)


def _registers(end: Endpoint, payload: Payload) -> bytes:
    place, size = end.key - payload.key, max(end.field.bits // 16, 1)
    if not 0 <= place <= payload.details["count"] - size:
        return b""
    if end.table in BIT_TABLES:
        return bytes(byte >> place % 8 & 1 for byte in payload.data[place // 8 : place // 8 + 1])
    words = [payload.data[2 * n : 2 * n + 2] for n in range(place, place + size)]
    return b"".join(word if end.field.big_endian else word[::-1] for word in words)


def _latest(end: Endpoint, payload: Payload) -> bytes:
    """The address or the data of the last register written (section 1.7)."""
    if not payload.details["write"] or payload.details["table"] != "holding":
        return b""
    address: int = payload.key + payload.details["count"] - 1
    return (address & 0xFFFF).to_bytes(2, "big") if end.table == "latest address" else payload.data[-2:]
