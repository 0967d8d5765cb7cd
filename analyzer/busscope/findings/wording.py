"""The words that the terminal report, the page and the timeline share."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from busscope.engine.results import EventRow
from busscope.findings.incidents import Incident
from busscope.words import SECOND, counted, duration, hex_id

Place = Callable[[int, int | None], str]
"""Spells where a time lies, or in a log without times, a frame."""
MARKS = {"info": "•", "warning": "▲", "error": "✖"}
_STATED_DURATION = {"lasted_ms", "missing_ms", "silent"}


class Entry(NamedTuple):
    """A line of an incident. `role` is empty for its lead."""

    role: str
    finding: EventRow
    remark: str = ""


def place_in(summary: dict[str, Any]) -> Place:
    """For the rows of `rows_of(summary)`."""
    if summary["start"]:
        return lambda time, frame: f"{time / SECOND:.3f} s"
    return lambda time, frame: "" if frame is None else f"frame {frame}"


def outline(incident: Incident, place: Place, kinds: int | None = 3) -> Iterator[Entry]:
    """The lead, its causes, and a line for each of the first `kinds` of the rest; with None, for every finding."""
    yield Entry("", incident.lead, _extent(incident, place))
    yield from (Entry("cause", cause) for cause in incident.causes)
    for alike in incident.others_by_kind()[:kinds]:
        if kinds is None or len(alike) < 3:
            yield from (Entry("also", row) for row in alike)
        else:
            yield Entry("also", alike[0], f"and {len(alike) - 1:,} more {alike[0].kind}")


def _extent(incident: Incident, place: Place) -> str:
    """How long and how often, as far as the sentence does not say."""
    lead, parts = incident.lead, []
    if lead.protocol is None:  # about the recording, and counted in its summary
        return ""
    stated = not _STATED_DURATION.isdisjoint(json.loads(lead.details))
    if incident.count > 1:
        last = (incident.repeats or [incident])[-1].lead
        until = place(last.time if incident.repeats else last.end or last.time, last.frame)
        parts.append(f"×{incident.count:,}" + (f" until {until}" if until != place(lead.time, lead.frame) else ""))
    elif lead.end is not None and lead.end > lead.time and not stated:
        parts.append(f"lasted {duration(lead.end - lead.time)}")
    if any(each.lead.end is None for each in (incident, *incident.repeats)) and not (stated and lead.end is None):
        parts.append("not cleared by the end")
    return ", ".join(parts)


def verdict(summary: dict[str, Any]) -> str:
    """The outcome in a few words."""
    counts = summary["counts"]
    parts = [counted(counts[severity], severity) for severity in ("error", "warning") if counts[severity]]
    if parts:
        return " and ".join(parts)
    return "No problems found" if summary["frames"] else "No frames to judge"


def overview(summary: dict[str, Any]) -> str:
    """What was read."""
    logs = ", ".join(f"{log['name']} ({log['format']})" for log in summary["logs"][:4])
    logs += f" and {len(summary['logs']) - 4} more" if len(summary["logs"]) > 4 else ""
    text = f"{logs}: {counted(summary['frames'], 'frame')}"
    if summary["start"]:
        text += f" in {duration(summary['duration_s'] * SECOND)}"
        if not summary["start"].startswith("1970"):
            text += f" from {summary['start'][:19].replace('T', ' ')} UTC"
    return text + (f"; filter: {summary['filter']}" if summary.get("filter") else "")


def notes(summary: dict[str, Any]) -> list[str]:
    """The run's assumptions and doubts."""
    return [f"{log['name']}: {note}" for log in summary["logs"] for note in log["notes"]] + list(summary["notes"])


def unclaimed(summary: dict[str, Any]) -> list[tuple[str, int, list[str], str]]:
    """Channel, frame count, ids and hint, for each group of ids with the same hint."""
    groups: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for entry in summary["unclaimed"]:
        groups[entry["channel"], entry["hint"]].append(entry)
    return [
        (
            channel,
            sum(entry["frames"] for entry in entries),
            [hex_id(entry["id"], entry["extended"]) for entry in entries if entry["id"] is not None],
            hint,
        )
        for (channel, hint), entries in groups.items()
    ]


def statuses(operation: dict[str, Any]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in operation["statuses"].items())
