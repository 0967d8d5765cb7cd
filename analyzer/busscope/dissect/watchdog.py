"""Deadlines on cyclic messages. Arrivals stay in arrays; only a gap reaches Python."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.dissect.cadence import Learning, Spread
from busscope.dissect.finding import Finding
from busscope.dissect.frames import Frames, sort_groups
from busscope.dissect.host import Timer
from busscope.dissect.records import Event, Overdue, Severity, draft
from busscope.dissect.tracker import Tracker
from busscope.words import MS, SECOND, duration

_NONE = np.zeros(0, np.int64)
_MAX_RUN = 4096
_MAX_KEYS = 1 << 15


class Subject(NamedTuple):
    """What a watchdog watches, for its findings. `text` starts a sentence: `Heartbeat of node 5`.

    The findings are on `node`; `protocol` is given if that is another plugin's.
    """

    text: str
    node: int | None = None
    protocol: str | None = None
    from_node: bool = True
    """False if the message is sent to `node`, so that its absence says nothing of that node."""
    key: int | None = None
    """The value of `Frames.key`, if the message is all the frames of one id. The finding then names the id."""


def _late(subject: str, expected: str, missing_ms: float | None, to_the_end: bool | None) -> str:
    """A cyclic message is overdue."""
    if missing_ms is None:
        return f"{subject} stopped ({expected})"
    span = duration(round(missing_ms * MS))
    return f"{subject} missing for {f'the last {span} of the log' if to_the_end else span} ({expected})"


@cache
def overdue_findings(kind: str) -> tuple[Finding, Finding]:
    """What watchdogs of `kind` report: a gap, and a message that keeps to a slower rate than it should."""
    values: dict[str, Any] = {"subject": str, "expected": str, "timeout_ms": float, "period_ms": float, "learned": bool}
    values |= {"to_node": bool, "id": int, "extended": bool, "missing_ms": float}
    slower = "{subject} comes every {interval_ms:ms} ({expected})"
    return (
        Finding(kind, kind, "warning", _late, unlisted="to_the_end", **values),
        Finding("slowed", kind, "warning", slower, unlisted="interval_ms", interval_ms=float, slowed=bool, **values),
    )


@dataclass(slots=True, eq=False)
class Watchdog:
    """The deadline of one key. Read it in handlers; change it through `Watchdogs`.

    `key` is `late` once `timeout` has passed without it. `period` is its cycle time where that is known, and `learned`
    says that it comes from the traffic.
    """

    key: int
    timeout: int | None
    period: int | None = None
    learned: bool = False
    late: bool = False
    since: int = 0
    """While late, and in `on_back`: when the wait began."""
    event: Event | None = None
    """The finding for the current or latest gap."""
    _spread: Spread = field(default_factory=Spread)
    _attempts: int = 0
    _run: list[int] = field(default_factory=list)
    _run_from: int = 0
    _longest_normal: int = 0
    _irregular: bool = False
    _unsteady: tuple[int, int, int] = (0, 0, 0)  # the count, sum and maximum of the intervals of unsteady runs
    _anchor: int | None = None  # the wait counts from here unless a frame numbered `_anchor_from` or later came
    _anchor_from: int = 0
    _last: tuple[int, int] | None = None
    _times: Array = field(default_factory=lambda: _NONE)
    _numbers: Array = field(default_factory=lambda: _NONE)
    _longest: int = 0
    _gaps: tuple[int, Array] | None = None
    _chain: list[tuple[Event, int, int]] = field(default_factory=list)
    _timer: Timer | None = None


class Watchdogs:
    """A family of deadlines, one per integer key, each reporting a gap as an event of `kind`.

    A key starts with `timeout` (a value, or a function of the key); if that is None it learns its period by `learning`,
    or stays idle until `set`. `period` gives instead the cycle time that a database declares; a message that keeps to
    a slower one is reported once and then learned. `subject` words the finding; where it gives None the key is paused
    with no finding. With `kind=None` only the callbacks run. `on_back` also runs when `pause` or `set` ends a gap.
    """

    def __init__(
        self,
        tracker: Tracker,
        kind: str | None,
        subject: Callable[[int], Subject | None] = lambda key: Subject(f"Message {key}"),
        *,
        severity: Severity = "warning",
        timeout: Callable[[int], int | None] | int | None = None,
        period: Callable[[int], int | None] | None = None,
        learning: Learning | None = None,
        on_late: Callable[[Watchdog], object] | None = None,
        on_back: Callable[[Watchdog], object] | None = None,
        on_learned: Callable[[Watchdog], object] | None = None,
    ) -> None:
        self._tracker = tracker
        self._context = context = tracker._context
        self._kind, self._subject, self._severity = kind, subject, severity
        self._timeout, self._period, self._learning = timeout, period, learning
        self._on_late, self._on_back, self._on_learned = on_late, on_back, on_learned
        self._dogs: dict[int, Watchdog] = {}
        self._fed: list[tuple[Frames, Array]] = []
        self._family = len(context.on_scanned) + 1
        context.on_scanned.append(self._start_batch)
        context.on_settled.append(self._end_batch)
        context.on_interrupt.append(self._interrupt)
        context.on_finish.append(self._finish)

    def __getitem__(self, key: int) -> Watchdog:
        if key not in self._dogs:
            timeout = self._timeout(key) if callable(self._timeout) else self._timeout
            if period := self._period(key) if self._period else None:
                timeout = round((self._learning or Learning()).patience(period))
            attempts = self._learning.attempts if self._learning and timeout is None else 0
            self._dogs[key] = Watchdog(key, timeout, period or None, _attempts=attempts)
        return self._dogs[key]

    def __iter__(self) -> Iterator[Watchdog]:
        """From a handler: the watchdogs that have been fed by now, in key order."""
        return iter([self._dogs[key] for key in sorted(self._dogs) if self.last_seen(key) is not None])

    def feed(self, frames: Frames, keys: Array | int = 0) -> None:
        """From `scan`: these frames arrived, each for its key."""
        if len(frames) and self._tracker.timed:
            self._fed.append((frames, np.broadcast_to(keys, len(frames))))

    def last_seen(self, key: int) -> int | None:
        """From a handler: when the key was last fed."""
        arrival = self._arrival(self._dogs[key]) if key in self._dogs else None
        return arrival[0] if arrival else None

    def timing(self, key: int) -> tuple[float, float] | None:
        """From `report`: the mean and standard deviation of the key's intervals, gaps left out."""
        return self._dogs[key]._spread.result() if key in self._dogs else None

    def set(self, key: int, timeout: int | None, *, period: int | None = None) -> None:
        """Give the key a known timeout, or None to stop watching. A wait that is running restarts now."""
        dog = self[key]
        dog.timeout, dog.period, dog.learned, dog._attempts = timeout, period, False, 0
        dog._run.clear()
        if timeout is None:
            self.pause(key)
        elif self._waiting_since(dog, self._arrived(dog)) is not None:
            self.expect(key)
        else:
            self._plan(dog)

    def expect(self, key: int) -> None:
        """Start the key's wait now, even if it was never fed."""
        dog = self[key]
        dog._anchor, dog._anchor_from = self._tracker.now, self._context.upcoming
        self._plan(dog)

    def pause(self, key: int) -> None:
        """The message is not due, for a known reason: wait for nothing until it next arrives. Ends a gap."""
        dog = self[key]
        dog._anchor, dog._anchor_from = None, self._context.upcoming
        self._restart_run(dog)
        if dog.late:
            self._end_gap(dog)
        self._plan(dog)

    def relearn(self, key: int) -> None:
        """The key's timing may have changed: learn it afresh."""
        dog = self[key]
        dog.timeout, dog.period, dog.learned = None, None, False
        dog._irregular, dog._unsteady = False, (0, 0, 0)
        dog._attempts = (self._learning or Learning()).attempts
        self.pause(key)

    def _start_batch(self) -> None:
        if fed := self._fed:
            self._fed = []
            keys, times, numbers = (
                np.concatenate(columns) if len(fed) > 1 else columns[0]
                for columns in zip(*((keys, frames.time, frames.number) for frames, keys in fed), strict=True)
            )
            if len(fed) > 1:
                order = numbers.argsort(kind="stable")
                keys, times, numbers = keys[order], times[order], numbers[order]
            order, starts = sort_groups(keys)
            times, numbers = times.take(order), numbers.take(order)
            waits = np.diff(times, prepend=times[0])
            waits[starts] = 0
            longest = np.maximum.reduceat(waits, starts).tolist()
            totals = np.add.reduceat(waits, starts).tolist()
            squares = np.add.reduceat(np.square(waits, dtype=np.float64), starts).tolist()
            bounds = [*starts.tolist(), len(order)]
            for n, key in enumerate(keys[order[starts]].tolist()):
                if key in self._dogs or len(self._dogs) < _MAX_KEYS:
                    dog, rows = self[key], slice(bounds[n], bounds[n + 1])
                    dog._times, dog._numbers, dog._longest = times[rows], numbers[rows], longest[n]
                    dog._spread.add(len(dog._times) - 1, totals[n], squares[n])
                    if dog._last:
                        dog._spread.add_one(int(dog._times[0]) - dog._last[0])
        horizon = self._context.horizon
        for dog in self._dogs.values():
            if len(dog._times) or (dog.timeout and dog._anchor is not None and dog._anchor + dog.timeout < horizon):
                self._plan(dog, 0)

    def _end_batch(self) -> None:
        for dog in self._dogs.values():
            if len(dog._times):
                dog._last = int(dog._times[-1]), int(dog._numbers[-1])
                if dog._last[1] >= dog._anchor_from:
                    dog._anchor = dog._last[0]
                if dog._attempts:
                    dog._run += dog._times[dog._numbers.searchsorted(dog._run_from) :].tolist()
                dog._times = dog._numbers = _NONE
                dog._gaps = None

    def _arrived(self, dog: Watchdog) -> int:
        """How many of the key's frames in this batch have come by now."""
        return bisect_left(dog._numbers.data, self._context.upcoming)

    def _arrival(self, dog: Watchdog) -> tuple[int, int] | None:
        done = self._arrived(dog)
        return (int(dog._times[done - 1]), int(dog._numbers[done - 1])) if done else dog._last

    @staticmethod
    def _waiting_since(dog: Watchdog, done: int) -> int | None:
        return int(dog._times[done - 1]) if done and dog._numbers[done - 1] >= dog._anchor_from else dog._anchor

    def _plan(self, dog: Watchdog, done: int | None = None) -> None:
        """Schedule the next thing that happens to the key within this batch, if anything does."""
        if dog._timer:
            dog._timer.cancel()
            dog._timer = None
        if dog.late:
            self._on_arrival(dog, int(dog._numbers.searchsorted(dog._run_from)), self._back)
        elif dog._attempts:
            self._plan_learning(dog)
        elif dog.timeout:
            start = self._next_long_wait(dog, dog.timeout, self._arrived(dog) if done is None else done)
            if start is not None and start + dog.timeout < self._context.horizon:
                handler = partial(self._late, dog, start)
                dog._timer = self._context.at(start + dog.timeout, handler, (self._family, dog.key))

    def _next_long_wait(self, dog: Watchdog, timeout: int, done: int) -> int | None:
        times, start = dog._times, self._waiting_since(dog, done)
        if done == len(times) or (start is not None and times[done] - start > timeout):
            return start
        if dog._longest > timeout:
            if dog._gaps is None or dog._gaps[0] != timeout:
                dog._gaps = timeout, np.flatnonzero(np.diff(times) > timeout)
            gaps = dog._gaps[1]
            if (n := gaps.searchsorted(done)) < len(gaps):
                return int(times[gaps[n]])
        return int(times[-1])

    def _on_arrival(self, dog: Watchdog, n: int, handler: Callable[[Watchdog], None]) -> None:
        if n < len(dog._times):
            number, time = int(dog._numbers[n]), int(dog._times[n])
            dog._timer = self._context.on_arrival(number, time, partial(handler, dog), (self._family, dog.key))

    def _plan_learning(self, dog: Watchdog) -> None:
        learning = self._learning or Learning()
        first = int(dog._numbers.searchsorted(dog._run_from))
        if first < len(dog._times):
            began = dog._run[0] if dog._run else dog._times[first]
            origin = first - len(dog._run)
            long_enough = min(int(dog._times.searchsorted(began + learning.span)), origin + _MAX_RUN)
            self._on_arrival(dog, max(origin + learning.intervals, long_enough), self._learn)

    def _restart_run(self, dog: Watchdog) -> None:
        dog._run.clear()
        dog._run_from = self._context.upcoming

    def _learn(self, dog: Watchdog) -> None:
        fresh = dog._times[dog._numbers.searchsorted(dog._run_from) : self._arrived(dog)]
        intervals = np.diff(np.concatenate((np.array(dog._run, np.int64), fresh)))
        self._restart_run(dog)
        if cadence := (self._learning or Learning()).judge(intervals, dog._longest_normal):
            dog.period, dog.timeout = cadence
            dog.learned, dog._attempts = True, 0
            since = np.concatenate((intervals, np.diff(dog._times[self._arrived(dog) - 1 :])))
            dog._spread = Spread(len(since), int(since.sum()), float(np.square(since, dtype=np.float64).sum()))
            if self._on_learned:
                self._on_learned(dog)
        else:
            # One long wait may be a fault; a second one shows that the message takes such pauses.
            dog._longest_normal = max(dog._longest_normal, int(np.sort(intervals)[-2:][0]))
            dog._attempts -= 1
            self._learn_irregular(dog, intervals)
        self._plan(dog)

    def _learn_irregular(self, dog: Watchdog, intervals: Array) -> None:
        count, span, longest = dog._unsteady
        dog._unsteady = count + len(intervals), span + int(intervals.sum()), max(longest, int(intervals.max()))
        count, span, longest = dog._unsteady
        if self._learning and self._learning.irregular and not dog._attempts and 0 < longest <= min(span // 8, SECOND):
            dog.period, dog.timeout, dog.learned = span // count, max(6 * longest, SECOND), True
            dog._irregular = True

    def _late(self, dog: Watchdog, since: int) -> None:
        subject = self._subject(dog.key)
        if subject is None:
            self.pause(dog.key)
            return
        dog.late, dog.since, dog.event = True, since, None
        self._restart_run(dog)
        if self._kind:
            dog.event = self._report(dog, subject, overdue_findings(self._kind)[0])
        self._plan(dog)
        if self._on_late:
            self._on_late(dog)

    def _report(self, dog: Watchdog, subject: Subject, finding: Finding) -> Event:
        context, arrival, timeout = self._context, self._arrival(dog), dog.timeout or 0
        values = {"subject": subject.text, "timeout_ms": timeout / MS, "period_ms": dog.period and dog.period / MS}
        values |= {"learned": dog.learned, "expected": self._expectation(dog)}
        if not subject.from_node:
            values["to_node"] = True
        if subject.key:
            values |= {"id": context.seen(subject.key).id, "extended": context.seen(subject.key).extended}
        where, frame = context.where(None, subject.protocol, subject.node), arrival[1] if arrival else None
        event = draft(context, finding, finding.kind, self._severity, where, frame, None, None, dog.since, values)
        event._overdue = Overdue(
            dog._unsteady[2] if dog._irregular else dog.period,
            timeout,
            dog.learned,
            dog._irregular,
            subject.from_node,
            subject.key,
        )
        return context.report(event)

    @staticmethod
    def _expectation(dog: Watchdog) -> str:
        if dog._irregular:
            return f"irregular, on average every {duration(dog.period or 0)}"
        if dog.period:
            return f"{'usually' if dog.learned else 'due'} every {duration(dog.period)}"
        return f"timeout {duration(dog.timeout or 0)}"

    def _back(self, dog: Watchdog) -> None:
        dog._spread.add_one(self._tracker.now - dog.since, -1)
        self._end_gap(dog)
        if (dog.learned or self._period) and dog.event and self._slowed_down(dog, dog.event):
            self.relearn(dog.key)
        self._plan(dog)

    def _slowed_down(self, dog: Watchdog, event: Event) -> bool:
        """Two like gaps in a row are a slower rate, not dropouts: take back the findings since the rate changed."""
        now = self._tracker.now
        if dog._chain and dog.since - dog._chain[-1][2] > (2.5 * (dog.period or 0) if dog.learned else 0):
            dog._chain.clear()
        dog._chain = [*dog._chain[-7:], (event, now - dog.since, now)]
        if len(dog._chain) < 2 or abs(dog._chain[-2][1] - (now - dog.since)) > 0.15 * (now - dog.since):
            return False
        if not dog.learned:
            first = dog._chain.pop(0)[0]
            first.finding = overdue_findings(first.kind)[1]
            first.update(interval_ms=(now - dog.since) / MS, slowed=True)
        for mistaken, _, _ in dog._chain:
            mistaken.withdraw()
        dog._longest_normal = max(dog._longest_normal, now - dog.since)
        return True

    def _end_gap(self, dog: Watchdog) -> None:
        dog.late = False
        if dog.event:
            dog.event.update(missing_ms=(self._tracker.now - dog.since) / MS)
            dog.event.close()
        if self._on_back:
            self._on_back(dog)

    def _interrupt(self) -> None:
        for key in sorted(self._dogs):  # a learned period may have come from a clock that was wrong
            (self.relearn if self._dogs[key].learned else self.pause)(key)

    def _finish(self) -> None:
        for dog in self._dogs.values():
            if dog.late and dog.event:
                dog.event.update(missing_ms=(self._tracker.now - dog.since) / MS, to_the_end=True)
