"""Heartbeats that contradict each other, or the node's PDOs."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from busscope.dissect import MS, SECOND, Array, Event, Finding, Frame, Frames, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.arrays import Previous
from busscope_plugins.canopen.mapping import id_words
from busscope_plugins.canopen.messages import NODE, STATES
from busscope_plugins.canopen.nodes import Nodes
from busscope_plugins.canopen.pdo import Pdos

_BLIPS, _WITHIN = 3, 30 * SECOND
_UNEVEN = 8
_APART = 5 * MS
"""Heartbeats closer than this may be one frame, logged twice."""


class Twins:
    """Two devices under one id: a state keeps showing in just one heartbeat, or short and long intervals alternate.

    `period` gives the heartbeat time of a node, where it is known.
    """

    def __init__(self, tracker: Tracker, period: Callable[[int], int | None]) -> None:
        self._tracker, self._period = tracker, period
        self._times = [Previous() for _ in range(3)]
        self._intervals: dict[int, tuple[int, int]] = {}
        """For the uneven heartbeats of this batch, by frame number: the intervals before them."""
        self._runs: dict[int, tuple[Frame, int, int]] = {}
        """Each node's latest run of them: its first frame, latest time and length."""
        self._before, self._before_that = Previous(), Previous()
        self._blips: defaultdict[int, deque[Frame]] = defaultdict(lambda: deque(maxlen=_BLIPS))
        self._falls: defaultdict[int, deque[Event]] = defaultdict(lambda: deque(maxlen=_BLIPS + 1))
        self._events: dict[int, Event] = {}
        self._latest: dict[int, int] = {}

    def scan(self, frames: Frames, states: Array, beats: Array) -> None:
        """`states` differ if an NMT command came between. `beats` marks the heartbeats among `frames`."""
        node, states = NODE.of(frames.id), np.where(beats, states, -2)
        before = self._before(node, states)
        back = (self._before_that(node, before) == states) & (before != states)
        self._tracker.each(frames[beats & back & (before >= 0)], self._blip)
        frames, node = frames[beats], node[beats]
        times = [frames.time]
        for previous in self._times:
            times.append(previous(node, times[-1]))
        last, prior, earlier = (times[n] - times[n + 1] for n in range(3))
        both = last + prior
        uneven = (times[3] >= 0) & (np.minimum(last, prior) >= _APART) & (both >= 10 * _APART)
        uneven &= (abs(last - earlier) < both // 20) & (abs(last - prior) > both // 10)
        columns = (column[uneven].tolist() for column in (frames.number, last, prior))
        self._intervals = {number: (one, other) for number, one, other in zip(*columns, strict=True)}
        self._tracker.each(frames[uneven], self._uneven)

    def has(self, number: int) -> bool:
        return number in self._events and self._tracker.now - self._latest[number] < _WITHIN

    def fell(self, number: int, event: Event) -> None:
        self._falls[number].append(event)

    def _blip(self, frame: Frame) -> None:
        blips = self._blips[NODE.of(frame.id)]
        blips.append(frame)
        if len(blips) == _BLIPS and frame.time - blips[0].time < _WITHIN:
            self._found(findings.TWO_HEARTBEATS, blips[0])

    def _uneven(self, frame: Frame) -> None:
        number, (last, before) = NODE.of(frame.id), self._intervals[frame.number]
        first, latest, length = self._runs.get(number, (frame, 0, 0))
        if latest != frame.time - last:
            first, length = frame, 0
        self._runs[number] = first, frame.time, length + 1
        # A coarse clock also gives two intervals, one tick apart.
        ticks = min(last, before) / abs(last - before)
        usual = abs((self._period(number) or 0) - last - before) < (last + before) // 20
        if length + 1 >= _UNEVEN and (usual or ticks < 0.5 or abs(ticks - round(ticks)) > 0.1):
            self._found(findings.TWO_RHYTHMS, first, period_ms=(last + before) / MS)

    def _found(self, finding: Finding, first: Frame, **values: Any) -> None:
        number, now = NODE.of(first.id), self._tracker.now
        if not self.has(number):
            if earlier := self._events.get(number):
                earlier.close(time=self._latest[number])
            self._events[number] = finding.begin(self._tracker, node=number, frame=first, time=first.time, **values)
            for fall in self._falls.pop(number, ()):
                if now - fall.time < _WITHIN:
                    fall.withdraw()
        self._latest[number] = now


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
