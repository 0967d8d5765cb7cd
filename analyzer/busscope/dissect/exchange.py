"""Pairs requests with answers and follows multi-frame transfers, within bounds."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from busscope.dissect.finding import Finding
from busscope.dissect.frames import Frame
from busscope.dissect.host import Timer
from busscope.dissect.records import Event, Severity, Status
from busscope.dissect.tracker import Tracker

MAX_OPEN = 4096
MAX_FRAMES = 1 << 20
MAX_BYTES = 1 << 24

_ASKED: dict[str, Any] = {"subject": str, "operation": str, "target": str, "outcome": str}
TIMEOUT = Finding("timeout", "timeout", "warning", "{subject} {outcome}", unlisted=" ".join(_ASKED), **_ASKED)


@dataclass(slots=True, eq=False)
class Exchange:
    """A request or transfer that is under way.

    It is known by `key`, and waits `timeout` nanoseconds for its next frame. `operation`, `node`, `peer`, `target`,
    `start` and the numbers in `frames` go into its transaction.
    """

    key: Hashable
    operation: str
    subject: str
    """What it is, as the start of a sentence: `Status request to module 3`."""
    node: int | None
    peer: int | None
    target: str | None
    start: int
    last: int
    """The time of its latest frame."""
    timeout: int
    frames: list[int]
    data: bytearray = field(default_factory=bytearray)
    """Room for a payload being reassembled."""
    state: Any = None
    """The plugin's own."""
    _timer: Timer | None = None
    _due: int = 0
    _awaits: Hashable = None
    _protocol: str | None = None


