"""Checks a signal route: every output must be what the manual's scaling makes of a recent input."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any

from busscope.dissect import MS, SECOND, Timer, Tracker
from busscope_plugins.axiomatic.account import Account
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.endpoints import SignalRoute
from busscope_plugins.axiomatic.findings import (
    CONSTANT_WRONG,
    DROPPED,
    MISMATCH,
    VALUE_DROPPED,
    VALUE_STUCK,
    VALUE_WRONG,
)
from busscope_plugins.axiomatic.ports import Sample
from busscope_plugins.axiomatic.recorded import Recorded

_SLOWEST_RATE = 60 * SECOND
"""The longest transmission rate that can be set (section 1.5.1)."""
_SLOWEST_ANSWER = 2 * SECOND


@dataclass(slots=True)
class _Value:
    """One value of the input, from when it first came to when it last did."""

    raw: float | None
    local: float
    expected: tuple[float, ...]
    """Empty if any output may follow."""
    first: Sample
    last: Sample
    last_but_one: int
    until: float = math.inf
    reported: int | None = None
    """The frame that its latest transaction began with."""


class SignalCheck:
    def __init__(self, tracker: Tracker, recorded: Recorded, causes: Causes, route: SignalRoute) -> None:
        self._tracker, self._recorded, self.route = tracker, recorded, route
        self._limit, self._skew = route.timing
        self._source, self._target = str(route.source), str(route.target)
        self.account = Account(tracker, causes, "forward_signal", route.name, route.target.port.channel)
        self._values: deque[_Value] = deque(maxlen=8192)
        self._output: tuple[int, float] | None = None
        self._delivered: float | None = None
        self._intervals: deque[int] = deque(maxlen=16)
        self._unexplained: deque[tuple[Sample, float, int]] = deque()
        self._owed: Timer | None = None
        self.inputs = self.outputs = 0
        self.usable = False
        """Whether any input had a value."""
        self.early: str | None = None
        """The first output that was too near the start of the log to be called wrong."""

    def received(self, sample: Sample, raw: float | None, _: int) -> None:
        self.inputs += 1
        self.usable |= raw is not None
        values = self._values
        if values and values[-1].raw == raw:
            value = values[-1]
            value.last_but_one, value.last = value.last.time, sample
        else:
            local = math.nan if raw is None else self.route.source.scaling.apply(raw)
            expected = self.route.expected(local) if math.isfinite(local) else ()
            value = _Value(raw, local, expected, sample, sample, sample.time)
            if values:
                values[-1].until = sample.time
            values.append(value)
            while values[0].until < sample.time - self._limit - self._skew - _SLOWEST_ANSWER:
                values.popleft()
        if self._owed is None and (wait := self._wait(value)) is not None:
            self._owed = self._tracker.at(sample.time + wait, partial(self._overdue, value, sample, wait))

    def _wait(self, value: _Value) -> int | None:
        """How long the output may take after this input; None if none need come."""
        period = self.route.period
        if not (value.expected and self.route.demanded):
            return None
        if period:
            return period + period // 10 + self._limit
        shown = self._output is not None and self.route.agrees(self._output[1], value.expected)
        if period == 0:
            early = shown and self._output and value.last.time - self._output[0] <= self._skew
            return None if early else self._limit
        if shown or self.route.target.port.protocol == "modbus":  # registers show only when somebody polls them
            return None
        regular = len(self._intervals) >= 3
        return self._limit + (max(self._intervals) * 5 // 2 if regular else _SLOWEST_RATE)

    def _overdue(self, value: _Value, sample: Sample, wait: int) -> None:
        self._owed = None
        if self.route.period is None and self._wait(self._values[-1]) is None:
            return  # the input went back to what the output shows

        def judge(recorded: bool) -> None:
            name, went_in = self.route.name, self._went_in(value)
            if recorded:
                self.account.failed(
                    VALUE_DROPPED,
                    name,
                    sample,
                    None,
                    sample.time + wait,
                    went_in=went_in,
                    place=self._target,
                    limit_ms=wait / MS,
                )
            else:
                self.account.unjudged(name, f"{name}: {went_in}", sample)

        self._recorded.ask(self.route.target.port.channel, sample.time, sample.time + wait, judge)

    def sent(self, sample: Sample, raw: float | None, fetched: int) -> None:
        raw = math.nan if raw is None else raw
        self.outputs += 1
        if self._owed:
            self._owed.cancel()
            self._owed = None
        if self._output:
            self._intervals.append(sample.time - self._output[0])
        self._output = sample.time, raw
        since = max(fetched, sample.time - _SLOWEST_ANSWER) - self._limit
        if self._values and not self._explain(sample, raw, since):
            # Its input may yet come, by another recorder's clock.
            self._unexplained.append((sample, raw, since))
            self._tracker.at(sample.time + self._skew, self._doubt)

    def _current(self, since: int) -> list[_Value]:
        """The input's values from `since` on, newest first."""
        values = []
        for value in reversed(self._values):
            if value.until < since:
                break
            values.append(value)
        return values

    def _explain(self, sample: Sample, raw: float, since: int) -> bool:
        route, values = self.route, self._current(since)
        if fitting := [value for value in values if route.agrees(raw, value.expected)]:
            value = min(fitting, key=lambda value: min(abs(raw - one) for one in value.expected))
            seen = value.first if value.reported is None else value.last
            if value.reported != seen.frame:
                value.reported = seen.frame
                summary = f"{route.name}: {self._went_in(value)} and came out as {_number(raw)} in {self._target}"
                self.account.forwarded(route.name, summary, seen, sample)
        elif not any(not value.expected or self._reset(value, sample, raw) for value in values):
            return False
        self._delivered = raw
        self.account.well(sample.time, DROPPED, MISMATCH)
        return True

    def _reset(self, value: _Value, sample: Sample, raw: float) -> bool:
        """Whether the input had been silent long enough to be zeroed (section 1.6), and `raw` is that zero."""
        route = self.route
        silence = max(min(value.until, sample.time) - value.last.time, value.last.time - value.last_but_one)
        if not route.reset or silence < route.reset - self._skew:
            return False
        return route.agrees(raw, route.expected(0) + route.expected(route.source.scaling.apply(0)))

    def _doubt(self) -> None:
        if not self._unexplained:  # the route was settled meanwhile
            return
        sample, raw, since = self._unexplained.popleft()
        if self._explain(sample, raw, since):
            return
        values = self._current(since)
        oldest = values[-1]
        if oldest.first.time > since:
            # It may stem from an input before the log began.
            self.early = self.early or f"{self._went_in(oldest)}, and {self._holds(oldest, raw, stale=False)}"
            return
        value = next(value for value in values if value.first.time <= sample.time)
        seen = value.last if value.last.time <= sample.time else value.first
        start = oldest.last.time if oldest.last.time <= since else min(oldest.last_but_one, since)
        judge = partial(self._judge, value, seen, sample, raw, raw == self._delivered)
        self._recorded.ask(self.route.source.port.channel, start, sample.time, judge)

    def _judge(self, value: _Value, seen: Sample, sent: Sample, raw: float, stale: bool, recorded: bool) -> None:
        if not recorded:
            return
        figures = {"input": value.local, "expected": value.expected[0], "output": raw}
        values: dict[str, Any] = {key: number for key, number in figures.items() if math.isfinite(number)}
        values |= {"went_in": self._went_in(value), "holds": self._holds(value, raw, stale)}
        self.account.failed(VALUE_STUCK if stale else VALUE_WRONG, self.route.name, seen, sent, sent.time, **values)

    def _holds(self, value: _Value, raw: float, stale: bool) -> str:
        right = value.expected[0]
        wanted = _number(right if self.route.target.field.floating or not math.isfinite(right) else round(right))
        verb, hint = ("still holds", "") if stale else ("holds", self._hint(raw, right))
        return f"{self._target} {verb} {_number(raw)} instead of {wanted}{hint}"

    def _hint(self, raw: float, right: float) -> str:
        field = self.route.target.field
        if not (math.isfinite(raw) and math.isfinite(right)):
            return ""
        if field.bits in (16, 32) and not field.floating:
            half = field.bits // 2
            whole = round(right) & (1 << field.bits) - 1
            if int(raw) & (1 << field.bits) - 1 == whole >> half | (whole & (1 << half) - 1) << half:
                return f" (its {'bytes' if half == 8 else 'words'} are swapped)"
        for factor in (2, 4, 8, 10, 100, 1000):
            if abs(right) >= 10 and abs(raw / factor - right) <= 1:
                return f" ({factor} times too large: check the resolution)"
            if abs(raw) >= 10 and abs(right / factor - raw) <= 1:
                return f" ({factor} times too small: check the resolution)"
        return ""

    def _went_in(self, value: _Value) -> str:
        amount = f"{_number(value.local)} {self.route.unit}".rstrip()
        return f"{amount} went in" + ("" if self._source in self.route.name else f" by {self._source}")

    def settle(self) -> None:
        """Nothing that is awaited can come any more."""
        while self._unexplained:
            self._doubt()
        self._values.clear()
        self._owed = self._output = self._delivered = None


class ConstantCheck(SignalCheck):
    def sent(self, sample: Sample, raw: float | None, fetched: int) -> None:
        route, constant = self.route, self.route.constant or 0.0
        self.inputs, self.outputs = 1, self.outputs + 1
        raw, value = (
            math.nan if raw is None else raw,
            _Value(None, constant, route.expected(constant), sample, sample, 0),
        )
        if not route.agrees(raw, value.expected):
            figures = {"input": constant, "expected": value.expected[0], "output": raw if math.isfinite(raw) else None}
            values: dict[str, Any] = {**figures, "holds": self._holds(value, raw, stale=False)}
            self.account.failed(CONSTANT_WRONG, route.name, sample, sample, sample.time, **values)
        elif raw != self._delivered:
            self.account.forwarded(route.name, f"{route.name}: {self._target} holds {_number(raw)}", sample, sample)
            self.account.well(sample.time, MISMATCH)
        self._delivered = raw


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) < 2**53 and value == int(value) else f"{value:.6g}"
