"""A set of findings that stem from one stop, and the finding that stands for them."""

from __future__ import annotations

from dataclasses import dataclass, field

from busscope.dissect import MS, Event

OVERDUE = ("cycle_gap", "heartbeat_lost")
_MAX_MEMBERS = 1000


def due(event: Event) -> int:
    """The latest moment at which an overdue message would have come if all had been well."""
    wait = event._overdue
    if wait is None:
        return event.since or 0
    timeout = wait.timeout if wait.from_node else wait.timeout // 2  # a command must come well within its timeout
    return (event.since or 0) + (wait.period * 5 // 4 + 2 * MS if wait.period else timeout)


def sender(event: Event) -> object:
    """Who sends an overdue message. One that names no node counts as a sender of its own."""
    return event.number if event.node is None else (event.protocol, event.node)


def explain(event: Event, cause: Event) -> None:
    """Give `event` its cause. A gap that is explained is no longer a warning of its own."""
    event.update(cause=cause, severity="info" if event.kind == "cycle_gap" else None)


@dataclass(slots=True, eq=False)
class Outage:
    """The stop happened between `earliest` and `latest`."""

    earliest: int
    latest: int
    what: str = ""
    overdue: list[Event] = field(default_factory=list)
    members: list[Event] = field(default_factory=list)
    """The overdue messages, and other findings that get the root as their cause."""
    root: Event | None = None
    synthetic: bool = False
    """The root was made for the outage, rather than being a lost heartbeat."""
    senders: set[object] = field(default_factory=set)
    keys: set[int] = field(default_factory=set)
    returned: int = 0
    over: bool = False

    @property
    def face(self) -> Event:
        return self.root or self.overdue[0]

    def add(self, event: Event) -> None:
        if self.root:
            explain(event, self.root)
        if len(self.members) < _MAX_MEMBERS:
            self.members.append(event)

    def join(self, event: Event, last_heard: int) -> bool:
        """Add `event` if nothing was heard since its message was due. True if it is evidence of the outage."""
        overdue = event.kind in OVERDUE
        if (due(event) if overdue else event.since or 0) < last_heard:
            return False
        self.add(event)
        if overdue and len(self.overdue) < _MAX_MEMBERS:
            self.overdue.append(event)
            self.senders.add(sender(event))
        return overdue

    def adopt(self, root: Event, *, synthetic: bool) -> None:
        """Make `root` the cause of all members, in place of a synthetic root before it."""
        if self.root and self.synthetic:
            self.root.withdraw()
        self.root, self.synthetic = root, synthetic
        for event in self.members:
            if event is not root:
                explain(event, root)
