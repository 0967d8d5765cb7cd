"""The summary of a run, gathered in bounded memory. `analyze --json` prints it and every report is drawn from it."""

from __future__ import annotations

import json
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import compress
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

from busscope import __version__
from busscope.dissect.evidence import Seen
from busscope.dissect.host import Where
from busscope.dissect.records import SEVERITIES, Transaction
from busscope.engine.core import Engine
from busscope.engine.keys import MAX_KEYS
from busscope.engine.part import Part
from busscope.engine.results import EventRow
from busscope.findings.coverage import coverage, judged_devices
from busscope.findings.incidents import MAX_TOLD, RECORDING, Story, likeness, rows_of
from busscope.findings.lanes import Lane, owners
from busscope.findings.wording import UNTIMED
from busscope.output.unmatched import unmatched
from busscope.words import EPOCH, SECOND, counted

if TYPE_CHECKING:
    from busscope.filtering import Filter

_Row = TypeVar("_Row", bound=tuple[Any, ...])
FORMAT_VERSION = 2
_OUTCOME = attrgetter("protocol", "operation", "status", "latency_ms")


@dataclass(slots=True)
class _Operation:
    statuses: Counter[str] = field(default_factory=Counter)
    latencies: Counter[float] = field(default_factory=Counter)
    """Rounded to three digits, which bounds their number."""

    def latency(self) -> dict[str, float] | None:
        total, seen, result = self.latencies.total(), 0, {}
        wanted = {"min": 1, "median": math.ceil(total / 2), "p95": math.ceil(total * 0.95), "max": total}
        for value, count in sorted(self.latencies.items()):
            seen += count
            result.update({name: value for name, rank in wanted.items() if seen - count < rank <= seen})
        return result or None


