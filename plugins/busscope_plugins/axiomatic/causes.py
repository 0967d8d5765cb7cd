"""Why routes fail: the converter stopped or restarted, or a bus beside it did. And the gaps that failures leave."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from busscope.dissect import MS, SECOND, Event, Frame, Tracker
from busscope_plugins.axiomatic import findings
from busscope_plugins.axiomatic.ports import REBOOT, Port, remember

PAUSE = 2 * SECOND
_OUTAGES = ("bus_off", "bus_silent", "bus_overload", "bus_flood", "error_passive")
_GAPS = ("cycle_gap", "heartbeat_lost")
_STANDSTILL = 300 * MS
"""Inputs must go nowhere for so long before the converter as a whole is suspected."""
_BOOTING = SECOND
"""How long before it forwards again a converter that starts announces itself."""
_Last = tuple[str | None, int]
"""A message's last frame before a gap: its channel and time."""


@dataclass(slots=True)
class _Standstill:
    """A time in which nothing was forwarded. It matters only if inputs came."""

    start: int
    end: int | None = None
    drops: dict[Event, None] = field(default_factory=dict)
    first_drop: int = 0
    last_drop: int = 0
    event: Event | None = None


class Causes:
    def __init__(self, tracker: Tracker, ports: Sequence[Port], *, routes_frames: bool) -> None:
        self._tracker, self._routes_frames = tracker, routes_frames
        self.ports = list(ports)
        """With those that the log has given away."""
        self._events: deque[tuple[int, Event]] = deque(maxlen=64)
        self._gaps: dict[_Last, Event] = {}
        self._drops: dict[_Last, Event] = {}
        self._standstills = deque([_Standstill(-(2**62))], maxlen=64)
        self._announcements: deque[tuple[int, Port]] = deque(maxlen=64)
        tracker.subscribe("event", self._event)

    def port_on(self, channel: str) -> Port | None:
        return next((port for port in self.ports if port.channel == channel), None)

    def working(self, time: int) -> None:
        """Something was forwarded."""
        latest = self._standstills[-1]
        if time - latest.start < _STANDSTILL:
            latest.start = max(latest.start, time)
        else:
            latest.end = time
            self._standstills.append(_Standstill(time))
            self._review(latest)

    def nothing_came(self, drop: Event, time: int) -> None:
        """The input at `time` gave no output at all."""
        still = next((still for still in reversed(self._standstills) if still.start < time), None)
        if still and (still.end is None or time < still.end):
            still.first_drop, still.last_drop = still.first_drop if still.drops else time, time
            if len(still.drops) < 64:
                still.drops[drop] = None
            self._review(still)

    def claimed(self, frame: Frame) -> None:
        self.announced(Port(frame.channel, "j1939", frame.id & 0xFF))

    def announced(self, port: Port) -> None:
        """An address claim or a boot-up, which may be the converter's."""
        self._announcements.append((self._tracker.now, port))
        self._review_latest()

    def presume(self, port: Port) -> None:
        self.ports.append(port)
        self._review_latest()

    def _review_latest(self) -> None:
        if len(self._standstills) > 1:
            self._review(self._standstills[-2])

    def _review(self, still: _Standstill) -> None:
        drops = [drop for drop in still.drops if not drop.withdrawn and drop.cause in (None, still.event)]
        if not drops or still.last_drop - still.first_drop < _STANDSTILL:
            return
        end = still.end
        times = () if end is None else range(max(still.first_drop, end - _BOOTING), end + _STANDSTILL)
        announced = dict.fromkeys(port for time, port in self._announcements if time in times and port in self.ports)
        if not announced and len({drop.channel for drop in drops}) < 2:
            return  # one bus may be at fault
        if not still.event:
            port = next(iter(announced or self.ports), None)
            place: dict[str, Any] = port._asdict() if port else {"channel": drops[0].channel}
            still.event = findings.STANDSTILL.begin(self._tracker, time=still.first_drop, frame=drops[0].frame, **place)
        for drop in drops:
            drop.update(cause=still.event)
        if end is not None:
            still.event.update(lasted_ms=(end - still.first_drop) / MS)
            if announced:
                still.event.channel, still.event.protocol, still.event.node = next(iter(announced))
                still.event.become(findings.RESTARTED, ports=" and ".join(map(str, announced)), inferred=True)
            still.event.close(time=end)

    def interrupted(self, channel: str, since: int, drop: Event) -> None:
        """`drop` stopped a message that last came out at `since`, and so explains that message's gap."""
        remember(self._drops, (channel, since), drop)
        self._link((channel, since))

    def _link(self, last: _Last) -> None:
        if last in self._gaps and last in self._drops:
            gap = self._gaps.pop(last)
            while gap.cause and gap.cause.kind in _GAPS:
                gap = gap.cause
            if not gap.cause:
                gap.update(cause=self._drops[last])

    def _event(self, event: Event) -> None:
        if self._routes_frames and event.kind in _GAPS and event.since is not None:
            remember(self._gaps, (event.channel, event.since), event)
            self._link((event.channel, event.since))
        own = (event.channel, event.protocol, event.node) in self.ports
        if event.kind == "timeout" and own and not event.cause:
            event.update(cause=self._standstills[-1].event)
        elif event.kind == "restart" and own and event.protocol == "canopen":
            self.announced(Port(event.channel or "", "canopen", event.node))
        elif event.kind in _OUTAGES or event.finding is findings.RESET:
            self._events.append((self._tracker.now, event))

    def find(self, channel: str, time: int) -> Event | None:
        """A commanded restart, or trouble on `channel`, that explains a failure at `time`."""
        for seen, event in reversed(self._events):
            if event.withdrawn or seen > time + REBOOT:
                continue
            if event.kind == "restart":
                stays_off = event.details["bootloader"] and self._standstills[-1].start <= seen + REBOOT
                if time <= seen + REBOOT or stays_off:
                    return event
            elif event.channel == channel and event.time <= time and (event.end is None or time <= event.end + PAUSE):
                return event
        return None
