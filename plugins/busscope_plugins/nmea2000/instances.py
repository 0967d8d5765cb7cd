"""Finds two devices that report as the same engine, tank, battery or sensor."""

from __future__ import annotations

from collections import Counter

from busscope.dissect import Frame, Tracker
from busscope_plugins.nmea2000 import database
from busscope_plugins.nmea2000.findings import INSTANCE_CONFLICT
from busscope_plugins.nmea2000.messages import ENGINE_RAPID, SOURCE, pgn_of
from busscope_plugins.nmea2000.naming import Devices

_SENSOR = ("instance", "source")
KEYS = {
    **dict.fromkeys((ENGINE_RAPID, 127493, 127508), ("instance",)),  # engine, transmission, battery
    127505: ("instance", "type"),  # tank
    **dict.fromkeys((130312, 130313, 130314, 130316), _SENSOR),  # temperature, humidity, pressure
}
"""The fields that say what a group's values are of."""
_TURNS = 4
"""A device that takes over from another, or moves to another address, takes one turn."""
_MAX_REMEMBERED = 4096


class Instances:
    def __init__(self, tracker: Tracker, devices: Devices) -> None:
        self._tracker, self._devices = tracker, devices
        self._latest: dict[tuple[int, str], int] = {}
        self._reported: set[tuple[int, str]] = set()
        self._turns: Counter[tuple[tuple[int, str], int, int]] = Counter()

    def turn(self, frame: Frame) -> None:
        """A frame whose instance last came from another address."""
        pgn, node = pgn_of(frame.id), SOURCE.of(frame.id)
        group = database.installed()[pgn]
        shape = group.shape(frame.data)
        readings = [each for each in shape.layout.read(frame.data) if each.field.name in KEYS[pgn]] if shape else []
        if len(readings) < len(KEYS[pgn]) or readings[0].value is None or len(self._turns) >= _MAX_REMEMBERED:
            return
        kinds = "".join(f" ({each.label or each.value})" for each in readings[1:])
        subject = pgn, f"instance {readings[0].value:.0f}{kinds}"
        other, self._latest[subject] = self._latest.get(subject, node), node
        pair = subject, min(node, other), max(node, other)
        self._turns[pair] += 1
        two = self._devices.holder(node) != self._devices.holder(other)
        if two and self._turns[pair] >= _TURNS and subject not in self._reported:
            self._reported.add(subject)
            INSTANCE_CONFLICT.begin(
                self._tracker,
                node=pair[1],
                frame=frame,
                severity="info" if KEYS[pgn] is _SENSOR else None,  # displays let the user choose among sensors
                other=self._tracker.node_name(pair[2]),
                other_node=pair[2],
                group=group.title,
                pgn=pgn,
                instance=subject[1],
            )
