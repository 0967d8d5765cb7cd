"""What trackers produce: events, transactions, state spans and devices."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from busscope.dissect.frames import Frame
from busscope.dissect.host import Context, Where

if TYPE_CHECKING:
    from busscope.dissect.finding import Finding

Severity = Literal["info", "warning", "error"]
"""How much a finding weighs."""
Status = Literal["ok", "error", "timeout", "aborted", "incomplete", "unsolicited"]
"""How a transaction ended."""
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "error")


class Overdue(NamedTuple):
    """What a watchdog tells the judging stage of the message that it misses."""

    period: int | None
    timeout: int
    learned: bool
    irregular: bool
    from_node: bool
    key: int | None
    """The message's value of `Frames.key`, if it is all the frames of one id."""


@dataclass(slots=True, eq=False)
class Event:
    """A finding, made by `begin` or `instant`. Change it through its methods; times are clock times.

    `number` is its `event` in the `events` table. `kind`, `severity`, `summary`, `channel`, `protocol`, `node`, `time`,
    `end`, `count`, `frame`, `cause` and `details` become the columns of those names, though the judging stage may rule
    on the severity and the cause. `withdrawn` is set by `withdraw`.
    """

    number: int
    kind: str
    severity: Severity
    summary: str
    channel: str | None
    protocol: str | None
    node: int | None
    time: int
    frame: int | None
    cause: Event | None
    details: dict[str, Any]
    _context: Context
    _shift: int
    finding: Finding | None = None
    """Its declared type; None for one reported as a plain sentence."""
    since: int | None = None
    """For something late: when it was last seen or asked for."""
    end: int | None = None
    count: int = 1
    withdrawn: bool = False
    _end_shift: int = 0
    _overdue: Overdue | None = None
    _unlisted: dict[str, Any] = field(default_factory=dict)

    @property
    def values(self) -> Mapping[str, Any]:
        """All that it was given: its `details`, and what only serves the wording."""
        return self._unlisted | self.details

    @property
    def code(self) -> str:
        """The name of the plugin that reported it, and that of its declared type or else its kind."""
        return f"{self._context.protocol or 'log'}.{self.finding.name if self.finding else self.kind}"

    def update(
        self,
        summary: str | None = None,
        *,
        severity: Severity | None = None,
        cause: Event | None = None,
        count: int | None = None,
        **details: Any,
    ) -> None:
        """Revise the finding as more becomes known. A cause that would make a loop is ignored."""
        self.details.update(details)
        rendered = self.finding._render(self) if self.finding and details else self.summary
        self.summary = summary or rendered
        self.severity = severity or self.severity
        self.count = count or self.count
        ancestor = cause
        while ancestor is not None and ancestor is not self:
            ancestor = ancestor.cause
        if cause is not None and ancestor is None:
            self.cause = cause
        self._context.results.touch(self)

    def become(self, finding: Finding, /, **values: Any) -> None:
        """It proved to be something else: take that type and its severity, and keep the values that it shares."""
        self.finding, self.kind = finding, finding.kind
        self.details = {name: value for name, value in self.values.items() if name in finding.values} | values
        self._unlisted = {}
        self.update(finding._render(self), severity=finding.severity)

    def close(self, summary: str | None = None, *, time: int | None = None) -> None:
        """The condition has cleared, now or at `time`."""
        if self.end is None:
            clock = self._context.clock
            self.end, self._end_shift = max(self.time, clock.now if time is None else time), clock.shift
            self.update(summary)
            self._context.results.closed(self)
            self._context.revised(self)

    def withdraw(self) -> None:
        """Later frames showed that this was no finding: leave it out of the results."""
        self.withdrawn = True
        self._context.results.touch(self)
        self._context.revised(self)
        self.close()


def draft(
    context: Context,
    what: Finding | str,
    kind: str,
    severity: Severity,
    where: Where,
    frame: Frame | int | None,
    cause: Event | None,
    time: int | None,
    since: int | None,
    details: dict[str, Any],
) -> Event:
    """An event that is not reported yet, of a declared type or with a plain sentence."""
    clock, (channel, protocol, node) = context.clock, where
    number = frame if frame is None or isinstance(frame, int) else frame.number
    if number is None and not context.channel.timed:  # with no time, only a frame gives it a place
        number = max(context.upcoming - 1, 0)
    place = channel, protocol or None, node, clock.now if time is None else time, number
    event = Event(-1, kind, severity, "", *place, cause, details, context, clock.shift, since=since)
    event.finding, event.summary = (None, what) if isinstance(what, str) else (what, what._render(event))
    return event


def report_instant(event: Event, count: int, fold: Hashable) -> Event:
    """Report a draft as over already, or count it into the storm that it repeats."""
    event.count, event.end, event._end_shift = count, event.time, event._shift
    where, likeness = (event.channel, event.protocol, event.node), event.summary if fold is True else fold
    storm = None if fold is False else (where, event.kind, event.severity, likeness, event.cause)
    return event._context.report(event, storm)


class Transaction(NamedTuple):
    """A row of the `transactions` table, with times as the log gives them.

    Its fields are the columns: `transaction`, `channel`, `protocol`, `node`, `peer`, `operation`, `target`, `start`,
    `end`, `latency_ms`, `status`, `frames`, `data` and `summary`.
    """

    transaction: int
    channel: str | None
    protocol: str
    node: int | None
    peer: int | None
    operation: str
    target: str | None
    start: int
    end: int | None
    latency_ms: float | None
    status: Status
    frames: Sequence[int]
    data: bytes | None
    summary: str


@dataclass(slots=True)
class Device:
    """What is known of a node, for the `nodes` table: its `name`, and `details` that are fit for JSON."""

    name: str | None = None
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Payload:
    """A whole message that one plugin hands to others through `Tracker.publish`.

    `data` is the message, `node` its device and `peer` the other side. Each topic defines its own `details`.
    """

    frame: Frame
    """The frame that completed it."""
    node: int | None
    key: int
    """What the protocol calls it by: a PGN, a PID, a register, an object index."""
    data: bytes
    peer: int | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
