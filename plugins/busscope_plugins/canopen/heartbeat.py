"""Heartbeat deadlines, and what follows from a lost heartbeat."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from busscope.dissect import MS, Event, Learning, Subject, Tracker, Watchdog, Watchdogs, duration
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.objects import PRODUCER_TIME
from busscope_plugins.canopen.pdo import Pdos

LEARNING = Learning(intervals=2, span=150 * MS, attempts=16, factor=2.5)
"""Heartbeats and guarding are cyclic by definition, so few intervals will do."""
_REACTION = 500 * MS
"""How soon a consumer reacts to the boot-up of a node that it watches."""


class Restart(NamedTuple):
    node: int
    silent_since: int
    event: Event


class Heartbeats:
    """`stated` gives a node's producer time from its DCF or the project file; `on_back` is told when a gap ends."""

    def __init__(
        self,
        tracker: Tracker,
        nodes: Nodes,
        pdos: Pdos,
        stated: Callable[[int], int | None],
        on_back: Callable[[Watchdog], None],
    ) -> None:
        self._tracker, self._nodes, self._pdos, self._stated = tracker, nodes, pdos, stated
        self._on_back = on_back
        self._reactions: deque[tuple[Node, Event]] = deque(maxlen=256)
        self._restarts: deque[Restart] = deque(maxlen=128)
        self.unguarded: Callable[[int], Event | None] = lambda number: None
        """Gives the finding that a node's master has stopped guarding it."""
        self.dogs = Watchdogs(
            tracker,
            "heartbeat_lost",
            lambda node: Subject(f"Heartbeat of node {node}", node),
            severity="error",
            learning=LEARNING,
            on_late=self._late,
            on_back=self._back,
            on_learned=self._note_period,
        )

    def retime(self, number: int) -> None:
        """Set a node's deadline from what is now known: a consumer's time, else the producer's."""
        node, dog = self._nodes[number], self.dogs[number]
        period = node.values.get(PRODUCER_TIME) if PRODUCER_TIME in node.shown else self._stated(number)
        limits = (other.watches().get(number, 0) for other in self._nodes.values() if other is not node)
        # A limit that no heartbeat could meet is the consumer's own fault, which it reports by EMCY.
        if limit := min((limit for limit in limits if limit > (period or 0)), default=0):
            self.dogs.set(number, limit * MS, period=period * MS if period else None)
        elif period is not None:
            timeout = max(period * MS * 3 // 2, period * MS + LEARNING.slack)
            self.dogs.set(number, timeout if period else None, period=period * MS)
        elif dog.timeout and not dog.learned:
            self.dogs.relearn(number)
        if period is not None and node.heard:
            self._tracker.device(number).details["heartbeat_ms"] = period

    def explain(self, node: Node, reaction: Event) -> None:
        """Link what a node did to a heartbeat that it missed. Its own limit may be shorter than ours."""
        self._reactions.append((node, reaction))
        for dog in self.dogs:
            if dog.late:
                self._link(dog, node, reaction)
        for restart in reversed(self._restarts):
            self._link_restart(restart, node, reaction)
        if not reaction.cause:
            reaction.update(cause=self.unguarded(node.id))

    def restarted(self, restart: Restart) -> None:
        """A consumer takes a producer's boot-up, or the pause before it, for a lost heartbeat."""
        self._restarts.append(restart)
        for node, reaction in self._reactions:
            self._link_restart(restart, node, reaction)

    def unguarded_since(self, dog: Watchdog) -> None:
        """The master has stopped guarding a node, which may have noticed before we did."""
        for node, reaction in self._reactions:
            if node.id == dog.key and not reaction.cause and reaction.time > dog.since:
                reaction.update(cause=dog.event)
        self._tracker.at(self._tracker.now + LEARNING.slack, partial(self._link_sync, dog))

    def _link_sync(self, dog: Watchdog) -> None:
        if dog.late and dog.event and (gap := self._pdos.sync_gap(dog.since)):
            dog.event.update(cause=gap, severity="info", cause_inferred=True)

    def _back(self, dog: Watchdog) -> None:
        """One missed heartbeat is no loss, unless a consumer's limit says so."""
        single = dog.period and self._tracker.now - dog.since < 2.2 * dog.period
        watched = any(dog.key in node.watches() for node in self._nodes.values())
        if single and not watched and dog.event and dog.event.severity == "error":
            dog.event.update(severity="warning")
        self._on_back(dog)

    @staticmethod
    def _link_restart(restart: Restart, node: Node, reaction: Event) -> None:
        watched, after = node.watches(), reaction.time - restart.event.time
        if reaction.cause or restart.node == node.id or (watched and restart.node not in watched):
            return
        if restart.silent_since < reaction.time and after <= _REACTION:
            reaction.update(cause=restart.event, cause_inferred=not watched)
            if reaction.finding is findings.EMERGENCY:
                when = f"restarted {duration(after)} before" if after > 0 else "was restarting"
                advice = "which it watches" if watched else "which it probably watches (inferred)"
                reaction.update(advice=f"Node {restart.node}, {advice}, {when}")

    def lose(self, node: Node, loss: Event | None) -> None:
        """The node has fallen silent, which explains its timeouts and its missing PDOs."""
        node.loss = loss
        self._tracker.state(node.id, "nmt", "unknown", inferred=True)
        for finding in (*node.timeouts, *self._pdos.gaps(node)):
            node.blame(finding)

    def _link(self, dog: Watchdog, node: Node, reaction: Event) -> None:
        if reaction.cause or dog.key == node.id or reaction.time <= dog.since + (dog.period or 0):
            return
        watched, soon = node.watches(), reaction.time <= dog.since + 4 * (dog.timeout or 0)
        if dog.key in watched or (soon and not watched):
            reaction.update(cause=dog.event)

    def _late(self, dog: Watchdog) -> None:
        self.lose(self._nodes[dog.key], dog.event)
        for node, reaction in self._reactions:
            self._link(dog, node, reaction)
        # SYNC and RPDOs name no sender. If they stopped between this node's last heartbeat and its next, it sent them.
        for other in self._pdos.from_master():
            gap, slack = other.event, other.period or 0
            together = dog.since - slack <= other.since <= dog.since + (dog.period or 0)
            if other.late and gap and together and not gap.cause:
                gap.update(cause=dog.event, severity="info", cause_inferred=True)

    def _note_period(self, dog: Watchdog) -> None:
        self._tracker.device(dog.key).details["heartbeat_ms"] = round((dog.period or 0) / MS)
