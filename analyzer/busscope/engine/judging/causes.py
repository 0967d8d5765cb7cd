"""Gives each gap its cause: a hole in the log, a flood or an announced stop, or else the outage that it is part of."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Hashable
from typing import Any

from busscope.dissect import MS, SECOND, Event, Finding, Role, Severity, Tracker
from busscope.engine.judging import findings, sleep
from busscope.engine.judging.gaps import NEVER, Gap, has_role
from busscope.engine.judging.outages import ALONG, RUN_DOWN, Outage, group
from busscope.engine.judging.traffic import Device, Silence, Traffic

_KEPT = 15 * SECOND
"""How long after its end an outage may still be regrouped."""
_MOST_GAPS = 10_000
_RECENT = 30 * SECOND
_FEW_ERRORS = 8
_SETTLED = 10 * SECOND
"""Devices first heard later than this after the start of the log were not there at its start."""
_RETURNS = ("restart", "state_changed")


class Causes:
    def __init__(self, tracker: Tracker, traffic: Traffic) -> None:
        self._tracker, self._traffic = tracker, traffic
        self.gaps: list[Gap] = []
        """The recent ones."""
        self.outages: dict[Event, Outage] = {}
        """By the finding that stands for each."""
        self._roots: dict[Hashable, Event] = {}
        self._stale_roots: dict[Hashable, Event] = {}
        self._reasons: deque[Event] = deque(maxlen=64)
        self._errors: deque[Event] = deque(maxlen=16)
        self._effects: deque[Event] = deque(maxlen=256)
        self._dips: list[Event] = []
        self._loss: tuple[int, Event] | None = None
        self._before_silence: dict[Silence, tuple[str | None, set[Device | None]]] = {}
        self._switched_on: dict[int, Event] = {}
        self._links: dict[Event, Event] = {}

    def lost(self, event: Event) -> None:
        self._loss = self._tracker.now, event

    def add_gap(self, gap: Gap) -> None:
        if self._loss and self._loss[0] >= gap.since and not gap.event.cause:
            gap.event.update(cause=self._loss[1])  # at once, as the plugin may draw conclusions from the gap
        self.gaps.append(gap)
        if (silence := gap.bus_silence) and gap.overdue and silence not in self._before_silence:
            streams = self._traffic.streams()
            heard = {s.device for s in streams if self._traffic.latest(s).times[-1] > silence.start - _RECENT}
            self._before_silence[silence] = sleep.management(self._traffic, silence.start), heard

    def add(self, event: Event) -> bool:
        """Note any other finding. True if it can bear on a gap."""
        if event.kind == "frames_dropped" and not event.details.get("inferred"):
            self.lost(event)
        elif event.kind == "power_failure" and event.node is not None:
            self._dip(event)
        elif event.kind in ("bus_error", "error_passive", "bus_off"):
            self._errors.append(event)
        elif event.kind == "bus_flood" or (has_role(event, Role.STOP) and event.finding is not findings.ASLEEP):
            self._reasons.append(event)
        elif event.kind in (*_RETURNS, "stale_data"):
            self._effects.append(event)
        else:
            return False
        return True

    def _dip(self, event: Event) -> None:
        """Devices that lose their supply together share it."""
        self._dips = [dip for dip in self._dips if event.time - dip.time <= ALONG // 2] + [event]
        first, devices = self._dips[0], {(dip.protocol, dip.node or 0): dip for dip in self._dips}
        if len(devices) >= 3:
            names = [self._tracker.node_name(node, protocol=protocol) for protocol, node in devices]
            values: dict[str, Any] = {"names": names, "spread_ms": (event.time - first.time) / MS}
            root = first.cause
            if not root or root.finding is not findings.SHARED_SUPPLY:
                place: dict[str, Any] = {"time": first.time, "frame": first.frame, "protocol": first.protocol}
                root = findings.SHARED_SUPPLY.begin(self._tracker, inferred=True, **place, **values)
                root.close(time=first.time)
            root.update(severity=first.severity, **values)
            for dip in self._dips:
                dip.update(cause=dip.cause or root)

    def review(self, *, final: bool = False) -> None:
        self._stale_roots, self._roots, self._final = self._roots, {}, final
        wanted: dict[Event, Event] = {}
        self._wanted, open_gaps = wanted, []
        for gap in self.gaps:
            gap.reviewed = True
            if not gap.event.withdrawn and gap.event.cause is self._links.get(gap.event):
                if reason := self._reason(gap):
                    wanted[gap.event] = reason
                else:
                    open_gaps.append(gap)
        outages = group(open_gaps, self._is_alone)
        for outage in outages:
            self._face(outage)
        for event, link in self._links.items():
            if event.cause is link:
                event.cause = None
        for event, cause in wanted.items():
            if event.cause is None:
                event.update(cause=cause)
        for event in self._links.keys() - wanted.keys():
            event.update()
        self._links = {event: cause for event, cause in wanted.items() if event.cause is cause}
        for root in self._stale_roots.values():
            root.end = None
            root.withdraw()
            self.outages.pop(root, None)
        self._retire(outages, final)

    def _retire(self, outages: list[Outage], everything: bool) -> None:
        """Let go of what has long been over."""
        horizon = NEVER + 1 if everything or len(self.gaps) > _MOST_GAPS else self._tracker.now - _KEPT
        live: set[Event] = {gap.event for gap in self.gaps if gap.end >= horizon}
        going = [o for o in outages if o.end >= horizon or any(gap.event in live for gap in _members(o))]
        live.update(gap.event for outage in going for gap in _members(outage))
        keep = {part for outage in going for part in (outage, *outage.parts)}
        for key, root in list(self._roots.items()):
            if self.outages[root] in keep:
                live.add(root)
            else:
                del self._roots[key]
                end, root.end = root.end, None
                if end is not None:
                    root.close(time=end)
        self.gaps = [gap for gap in self.gaps if gap.event in live]
        self._links = {event: cause for event, cause in self._links.items() if cause in live or event in live}
        silences = {gap.bus_silence for gap in self.gaps}
        self._before_silence = {s: facts for s, facts in self._before_silence.items() if s in silences}

    def _reason(self, gap: Gap) -> Event | None:
        for reason in reversed(self._reasons):
            if reason.withdrawn or reason is gap.event:
                continue
            if reason.kind == "bus_flood":
                if gap.missed_in(reason.time, reason.end) and gap.end <= (reason.end or NEVER) + RUN_DOWN + gap.period:
                    return reason
            elif reason.node in (None, gap.event.node) and gap.missed_in(reason.time - ALONG, reason.time + RUN_DOWN):
                return reason
        return None

    def _is_alone(self, device: Device, silence: Silence) -> bool:
        gone = {gap.device for gap in self.gaps if gap.device_silence and gap.end > silence.start}
        return self._before_silence[silence][1] <= {device, None, *gone}

    def _face(self, outage: Outage) -> Event:
        """The finding that stands for the outage, made the cause of the rest."""
        overdue = outage.overdue()
        beats = [gap.event for gap in overdue if gap.event.kind == "heartbeat_lost"]
        if outage.of == "device" and (beats or len(overdue) == 1):
            face = (beats or [overdue[0].event])[0]
        elif outage.of == "message":
            face = overdue[0].event
        else:
            face = self._root(outage, overdue)
        self.outages[face] = outage
        members = [gap.event for gap in outage.gaps] + [self._face(part) for part in outage.parts]
        self._wanted |= {event: face for event in members if event is not face}
        if outage.of != "message":
            self._link_effects(outage, face, {gap.device for gap in overdue})
        if outage.of != "bus" and outage.end != NEVER and all(gap.learned for gap in overdue):
            self._link_switching_on(outage, face)
        return face

    def _link_switching_on(self, outage: Outage, face: Event) -> None:
        """Several devices that join as a message pauses show a change of mode, in which it is not sent."""
        start, stop = max(outage.start - ALONG, self._tracker.started + _SETTLED), outage.overdue()[0].due + ALONG
        joined = sorted(time for time in self._traffic.beginnings() if start <= time <= min(stop, outage.end))
        if len(joined) >= 3 and len(outage.overdue()) < len(joined) and face.kind == "cycle_gap":
            if joined[0] not in self._switched_on:
                values: dict[str, Any] = {"devices": len(joined), "spread_ms": (joined[-1] - joined[0]) / MS}
                event = findings.SWITCHED_ON.begin(
                    self._tracker, time=joined[0], protocol="can", inferred=True, **values
                )
                event.close(time=joined[0])
                self._switched_on[joined[0]] = event
            self._wanted[face] = self._switched_on[joined[0]]

    def _link_effects(self, outage: Outage, face: Event, devices: set[Device | None]) -> None:
        """A device announces itself on coming back, and a gateway goes on with the last values of one that has gone."""
        for event in self._effects:
            if event.kind in _RETURNS:
                if (event.protocol, event.node) in devices and outage.start < event.time <= outage.end + RUN_DOWN:
                    self._wanted[event] = face
            elif outage.start - ALONG <= event.time <= max(p.start for p in (outage, *outage.parts)) + ALONG:
                self._wanted[event] = face

    def _root(self, outage: Outage, overdue: list[Gap]) -> Event:
        tracker, over = self._tracker, outage.end != NEVER
        first = min((gap.event for gap in overdue), key=lambda event: (event.time, event.number))
        values: dict[str, Any] = {"lasted_ms": (min(outage.end, tracker.now) - outage.start) / MS}
        values |= {"to_the_end": not over and self._final, "inferred": outage.of not in ("bus", "device")}
        finding, severity, cause = self._describe(outage, overdue, values)
        protocol, node = outage.device or ("can", None)
        if outage.of == "messages" and len({gap.device for gap in overdue}) == 1:
            protocol, node = overdue[0].device or ("can", None)
        values = {name: value for name, value in values.items() if name in finding.values}
        key = finding, outage.silence or first
        if root := self._stale_roots.pop(key, None):
            root.time, root.frame = first.time, first.frame
            root.update(severity=severity, **values)
        else:
            place: dict[str, Any] = {"time": first.time, "frame": first.frame, "protocol": protocol, "node": node}
            root = finding.begin(tracker, severity=severity, **place, **values)
        # It is closed only when retired, since more may yet prove to be part of it.
        root.end, root._end_shift = max(outage.end, root.time) if over else None, root._shift
        self._roots[key] = root
        if cause:
            self._wanted[root] = cause
        return root

    def _describe(
        self, outage: Outage, overdue: list[Gap], values: dict[str, Any]
    ) -> tuple[Finding, Severity, Event | None]:
        values["messages"] = len(overdue)
        if outage.of == "device":
            # A learned period alone makes no error. This does: it was asked in vain, or dropped out of running traffic.
            asked = any(not gap.overdue and not has_role(gap.event, Role.PROBE) for gap in outage.gaps)
            away = outage.end - outage.start if outage.end != NEVER else 0
            lost = away >= (RUN_DOWN if all(gap.learned for gap in overdue) else ALONG)
            return findings.DEVICE_SILENT, "error" if asked or lost else "warning", None
        if outage.of == "messages":
            values["ids"] = [self._name(gap) for gap in overdue]
            values["nameless"] = not any(gap.device for gap in overdue)
            return findings.STOPPED_TOGETHER, "warning", None
        silences = [part for part in (outage, *outage.parts) if part.of == "bus" and part.silence]
        management = next(
            (name for part in silences if part.silence and (name := self._before_silence[part.silence][0])), None
        )
        if management:
            values["management"] = management
            return findings.ASLEEP, "info", None
        if outage.of == "machine":
            devices = {gap.device for part in outage.parts if part.silence for gap in part.gaps if gap.device}
            gone = {gap.device for gap in overdue if gap.device_silence and gap.device_silence.end is None}
            leader = outage.parts[0]
            values |= {"devices": len(devices), "came_back": len(devices - gone)}
            values["spread_ms"] = (outage.parts[-1].start - outage.start) / MS
            protocol, node = leader.device or (None, 0)
            values["first"] = (
                self._tracker.node_name(node, protocol=protocol) if protocol else self._name(leader.gaps[0])
            )
            return findings.SWITCHED_OFF, "warning", None
        cause = self._wire_fault(outage)
        said = Counter(gap.counter for gap in overdue if gap.counter)
        if not cause and said["skipped"] >= max(2, 0.7 * said.total()):
            return findings.PAUSED, "warning", None
        expired = any(gap.event.severity == "error" and not gap.learned for gap in overdue)
        values["explained"] = bool(cause)
        values["still_missing"] = sum(gap.end == NEVER for gap in overdue) if outage.end != NEVER and self._final else 0
        return findings.BUS_SILENT, "error" if cause or expired else "warning", cause

    def _wire_fault(self, outage: Outage) -> Event | None:
        """What the controller said as the bus stopped. An odd error frame comes with any switching off or on."""
        found = [
            event
            for event in self._errors
            if event.time <= min(outage.end, outage.start + ALONG) and (event.end or NEVER) >= outage.start
            if event.kind != "bus_error" or event.count > _FEW_ERRORS
        ]
        return max(found, key=lambda event: (event.kind == "bus_off", event.number), default=None)

    def _name(self, gap: Gap) -> str:
        return self._traffic[gap.key].name if gap.key else str(gap.event.details.get("subject", gap.event.kind))


def _members(outage: Outage) -> list[Gap]:
    return [gap for part in (outage, *outage.parts) for gap in part.gaps]
