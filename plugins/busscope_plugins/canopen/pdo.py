"""Decodes PDOs by the mapping in force, and times those that are cyclic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from busscope.dissect import (
    MS,
    SECOND,
    Array,
    Claim,
    Event,
    Frame,
    Frames,
    History,
    Layout,
    Learning,
    Payload,
    Seen,
    Subject,
    Tracker,
    Watchdog,
    Watchdogs,
    hex_id,
)
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.arrays import Epochs, Previous
from busscope_plugins.canopen.mapping import DUMMIES, EXTENDED, Pdo, read_pdo
from busscope_plugins.canopen.messages import OPERATIONAL, default_id
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.objects import PDO_PARAMETERS, pdo_place

_SYNCHRONOUS, _EVENT_DRIVEN = range(1, 241), (254, 255)
_LEARNING = Learning()


@dataclass(slots=True)
class Traffic:
    """What has been seen on a PDO id."""

    node: int
    message: str
    transmit: bool
    repeats: bool = False
    """It has carried the same data three times in a row, so it is not sent only on a change."""
    polled: bool = False
    described: bool = False
    misfit: tuple[Layout, int] | None = None


class Pdos:
    """PDOs are known by their CAN id, with `EXTENDED` set for 29 bits."""

    def __init__(self, tracker: Tracker, nodes: Nodes) -> None:
        self._tracker, self._nodes = tracker, nodes
        self._places: dict[tuple[int, int, bool], Pdo] = {}
        self._users: dict[int, list[Pdo]] = {}
        self._history: History[int, Pdo] = History(tracker)
        self._traffic: dict[int, Traffic] = {}
        self._claimed: dict[int, Traffic] = {}
        self._announced: dict[tuple[int, int, bool], tuple[int, Layout]] = {}
        self._dogs = Watchdogs(tracker, "cycle_gap", self._subject, learning=_LEARNING, on_late=self._late)
        self._sync = Watchdogs(
            tracker, "cycle_gap", lambda _: Subject("SYNC"), learning=_LEARNING, on_late=self._sync_late
        )
        self._pauses: dict[int, Event] = {}
        self._resumes = Watchdogs(tracker, None, on_back=self._resumed)
        self.on_sent: Callable[[Node], None] = lambda node: None
        """Called for a node's first PDO after anything that may have changed its state."""
        self._remaps = Epochs()
        self._payloads, self._repeated = Previous(), Previous()

    def claimed(self, seen: Seen, claim: Claim) -> None:
        """From `scan`: an id is a PDO's."""
        self._claimed[seen.id | EXTENDED * seen.extended] = Traffic(
            claim.node or 0, claim.message or "", claim.from_node
        )

    def scan(self, frames: Frames, syncs: Frames, remaps: Frames) -> None:
        """`remaps` are the frames that may change a mapping or a node's state."""
        tracker = self._tracker
        self._sync.feed(syncs)
        self._remaps.mark(remaps.number)
        if not len(frames):
            return
        shape = self._remaps(frames.number) << 8 | np.where(frames.remote, 0xFF, frames.length)
        tracker.each(
            frames[tracker.changed("pdo", frames.key.astype(np.int32) * 2 + frames.remote, shape)], self._shape
        )
        frames = frames[~frames.remote]
        self._dogs.feed(frames, _ids_of(frames))
        if len(doubtful := frames[self._repeated.last[frames.key] < 2]):
            self._find_repeats(doubtful)
            self._resumes.feed(doubtful, _ids_of(doubtful))
        if tracker.subscribed("canopen.object"):
            tracker.each(frames, self._publish)

    def _find_repeats(self, frames: Frames) -> None:
        """Pick the first frame of each id that is the third in a row with the same data."""
        payload = np.ascontiguousarray(frames.data[:, :8]).view(np.int64)[:, 0]
        same = self._payloads(frames.key, payload) == payload
        third = frames[same & (self._repeated(frames.key, same.astype(np.int64)) == 1)]
        self._repeated.last[third.key] = 2
        self._tracker.each(third[self._tracker.changed("repeats", third.key)], self._repeats)

    def settle(self, frames: Frames) -> None:
        for key, group in frames.groups(frames.key):
            seen = self._tracker.seen(key)
            for pdo, run in self._history.split(seen.id | EXTENDED * seen.extended, group):
                if pdo and (pdo.objects or pdo.transmit):
                    self._tracker.decode(run, pdo.layout)
                    if seen.claim and seen.claim.node != pdo.node:
                        self._tracker.label(run, node=pdo.node)

    def load(self, node: Node) -> None:
        """Take all of a node's PDOs afresh from its values."""
        places = {pdo_place(key) for key in node.values if key in PDO_PARAMETERS}
        for place in sorted(places | {place[1:] for place in self._places if place[0] == node.id}):
            self._update(node, *place)

    def changed(self, node: Node, key: int, frame: Frame, written: bool) -> None:
        """A PDO parameter has a new value."""
        place = (node.id, *pdo_place(key))
        pdo = self._update(node, *place[1:])
        if written and pdo and pdo.objects and self._announced.get(place) != (pdo.id, pdo.layout):
            self._announced[place] = pdo.id, pdo.layout
            names = ", ".join(field.name for field in pdo.layout.fields)
            where = hex_id(pdo.id & ~EXTENDED, bool(pdo.id & EXTENDED))
            findings.REMAPPED.instant(
                self._tracker, node=node.id, frame=frame, pdo=pdo.name, can_id=where, objects=names
            )

    def excuse(self, node: Node, lately: int = 0, cause: Event | None = None) -> None:
        """The node's NMT state has changed, perhaps up to `lately` ago, so its PDOs are not due."""
        for can_id, traffic in self._traffic.items():
            if traffic.node == node.id:
                dog = self._dogs[can_id]
                if dog.late and dog.event and traffic.transmit and self._tracker.now - dog.event.time < lately:
                    dog.event.withdraw()
                elif dog.late and dog.event and not dog.event.cause:
                    dog.event.update(cause=cause)
                if traffic.transmit or not (lately and dog.late):  # a missing RPDO may be why the state changed
                    self._dogs.pause(can_id)

    def gaps(self, node: Node) -> list[Event]:
        """The findings for PDOs that the node is not sending now."""
        ids = [can_id for can_id, traffic in self._traffic.items() if traffic.node == node.id and traffic.transmit]
        events = (event for can_id in ids for event in (self._dogs[can_id].event, self._pauses.get(can_id)))
        return [event for event in events if event and event.end is None]

    def undescribed(self) -> list[int]:
        """The nodes with PDOs in the log whose mapping was never known."""
        return sorted({traffic.node for traffic in self._traffic.values() if not traffic.described})

    def from_master(self) -> list[Watchdog]:
        """The watchdogs of what a master usually sends: SYNC, and PDOs for which only a receiver is known."""
        return [self._sync[0], *(self._dogs[can_id] for can_id, sent in self._traffic.items() if not sent.transmit)]

    def retime_sync(self) -> None:
        """SYNC may stop or change its rate on purpose, and the synchronous PDOs with it."""
        for can_id in self._traffic:
            if self._synchronous(can_id):
                self._dogs.relearn(can_id)
        self._sync.relearn(0)

    def _update(self, node: Node, number: int, transmit: bool) -> Pdo | None:
        place = node.id, number, transmit
        old, new = self._places.pop(place, None), read_pdo(node, number, transmit)
        if new:
            self._places[place] = new
        if new != old:
            if old:
                self._users[old.id].remove(old)
            if new:
                self._users.setdefault(new.id, []).append(new)
            for can_id in sorted({pdo.id for pdo in (old, new) if pdo}):
                self._choose(can_id)
        if not old and number <= 4 and (usual := default_id(node.id, number, transmit)) in self._traffic:
            self._retime(usual)
        return new

    def _choose(self, can_id: int) -> None:
        """Of the nodes that share a PDO, the sender's description counts, unless only a listener's is known."""
        users = self._users[can_id]
        self._history.set(can_id, max(users, key=lambda pdo: (bool(pdo.objects), pdo.transmit), default=None))
        if not users:
            del self._users[can_id]
        if can_id in self._traffic:
            self._retime(can_id)

    def _retime(self, can_id: int) -> None:
        self._dogs.relearn(can_id)
        if period := self._timer(can_id):  # changes are sent at once, so only the timer's period can be missed
            self._dogs.set(can_id, round(_LEARNING.patience(period)), period=period)

    def _timer(self, can_id: int) -> int:
        """The sender's event timer, where the log has shown it; a device may have saved another than its default."""
        pdo = self._sender(can_id)
        return (pdo.event_timer or 0) * MS if pdo and pdo.transmission in (None, *_EVENT_DRIVEN) else 0

    def _shape(self, frame: Frame) -> None:
        can_id = _id_of(frame)
        if can_id not in self._traffic:
            self._traffic[can_id] = self._claimed[can_id]
            if self._timer(can_id):
                self._retime(can_id)
        traffic, pdo = self._traffic[can_id], self._history.get(can_id)
        if frame.remote:
            traffic.polled = True
            return
        if pdo and (pdo.transmit or not traffic.transmit):  # a listener does not take the sender's place
            traffic.node, traffic.message, traffic.transmit = pdo.node, pdo.layout.name, pdo.transmit
        traffic.described |= bool(pdo and pdo.objects)
        if traffic.transmit:
            self.on_sent(self._nodes.hear(traffic.node))
        length = len(frame.data)
        if pdo and length < pdo.length and traffic.misfit != (pdo.layout, length):
            traffic.misfit = pdo.layout, length
            findings.SHORT_PDO.instant(
                self._tracker, node=pdo.node, frame=frame, pdo=pdo.name, length=length, needed=pdo.length
            )

    def _repeats(self, frame: Frame) -> None:
        self._traffic[_id_of(frame)].repeats = True

    def _publish(self, frame: Frame) -> None:
        whole = int.from_bytes(frame.data, "little")
        for pdo in self._users.get(_id_of(frame), ()):
            start, device = 0, self._nodes[pdo.node].device
            for position, (key, bits) in enumerate(pdo.objects, 1):
                if key >= DUMMIES and start + bits <= 8 * len(frame.data):
                    data = (whole >> start & (1 << bits) - 1).to_bytes((bits + 7) // 8, "little")
                    about = {"transmit": pdo.transmit, "pdo": pdo.number, "position": position, "bits": bits}
                    payload = Payload(frame, pdo.node, key, data, details={**about, "device": device})
                    self._tracker.publish("canopen.object", payload)
                start += bits

    def _sender(self, can_id: int) -> Pdo | None:
        return next((pdo for pdo in self._users.get(can_id, ()) if pdo.transmit), None)

    def _synchronous(self, can_id: int) -> bool:
        if (pdo := self._sender(can_id)) and pdo.transmission is not None and pdo.transmission in _SYNCHRONOUS:
            return True
        period, sync = self._dogs[can_id].period, self._sync[0].period
        return bool(period and sync and abs(period / sync - max(round(period / sync), 1)) < 0.02)

    def _subject(self, can_id: int) -> Subject | None:
        """The PDO's name, if it is due. A steady rate does not show that: an input may just have kept changing."""
        traffic, pdo = self._traffic[can_id], self._sender(can_id)
        if traffic.polled or self._nodes[traffic.node].state not in (None, OPERATIONAL):
            return None
        text = f"{traffic.message.upper()} {'of' if traffic.transmit else 'to'} node {traffic.node}"
        period, kind = self._dogs[can_id].period or 0, pdo.transmission if pdo else None
        on_timer = pdo is not None and abs((pdo.usual_timer or 0) * MS - period) < period // 10
        on_sync = (kind is None or kind in _SYNCHRONOUS) and self._synchronous(can_id)
        if traffic.repeats or self._timer(can_id) or on_timer or on_sync:
            return Subject(text, traffic.node, from_node=traffic.transmit)
        if can_id not in self._pauses and kind is None:
            self._pauses[can_id] = findings.PDO_PAUSED.begin(
                self._tracker, node=traffic.node, subject=text, period_ms=period / MS
            )
            self._blame(can_id, self._pauses[can_id])
            self._resumes.set(can_id, 1)  # overdue at once, so that its next frame is reported
            self._resumes.expect(can_id)
        return None

    def _resumed(self, dog: Watchdog) -> None:
        self._pauses[dog.key].close()
        self._resumes.set(dog.key, None)

    def _blame(self, can_id: int, gap: Event | None) -> None:
        if gap and self._traffic[can_id].transmit:
            self._nodes[self._traffic[can_id].node].blame(gap)

    def _late(self, dog: Watchdog) -> None:
        self._blame(dog.key, dog.event)
        sync = self._sync[0]
        if sync.late and dog.event and self._synchronous(dog.key) and abs(dog.since - sync.since) < 10 * SECOND:
            dog.event.update(cause=sync.event)

    def _sync_late(self, _: Watchdog) -> None:
        for dog in self._dogs:
            if dog.late and self._sync[0].since - dog.since < (dog.period or 0):
                self._late(dog)


def _ids_of(frames: Frames) -> Array:
    return np.asarray(frames.id | frames.extended * np.uint32(EXTENDED))


def _id_of(frame: Frame) -> int:
    return frame.id | EXTENDED * frame.extended
