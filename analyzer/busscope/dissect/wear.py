"""Writes to a device's non-volatile memory, which lasts only so many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from busscope.dissect.finding import Finding
from busscope.dissect.frames import Frame
from busscope.dissect.records import Event
from busscope.dissect.tracker import Tracker
from busscope.words import MS, SECOND, duration, times

_HABIT = 20
"""So many writes, spread over `_SUSTAINED` or more, come from a program and not from a person."""
_SUSTAINED = 2 * SECOND
_MANY = 200
"""Fewer writes than this do no harm if they then stop."""
_STOPPED = 10
"""They have stopped after this many of their usual intervals."""
_MOST_PLACES = 4096
_ADVICE = "have the controller write it only when the value changes, and seldom"


def _written(device: str, setting: str, writes: int, lasts: int | None) -> str:
    """A value was written to non-volatile memory."""
    life = f"it lasts {lasts:,} writes" if lasts else "each write is saved to non-volatile memory"
    return f"{device}: {setting} written {times(writes)} in this log; {life}"


def _wearing(device: str, setting: str, writes: int, lasts: int | None, interval_ms: float | None) -> str:
    """Non-volatile memory is written again and again, which wears it out."""
    pace = ""
    if interval_ms:
        pace = f", and one write every {duration(interval_ms * MS)} "
        pace += f"uses that up in {duration(lasts * interval_ms * MS)}" if lasts else "wears it out"
    return f"{_written(device, setting, writes, lasts)}{pace}; {_ADVICE}"


def _worn(device: str, setting: str, writes: int, lasts: int | None) -> str:
    """Non-volatile memory was written more often than it lasts."""
    return f"{_written(device, setting, writes, lasts)} and may no longer hold its data; read it back, and {_ADVICE}"


@dataclass(slots=True)
class _Place:
    first: Frame
    last: int = 0
    writes: int = 0
    event: Event | None = None


class Wear:
    """One finding for each stored setting, from its write number `reported_from` on, with the count.

    Use it from handlers. `lasts` is the number of writes that the manual promises, if it names one. Add `FINDINGS` to
    the dissector's, and `config_changed` to its kinds; the last finding, a `protocol_violation`, needs `lasts`.
    """

    FINDINGS = (
        Finding("storage_written", "config_changed", "info", _written),
        Finding("storage_wearing", "config_changed", "warning", _wearing),
        Finding("storage_worn", "protocol_violation", "error", _worn),
    )

    def __init__(self, tracker: Tracker, lasts: int | None = None, *, reported_from: int = 3) -> None:
        self._tracker, self._lasts, self._reported_from = tracker, lasts, reported_from
        self._places: dict[tuple[int, str], _Place] = {}
        tracker._context.on_finish.append(self._finish)

    def written(self, node: int, setting: str, frame: Frame) -> None:
        """The node has confirmed, in `frame`, that it stored `setting`: `storage segment 3`."""
        if (place := self._places.get((node, setting))) is None:
            if len(self._places) >= _MOST_PLACES:
                return
            place = self._places[node, setting] = _Place(frame)
        place.writes, place.last = place.writes + 1, frame.time
        if place.writes < self._reported_from:
            return
        written, wearing, worn = self.FINDINGS
        event = place.event = place.event or written.begin(
            self._tracker,
            node=node,
            frame=place.first,
            time=place.first.time,
            setting=setting,
            writes=1,
            lasts=self._lasts,
        )
        span = place.last - place.first.time
        finding, values = written, dict[str, Any](writes=place.writes)
        if self._lasts and place.writes > self._lasts:
            finding = worn
        elif place.writes >= _MANY or (place.writes >= _HABIT and span >= _SUSTAINED):
            finding, values["interval_ms"] = wearing, span / (place.writes - 1) / MS or None
        if finding is not event.finding:
            event.become(finding, **values)
        event.update(count=place.writes, **values)

    def _finish(self) -> None:
        for place in self._places.values():
            if event := place.event:
                idle, interval = self._tracker.now - place.last, event.values.get("interval_ms")
                if interval and place.writes < _MANY and idle > max(_STOPPED * interval * MS, _SUSTAINED):
                    event.become(self.FINDINGS[0])
                event.close(time=place.last)