class Exchanges:
    """The open exchanges of a tracker, one per key. Use it from handlers. Each ends as one transaction.

    One that is overdue, or is followed by another with its key, ends as `timeout` with an event of `severity` (None for
    no event), or goes to `on_timeout`, which must `close` or `drop` it. One that the log cuts short, that outgrows the
    bounds, or that is superseded in a log without times ends as `incomplete`, unless `on_cut` closes it first.

    At most 4,096 are open at once, each of up to 2^20 frames and 16 MiB.
    """

    def __init__(
        self,
        tracker: Tracker,
        timeout: int,
        *,
        severity: Severity | None = "warning",
        on_timeout: Callable[[Exchange], object] | None = None,
        on_cut: Callable[[Exchange], object] | None = None,
    ) -> None:
        self._tracker = tracker
        self._timeout = timeout
        self._severity = severity
        self._on_timeout = on_timeout or self.time_out
        self._on_cut = on_cut
        self._open: dict[Hashable, Exchange] = {}
        self._waiting: dict[Hashable, list[Exchange]] = {}
        self.awaited: Collection[Hashable] = self._waiting.keys()
        """The answers that some exchange waits for, kept up to date."""
        tracker._context.on_interrupt.append(partial(self._cut_all, "the log's clock jumped"))
        tracker._context.on_finish.append(partial(self._cut_all, "the log ended"))

    def __iter__(self) -> Iterator[Exchange]:
        return iter(list(self._open.values()))

    @property
    def count(self) -> int:
        """How many are open."""
        return len(self._open)

    def get(self, key: Hashable) -> Exchange | None:
        """The open exchange with that key, if any."""
        return self._open.get(key)

    def waiting(self, answer: Hashable) -> Sequence[Exchange]:
        """The exchanges that wait for `answer`, oldest first. Closing one does not change the result."""
        return tuple(self._waiting.get(answer, ()))

    def open(
        self,
        key: Hashable,
        frame: Frame,
        operation: str,
        subject: str,
        *,
        node: int | None,
        peer: int | None = None,
        target: str | None = None,
        timeout: int | None = None,
        state: Any = None,
        awaits: Hashable = None,
        protocol: str | None = None,
    ) -> Exchange:
        """Start an exchange with `frame`, its request or first packet.

        `awaits` is what an answer is known by, such as a parameter's number, where that is less than the key: `waiting`
        finds the exchange by it. `protocol` places it under another plugin's node.
        """
        if earlier := self._open.get(key):
            if self._tracker.timed:
                self._on_timeout(earlier)
            if key in self._open:
                self.cut(earlier, "another followed")
        elif len(self._open) >= MAX_OPEN:
            self.cut(next(iter(self._open.values())), "too many were open at once")
        time, wait = frame.time, timeout or self._timeout
        exchange = Exchange(key, operation, subject, node, peer, target, time, time, wait, [frame.number], state=state)
        self._open[key], exchange._protocol = exchange, protocol
        if awaits is not None:
            exchange._awaits = awaits
            self._waiting.setdefault(awaits, []).append(exchange)
        self._arm(exchange)
        return exchange

    def add(self, exchange: Exchange, frame: Frame, *, timeout: int | None = None) -> None:
        """Note another frame of the exchange and restart its wait. Past the bounds, the exchange is cut."""
        exchange.frames.append(frame.number)
        exchange.last = frame.time
        exchange.timeout = timeout or exchange.timeout
        if len(exchange.frames) > MAX_FRAMES or len(exchange.data) > MAX_BYTES:
            self.cut(exchange, "it outgrew the limit on one transfer")
        elif exchange.last + exchange.timeout < exchange._due:
            self._arm(exchange)

    def close(
        self,
        exchange: Exchange,
        frame: Frame | None = None,
        status: Status = "ok",
        *,
        summary: str | None = None,
        data: bytes | None = None,
    ) -> None:
        """End the exchange, with `frame` as its last. `data` defaults to what was reassembled."""
        if not self.drop(exchange):
            return
        if frame is not None and frame.number != exchange.frames[-1]:
            exchange.frames.append(frame.number)
            exchange.last = frame.time
        self._tracker.transaction(
            exchange.operation,
            status,
            summary or exchange.subject,
            exchange.frames,
            start=exchange.start,
            end=self._tracker.now if status == "timeout" else exchange.last,
            node=exchange.node,
            peer=exchange.peer,
            target=exchange.target,
            data=(bytes(exchange.data) or None) if data is None else data,
            protocol=exchange._protocol,
        )

    def drop(self, exchange: Exchange) -> bool:
        """Forget the exchange without a transaction. False if it had ended already."""
        if self._open.get(exchange.key) is not exchange:
            return False
        del self._open[exchange.key]
        if queue := self._waiting.get(exchange._awaits):
            queue.remove(exchange)
            if not queue:
                del self._waiting[exchange._awaits]
        if exchange._timer:
            exchange._timer.cancel()
            exchange._timer = None
        return True

    def time_out(self, exchange: Exchange, summary: str | None = None, *, cause: Event | None = None) -> None:
        """End the exchange as `timeout` and report it, with the `cause` that explains it."""
        outcome = "got no answer" if len(exchange.frames) == 1 else "stalled"
        self.close(exchange, None, "timeout", summary=summary or f"{exchange.subject} {outcome}")
        if not self._severity:
            return
        place: dict[str, Any] = {"node": exchange.node, "frame": exchange.frames[0], "since": exchange.last}
        if summary:
            self._tracker.instant("timeout", self._severity, summary, cause=cause, **place)
        else:
            place |= {"subject": exchange.subject, "operation": exchange.operation, "target": exchange.target}
            place["protocol"] = exchange._protocol
            TIMEOUT.instant(self._tracker, severity=self._severity, cause=cause, outcome=outcome, **place)

    def fail(
        self, exchange: Exchange, finding: Finding, frame: Frame | None = None, status: Status = "timeout", **more: Any
    ) -> Event:
        """End the exchange with `status`, and report `finding`, whose sentence the transaction shares.

        `frame` is its last, such as a refusal. `more` goes to `Finding.instant`. The finding's `subject`, `operation`
        and `target`, if it declares them, are the exchange's.
        """
        known = {name: getattr(exchange, name) for name in finding.values.keys() & {"subject", "operation", "target"}}
        place = {"node": exchange.node, "frame": frame or exchange.frames[0], "since": None if frame else exchange.last}
        values: dict[str, Any] = {**known, **place, "protocol": exchange._protocol, **more}
        self.close(exchange, frame, status, summary=finding.sentence(self._tracker, **values))
        return finding.instant(self._tracker, **values)

    def cut(self, exchange: Exchange, why: str) -> None:
        """End the exchange as `incomplete`."""
        if self._on_cut:
            self._on_cut(exchange)
        self.close(exchange, None, "incomplete", summary=f"{exchange.subject}: unfinished when {why}")

    def stray(
        self,
        frame: Frame,
        operation: str,
        subject: str,
        *,
        node: int | None,
        peer: int | None = None,
        target: str | None = None,
        data: bytes | None = None,
        protocol: str | None = None,
    ) -> None:
        """Record an answer with no request: `incomplete` if that may predate the log, else `unsolicited`."""
        tracker, time = self._tracker, frame.time
        early = time - tracker.started < self._timeout if tracker.timed else frame.number == 0
        status: Status = "incomplete" if early else "unsolicited"
        summary = f"{subject} ({'the log began after its request' if early else 'no request seen'})"
        place: dict[str, Any] = {"node": node, "peer": peer, "protocol": protocol}
        tracker.transaction(
            operation, status, summary, [frame.number], start=time, end=time, target=target, data=data, **place
        )

    def _arm(self, exchange: Exchange) -> None:
        if exchange._timer:
            exchange._timer.cancel()
        exchange._due = exchange.last + exchange.timeout
        exchange._timer = self._tracker.at(exchange._due, partial(self._expire, exchange))

    def _expire(self, exchange: Exchange) -> None:
        # Frames only move `last`; the timer catches up here, so a long transfer costs few timers.
        if exchange.last + exchange.timeout > exchange._due:
            self._arm(exchange)
        else:
            self._on_timeout(exchange)

    def _cut_all(self, why: str) -> None:
        for exchange in self:
            self.cut(exchange, why)