def iso(ns: int | None) -> str | None:
    """A time as ISO 8601 in UTC, to the microsecond."""
    if ns is None:
        return None
    return (EPOCH + timedelta(microseconds=ns // 1000)).isoformat(timespec="microseconds").replace("+00:00", "Z")


class Summary:
    """With a filter, it lists and judges only the findings, transactions and devices that the filter keeps."""

    def __init__(self, engine: Engine, narrow: Filter | None = None) -> None:
        self._engine, self._narrow = engine, narrow
        self._start: int | None = None
        self._end: int | None = None
        self._findings: dict[str, list[EventRow]] = {severity: [] for severity in SEVERITIES}
        self._listed: dict[str, set[Hashable]] = {severity: set() for severity in SEVERITIES}
        self._worst: dict[Lane, str] = {}
        self._unanswered: Counter[Where] = Counter()
        self._kinds: Counter[tuple[str, str]] = Counter()
        self._operations: defaultdict[tuple[str, str], _Operation] = defaultdict(_Operation)

    def add(self, part: Part) -> Part:
        if len(part.batch):
            self._start = int(part.batch.time[0]) if self._start is None else self._start
            self._end = int(part.batch.time[-1])
        for event in self.kept("events", part.events):
            self._kinds[event.severity, event.kind] += 1
            findings, listed = self._findings[event.severity], self._listed[event.severity]
            if len(findings) < 2 * MAX_TOLD and (len(findings) < MAX_TOLD or likeness(event) not in listed):
                findings.append(event)
                listed.add(likeness(event))
        for event in part.events:
            where = Lane(event.channel, event.protocol, event.node)
            if event.severity != "info" and self._worst.get(where) != "error":
                self._worst[where] = event.severity
        self._unanswered.update(
            (row.channel, row.protocol, row.node)
            for row in part.transactions.rows
            if row.latency_ms is None and len(row.frames) == 1 and row.status != "unsolicited"
        )
        for (protocol, name, status, latency), count in self._outcomes(part).items():
            operation = self._operations[protocol, name]
            operation.statuses[status] += count
            if latency is not None:
                operation.latencies[float(f"{latency:.3g}")] += count
        return part

    def _outcomes(self, part: Part) -> Counter[tuple[str, str, str, float | None]]:
        """How many of the transactions that the filter keeps have each protocol, operation, status and latency."""
        transactions = part.transactions
        masks: list[Any] = [slice(None)] * len(transactions.columns)
        rows: Iterable[Transaction] = transactions.rows
        if self._narrow and transactions:
            from busscope.output.tables import part_table

            mask = self._narrow.mask("transactions", part_table(part, "transactions"), origin=self._start or 0)
            sources = transactions.sources()
            rows, masks = compress(rows, mask[sources == 0]), [mask[sources == n + 1] for n in range(len(masks))]
        outcomes = Counter(map(_OUTCOME, rows))
        for columns, mask in zip(transactions.columns, masks, strict=True):
            for (protocol, operation), latency, count in columns.latencies(mask):
                outcomes[protocol, operation, "ok", latency] += count
        return outcomes

    def kept(self, name: str, rows: list[_Row]) -> list[_Row]:
        """The rows of table `name` that the filter keeps."""
        if self._narrow is None or not rows:
            return rows
        from busscope.output.tables import rows_table

        return list(compress(rows, self._narrow.mask(name, rows_table(name, rows), origin=self._start or 0)))

    def build(self, logs: list[dict[str, Any]]) -> dict[str, Any]:
        engine = self._engine
        counts = {s: sum(n for (severity, _), n in self._kinds.items() if severity == s) for s in reversed(SEVERITIES)}
        timed = any(bus.channel.timed for bus in engine.buses.values())
        clock = engine.whole.clock
        found = {severity for severity, kind in self._kinds if kind not in RECORDING}
        summary = {
            "busscope": __version__,
            "schema_version": FORMAT_VERSION,
            "verdict": next((severity for severity in ("error", "warning") if severity in found), "ok"),
            "logs": logs,
            "filter": self._narrow.text if self._narrow else None,
            "frames": engine.frames,
            "start": iso(self._start) if timed else None,
            "end": iso(self._end) if timed else None,
            "duration_s": ((clock.latest or 0) - clock.started) / SECOND if timed else None,
            "counts": counts,
            "kinds": [{"severity": s, "kind": kind, "events": n} for (s, kind), n in sorted(self._kinds.items())],
            "findings": [
                self._finding(event)
                for severity in reversed(SEVERITIES)
                for event in sorted(self._findings[severity], key=lambda event: (event.time, event.event))
            ],
            "devices": [],
            "transactions": [
                {"protocol": protocol, "operation": name, "count": operation.statuses.total()}
                | {"statuses": dict(operation.statuses.most_common()), "latency_ms": operation.latency()}
                for (protocol, name), operation in sorted(self._operations.items())
            ],
            "channels": [self._channel(name) for name in sorted(engine.buses)],
            "protocols": self._protocols(),
            "unclaimed": self._unclaimed(),
            "reports": self._reports(""),
            "notes": self._notes(),
        }
        summary["devices"] = self._devices(judged_devices(engine, summary, self._unanswered))
        return summary | {"incidents": Story(rows_of(summary)).describe(), "coverage": coverage(engine, summary)}

    def _devices(self, judged: dict[Where, bool]) -> list[dict[str, Any]]:
        devices, rows = [], self._engine.nodes()
        owner = owners(Lane(*row[:3]) for row in rows)
        worst = {owner(lane): severity for lane, severity in sorted(self._worst.items(), key=lambda e: e[1] == "error")}
        for row in self.kept("nodes", rows):
            details, where = json.loads(row.details), (row.channel, row.protocol, row.node)
            heard = where in judged and details.get("heard") is not False
            status = worst.get(Lane(*where)) or ("unheard" if not heard else "ok" if judged[where] else "unjudged")
            times = {"first_seen": iso(row.first_seen), "last_seen": iso(row.last_seen)}
            devices.append(row._asdict() | times | {"details": details, "heard": heard, "status": status})
        return devices

    def _finding(self, event: EventRow) -> dict[str, Any]:
        return event._asdict() | {
            "time": iso(event.time),
            "end": iso(event.end),
            "at_s": (event.time - (self._start or 0)) / SECOND,
            "duration_s": None if event.end is None else (event.end - event.time) / SECOND,
            "details": json.loads(event.details),
        }

    def _channel(self, name: str) -> dict[str, Any]:
        channel = self._engine.buses[name].channel
        return {"name": name, "timed": channel.timed, "bitrate": channel.bitrate, "reports": self._reports(name)}

    def _reports(self, channel: str) -> dict[str, Any]:
        reports: dict[str, Any] = {}
        for context in (self._engine.buses[channel] if channel else self._engine.whole).contexts:
            context.call(lambda context: reports.update({context.protocol: context.tracker.report()}), context)
        return {name: report for name, report in reports.items() if report}

    def _protocols(self) -> list[dict[str, Any]]:
        engine = self._engine
        found: dict[tuple[str, str], dict[str, Any]] = {}
        for key, seen in enumerate(engine.claims.seen):
            if seen.protocol and seen.claim:
                blank = {"channel": seen.channel, "protocol": seen.protocol, "ids": 0, "frames": 0, "evidence": {}}
                entry = found.setdefault((seen.channel, seen.protocol), blank)
                entry["ids"] += 1
                entry["frames"] += int(engine.counts.per_key[key] - engine.counts.unclaimed_per_key[key])
                entry["evidence"][seen.claim.reason] = entry["evidence"].get(seen.claim.reason, 0) + 1
        return [found[place] for place in sorted(found)]

    def _unclaimed(self) -> list[dict[str, Any]]:
        engine = self._engine
        return [
            {"channel": seen.channel, "id": None if seen.serial else seen.id, "extended": seen.extended}
            | {"frames": int(engine.counts.per_key[key]), "hint": self._hint(key, seen)}
            for key, seen in sorted(engine.claims.unclaimed.items(), key=lambda item: (item[1].channel, item[1].id))
        ]

    def _hint(self, key: int, seen: Seen) -> str:
        if rivals := self._engine.claims.contested.get(key):
            return f"fits {' and '.join(rivals)} equally well; choose with --protocol"
        if seen.serial:
            return "name the serial protocol with --protocol"
        hints: list[str | None] = []
        for dissector in self._engine.plugins.on(seen.channel, "hint"):
            self._engine.claims.ask(dissector, lambda asked: hints.append(asked.hint(seen)), dissector)
        return "; ".join(filter(None, hints)) or "a database that defines them (--dbc FILE) would decode them"

    def _notes(self) -> list[str]:
        engine = self._engine
        notes = list(engine.plugins.notes)
        if overflow := engine.lookahead.keys.overflow:
            notes.append(f"More than {MAX_KEYS - 1:,} distinct ids: {counted(overflow, 'frame')} were not classified")
        notes += unmatched(engine, self._narrow)
        if any(not bus.channel.timed for bus in engine.buses.values()):
            notes.append(UNTIMED)
        return notes
