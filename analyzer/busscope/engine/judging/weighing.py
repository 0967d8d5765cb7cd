"""The last word on severity: what is ordinary here, or cannot be told from this recording, is set aside with a reason.

Nothing here changes a finding. The rulings are worked out afresh whenever rows are wanted, so more of the log can
revise them.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from busscope.batch import LOSSES
from busscope.dissect import MS, SECOND, Event, Role, Severity, Tracker
from busscope.engine.judging import findings, sleep
from busscope.engine.judging.gaps import NEVER, OVERDUE, Gap, has_role
from busscope.engine.judging.incidents import REPORTED
from busscope.engine.judging.outages import ALONG, RUN_DOWN, Outage
from busscope.engine.judging.quality import Quality
from busscope.engine.judging.traffic import Traffic

_BLIP = 250 * MS
_TOO_SOON = 500 * MS
_SHORT = 1500 * MS
_FEW_FRAMES = 7.5
_HICCUP = 100 * MS
_JOINED_LATE = 2 * SECOND
_VISIT = 30 * SECOND
_FOLDED = ("timeout", "rejected", "bus_error", "bus_overload", "stale_data", "id_conflict", "bus_flood")
_SWITCHING = (findings.SWITCHED_OFF, findings.BUS_SILENT)


class Ruling(NamedTuple):
    severity: Severity
    details: dict[str, Any]
    remark: str = ""
    """To end the sentence with."""


class Weighing:
    """One pass over the findings of a channel that are not final yet."""

    def __init__(
        self,
        tracker: Tracker,
        traffic: Traffic,
        quality: Quality,
        gaps: Mapping[Event, Gap],
        outages: Mapping[Event, Outage],
        answered_before: set[Event],
        at_wake_up: set[Event],
    ) -> None:
        self._tracker, self._traffic, self._quality = tracker, traffic, quality
        self._gaps, self._outages, self._answered_before = gaps, outages, answered_before
        self._at_wake_up = at_wake_up
        self._reasons: dict[Event, str | None] = {}
        self._doubted: set[Event] = set()
        self._switched = {gap.key for o in outages.values() if o.of == "machine" for gap in o.overdue() if gap.key}
        self._pauses: defaultdict[Hashable, list[Outage]] = defaultdict(list)
        for event, outage in outages.items():
            if not event.cause and not event.withdrawn:
                self._pauses[self._subject(event)].append(outage)
        alone = (outage.gaps[0] for outage in outages.values() if outage.of == "message" and outage.end != NEVER)
        closed = sorted((gap.end - gap.since) / gap.period for gap in alone if gap.period)
        self._usual_loss = max(8, 3 * closed[(len(closed) - 1) * 9 // 10] if len(closed) > 4 else 0)
        self._fickle = {
            gap.key: gap.end - gap.since for gap in reversed(gaps.values()) if gap.unproven and gap.end != NEVER
        }
        self._streams = traffic.streams() if outages else []
        self._firsts = sorted(s.first for s in self._streams if traffic.count(s.key) >= 4)
        self._management: set[int] | None = None

    def rulings(self, events: Iterable[Event]) -> dict[Event, Ruling]:
        events = [event for event in events if not event.withdrawn]
        self._explaining = {event.cause for event in events}
        rulings: dict[Event, Ruling] = {}
        leads: dict[Hashable, Event] = {}
        # A protocol's own proof of a conflict leads what timing only suggests.
        for event in sorted(events, key=lambda event: (event.finding is findings.TWO_SENDERS, event.time)):
            ruling = rulings[event] = Ruling(event.severity, *self._evidence(event))
            if event.severity == "info":
                continue
            if reason := self._reason(event):
                rulings[event] = Ruling("info", ruling.details | {"set_aside": reason}, ruling.remark)
            elif event.severity == "error" and event in self._gaps and event.cause and event.cause.kind in LOSSES:
                rulings[event] = Ruling(
                    "warning", ruling.details, "the log lost frames there, so it may have been sent"
                )
            elif event.severity == "warning" or event.kind == "id_conflict":
                lead = leads.setdefault(subject, event) if (subject := self._subject(event)) else event
                if lead is not event and not self._graver(event, lead):
                    _fold(rulings, event, lead)
                elif subject:
                    leads[subject] = event
        self._fold_hiccups(rulings)
        return rulings

    def _fold_hiccups(self, rulings: dict[Event, Ruling]) -> None:
        """Short pauses that follow close on each other are one disturbance."""
        lead = None
        for event, ruling in rulings.items():
            outage = self._outages.get(event)
            short = outage and outage.end != NEVER and self._length(outage) < _SHORT
            if short and ruling.severity == "warning" and event.kind != "heartbeat_lost" and not event.cause:
                if lead and event.time - lead.time <= 2 * _SHORT:
                    _fold(rulings, event, lead)
                else:
                    lead = event

    def _evidence(self, event: Event) -> tuple[dict[str, Any], str]:
        outage = self._outages.get(event)
        gaps = outage.overdue() if outage and outage.of != "machine" else []
        said = Counter(gap.counter for gap in gaps if gap.counter)
        if said and event.finding not in (findings.PAUSED, findings.ASLEEP):
            word, count = said.most_common(1)[0]
            if count > max(0.6 * said.total(), bool(outage and outage.of == "bus")):
                return {"counter": word}, findings.COUNTER_SAYS[word]
        return {}, ""

    def _subject(self, event: Event) -> Hashable:
        """The same for findings that repeat each other; None for those that stand alone."""
        if event.finding in _SWITCHING or event.finding is findings.PAUSED:
            return event.finding is findings.PAUSED, "switching"
        if outage := self._outages.get(event):
            fastest = min(outage.overdue(), key=lambda gap: (gap.period, gap.key or 0))
            if outage.of == "messages" and fastest.key in self._switched:
                return False, "switching"
            return outage.device or fastest.key or fastest.event.details.get("subject")
        if event.kind not in _FOLDED or (event.kind == "timeout" and event.since is None):
            return None
        place = event.kind, event.protocol, event.node
        if event.kind == "id_conflict":
            return place if event.node is not None else (place, event.time // RUN_DOWN)
        if event.kind == "rejected":
            return place, event.summary
        return place, event.code, event.details.get("id"), None if event.kind == "bus_error" else event.cause

    def _graver(self, event: Event, lead: Event) -> bool:
        """A repeat stands by itself if it is far longer or larger."""
        if event.kind == "id_conflict":
            return event.finding is not findings.TWO_SENDERS and (event.code, event.severity) != (
                lead.code,
                lead.severity,
            )
        if self._subject(event) == (False, "switching"):
            return False
        if event.kind == "bus_error":
            return event.count > 10 * lead.count or event in self._explaining
        if event in self._outages and lead in self._outages:
            return self._length(self._outages[event]) > 4 * self._length(self._outages[lead])
        return event in self._explaining

    def _length(self, outage: Outage) -> int:
        """Of the outage, or of its fastest message's gap if that is longer."""
        fastest = min(outage.overdue(), key=lambda gap: gap.period)
        return min(max(outage.end, fastest.end), self._tracker.now) - outage.start

    def _reason(self, event: Event) -> str | None:
        if event not in self._reasons:
            self._reasons[event] = None
            doubt = self._doubt(event)
            if doubt:
                self._doubted.add(event)
            self._reasons[event] = doubt or self._explained(event) or self._ordinary(event)
        return self._reasons[event]

    def _doubt(self, event: Event) -> str | None:
        """Why the recording cannot show this."""
        gap, outage, cause = self._gaps.get(event), self._outages.get(event), event.cause
        if gaps := outage.overdue() if outage else [gap] if gap else []:
            now, step = self._tracker.now, self._quality.resolution
            if step and all(min(gap.end, now) - gap.event.time < 2 * step for gap in gaps):
                return "the log's clock is too coarse to tell"
            chance = (gap.learned and min(gap.end, now) - gap.since <= self._usual_loss * gap.period for gap in gaps)
            if self._quality.lossy and 2 * sum(chance) > len(gaps):
                return "the logger loses frames"
        if cause and event.kind not in REPORTED and self._reason(cause) and cause in self._doubted:
            return self._reasons[cause]
        return None

    def _explained(self, event: Event) -> str | None:
        """A symptom is no alarm of its own, unless a declared watchdog has expired on a machine that was running."""
        gap, cause = self._gaps.get(event), event.cause
        if gap and gap.learned and not gap.reviewed and event.kind == "cycle_gap":
            return "it is too soon to tell"
        if cause is None:
            return None
        outage = self._outages.get(cause)
        stopped = has_role(cause, Role.STOP)
        wide = stopped or cause.kind in (*LOSSES, "bus_flood") or bool(outage and outage.of in ("bus", "machine"))
        machine = self._switching_off(event)
        if machine and event.kind == "safe_state":  # inferred, of a device that was itself switched off
            judged = any(gap.device == (event.protocol, event.node) for gap in machine.overdue())
        elif machine and (gap or event.kind == "stale_data"):
            judged = True
        elif event.kind == "cycle_gap" and (gap or event in self._outages):
            judged = wide or outage is not None or cause.finding is findings.SWITCHED_ON
        elif event.kind == "bus_silent":
            judged = event.severity == "warning" or stopped
        else:
            judged = wide and (event.kind in ("timeout", "stale_data") or bool(gap and (gap.learned or stopped)))
        return "its cause explains it" if judged else None

    def _switching_off(self, event: Event) -> Outage | None:
        """The machine's outage that the finding goes back to."""
        while event.cause:
            event = event.cause
        outage = self._outages.get(event)
        return outage if outage and outage.of == "machine" else None

    def _ordinary(self, event: Event) -> str | None:
        gap = self._gaps.get(event)
        if has_role(event, Role.PROBE) and event not in self._answered_before:
            return "a device is free to refuse or ignore such a question"
        silence = gap.bus_silence if gap and gap.device and not gap.overdue else None
        if gap and silence and silence.broken_by == gap.device and (silence.end or 0) - silence.start > ALONG:
            return "the recording paused, and the answer is its next frame"
        if event in self._at_wake_up and event.count <= 3 and event not in self._explaining:
            return "an odd error frame is usual as a bus wakes up"
        outage = self._outages.get(event)
        if outage and not event.cause and event.kind != "heartbeat_lost" and event.severity == "warning":
            return self._usual_pause(event, outage)
        return None

    def _usual_pause(self, event: Event, outage: Outage) -> str | None:
        gaps = outage.overdue()
        if not all(gap.learned for gap in gaps):
            return None
        pauses, length = self._pauses[self._subject(event)], self._length(outage)
        if outage.end == NEVER and length < _TOO_SOON and gaps[0].event.values.get("to_the_end"):
            return "the log ends too soon to tell"
        if outage.end != NEVER and length <= _BLIP and outage in pauses[: 4 if length <= _HICCUP else 1]:
            return "an odd short pause of a message with no declared period"
        if (
            outage.of in ("bus", "device")
            or not all(gap.key for gap in gaps)
            or any(p.of == "bus" for p in outage.parts)
        ):
            return None
        reasons = [reason for gap in gaps if (reason := self._by_chance(gap))]
        if len(reasons) >= len(gaps) - (outage.end != NEVER and len(gaps) > 1 and length < _SHORT):
            return reasons[0]
        streams = [self._traffic[gap.key] for gap in gaps if gap.key]
        if self._management is None:
            self._management = {stream.key for stream in sleep.autosar_ids(self._traffic)}
        if self._management.issuperset(stream.key for stream in streams):
            return "a node that is ready to sleep stops its network management message"
        return self._habit(outage, pauses) or self._phase(outage)

    def _by_chance(self, gap: Gap) -> str | None:
        """Why this gap of an id says little."""
        length = min(gap.end, self._tracker.now) - gap.since
        if length <= 4 * self._fickle.get(gap.key, 0):
            return "it is irregular, or had come too few times to be called cyclic"
        if gap.end != NEVER and length <= _FEW_FRAMES * gap.period and self._quality.skips_frames(gap.key or 0):
            return "single frames go missing here, so a few in a row may by chance"
        return "hardly any id is steady in this log" if gap.end != NEVER and self._quality.erratic else None

    def _habit(self, outage: Outage, pauses: list[Outage]) -> str | None:
        gap = outage.overdue()[0]
        stream, over = self._traffic[gap.key or 0], [pause for pause in pauses if pause.end != NEVER]
        longest = max((self._length(pause) for pause in over), default=0)
        if len(over) < 2 or outage.of != "message" or (outage.end == NEVER and self._length(outage) > 4 * longest):
            return None
        never_repeats = stream.repeated_at is None or stream.repeated_at >= self._tracker.upcoming
        if never_repeats and not any(pause.gaps[0].counter in ("skipped", "restarted") for pause in over):
            return "no payload repeats, so it is sent on change"
        if 2 * sum(map(self._length, pauses)) > self._tracker.now - stream.first:
            return "it is sent in bursts"
        return None

    def _phase(self, outage: Outage) -> str | None:
        """Messages of one phase of the machine's work: they begin within the log, or others take their place."""
        gaps = outage.overdue()
        streams = [self._traffic[gap.key or 0] for gap in gaps]
        first, last = min(stream.first for stream in streams), max(stream.first for stream in streams)
        relief = self._joined(outage.start - ALONG // 2, outage.start + 2 * ALONG)
        late = first - self._tracker.started > _JOINED_LATE
        if relief >= (len(gaps) / 2 if late else max(len(gaps), 2)):
            return "it belongs to a phase that ended as other messages began"
        alone = self._joined(first - ALONG // 4, last + ALONG // 4) <= 2 * len(gaps)
        return (
            "it came and went while the rest carried on" if late and alone and outage.start - first < _VISIT else None
        )

    def _joined(self, start: int, stop: int) -> int:
        """How many ids were first heard in that time."""
        start = max(start, self._tracker.started + _JOINED_LATE // 2)
        return max(bisect_right(self._firsts, stop) - bisect_left(self._firsts, start), 0)


def fold_across_channels(rulings: dict[Event, Ruling]) -> None:
    """A machine that is switched off falls silent on all its buses."""
    switched = [
        event for event, ruling in rulings.items() if event.finding in _SWITCHING and ruling.severity == "warning"
    ]
    switched.sort(key=lambda event: event.time - event._shift)
    for event in switched[1:]:
        if event.time - event._shift <= switched[0].time - switched[0]._shift + RUN_DOWN:
            _fold(rulings, event, switched[0])


def _fold(rulings: dict[Event, Ruling], event: Event, lead: Event) -> None:
    own, counted = rulings[event], rulings[lead].details
    counted["repeats"] = counted.get("repeats", 0) + event.count
    again = {"set_aside": "it repeats another finding", "repeat_of": lead.number}
    rulings[event] = Ruling("info", own.details | again, own.remark)


def flapping(outages: Mapping[Event, Outage]) -> int:
    """How many ids have paused twice or more, each time with at most one other."""
    alone = Counter(
        gap.key
        for outage in outages.values()
        if outage.of in ("message", "messages") and len(outage.gaps) <= 2 and outage.end != NEVER
        for gap in outage.gaps
        if gap.key and gap.event.kind in OVERDUE
    )
    return sum(count > 1 for count in alone.values())
