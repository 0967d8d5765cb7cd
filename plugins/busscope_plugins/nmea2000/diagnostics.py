"""What devices say of their own health: heartbeats, alerts, engine flags and the position fix."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import Any

from busscope.dissect import (
    MS,
    SECOND,
    ActiveFaults,
    Event,
    Field,
    Frame,
    Frames,
    Severity,
    Subject,
    Tracker,
    Watchdogs,
)
from busscope_plugins.nmea2000 import findings
from busscope_plugins.nmea2000.layouts import Shape
from busscope_plugins.nmea2000.messages import SOURCE
from busscope_plugins.nmea2000.naming import Devices

_INTERVAL = Field("interval", byte=0, bits=16)
_USUAL_INTERVAL = 60 * SECOND
_CONTROLLER_STATES = {1: "error-passive", 2: "bus-off"}

_ACTIVE = (2, 3, 4, 5)
"""The states of an alert whose condition holds: active, silenced, acknowledged, awaiting acknowledgement."""
_ALERT_SEVERITIES: dict[float | None, Severity] = {1: "error", 2: "error", 8: "info"}
_ALERT_KEY = slice(1, 15)
"""System, subsystem, id and data source."""

_GRAVE = {"over temperature", "low oil pressure", "emergency stop"}
_ORDINARY = {"preheat indicator", "neutral start protect", "engine shutting down", "maintenance needed"}
_AT_REST = {"low oil pressure", "low fuel pressure", "charge indicator", "water flow"}
"""Lit on a sound engine that does not turn."""
RUNNING_RPM = 400
_RUN_UP = 5 * SECOND
_LAMP_TEST = 15 * SECOND
_COLD_START = 180 * SECOND


class Heartbeats:
    def __init__(self, tracker: Tracker, devices: Devices) -> None:
        self._tracker, self._devices = tracker, devices
        self._dogs = Watchdogs(tracker, "heartbeat_lost", self._subject)
        self._last: dict[int, int] = {}
        self._faults: defaultdict[int, ActiveFaults[tuple[int, int]]] = defaultdict(ActiveFaults)

    def scan(self, frames: Frames) -> None:
        frames = frames[frames.length >= 4]
        self._dogs.feed(frames, SOURCE.of(frames.id))
        self._tracker.each(frames, self._beat)

    def _beat(self, frame: Frame) -> None:
        tracker, node = self._tracker, SOURCE.of(frame.id)
        period = (_INTERVAL.raw(frame.data) or 0) * MS
        # Some devices state the interval in tens of milliseconds, so a short one counts only once it has been kept.
        kept = node in self._last and frame.time - self._last[node] < 2 * period
        if not SECOND <= period <= _USUAL_INTERVAL or not (kept or self._dogs[node].period == period):
            period = _USUAL_INTERVAL
        self._last[node] = frame.time
        if self._dogs[node].period != period:
            self._dogs.set(node, period * 5 // 2, period=period)
        first, second, equipment = (frame.data[3] >> bit & 3 for bit in (0, 2, 4))
        present = [(number, state) for number, state in ((1, first), (2, second)) if state in _CONTROLLER_STATES]
        present += [(0, 1)] * (equipment == 1)
        faults = self._faults[node]
        faults.keep(present)
        for number, state in present:
            if (number, state) not in faults:
                values: dict[str, Any] = {"controller": number, "state": _CONTROLLER_STATES[state]} if number else {}
                finding = findings.CONTROLLER_FAULT if number else findings.EQUIPMENT_FAULT
                faults.add((number, state), finding.begin(tracker, node=node, frame=frame, **values))

    def _subject(self, node: int) -> Subject | None:
        return None if self._devices.has_left(node) else Subject(f"Heartbeat of {self._tracker.node_name(node)}", node)


class Alerts:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._active: ActiveFaults[tuple[int, bytes]] = ActiveFaults()
        self._texts: dict[int, tuple[bytes, dict[str, Any]]] = {}

    def alert(self, frame: Frame, node: int, shape: Shape, payload: bytes) -> None:
        readings = {reading.field.name: reading for reading in shape.layout.read(payload)}
        key = node, payload[_ALERT_KEY]
        if "alert_state" not in readings:
            return
        if readings["alert_state"].value not in _ACTIVE:
            self._active.close(key)
        elif key not in self._active:
            _, level, label = readings.get("alert_type", (None, None, None))
            about, texts = self._texts.get(node, (b"", {}))
            event = findings.ALERT.begin(
                self._tracker,
                node=node,
                frame=frame,
                severity=_ALERT_SEVERITIES.get(level),
                level=label.lower() if label and level else "alert",
                alert_id=int.from_bytes(payload[3:5], "little"),
                **(texts if about == key[1] else {}),
            )
            self._active.add(key, event)

    def text(self, frame: Frame, node: int, shape: Shape, payload: bytes) -> None:
        """The words for an alert, which may come just before it or at any time after."""
        words = shape.words(payload)
        texts: dict[str, Any] = {"text": words.get("alert_text_description")}
        texts["location"] = words.get("alert_location_text_description")
        self._texts[node] = payload[_ALERT_KEY], texts
        if event := self._active.get((node, payload[_ALERT_KEY])):
            event.update(**texts)


class Engines:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._flags: defaultdict[tuple[int, int], ActiveFaults[str]] = defaultdict(ActiveFaults)
        self._running: dict[tuple[int, int], int | None] = {}
        """Since when each engine has run, or None while it does not."""
        self._dark: dict[tuple[int, int], int] = {}

    def speed(self, frame: Frame, running: bool) -> None:
        """The engine was first heard of, or started or stopped."""
        engine = SOURCE.of(frame.id), frame.data[0]
        since = frame.time if engine in self._running else frame.time - _RUN_UP
        self._running[engine] = since if running else None

    def status(self, frame: Frame, node: int, shape: Shape, payload: bytes) -> None:
        if len(payload) < 24:
            return
        engine, faults = (node, payload[0]), self._flags[node, payload[0]]
        if payload[1:3] == payload[5:7] == b"\xfe\xff":  # oil pressure and temperature in error: it is switched off
            self._dark[engine] = frame.time
        if not faults and not any(payload[20:24]):
            return
        readings = shape.layout.read(payload)
        lit = [field.name.split("_", 2)[2].replace("_", " ") for field, value, _ in readings if field.when and value]
        faults.keep(lit)
        since = self._running.get(engine, frame.time - _RUN_UP)
        at_rest = since is None or frame.time - since < _RUN_UP
        waking = engine in self._dark and frame.time - self._dark[engine] <= _LAMP_TEST * at_rest
        for flag in lit:
            excuse = "off or just switched on" if waking else "at rest" if at_rest and flag in _AT_REST else None
            severity: Severity = "info" if excuse or flag in _ORDINARY else "error" if flag in _GRAVE else "warning"
            known = faults.get(flag)
            if known is None or (known.details["excuse"] and not excuse):
                event = findings.ENGINE_FLAG.begin(
                    self._tracker,
                    node=node,
                    frame=frame,
                    severity=severity,
                    instance=payload[0],
                    flag=flag,
                    excuse=excuse,
                )
                faults.add(flag, event)


class Fixes:
    """The full position group tells whether a receiver has a fix; the rapid one only for those that send no other."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._fixed: dict[int, bool] = {}
        self._full: set[int] = set()
        self._missing: ActiveFaults[int] = ActiveFaults()

    def position(self, frame: Frame, node: int, valid: bool, *, rapid: bool) -> None:
        if not rapid:
            self._full.add(node)
        elif node in self._full:
            return
        before, self._fixed[node] = self._fixed.get(node), valid
        if valid:
            self._missing.close(node)
        elif before:
            self._missing.add(node, findings.FIX_LOST.begin(self._tracker, node=node, frame=frame))
        elif before is None:
            event = self._missing.add(node, findings.NO_FIX.begin(self._tracker, node=node, frame=frame))
            self._tracker.at(frame.time + _COLD_START, partial(self._overdue, event))

    def _overdue(self, event: Event) -> None:
        """A display with no antenna of its own never has a fix, which matters only if nothing else has."""
        if event.end is None and not any(self._fixed.values()):
            event.update(severity="warning", alone="no other device has one")
