"""Finds ECUs that ignore requests which are not padded to 8 bytes, as ISO 15765-4 tells them to."""

from __future__ import annotations

from collections import Counter

from busscope.dissect import Event, Frame, Tracker, hex_id
from busscope_plugins.isotp import findings
from busscope_plugins.isotp.addressing import is_standard


class Padding:
    """Requests are known by their last frame, and compared with others on the same id."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._padded: Counter[int] = Counter()
        """How many padded requests were answered in a row; -1 if the latest was not."""
        self._irrelevant: set[int] = set()
        self._events: dict[int, Event] = {}

    def answered(self, request: Frame) -> None:
        event = self._events.get(request.id)
        if len(request.data) < 8:
            self._irrelevant.add(request.id)
            if event:
                self._events.pop(request.id).withdraw()
            return
        self._padded[request.id] = max(self._padded[request.id], 0) + 1
        if event:
            event.update(severity="warning", padded=self._padded[request.id])
            event.close()

    def unanswered(self, request: Frame, node: int | None) -> Event | None:
        """The finding that explains the silence, if there is one."""
        padded, event = self._padded[request.id], self._events.get(request.id)
        if len(request.data) >= 8:
            self._padded[request.id] = -1
        if len(request.data) >= 8 or padded < 0 or request.id in self._irrelevant:
            return None
        if event and event.end is None:
            event.update(count=event.count + 1)
            return event
        event = self._events[request.id] = findings.UNPADDED.begin(
            self._tracker,
            node=node,
            frame=request,
            time=request.time,
            severity=None if padded or is_standard(request.id) else "info",
            can_id=hex_id(request.id, request.extended),
            padded=padded or None,
        )
        return event
