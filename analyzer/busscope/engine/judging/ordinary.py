"""Gaps that prove harmless once the message is back."""

from __future__ import annotations

from busscope.dissect import MS, SECOND, Event, Tracker, Watchdog, duration
from busscope.engine.judging.outage import due, explain
from busscope.engine.judging.presence import Presence

_BLIP = 250 * MS
_BLIP_PERIODS = 4.5
_NEWCOMERS = 3
_ALONG = SECOND
_SETTLED = 10 * SECOND
"""Devices first heard later than this after the start of the log were not there at its start."""


class Ordinary:
    def __init__(self, tracker: Tracker, presence: Presence) -> None:
        self._tracker, self._presence = tracker, presence
        self._had_gap: set[int] = set()
        self._switched_on: Event | None = None

    def back(self, dog: Watchdog) -> None:
        gap = dog.event
        if gap is None or gap.cause or dog.period is None or gap.code != "can.cycle_gap":
            return
        first = dog.key not in self._had_gap
        self._had_gap.add(dog.key)
        if cause := self._switch_on(gap, dog.since):
            explain(gap, cause)
        elif first and self._tracker.now - dog.since <= min(_BLIP, _BLIP_PERIODS * dog.period):
            gap.update(severity="info")

    def _switch_on(self, gap: Event, since: int) -> Event | None:
        """Several devices that join as a message pauses show a change of mode, in which it is not sent."""
        tracker = self._tracker
        start, stop = max(since - _ALONG, tracker.started + _SETTLED), min(due(gap) + _ALONG, tracker.now)
        joined = self._presence.newcomers(start, stop)
        if len(joined) < _NEWCOMERS:
            return None
        if self._switched_on is None or not start <= self._switched_on.time <= stop:
            summary = (
                f"{len(joined)} devices joined the bus within {duration(joined[-1] - joined[0])}, "
                "as when the ignition goes on; some messages paused then"
            )
            self._switched_on = tracker.begin("restart", "info", summary, time=joined[0], protocol="can", inferred=True)
            self._switched_on.close(time=joined[0])
        return self._switched_on
