"""Follows a module's status message: overloads, power failures, and clears that do not help (manual 4.3, 4.4)."""

from __future__ import annotations

from collections import deque
from typing import Any

from busscope.dissect import SECOND, Event, Frame, Tracker
from busscope_plugins.ioc002 import findings
from busscope_plugins.ioc002.messages import FLOATING, INPUT_NAMES, OUTPUT_NAMES, Status

RETRIP = 30 * SECOND
"""A trip this soon after a clear is taken to have the same cause (the manual gives no time; heat builds slowly)."""
_CLEARED_SOON = 2 * SECOND
HOT = 85
"""From this board temperature, in °C, a trip is put down to heat. The manual gives no limit."""


class Health:
    """One module's, from its latest start."""

    def __init__(self, tracker: Tracker, node: int, answer_timeout: int) -> None:
        self._tracker, self._node, self._answer_timeout = tracker, node, answer_timeout
        self.overload: Event | None = None
        self.power_failure: Event | None = None
        self._statuses: deque[Status] = deque(maxlen=3)
        self._latest: deque[Event] = deque(maxlen=8)
        self._began: dict[str, int] = {}
        """By kind, when the findings that were taken back began."""
        self._cleared_at: int | None = None
        """When an overload was cleared, until the outcome is known."""
        self._clears = 0
        """How many clears have been sent since then."""
        self._first_trip: Event | None = None
        """The overload that began the current run of clears and trips."""
        self._retrips = 0
        self._warning: Event | None = None

    def status(self, frame: Frame, status: Status, *, shared: bool) -> None:
        """`shared`: two modules take turns on this number, and the one that is worse off counts."""
        self._statuses.append(status)
        if shared:
            status = max(self._statuses, key=lambda each: (each.power_failure, each.overload))
        if status.power_failure and not self.power_failure:
            self._power_failed(frame, status)
        elif self.power_failure and not status.power_failure:
            self._power_back(status)
        if status.overload and not self.overload:
            self._trip(frame, status)
        elif self.overload and not status.overload:
            self._recovered(self.overload)
        elif self.overload and self._cleared_at is not None and not self.power_failure:
            self._retrip(frame)  # still tripped after a clear
        self._began.clear()
        health = "power_failure" if self.power_failure else "overload" if self.overload else "ok"
        self._tracker.state(self._node, "status", health)

    def _recovered(self, overload: Event) -> None:
        failure = overload.cause
        if (
            overload.finding is findings.OVERLOAD_LEFT
            and failure
            and self._tracker.now - (failure.end or 0) <= _CLEARED_SOON
        ):
            overload.become(findings.OVERLOAD_BY_SUPPLY)
        overload.close()
        self.overload = None

    def trouble_since(self, time: int) -> Event | None:
        """The first overload or power failure that has held at some moment since then."""
        return next((e for e in self._latest if not e.withdrawn and (e.end is None or e.end >= time)), None)

    def take_back(self, since: int) -> None:
        """The flags that came and went since then were those of two modules in turn."""
        for event in self._latest:
            if event.time >= since:
                event.withdraw()
                self._began.setdefault(event.kind, event.time)
        self.overload, self.power_failure = (
            event if event and not event.withdrawn else None for event in (self.overload, self.power_failure)
        )

    def clear(self, frame: Frame) -> None:
        now = self._tracker.now
        if not self._statuses:  # the overload may have begun before the log
            self._cleared_at = now
        if not self.overload or self.power_failure:
            return
        if self._cleared_at is not None and now - self._cleared_at >= self._answer_timeout:
            self._retrip(frame, self._clears, "stayed tripped")  # it would have reported a recovery
        if self._cleared_at is None:
            self._cleared_at, self._clears = now, 0
        self._clears += 1

    def end(self) -> None:
        for condition in filter(None, (self.overload, self.power_failure)):
            condition.close()

    def _power_failed(self, frame: Frame, status: Status) -> None:
        millivolts, self._cleared_at = status.supply_voltage, None
        self.power_failure = findings.POWER_FAILURE.begin(
            self._tracker,
            node=self._node,
            frame=frame,
            time=self._began.get("power_failure"),
            supply_mv=millivolts,
            volts=millivolts / 1000,
        )
        self._latest.append(self.power_failure)
        for output, input_ in zip(OUTPUT_NAMES.values(), INPUT_NAMES, strict=True):
            self._tracker.state(self._node, output, FLOATING, inferred=True, rests_on=self.power_failure)
            self._tracker.state(self._node, input_, "unknown", inferred=True, rests_on=self.power_failure)

    def _power_back(self, status: Status) -> None:
        failure, self.power_failure = self.power_failure, None
        if failure:
            failure.close()
        if status.overload and self.overload and self.overload.finding is findings.OVERLOAD_BY_SUPPLY:
            self.overload.become(findings.OVERLOAD_LEFT)
        for name in OUTPUT_NAMES.values():  # the manual does not say whether set-points survive
            self._tracker.state(self._node, name, "unknown", inferred=True, rests_on=failure)

    def _trip(self, frame: Frame, status: Status) -> None:
        sink, source = status.sink_current, status.source_current
        values: dict[str, Any] = {"sink_ma": sink, "source_ma": source, "temperature_c": status.temperature}
        if self.power_failure:
            finding = findings.OVERLOAD_BY_SUPPLY
        else:
            finding = findings.OVER_TEMPERATURE if status.temperature >= HOT else findings.OVERLOAD
            values |= {"side": "sink" if sink > source else "source", "amperes": max(sink, source) / 1000}
        values["time"] = self._began.get("overload")
        self.overload = finding.begin(self._tracker, node=self._node, frame=frame, cause=self.power_failure, **values)
        self._latest.append(self.overload)
        window = RETRIP if self._first_trip else self._answer_timeout
        if self._cleared_at is not None and self._tracker.now - self._cleared_at <= window and not self.power_failure:
            self._first_trip = self._first_trip or self.overload
            self._retrip(frame)
        else:
            self._first_trip, self._retrips, self._warning, self._cleared_at = self.overload, 0, None, None

    def _retrip(self, frame: Frame, clears: int = 1, outcome: str = "tripped again") -> None:
        self._cleared_at = None
        self._retrips += clears
        if self.overload:
            self.overload.update(cause=self._first_trip, clears=self._retrips, outcome=outcome)
        if self._warning:
            self._warning.update(clears=self._retrips)
        elif self._retrips >= 2:
            self._warning = findings.REPEATED_CLEARS.instant(
                self._tracker, node=self._node, frame=frame, cause=self._first_trip, fold=False, clears=self._retrips
            )
