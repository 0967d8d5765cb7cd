"""What a module tells of its own health: its supply voltages and the status of its outputs."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from busscope.dissect import ActiveFaults, Array, Frame, Frames, Tracker
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.config import SHIELD_STEP
from busscope_plugins.plus1.messages import MESSAGES, SUPPLY, Stream, layout_of, pin_words
from busscope_plugins.plus1.settings import Module

_RECOVERED = 300
"""How far, in mV, a supply must be back inside its limit, so that ripple is not many failures."""
_VOLTAGES = MESSAGES[SUPPLY].layout.fields


class Diagnostics:
    """`limits` are the supply voltages that are in order, in mV."""

    def __init__(self, tracker: Tracker, module: Callable[[int], Module], limits: range) -> None:
        self._tracker, self._module, self._limits = tracker, module, limits
        self._faults: ActiveFaults[tuple[int, str]] = ActiveFaults()
        self._failures: ActiveFaults[int] = ActiveFaults()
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
        outside = (volts[:, 0] < limits.start) | (volts[:, 0] > limits[-1])
        changed = self._tracker.changed((node, SUPPLY), 0, bands)
        self._tracker.each(frames[changed | outside], partial(self._supply, node))

    def _status(self, node: int, stream: Stream, frame: Frame) -> None:
        values = layout_of(stream).values(frame.data)
        for pin in stream.pins:
            status, milliamps = int(values[f"{pin}_status"] or 0), round(values[f"{pin}_current"] or 0, 1)
            state = f"status {status}" if status else "ok"
            if self._tracker.state(node, f"{pin}_status", state) == state:
                continue
            self._faults.close((node, pin))
            if status:
                about: dict[str, Any] = {"module": self._module(node).name, "pin": pin_words(pin), "output": pin}
                self._faults[node, pin] = findings.OUTPUT_FAULT.begin(
                    self._tracker, node=node, frame=frame, **about, status=status, current_ma=milliamps
                )

    def _supply(self, node: int, frame: Frame) -> None:
        module, limits, failure = self._module(node), self._limits, self._failures.get(node)
        supply, _, shield = struct.unpack_from("<HHH", frame.data, 1)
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

    def finish(self) -> None:
        for node, (lowest, highest) in sorted(self._extremes.items()):
            spans = zip(_VOLTAGES, lowest.tolist(), highest.tolist(), strict=True)
            self._module(node).details.update({f"{f.name}_mv": {"min": low, "max": high} for f, low, high in spans})
