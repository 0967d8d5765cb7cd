"""Finds the PDOs in which a drive's words change. The rest, nearly all, stay in arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from busscope.dissect import Frame, Tracker
from busscope_plugins.canopen import cia402
from busscope_plugins.canopen.cia402 import FOLLOWED, STATUSWORD, State
from busscope_plugins.canopen.drives import Drives, Word
from busscope_plugins.canopen.mapping import id_of
from busscope_plugins.canopen.messages import default_id
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.pdo import Pdos

_IS_STATE = np.array([state is not None for state in cia402.STATES])


class Place(NamedTuple):
    node: Node
    key: int
    start: int
    guessed: bool = False


class DrivePdos:
    """A TPDO1 of unknown mapping is watched too, since the profile's default puts the statusword first in it."""

    def __init__(self, tracker: Tracker, nodes: Nodes, pdos: Pdos, drives: Drives) -> None:
        self._tracker, self._nodes, self._pdos, self._drives = tracker, nodes, pdos, drives
        self._places: dict[int, list[Place]] = {}
        self._last: dict[int, int] = {}
        self._followed: set[tuple[int, int]] = set()
        self._believed: set[int] = set()
        self._refuted: set[int] = set()
        pdos.on_shape = self._locate

    def scan(self) -> None:
        """After `Pdos.scan`."""
        self._followed.clear()
        for can_id in self._places:
            self._follow(can_id)

    def booted(self, node: Node) -> None:
        """The node's application has started afresh, so its next words are news."""
        self._drives.booted(node)
        for can_id, places in self._places.items():
            if any(place.node is node for place in places):
                self._last.pop(can_id, None)

    def _locate(self, frame: Frame, sender: Node | None) -> None:
        """The first frame of an id since its mapping may have changed, or its node has booted."""
        can_id, places = id_of(frame), []
        users = [pdo for pdo in self._pdos.users(can_id) if pdo.objects]
        for pdo in users:
            node, start = self._nodes[pdo.node], 0
            for key, bits in pdo.objects:
                asked = key in (cia402.CONTROLWORD, cia402.MODE)
                if key in FOLLOWED and asked != pdo.transmit and FOLLOWED[key].bit_length() <= bits:
                    places.append(Place(node, key, start))
                start += bits
        usual = sender and can_id == default_id(sender.id, 1, True) and sender.profile in (None, cia402.PROFILE)
        if sender and usual and not users and can_id not in self._refuted:
            places.append(Place(sender, STATUSWORD, 0, guessed=True))
        if places != self._places.pop(can_id, None):
            self._last.pop(can_id, None)
        if places:
            self._places[can_id] = sorted(places, key=lambda place: list(FOLLOWED).index(place.key))
            self._frame(frame)
            self._follow(can_id)

    def _follow(self, can_id: int) -> None:
        """Pick the id's frames that are yet to come in this batch. To pick too many does no harm."""
        places = self._places.get(can_id, [])
        mask = _mask(places)
        if not mask or (can_id, mask) in self._followed or (frames := self._pdos.frames.upcoming(can_id)) is None:
            return
        self._followed.add((can_id, mask))
        bits = np.frombuffer(mask.to_bytes(mask.bit_length() // 8 + 1, "little"), np.uint8)[: frames.data.shape[1]]
        columns = np.flatnonzero(bits)
        values = frames.data[:, columns] & bits[columns]
        news = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        if places[0].guessed and len(wrong := np.flatnonzero(~_IS_STATE[frames.data[:, 0]])):
            news[wrong[0] + 1 :] = False
        self._tracker.each(frames[news], self._frame)

    def _frame(self, frame: Frame) -> None:
        can_id, whole = id_of(frame), int.from_bytes(frame.data, "little")
        places = self._places.get(can_id, [])
        before, now = self._last.get(can_id), whole & _mask(places)
        if now == before:
            return
        self._last[can_id] = now
        for node, key, start, guessed in places:
            value = now >> start & FOLLOWED[key]
            fits = start + FOLLOWED[key].bit_length() <= 8 * len(frame.data)
            if guessed and not (fits and _IS_STATE[value & 0xFF]):
                self._refuted.add(can_id)
                self._drives.refute(node)
                del self._places[can_id]
            elif fits and (not guessed or self._believe(can_id, node, before or 0, value)):
                self._drives.take(node, key, Word(value, frame, can_id, guessed))

    def _believe(self, can_id: int, node: Node, before: int, value: int) -> bool:
        """Whether a guess has evidence: the node is a drive, or the word went straight from running to Fault."""
        tripped = cia402.STATES[before & 0xFF] is State.ENABLED and cia402.STATES[value & 0xFF] is State.FAULT
        if value & cia402.REMOTE and (node.profile == cia402.PROFILE or (tripped and before & cia402.REMOTE)):
            self._believed.add(can_id)
        return can_id in self._believed


def _mask(places: list[Place]) -> int:
    mask = 0
    for place in places:
        mask |= FOLLOWED[place.key] << place.start
    return mask
