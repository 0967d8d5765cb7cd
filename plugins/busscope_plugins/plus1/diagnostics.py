"""What a module tells of its own health: its supply voltages and the status of its outputs."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from busscope.dissect import ActiveFaults, Array, Event, Frame, Frames, Tracker
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.config import SHIELD_STEP
from busscope_plugins.plus1.messages import MESSAGES, SUPPLY, Stream, layout_of, pin_words
from busscope_plugins.plus1.settings import Module

_RECOVERED = 300
"""How far, in mV, a supply must be back inside its limit, so that ripple is not many failures."""
_SENSOR_UP, _SENSOR_DOWN = 4500, 4000
"""In mV. The manual gives no value; the usual sensor supply is 5 V."""
_SENSOR_DEAD = 2500
"""Less than this is too low even for a supply that was never seen to be up."""
_VOLTAGES = MESSAGES[SUPPLY].layout.fields


class Diagnostics:
    """`limits` are the supply voltages that are in order, in mV."""

    def __init__(self, tracker: Tracker, module: Callable[[int], Module], limits: range) -> None:
        self._tracker, self._module, self._limits = tracker, module, limits
        self._faults: ActiveFaults[tuple[int, str]] = ActiveFaults()
        self._failures: ActiveFaults[int] = ActiveFaults()
        self._sensor_failures: ActiveFaults[int] = ActiveFaults()
        self._sensor_mv: dict[int, int] = {}
        """What each sensor supply gave when it was last up."""
        self._latest_faults: defaultdict[int, deque[Event]] = defaultdict(lambda: deque(maxlen=1024))
        self._extremes: dict[int, tuple[Array, Array]] = {}

    def scan_status(self, node: int, stream: Stream, frames: Frames) -> None:
        status = frames.data[:, 6] if stream.channel is not None else frames.data[:, 7] & 0x3F
        changed = self._tracker.changed((node, stream), 0, status)
        self._tracker.each(frames[changed], partial(self._status, node, stream))

    def scan_supply(self, node: int, frames: Frames) -> None:
        limits = self._limits
        volts = np.stack([frames.raw(field) for field in _VOLTAGES], axis=1)
        lowest, highest = self._extremes.get(node, (volts[0], volts[0]))
        self._extremes[node] = np.minimum(lowest, volts.min(axis=0)), np.maximum(highest, volts.max(axis=0))
        edges = np.sort([limits.start, limits.start + _RECOVERED, limits.stop - _RECOVERED, limits.stop])
        bands = edges.searchsorted(volts[:, 0], "right") << 8 | volts[:, 2] // SHIELD_STEP
        sensor_edges = [1, _SENSOR_DEAD, _SENSOR_DEAD + _RECOVERED, _SENSOR_DOWN, _SENSOR_UP]
        bands |= np.searchsorted(sensor_edges, volts[:, 1], "right") << 16
        outside = (volts[:, 0] < limits.start) | (volts[:, 0] > limits[-1])
        changed = self._tracker.changed((node, SUPPLY), 0, bands)
        self._tracker.each(frames[changed | outside], partial(self._supply, node))

    def _status(self, node: int, stream: Stream, frame: Frame) -> None:
        values, conflict = layout_of(stream).values(frame.data), self._module(node).conflict
        for pin in stream.pins:
            status, milliamps = int(values[f"{pin}_status"] or 0), round(values[f"{pin}_current"] or 0, 1)
            if conflict and (node, pin) in self._faults:
                continue  # what seems to clear it may come from the other device
            state = f"status {status}" if status else "ok"
            if self._tracker.state(node, f"{pin}_status", state) == state:
                continue
            self._faults.close((node, pin))
            if status:
                about: dict[str, Any] = {"module": self._module(node).name, "pin": pin_words(pin), "output": pin}
                self._faults[node, pin] = findings.OUTPUT_FAULT.begin(
                    self._tracker, node=node, frame=frame, **about, status=status, current_ma=milliamps
                )
                self._latest_faults[node].append(self._faults[node, pin])
                if conflict and conflict.finding is findings.SHARED_ID:
                    self._faults[node, pin].update(cause=conflict, severity="warning")

    def take_back(self, module: Module, conflict: Event) -> None:
        """The faults that came and went since the conflict began were the status of two modules in turn."""
        for fault in self._latest_faults.pop(module.node, ()):
            if fault.time >= conflict.time and fault.end is not None:
                fault.withdraw()

    def _supply(self, node: int, frame: Frame) -> None:
        module, limits, failure = self._module(node), self._limits, self._failures.get(node)
        supply, sensor, shield = (field.raw(frame.data) or 0 for field in _VOLTAGES)
        module.see_shield(shield)
        if supply not in limits:
            low = supply < limits.start
            limit = limits.start if low else limits[-1]
            if failure:
                failure.update(supply_mv=(min if low else max)(supply, failure.values["supply_mv"]), limit_mv=limit)
            else:
                self._failures[node] = findings.SUPPLY_OUTSIDE.begin(
                    self._tracker, node=node, frame=frame, module=module.name, supply_mv=supply, limit_mv=limit
                )
        elif failure and supply - _RECOVERED in limits and supply + _RECOVERED in limits:
            self._failures.close(node)
        self._sensor_supply(module, frame, sensor)

    def _sensor_supply(self, module: Module, frame: Frame, sensor: int) -> None:
        node, before = module.node, self._sensor_mv.get(module.node)
        if sensor >= _SENSOR_UP:
            self._sensor_mv[node] = sensor
        if sensor >= (_SENSOR_UP if before else _SENSOR_DEAD + _RECOVERED) and not module.conflict:
            self._sensor_failures.close(node)
        elif node not in self._sensor_failures and (sensor < _SENSOR_DOWN if before else 0 < sensor < _SENSOR_DEAD):
            self._sensor_failures[node] = findings.SENSOR_SUPPLY.begin(
                self._tracker,
                node=node,
                frame=frame,
                cause=self._failures.get(node),
                severity=None if before else "warning",
                module=module.name,
                sensor_mv=sensor,
                volts=sensor / 1000,
                before=before and before / 1000,
            )

    def finish(self, note: Callable[[str], None]) -> None:
        for node, (lowest, highest) in sorted(self._extremes.items()):
            if not highest[1]:
                note(
                    f"PLUS+1 {self._module(node).called} reports a sensor supply of 0 V throughout: "
                    "unless it has none, check its sensors and their wiring for a short to ground"
                )
            spans = zip(_VOLTAGES, lowest.tolist(), highest.tolist(), strict=True)
            self._module(node).details.update({f"{f.name}_mv": {"min": low, "max": high} for f, low, high in spans})
