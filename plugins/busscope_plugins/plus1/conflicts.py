"""A second sender on a module's id: another module, or a device of another protocol."""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from busscope.dissect import MS, SECOND, Array, Event, Frame, Frames, Tracker, hex_id, take_turns
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.config import CANOPEN_NODE, CANOPEN_PDOS
from busscope_plugins.plus1.messages import MESSAGES, SUPPLY
from busscope_plugins.plus1.settings import Module

_WINDOW = 6
"""How many supply messages are judged together."""
_PERIOD = MESSAGES[SUPPLY].default_ms * MS
_JITTER = _PERIOD // 20
_OTHER_SHIELD = 30
"""Shield voltages this far apart, in mV, are those of two modules."""
_SHIELD = MESSAGES[SUPPLY].layout["shield_voltage"]
_STRANGE = 8
"""Flawed frames of one length with so many first bytes within `_RECENT` are another device's data."""
_RECENT = 10 * SECOND


@dataclass(slots=True)
class _Flaws:
    """Of one id and length."""

    firsts: dict[bytes, int] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)


class Conflicts:
    """`canopen` has each channel and id whose CANopen node is there. `on_twins` is told of two modules on one id."""

    def __init__(
        self,
        tracker: Tracker,
        module: Callable[[int], Module],
        canopen: Container[tuple[str, int]],
        on_twins: Callable[[Module, Event], object],
    ) -> None:
        self._tracker, self._module, self._canopen, self._on_twins = tracker, module, canopen, on_twins
        self._latest: dict[int, Array] = {}
        self._flaws: dict[tuple[int, int], _Flaws] = {}
        self._shared: dict[int, Event] = {}

    def scan_supply(self, node: int, frames: Frames) -> None:
        """Two modules show as supply messages that take turns, in their timing or in their shield voltage."""
        fresh = np.stack((frames.time, frames.raw(_SHIELD), frames.raw(MESSAGES[SUPPLY].layout["supply_voltage"])))
        known = np.hstack((self._latest[node], fresh)) if node in self._latest else fresh
        self._latest[node] = known[:, 1 - _WINDOW :].copy()
        if not self._tracker.timed or known.shape[1] < _WINDOW:
            return
        times, shields, supplies = sliding_window_view(known, _WINDOW, axis=1)
        steps, cycles = np.diff(times), times[:, 2:] - times[:, :-2]
        ones, twos = shields[:, ::2], shields[:, 1::2]
        apart = np.maximum(ones.min(axis=1) - twos.max(axis=1), twos.min(axis=1) - ones.max(axis=1))
        copies = ((steps < 2 * MS) & (np.diff(shields) == 0) & (np.diff(supplies) == 0)).any(axis=1)
        default = (np.abs(cycles - _PERIOD) <= _JITTER).all(axis=1)
        two = (take_turns(times, _PERIOD) & ~copies) | (
            (apart >= _OTHER_SHIELD) & (np.ptp(cycles, axis=1) <= 2 * _JITTER)
        )
        one = (steps > _PERIOD - _JITTER).all(axis=1) | ((np.ptp(steps, axis=1) <= _JITTER) & ~default)
        rows = np.flatnonzero(two | (one & (apart < _OTHER_SHIELD)))
        for row in rows[self._tracker.changed(("twins", node), 0, two[rows])].tolist():
            evidence = (int(times[row, 0]), sorted(shields[row, -2:].tolist())) if two[row] else None
            last = frames[np.array([row + len(frames) - len(two)])]
            self._tracker.each(last, partial(self._twins, node, evidence))

    def _twins(self, node: int, evidence: tuple[int, list[int]] | None, frame: Frame) -> None:
        module = self._module(node)
        if evidence and not module.conflict:
            since, shields = evidence
            module.conflict = findings.TWO_MODULES.begin(
                self._tracker, node=node, frame=frame, time=since, module=module.name, shields_mv=shields, inferred=True
            )
            self._on_twins(module, module.conflict)
        elif not evidence and module.conflict and module.conflict.finding is findings.TWO_MODULES:
            module.conflict.close()
            module.conflict = None

    def flawed(self, frame: Frame, module: Module, report: Callable[[], Event]) -> Event:
        """A frame on one of the module's ids fits no message. `report` it, unless it is another device's."""
        if frame.id in self._shared:
            return self._shared[frame.id]
        flaws = self._flaws.setdefault((frame.id, len(frame.data)), _Flaws())
        flaws.firsts.setdefault(frame.data[:1], frame.time)
        known = (frame.channel, frame.id) in self._canopen and not frame.extended
        recent = sum(frame.time - time <= _RECENT for time in flaws.firsts.values())
        if frame.remote or not (known or (self._tracker.timed and recent >= _STRANGE)):
            event = report()
            if event not in flaws.events:
                flaws.events = [*flaws.events[1 - 4 * _STRANGE :], event]
            return event
        mistaken = [event for event in flaws.events if frame.time - event.time <= _RECENT]
        for event in mistaken:
            event.withdraw()
        node = CANOPEN_NODE.of(frame.id)
        module.conflict = self._shared[frame.id] = findings.SHARED_ID.begin(
            self._tracker,
            node=module.node,
            frame=mistaken[0].frame if mistaken else frame,
            time=mistaken[0].time if mistaken else None,
            module=module.called,
            other=f"CANopen node {node} ({CANOPEN_PDOS[frame.id - node]})" if known else "another device",
            id=hex_id(frame.id, frame.extended),
            length=len(frame.data),
            inferred=True,
        )
        return module.conflict
