"""Decodes PDOs by the mapping in force, and times those that are cyclic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
)
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.arrays import Epochs, Previous
from busscope_plugins.canopen.mapping import DUMMIES, EXTENDED, Pdo, id_of, id_words, read_pdo
from busscope_plugins.canopen.messages import OPERATIONAL, RPDO_TIMEOUT, default_id
from busscope_plugins.canopen.misfits import Misfits
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.objects import PDO_PARAMETERS, pdo_place
from busscope_plugins.canopen.pdo_frames import PdoFrames

_SYNCHRONOUS, _EVENT_DRIVEN = range(1, 241), (254, 255)
_LEARNING = Learning()


@dataclass(slots=True)
class Traffic:
    """What has been seen on a PDO id."""

    claimed_node: int
    node: int
    message: str
    transmit: bool
    repeats: bool = False
    """It has carried the same data three times in a row, so it is not sent only on a change."""
    prompted: bool = False
    """It did so while its node was told to start again and again."""
    polled: bool = False
    described: bool = False
    latest: Frame | None = None
    """Its first frame of the present length."""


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
        self.on_shape: Callable[[Frame, Node | None], None] = lambda frame, sender: None
        """Called for an id's first frame after anything that may have changed its mapping."""
        self._misfits, self.frames = Misfits(tracker), PdoFrames(tracker)
        self._remaps = Epochs()
        self._payloads, self._repeated = Previous(), Previous()

    def claimed(self, seen: Seen, claim: Claim) -> None:
        """From `scan`: an id is a PDO's."""
        self._claimed[seen.id | EXTENDED * seen.extended] = Traffic(
            claim.node or 0, claim.node or 0, claim.message or "", claim.from_node
        )

    def scan(self, frames: Frames, syncs: Frames, remaps: Frames) -> None:
        """`remaps` are the frames that may change a mapping or a node's state."""
        tracker = self._tracker
        self._sync.feed(syncs)
        self._remaps.mark(remaps.number)
        self.frames.scan(frames)
        if not len(frames):
            return
        shape = self._remaps(frames.number) << 8 | np.where(frames.remote, 0xFF, frames.length)
        tracker.each(
            frames[tracker.changed("pdo", frames.key.astype(np.int32) * 2 + frames.remote, shape)], self._shape
        )
        frames = frames[~frames.remote]
        self._dogs.feed(frames, _ids_of(frames))
        may_pause = self._repeated.latest(frames.key) < 2
        if may_pause.any():
            self._find_repeats(frames[may_pause])
        if prompted := [can_id for can_id, traffic in self._traffic.items() if traffic.prompted]:
            may_pause |= np.isin(_ids_of(frames), prompted)
        self._resumes.feed(awaited := frames[may_pause], _ids_of(awaited))
        if tracker.subscribed("canopen.object"):
            tracker.each(frames, self._publish)

    def _find_repeats(self, frames: Frames) -> None:
        """Pick the first frame of each id that is the third in a row with the same data."""
        payload = np.ascontiguousarray(frames.data[:, :8]).view(np.int64)[:, 0]
        same = self._payloads(frames.key, payload) == payload
        if not same.any():
            self._repeated.last[frames.key] = 0
            return
        third = frames[same & (self._repeated(frames.key, same.astype(np.int64)) == 1)]
        self._repeated.last[third.key] = 2
        self._tracker.each(third[self._tracker.changed("repeats", third.key)], self._repeats)

    def settle(self) -> None:
        for can_id, group in self.frames.by_id.items():
            claimed = self._claimed[can_id].claimed_node
            for pdo, run in self._history.split(can_id, group):
                if pdo and (pdo.objects or pdo.transmit):
                    self._tracker.decode(run, pdo.layout)
                    if claimed != pdo.node:
                        self._tracker.label(run, node=pdo.node)
        self.frames.settle()

    def sent_since(self, node: Node, number: int) -> int | None:
        """The id of a PDO that the node has sent since the frame with this number."""
        own = (can_id for can_id, traffic in self._traffic.items() if traffic.node == node.id and traffic.transmit)
        return next((can_id for can_id in own if (self.frames.last(can_id) or (-1,))[0] > number), None)

    def users(self, can_id: int) -> Sequence[Pdo]:
        return self._users.get(can_id, ())

    def is_sent_on_change(self, can_id: int) -> bool:
        pdo = self._sender(can_id)
        return pdo is not None and pdo.transmission in _EVENT_DRIVEN

    def has_unknown_inputs(self, node: Node) -> bool:
        return any(not self._traffic[can_id].described for can_id in self._inputs(node))

    def input_lengths(self, node: Node) -> dict[int, int]:
        """The length of the PDOs that the node is sent, by id."""
        return {i: len(frame.data) for i in self._inputs(node) if (frame := self._traffic[i].latest)}

    def input_gap(self, node: Node) -> Event | None:
        """The finding for a PDO that the node is not being sent."""
        return next((self._dogs[can_id].event for can_id in self._inputs(node) if self._dogs[can_id].late), None)

    def input_misfit(self, node: Node) -> Event | None:
        """The node complains of a PDO's length: report the one that does not fit its mapping."""
        for can_id in self._inputs(node):
            frame = self._traffic[can_id].latest
            for pdo in self.users(can_id):
                if frame and pdo.node == node.id and pdo.objects and pdo.length != len(frame.data):
                    return self._misfits.report(pdo, frame)
        return None

    def _inputs(self, node: Node) -> list[int]:
        return [
            can_id
            for can_id, traffic in self._traffic.items()
            if (traffic.node == node.id and not traffic.transmit)
            or any(pdo.node == node.id and not pdo.transmit for pdo in self.users(can_id))
        ]

    def load(self, node: Node) -> None:
        """Take all of a node's PDOs afresh from its values."""
        places = {pdo_place(key) for key in node.values if key in PDO_PARAMETERS}
        for place in sorted(places | {place[1:] for place in self._places if place[0] == node.id}):
            self._update(node, *place)

    def changed(self, node: Node, key: int, frame: Frame, written: bool) -> None:
        """A PDO parameter has a new value."""
        place = (node.id, *pdo_place(key))
        pdo = self._update(node, *place[1:])
        if pdo and pdo.bad_entry:
            self._misfits.report(pdo, frame)
        if written and pdo and pdo.objects and self._announced.get(place) != (pdo.id, pdo.layout):
            self._announced[place] = pdo.id, pdo.layout
            names = ", ".join(field.name for field in pdo.layout.fields)
            where = id_words(pdo.id)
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

    def forget(self, node: Node) -> None:
        """The device goes by another id, so nothing was due under this one."""
        for gap in self.gaps(node):
            gap.withdraw()
        self.excuse(node)

    def gaps(self, node: Node) -> list[Event]:
        """The findings for PDOs that the node is not sending now."""
        ids = [can_id for can_id, traffic in self._traffic.items() if traffic.node == node.id and traffic.transmit]
        events = (event for can_id in ids for event in (self._dogs[can_id].event, self._pauses.get(can_id)))
        return [event for event in events if event and event.end is None]

    def undescribed(self) -> list[int]:
        """The nodes with PDOs in the log whose mapping was never known."""
        return sorted({traffic.node for traffic in self._traffic.values() if not traffic.described})

    def sync_gap(self, since: int) -> Event | None:
        """The finding that SYNC stopped, if it did so together with something last seen at `since`."""
        sync = self._sync[0]
        return sync.event if sync.late and abs(sync.since - since) <= 2 * (sync.period or 0) + 10 * MS else None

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
        can_id = id_of(frame)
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
        sender = self._nodes.hear(traffic.node, frame) if traffic.transmit else None
        if sender:
            self.on_sent(sender)
        if not traffic.latest or len(traffic.latest.data) != len(frame.data):
            traffic.latest = frame
        for user in self.users(can_id):
            self._misfits.check(self._nodes[user.node], user, frame)
        self.on_shape(frame, sender)

    def _repeats(self, frame: Frame) -> None:
        traffic = self._traffic[id_of(frame)]
        starts = self._nodes[traffic.node].restarts
        traffic.repeats, traffic.prompted = (
            True,
            traffic.transmit and len(starts) > 1 and frame.time - starts[0] < SECOND,
        )

    def _publish(self, frame: Frame) -> None:
        whole = int.from_bytes(frame.data, "little")
        for pdo in self._users.get(id_of(frame), ()):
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
        starts, last = self._nodes[traffic.node].restarts, self._dogs.last_seen(can_id) or 0
        if traffic.prompted and starts and starts[-1] <= last + period:
            traffic.repeats = False  # it was answering the commands to start, which have stopped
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
        for node in self._nodes.values():
            missed = node.faults.get(RPDO_TIMEOUT)
            if missed and not missed.cause and missed.time > dog.since and dog.key in self._inputs(node):
                missed.update(cause=dog.event)
        sync = self._sync[0]
        if sync.late and dog.event and self._synchronous(dog.key) and abs(dog.since - sync.since) < 10 * SECOND:
            dog.event.update(cause=sync.event)

    def _sync_late(self, _: Watchdog) -> None:
        for dog in self._dogs:
            if dog.late and self._sync[0].since - dog.since < (dog.period or 0):
                self._late(dog)


def _ids_of(frames: Frames) -> Array:
    return np.asarray(frames.id | frames.extended * np.uint32(EXTENDED))
