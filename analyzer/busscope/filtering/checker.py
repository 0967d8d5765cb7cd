"""Holds a recording to the project file's checks, and reports each failure as a finding."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from busscope.dissect import MS, SECOND, Finding, Tracker, counted, duration
from busscope.engine.context import Context
from busscope.engine.core import Engine
from busscope.engine.judging.incidents import REPORTED
from busscope.engine.part import Part
from busscope.engine.results import KEPT_EVENTS, EventRow, to_json
from busscope.engine.reviewer import FIRST_NUMBER, Reviewer
from busscope.filtering.checks import Check
from busscope.filtering.held import Held, Span

_CAUSES = (*REPORTED, "safe_state", "restart", "state_changed")
_FOLLOWS_WITHIN = SECOND


def _failed(device: str | None, check: str, when: str, lasted_ms: float | None, to_the_end: bool) -> str:
    """A check of the project file failed."""
    text = when if check == when else f"{check}: {when}"
    text += f" on {device}" if device else ""
    if not lasted_ms:
        return text
    span = duration(lasted_ms * MS)
    return f"{text} for the last {span} of the log" if to_the_end else f"{text} for {span}"


FAILED = Finding("failed", "check_failed", "warning", _failed)


@dataclass(slots=True)
class _Failure:
    number: int
    check: Check
    span: Span
    row: EventRow | None = None


class Checker(Reviewer):
    def __init__(self, engine: Engine, checks: Sequence[Check]) -> None:
        self._engine, self._held = engine, [Held(check) for check in checks]
        self._speaker = Tracker(Context(engine, engine.whole, None, "check"))
        names = [term.signal.name.casefold() for held in self._held for term in held.series if term.signal]
        self._signals = {*names, *(name.partition(".")[2] for name in names)}
        self._failures: list[_Failure] = []
        self._going: list[_Failure] = []
        self._count = 0
        self._ended = False

    def see(self, part: Part) -> None:
        whole, results = self._engine.whole, self._engine.results
        if len(part.batch):
            for piece in self._narrowed(part).pieces():
                signals, start = piece.signals(), piece.first - part.first
                for held in self._held:
                    held.read(piece, signals, whole.times[start : start + len(piece.batch)])
        found = [(n, held.check, span) for n, held in enumerate(self._held) for span in held.spans(self._now)]
        found.sort(key=lambda f: (f[2].start.clock + f[1].least, f[2].start.frame, f[0], repr(f[2].where)))
        for _, check, span in found:
            self._failures.append(_Failure(FIRST_NUMBER + self._count, check, span))
            self._going.append(self._failures[-1])
            self._count += 1
            if self._count % KEPT_EVENTS == 0 and self._count > KEPT_EVENTS:
                self._release(span.start.clock)
        if found or any(failure.span.end for failure in self._going):
            self._going = [failure for failure in self._going if not failure.span.end]
            results.reviewed()

    @property
    def _now(self) -> int:
        return self._engine.whole.clock.latest or 0

    def _narrowed(self, part: Part) -> Part:
        """With only the layouts that hold a signal of a check, so that no other is decoded."""
        table = part.fields
        wanted = np.array([*(name.casefold() in self._signals for name in part.catalog.signals.strings), False])
        before = np.append(0, np.cumsum(wanted[table.fields["signal"]]))
        return replace(
            part, layout=part.layout * (before[table.first + table.count] > before[table.first])[part.layout]
        )

    def _release(self, now: int) -> None:
        """Hand out the older failures that are over."""
        over = {f.number for f in self._failures[:-KEPT_EVENTS] if f.span.end and f.span.end.clock < now}
        self._engine.results.reviewed(final=over)
        self._failures = [failure for failure in self._failures if failure.number not in over]

    def finish(self) -> None:
        self._ended = True
        self._engine.results.reviewed()

    def revise(self, rows: list[EventRow]) -> list[EventRow]:
        """A failure that begins just after its device reports trouble is taken to follow from that."""
        troubles: defaultdict[tuple[object, ...], list[EventRow]] = defaultdict(list)
        for row in sorted((row for row in rows if row.kind in _CAUSES), key=attrgetter("time", "event")):
            if row.severity != "info" and row.node is not None:
                troubles[row.channel, row.protocol, row.node].append(row)
        own = []
        for failure in self._failures:
            row, earlier = failure.row or self._row(failure), troubles.get(failure.span.where, [])
            place = bisect_right(earlier, row.time, key=attrgetter("time"))
            if place and row.time - earlier[place - 1].time <= _FOLLOWS_WITHIN:
                row = self._row(failure, earlier[place - 1].event)
            own.append(row)
        return rows + own

    def _row(self, failure: _Failure, cause: int | None = None) -> EventRow:
        check, (_, protocol, node), start, end = failure.check, failure.span.where, failure.span.start, failure.span.end
        lasted = ((end.clock if end else self._now) - start.clock) / MS if end or self._ended else None
        details = {"check": check.name, "when": check.when.text, "lasted_ms": lasted}
        summary = FAILED.sentence(self._speaker, protocol=protocol, node=node, to_the_end=not end, **details)
        row = EventRow(
            *(failure.number, start.time, max(end.time, start.time) if end else None, *failure.span.where),
            *(FAILED.kind, check.severity, 1, start.frame, cause, summary),
            details=to_json(details if cause is None else details | {"cause_inferred": True}),
            code=f"check.{FAILED.name}",
        )
        if end and cause is None:
            failure.row = row
        return row

    def checked(self) -> Iterator[tuple[str, str]]:
        if count := sum(not self._obstacle(held) for held in self._held):
            yield "checks", f"{counted(count, 'check')} of the project file"

    def unchecked(self) -> Iterator[tuple[str, str, str | None]]:
        for held in self._held:
            if obstacle := self._obstacle(held):
                yield "checks", f"the check {held.check.name!r}, as {obstacle}", None

    def _obstacle(self, held: Held) -> str | None:
        for term, known in held.series.items():
            if not known:
                return f"{term.signal.name} was never seen" if term.signal else "none of its frames was seen"
        channels = {series.where[0] or "" for known in held.series.values() for series in known.values()}
        if held.check.least and not all(self._engine.buses[name].channel.timed for name in channels):
            return "the log has no times"
        return None
