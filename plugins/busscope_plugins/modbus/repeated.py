"""A fault of the line comes back with every poll, and is one finding for as long as it does."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

from busscope.dissect import SECOND, Event, Finding, Tracker

_OVER = 60 * SECOND
"""A fault that stays away for so long has ended."""


@dataclass(slots=True)
class _Run:
    event: Event
    last: int


class Repeated:
    """Findings with a value `times`, by node and by `key` or else their type."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._runs: dict[tuple[Hashable, int | None], _Run] = {}

    def add(
        self, finding: Finding, node: int | None, frame: int, *, key: Hashable = None, times: int = 1, **values: Any
    ) -> Event:
        tracker, place = self._tracker, (key or finding, node)
        if run := self._runs.get(place):
            times += run.event.count
            if run.event.finding is not finding:
                run.event.become(finding, **values)
            run.last = tracker.now
        else:
            event = finding.begin(tracker, node=node, frame=frame, times=times, **values)
            run = self._runs[place] = _Run(event, tracker.now)
            tracker.at(run.last + _OVER, partial(self._check, place, run))
        run.event.update(count=times, times=times)
        return run.event

    def take_back(self, finding: Finding, node: int | None, times: int, better: Event) -> None:
        """The latest `times` proved to be part of a `better` finding, which takes over their effects."""
        if not (times and (run := self._runs.get((finding, node)))):
            return
        if (left := run.event.count - times) > 0:
            run.event.update(count=left, times=left)
        else:
            del self._runs[finding, node]
            run.event.update(cause=better)
            run.event.withdraw()

    def _check(self, place: tuple[Hashable, int | None], run: _Run) -> None:
        if self._runs.get(place) is not run:
            return
        if run.last + _OVER > self._tracker.now:
            self._tracker.at(run.last + _OVER, partial(self._check, place, run))
        else:
            self._runs.pop(place).event.close(time=run.last)

    def close(self) -> None:
        for run in self._runs.values():
            run.event.close(time=run.last)
        self._runs.clear()
