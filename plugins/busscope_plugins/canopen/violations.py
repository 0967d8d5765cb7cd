"""Heartbeats that contradict each other, or the node's PDOs."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from busscope.dissect import SECOND, Array, Event, Frame, Frames, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.arrays import Previous
from busscope_plugins.canopen.messages import NODE, STATES
from busscope_plugins.canopen.nodes import Nodes
from busscope_plugins.canopen.pdo import Pdos, id_words

_BLIPS, _WITHIN = 3, 30 * SECOND


class Twins:
    """Two devices in different states under one id: again and again a state shows in just one heartbeat."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._before, self._before_that = Previous(128), Previous(128)
        self._blips: defaultdict[int, deque[Frame]] = defaultdict(lambda: deque(maxlen=_BLIPS))
        self._falls: defaultdict[int, deque[Event]] = defaultdict(lambda: deque(maxlen=_BLIPS + 1))
        self._events: dict[int, Event] = {}

    def scan(self, frames: Frames, states: Array, beats: Array) -> None:
        """`states` differ if an NMT command came between. `beats` marks the heartbeats among `frames`."""
        node, states = NODE.of(frames.id), np.where(beats, states, -2)
        before = self._before(node, states)
        back = (self._before_that(node, before) == states) & (before != states)
        self._tracker.each(frames[beats & back & (before >= 0)], self._blip)

    def has(self, number: int) -> bool:
        event = self._events.get(number)
        return event is not None and self._tracker.now - self._blips[number][-1].time < _WITHIN

    def fell(self, number: int, event: Event) -> None:
        self._falls[number].append(event)

    def _blip(self, frame: Frame) -> None:
        number = NODE.of(frame.id)
        if number in self._events and not self.has(number):
            self._events.pop(number).close(time=self._blips[number][-1].time)
        blips = self._blips[number]
        blips.append(frame)
        if number not in self._events and len(blips) == _BLIPS and frame.time - blips[0].time < _WITHIN:
            first = blips[0]
            self._events[number] = findings.TWO_HEARTBEATS.begin(
                self._tracker, node=number, frame=first, time=first.time
            )
            for fall in self._falls.pop(number, ()):
                if frame.time - fall.time < _WITHIN:
                    fall.withdraw()


@dataclass(slots=True)
class _Idle:
    last: Frame | None = None
    first: Frame | None = None
    """The first heartbeat that came after such a PDO."""
    event: Event | None = None


class EarlyPdos:
    """PDOs between heartbeats that all say the node is not running. One may have been queued before it stopped."""

    def __init__(self, tracker: Tracker, nodes: Nodes, pdos: Pdos, twins: Twins) -> None:
        self._tracker, self._nodes, self._pdos, self._twins = tracker, nodes, pdos, twins
        self._idle: defaultdict[int, _Idle] = defaultdict(_Idle)

    def idle(self, frame: Frame) -> None:
        """A heartbeat or guard reply with a state other than operational."""
        number = NODE.of(frame.id)
        idle = self._idle[number]
        last, idle.last = idle.last, frame
        if last is None or idle.event or self._twins.has(number):
            return
        if (can_id := self._pdos.sent_since(self._nodes[number], last.number)) is None:
            return
        if idle.first is None:
            idle.first = frame
            return
        idle.event = findings.EARLY_PDO.begin(
            self._tracker,
            node=number,
            frame=idle.first,
            time=idle.first.time,
            can_id=id_words(can_id),
            state=STATES[frame.data[0] & 0x7F].replace("_", "-"),
        )

    def reset(self, number: int, *, over: bool = False) -> None:
        """The node may have run for a moment; or, if `over`, it has booted or does run."""
        idle = self._idle[number]
        idle.last = idle.first = None
        if over and idle.event:
            idle.event.close()
            idle.event = None
