"""How the checks report: a transaction for each item, a tally for each route, one event for a run of failures."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from busscope.dissect import MS, Event, Finding, Status, Tracker
from busscope_plugins.axiomatic.causes import PAUSE, Causes
from busscope_plugins.axiomatic.findings import LEAKED
from busscope_plugins.axiomatic.ports import Sample

_NAMED = 5


@dataclass(slots=True)
class _Run:
    event: Event
    subjects: list[str] = field(default_factory=list)
    cleared: int | None = None


class Account:
    """One route's results."""

    def __init__(self, tracker: Tracker, causes: Causes, operation: str, name: str, channel: str) -> None:
        self._tracker, self._causes = tracker, causes
        self._operation, self._name, self._channel = operation, name, channel
        self._runs: dict[str, _Run] = {}
        self._events: deque[Event] = deque(maxlen=1024)
        self._well: dict[str, int] = {}
        self._slowest = self._total = 0
        self.counts: Counter[str] = Counter()
        self.assumed: str | None = None
        """What the route rests on, if the user did not give it. Its failures are then warnings."""

    def forwarded(self, target: str, summary: str, seen: Sample, sent: Sample, data: bytes | None = None) -> None:
        latency = sent.time - seen.time
        self._slowest = max(self._slowest, latency) if self.counts["forwarded"] else latency
        self._total += latency
        self._causes.working(sent.time)
        self._write("forwarded", "ok", target, summary, seen, sent, data)

    def unjudged(self, target: str, summary: str, seen: Sample, data: bytes | None = None) -> None:
        self._write(
            "unjudged", "incomplete", target, f"{summary}; the log cannot tell what became of it", seen, None, data
        )

    def failed(
        self,
        finding: Finding,
        target: str,
        seen: Sample,
        sent: Sample | None,
        time: int,
        *,
        data: bytes | None = None,
        lasting: bool = True,
        **values: Any,
    ) -> Event:
        """Report a failure at `time`. If `lasting`, it holds until `well` is called. A `doubt` softens it."""
        doubt = values["doubt"] = values.get("doubt") or self.assumed
        kind, values = finding.kind, values | {"item": target, "route": self._name}
        summary = finding.sentence(self._tracker, **values)
        self._write(
            kind.removeprefix("route_"), "error" if sent else "timeout", target, summary, seen, sent, data, time
        )
        run = self._runs.get(kind)
        if run and run.cleared is not None and time - run.cleared >= PAUSE:
            self._close(kind)
            run = None
        if run is None:
            port = self._causes.port_on(self._channel)
            values |= {"frame": (sent or seen).frame, "channel": self._channel, "node": port and port.node}
            event = finding.begin(self._tracker, time=time, severity="warning" if doubt else None, **values)
            run = self._runs[kind] = _Run(event, [target])
            self._events.append(event)
        else:
            self._repeat(run, target)
            if not doubt and run.event.values["doubt"]:
                run.event.update(severity=finding.severity, doubt=None)
        if kind != LEAKED and not run.event.cause and run.event.count == 1:
            run.event.update(cause=self._causes.find(self._channel, time))
        if not (sent or doubt):
            self._causes.nothing_came(run.event, seen.time)
        run.cleared = None
        if not lasting:
            self._clear(kind, run, time)
        elif (well := self._well.get(kind, time)) > time:  # a failure is judged some time after it happened
            self._clear(kind, run, well)
        return run.event

    def _repeat(self, run: _Run, target: str) -> None:
        if target not in run.subjects and len(run.subjects) <= _NAMED:
            run.subjects.append(target)
            others = ", ".join(run.subjects[1:_NAMED]) + (" and others" if len(run.subjects) > _NAMED else "")
            run.event.update(others=others)
        run.event.update(count=run.event.count + 1)

    def doubt(self, why: str) -> None:
        """The failures may be the recording's fault."""
        for event in self._events:
            event.update(severity="warning", doubt=why)

    def well(self, time: int, *kinds: str) -> None:
        """The route was free of these failures at `time`."""
        for kind in kinds:
            self._well[kind] = time
            if (run := self._runs.get(kind)) and run.cleared is None:
                self._clear(kind, run, time)

    def _clear(self, kind: str, run: _Run, time: int) -> None:
        run.cleared = time
        self._tracker.at(self._tracker.now + 2 * PAUSE, partial(self._rested, kind, run, run.event.count))

    def _rested(self, kind: str, run: _Run, count: int) -> None:
        if self._runs.get(kind) is run and run.event.count == count:
            self._close(kind)

    def _close(self, kind: str) -> None:
        run = self._runs.pop(kind)
        run.event.close(time=run.cleared)

    def settle(self) -> None:
        for kind in [kind for kind, run in self._runs.items() if run.cleared is not None]:
            self._close(kind)

    def _write(
        self,
        outcome: str,
        status: Status,
        target: str,
        summary: str,
        seen: Sample,
        sent: Sample | None,
        data: bytes | None,
        end: int | None = None,
    ) -> None:
        self.counts[outcome] += 1
        frames = [seen.frame, sent.frame] if sent and sent != seen else [seen.frame]
        if sent:
            end = sent.time or None  # a log without times has no latencies
        self._tracker.transaction(
            self._operation,
            status,
            summary,
            frames,
            start=seen.time,
            end=end,
            target=target,
            data=data,
            channel=self._channel,
        )

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"route": self._name}
        figures |= {name: self.counts[name] for name in ("forwarded", "dropped", "mismatch", "leaked", "unjudged")}
        if count := self.counts["forwarded"]:
            figures |= {"mean_latency_ms": round(self._total / count / MS, 3), "max_latency_ms": self._slowest / MS}
        return figures
