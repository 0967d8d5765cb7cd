"""The findings of a good recording, which are no news in another."""

from __future__ import annotations

import json
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from busscope.comparing.profile import Profile
from busscope.dissect.records import SEVERITIES
from busscope.engine.judging.incidents import LATE
from busscope.engine.results import EventRow
from busscope.findings.incidents import RECORDING, details_of, rows_of
from busscope.words import SECOND

_LONGER, _OFTENER, _BRIEF = 4, 10, SECOND // 10
_FOREVER = 1 << 62
_OWN = (*RECORDING, "plugin_error", "check_failed", "deviation")
"""A baseline excuses neither a broken recording nor a broken rule of the user's."""
_CIRCUMSTANCES = {
    *("occurrences", "repeats", "repeat_of", "set_aside", "inferred", "cause_inferred", "counter", "to_the_end"),
    *("active_at_start", "lamps", "status", "learned", "expected", "messages", "came_back", "still_missing", "first"),
    *("devices", "per_second", "starved", "vendor_data", "error_register"),
}
"""Details that say how it went this time, not what it is about."""


@lru_cache(16_384)
def _subject(details: str) -> str:
    values = details_of(details)
    named = {k: v for k, v in values.items() if k not in _CIRCUMSTANCES and v is not None and not isinstance(v, float)}
    return json.dumps(named, sort_keys=True)


def _key(row: EventRow, channels: Mapping[str, str]) -> Hashable:
    """Equal for the same finding in any recording. `channels` gives the good recording's names."""
    subject, measured = _subject(row.details), any(isinstance(v, float) for v in details_of(row.details).values())
    place = channels.get(row.channel or "", row.channel), row.protocol, row.node
    return place, row.kind, subject if subject != "{}" or measured else row.summary


@dataclass(slots=True)
class _Habit:
    severity: int = 1
    longest: int = 0
    count: int = 0


class Habits:
    def __init__(self) -> None:
        self._known: dict[Hashable, _Habit] = {}

    def add(self, summary: Mapping[str, Any], channels: Mapping[str, str], kinds: Collection[str] = ()) -> None:
        """A symptom is no habit: that a message stops at key-off does not excuse its stopping alone."""
        end = round((summary["duration_s"] or 0) * SECOND)
        for row in (row for row in rows_of(summary) if not kinds or row.kind in kinds):
            if row.kind not in _OWN and (row.severity != "info" or row.cause is None):
                habit = self._known.setdefault(_key(row, channels), _Habit())
                habit.severity = max(habit.severity, SEVERITIES.index(row.severity))
                habit.count += row.count + details_of(row.details).get("repeats", 0)
                standing = row.end is None and row.kind not in (*LATE, "bus_silent") and row.severity != "info"
                habit.longest = max(habit.longest, _FOREVER if standing else _lasted(row, end))

    def usual(self, rows: Iterable[EventRow], good: Profile, bad: Profile, channels: Mapping[str, str]) -> set[int]:
        """The alarms that are no graver than a habit: no more severe, not far longer, and not far more frequent."""
        end = max((bus.end for bus in bad.values()), default=0)
        lengths = [max((bus.awake for bus in profile.values()), default=0) for profile in (good, bad)]
        scale, found = max(lengths[1] / max(lengths[0], 1), 1), set()
        for row in rows:
            if row.severity != "info" and (habit := self._known.get(_key(row, channels))):
                count = row.count + details_of(row.details).get("repeats", 0)
                brief = row.count > 1 or _lasted(row, end) <= max(_LONGER * habit.longest, _BRIEF)
                if (
                    brief
                    and count <= _OFTENER * habit.count * scale
                    and SEVERITIES.index(row.severity) <= habit.severity
                ):
                    found.add(row.event)
        return found


def _lasted(row: EventRow, end: int) -> int:
    return (end if row.end is None else row.end) - row.time
