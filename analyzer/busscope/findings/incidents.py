"""Arranges findings as people read them: one entry per incident, with repeats folded."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from busscope.dissect.records import SEVERITIES
from busscope.engine.judging.incidents import leaders
from busscope.engine.results import EventRow, to_json
from busscope.words import SECOND


@dataclass(slots=True, eq=False)
class Incident:
    """Findings linked by cause. `lead` is the one that matters most; `causes` run from its own to the root."""

    lead: EventRow
    causes: list[EventRow]
    others: list[EventRow]
    repeats: list[Incident] = field(default_factory=list)

    @property
    def count(self) -> int:
        return sum(incident.lead.count for incident in (self, *self.repeats))

    def findings(self) -> Iterator[EventRow]:
        for incident in (self, *self.repeats):
            yield from (incident.lead, *incident.causes, *incident.others)

    def others_by_kind(self) -> list[list[EventRow]]:
        kinds: dict[str, list[EventRow]] = defaultdict(list)
        causes = {row.cause for row in self.others}
        # Of equal weight, a finding that explains others says more than they do.
        for row in sorted(self.others, key=lambda row: (_rank(row)[0], row.event not in causes, row.time)):
            kinds[row.kind].append(row)
        return list(kinds.values())


def incidents(rows: Iterable[EventRow]) -> list[Incident]:
    """Worst first, then by time."""
    by_number = {row.event: row for row in rows}
    new_leads = leaders(row for row in by_number.values() if row.incident not in by_number)  # a filter took theirs
    members: dict[Any, list[EventRow]] = defaultdict(list)
    for row in by_number.values():
        members[new_leads.get(row.event, row.incident)].append(row)
    folded: dict[Hashable, Incident] = {}
    for lead in sorted((by_number[number] for number in members), key=_rank):
        chain = [lead]
        while (cause := chain[-1].cause) in by_number:
            chain.append(by_number[cause])
        shown = {row.event for row in chain}
        incident = Incident(lead, chain[1:], [row for row in members[lead.event] if row.event not in shown])
        if (first := folded.setdefault(tuple(map(likeness, chain)), incident)) is not incident:
            first.repeats.append(incident)
    return list(folded.values())


def _rank(row: EventRow) -> tuple[int, ...]:
    return -SEVERITIES.index(row.severity), row.time, row.frame or 0


def likeness(row: EventRow) -> Hashable:
    """Equal for findings that say the same of the same device, measured values aside."""
    subject, measured = _subject(row.details)
    return row.code, row.kind, row.severity, row.channel, row.protocol, row.node, subject if measured else row.summary


@lru_cache(16_384)
def _subject(details: str) -> tuple[str, bool]:
    """The details that tell what a finding is about, and whether it has measured ones too."""
    values = json.loads(details)
    named = {key: value for key, value in values.items() if not isinstance(value, float) and key != "occurrences"}
    return repr(named), len(named) < len(values)


def rows_of(summary: Mapping[str, Any]) -> list[EventRow]:
    """A summary's findings, with times that count from the first frame."""
    rows = []
    for finding in summary["findings"]:
        time = round(finding["at_s"] * SECOND)
        end = None if finding["end"] is None else time + round(finding["duration_s"] * SECOND)
        values = finding | {"time": time, "end": end, "details": to_json(finding["details"])}
        rows.append(EventRow._make(map(values.get, EventRow._fields)))
    return rows
