"""Finds the one cause behind many late messages: a silent bus, vanished devices, or a hole in the log.

Messages fall overdue one by one, so the common cause shows only after the first few; those get their `cause` then.
"""

from __future__ import annotations

from collections import defaultdict, deque
from functools import partial

from busscope.dissect import SECOND, Event, Severity, Tracker, counted, duration
from busscope.engine.judging.outage import OVERDUE, Outage, due, explain, sender
from busscope.engine.judging.presence import Device, Presence

_RECENT = 30 * SECOND
_ALONG = SECOND
_MAX_LOOSE = 256
_TOGETHER = 3
"""How many nameless ids, or devices, must stop together to be taken for one thing."""
_RUN_DOWN = 5 * SECOND
"""How long a device, or a machine's devices, may take to fall silent once switched off."""


class Causes:
    def __init__(self, tracker: Tracker, presence: Presence) -> None:
        self._tracker, self._presence = tracker, presence
        self._bus: Outage | None = None
        self._silence: Event | None = None
        self._devices: dict[Device | None, Outage] = {}
        self._gaps: dict[Device, deque[Event]] = defaultdict(lambda: deque(maxlen=64))
        self._crowd: Outage | None = None
        self._loose: deque[Event] = deque(maxlen=_MAX_LOOSE)
        self._rooted: deque[Outage] = deque(maxlen=256)
        self._loss: tuple[int, Event] | None = None
        self.bus_off: Event | None = None
        self.bus_error: Event | None = None
        tracker.subscribe("event", self._event)
        tracker.subscribe("loss", self.lost)
        tracker.subscribe("judge.repeat", self._on_wire)

    def lost(self, event: Event) -> None:
        self._loss = self._tracker.now, event

    def _on_wire(self, event: Event) -> None:
        if event.kind == "bus_off":
            self.bus_off = event
        elif event.code == "can.error_frames":
            self.bus_error = event
        elif event.kind == "frames_dropped":
            self.lost(event)

    def _event(self, event: Event) -> None:
        self._on_wire(event)
        self._link(event)
        if event._overdue and event._overdue.key and event.node is None:
            self._nameless(event, event._overdue.key)

    def _link(self, event: Event) -> None:
        if event.kind == "restart" and event.severity == "info" and not event.cause:
            self._restarted(event)
        if event.since is None or event.cause or event.kind not in (*OVERDUE, "timeout"):
            return
        if self._loss and self._loss[0] >= event.since:
            explain(event, self._loss[1])
            return
        self._on_bus(event)
        for wider in (self._silence, self.bus_off):
            if not event.cause and wider and (wider.end is None or event.since < wider.end):
                explain(event, wider)
        if (
            not event.cause
            and event.protocol
            and event.node is not None
            and (not event._overdue or event._overdue.from_node)
        ):
            self._on_device(event, (event.protocol, event.node))
        if event.kind == "cycle_gap" and not event.cause:
            self._loose.append(event)
            self._sweep()

    def _sweep(self) -> None:
        """Single messages that stop along with a crowd of devices are part of the same switching off."""
        crowd = self._crowd
        if crowd and not crowd.over:
            for gap in self._loose:
                along = due(gap) >= crowd.earliest - _ALONG and (gap.since or 0) <= crowd.latest + _ALONG
                if along and not gap.cause and (gap.end is None or gap.end >= crowd.earliest):
                    crowd.add(gap)
            self._loose = deque((gap for gap in self._loose if gap.end is None and not gap.cause), _MAX_LOOSE)

    def _restarted(self, event: Event) -> None:
        """A device of a crowd announces itself on coming back."""
        crowd = self._crowd
        if crowd and crowd.root and event.protocol and event.node is not None:
            device = event.protocol, event.node
            outage = self._devices.get(device) if device in crowd.senders else None
            if outage and (outage.face.end is None or event.time - outage.face.end <= _RUN_DOWN):
                event.update(cause=crowd.root)

    def _on_bus(self, event: Event) -> None:
        last = self._presence.last_heard()
        if last is None or last == self._tracker.now:
            return
        if self._bus is None or self._bus.earliest != last:
            self._bus = Outage(last, last, "The bus")
        outage = self._bus
        if not (outage.join(event, last) and not outage.root and self._whole_bus(outage)):
            return
        for other in self._rooted:  # devices that seemed to vanish were early signs of this
            if other.root and other.synthetic and set(other.overdue) <= set(outage.overdue):
                other.root.withdraw()
        errors = self.bus_error if self.bus_error and (self.bus_error.end or 0) >= last else None
        cause = self.bus_off if self.bus_off and self.bus_off.end is None else errors
        crowd = self._crowd
        if not cause and crowd and crowd.root and crowd.root.end is None and last - crowd.latest <= _RUN_DOWN:
            for device, theirs in self._devices.items():  # the last ones, whose other messages the silence explains
                if device and device in outage.senders and theirs.face.end is None:
                    self._in_crowd(device, theirs)
            self._silence = self._root(outage, "bus_silent", "warning", cause=crowd.root)
        else:
            self._silence = self._root(outage, "bus_silent", "error", cause=cause)
        self._presence.when_heard(partial(self._end, outage))

    def _whole_bus(self, outage: Outage) -> bool:
        """Two devices are overdue, or two messages of the only one that still talked."""
        # A protocol's message with no sender, such as SYNC, paces its other cyclic ones: they stop with it.
        paced = {event.protocol for event in outage.overdue if event.node is None} - {"can", "dbc"}
        evidence = [event for event in outage.overdue if event.kind != "cycle_gap" or event.protocol not in paced]
        senders = set(map(sender, evidence))
        if len(evidence) < 2 or len(senders) > 1:
            return len(senders) > 1
        gone = self._crowd.senders if self._crowd and not self._crowd.over else set()
        others = (keys for device, keys in self._presence.senders().items() if device not in outage.senders | gone)
        times = (self._presence.last_heard(keys) for keys in others)
        return all(time is None or time < outage.earliest - _RECENT for time in times)

    def _keys(self, device: Device) -> frozenset[int]:
        return self._presence.senders().get(device, frozenset())

    def _on_device(self, event: Event, device: Device) -> None:
        last = self._presence.last_heard(self._keys(device))
        if last is None or event.since is None:
            return
        outage = self._devices.get(device)
        if outage and outage.root and outage.earliest != last and event.since <= outage.earliest < due(event):
            explain(event, outage.root)  # a slow message, missed while the device was away
            return
        if outage is None or outage.earliest != last:
            outage = Outage(last, last, self._tracker.node_name(device[1], protocol=device[0]))
        if not outage.join(event, last):
            if event.kind == "cycle_gap":
                self._gaps[device].append(event)
            return
        if self._devices.get(device) is not outage or len(outage.overdue) == 1:
            for earlier in self._gaps.pop(device, ()):  # messages that stopped a moment before the rest
                if earlier.end is None and not earlier.cause and last - (earlier.since or 0) <= _RUN_DOWN:
                    outage.add(earlier)
        self._devices[device] = outage
        if event.kind == "heartbeat_lost" and (outage.root is None or outage.synthetic):
            event.cause = None
            outage.adopt(event, synthetic=False)
        elif len(outage.members) > 1 and not outage.root:
            self._root(outage, "cycle_gap", "error", device=device)
            self._presence.when_heard(partial(self._end, outage), partial(self._keys, device))
        if self._is_silent(device, outage):
            self._in_crowd(device, outage)

    def _is_silent(self, device: Device, outage: Outage) -> bool:
        """One late message of several does not show that: the others may just be slower."""
        return outage.root is not None or len(self._presence.cyclic_starts(device)) <= 1

    def _in_crowd(self, device: Device, outage: Outage) -> None:
        """Devices that fall silent together share a supply, an ignition switch or a cable."""
        crowd = self._crowd
        if crowd is None or crowd.over or abs(outage.earliest - crowd.latest) > _RUN_DOWN:
            peers = {
                other: theirs
                for other, theirs in self._devices.items()
                if other and theirs.face.end is None and abs(theirs.earliest - outage.earliest) <= _RUN_DOWN
                if self._is_silent(other, theirs)
            }
            if len(peers) < _TOGETHER:
                return
            stops = [theirs.earliest for theirs in peers.values()]
            crowd = self._crowd = Outage(min(stops), max(stops))
            crowd.overdue = sorted((theirs.overdue[0] for theirs in peers.values()), key=lambda event: event.time)
            self._root(crowd, "cycle_gap", "warning", inferred=True)
        else:
            peers = {device: outage}
        for other, theirs in peers.items():
            crowd.add(theirs.face)
            crowd.latest = max(crowd.latest, theirs.earliest)
            if other not in crowd.senders:
                crowd.senders.add(other)
                self._presence.when_heard(partial(self._returned, crowd), partial(self._keys, other))
        if crowd.root:
            crowd.root.update(self._wording(crowd, ""), devices=len(crowd.senders))
        self._sweep()

    def _returned(self, crowd: Outage) -> None:
        crowd.returned += 1
        if crowd.returned >= len(crowd.senders):
            self._end(crowd)

    def _nameless(self, event: Event, key: int) -> None:
        """An id of no known device is overdue."""
        if event.cause or event.since is None:
            return
        outage = self._devices.get(None)
        if outage is None or outage.over or event.since > outage.latest or due(event) < outage.earliest:
            what = "A device not known by name (inferred from ids that stopped together)"
            outage = self._devices[None] = Outage(event.since, due(event), what)
        outage.earliest, outage.latest = max(outage.earliest, event.since), min(outage.latest, due(event))
        outage.join(event, event.since)
        outage.keys.add(key)
        if not outage.root and sum(member.end is None for member in outage.overdue) >= _TOGETHER:
            self._root(outage, "cycle_gap", "error", inferred=True)
            self._presence.when_heard(partial(self._end, outage), partial(frozenset, tuple(outage.keys)))

    def _root(
        self,
        outage: Outage,
        kind: str,
        severity: Severity,
        *,
        cause: Event | None = None,
        device: Device | None = None,
        inferred: bool = False,
    ) -> Event:
        first, (protocol, node) = outage.overdue[0], device or ("can", None)
        summary = f"{outage.what} went silent"
        root = self._tracker.begin(
            kind, severity, summary, time=first.time, frame=first.frame, cause=cause, protocol=protocol, node=node
        )
        root.update(silent=True, inferred=inferred)
        outage.adopt(root, synthetic=True)
        self._retract()
        self._rooted.append(outage)
        return root

    def _end(self, outage: Outage) -> None:
        outage.over = True
        if outage.root and outage.synthetic:
            outage.root.close(self._wording(outage, "for {}"))

    def _wording(self, outage: Outage, how_long: str) -> str:
        span = how_long.format(duration(self._tracker.now - outage.earliest))
        if outage.what:
            stopped = max(len(outage.overdue), sum(event.kind in OVERDUE for event in outage.members))
            return f"{outage.what} was silent {span}; {counted(stopped, 'cyclic message')} stopped"
        count, spread = len(outage.senders), duration(outage.latest - outage.earliest)
        back = f"; {outage.returned} came back" if outage.returned else ""
        if outage.returned >= count:
            back = f"; all were back after {duration(self._tracker.now - outage.earliest)}"
        return f"{count} devices fell silent within {spread}, as when the ignition or a shared supply goes off{back}"

    def _retract(self) -> None:
        """Take back a root whose late messages all turned out to be no gaps."""
        for outage in self._rooted:
            if outage.root and not outage.root.withdrawn and all(event.withdrawn for event in outage.overdue):
                outage.root.withdraw()

    def interrupt(self) -> None:
        for outage in self._rooted:
            self._end(outage)

    def finish(self) -> None:
        self._retract()
        for outage in self._rooted:
            if outage.root and outage.root.end is None and outage.synthetic:
                outage.root.update(self._wording(outage, "for the last {} of the log"))
