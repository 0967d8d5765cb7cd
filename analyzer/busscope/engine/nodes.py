"""Counts frames per id and per device, for the `nodes` table and the summary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Kind
from busscope.dissect.evidence import Seen
from busscope.dissect.frames import sort_groups
from busscope.dissect.host import Where
from busscope.dissect.records import Device
from busscope.engine.keys import MAX_KEYS
from busscope.engine.labels import Labels
from busscope.engine.results import to_json

_LATEST = np.iinfo(np.int64).max


class NodeRow(NamedTuple):
    channel: str | None
    protocol: str
    node: int
    name: str
    first_seen: int | None
    last_seen: int | None
    frames: int
    details: str


class NodeCounts:
    """Frames that keep their claim's node are counted per key; only relabelled ones are grouped."""

    def __init__(self) -> None:
        self.per_key = np.zeros(MAX_KEYS, np.int64)
        self.unclaimed_per_key = np.zeros(MAX_KEYS, np.int64)
        self._count = np.zeros(MAX_KEYS, np.int64)
        self._remote = np.zeros(MAX_KEYS, np.int64)
        self._valueless = np.zeros(MAX_KEYS, np.int64)
        self._first = np.full(MAX_KEYS, _LATEST)
        self._last = np.full(MAX_KEYS, -_LATEST)
        self._moved: dict[Where, tuple[int, int, int]] = {}
        self._devices: dict[Where, Device] = {}

    def device(self, where: Where) -> Device:
        if where not in self._devices:
            self._devices[where] = Device()
        return self._devices[where]

    def count(self, labels: Labels) -> None:
        batch, keys = labels.sheet.batch, labels.sheet.key.astype(np.intp)
        counts = np.bincount(keys, minlength=MAX_KEYS)
        self.per_key += counts
        apart = labels.protocol < 0
        if apart.any():
            self.unclaimed_per_key += np.bincount(keys[apart], minlength=MAX_KEYS)
        self._count_valueless(labels, keys, apart)
        if labels.moved is not None:
            apart |= labels.moved
            self._count_moved(labels, np.flatnonzero(labels.moved & (labels.node >= 0)))
        if apart.any():
            keys[apart] = 0
            counts = np.bincount(keys, minlength=MAX_KEYS)
        self._count += counts
        if batch.kind.any():
            self._remote += np.bincount(keys[batch.kind == Kind.REMOTE], minlength=MAX_KEYS)
        np.minimum.at(self._first, keys, batch.time)
        np.maximum.at(self._last, keys, batch.time)

    def _count_valueless(self, labels: Labels, keys: Array, unclaimed: Array) -> None:
        """Claimed payloads that gave no signal. On a serial line, only those that belong to no device either."""
        batch, bare = labels.sheet.batch, (labels.layout == 0) & ~unclaimed
        if bare.any():
            bare &= (batch.length > 0) & ((batch.kind == Kind.DATA) | (batch.kind == Kind.SERIAL) & (labels.node < 0))
            for rows in ([signal.row for signal in labels.loose], *(each.row for each in labels.payloads)):
                bare[rows] = False
            self._valueless += np.bincount(keys[bare], minlength=MAX_KEYS)

    def undecoded(self, seen: Sequence[Seen]) -> Array:
        """Per key, the frames that were given no meaning."""
        opaque = [key for key, each in enumerate(seen) if each.serial or (each.claim and each.claim.opaque)]
        counts = self.unclaimed_per_key.copy()
        counts[opaque] += self._valueless[opaque]
        return counts

    def senders(self, seen: Sequence[Seen]) -> Iterator[tuple[int, Where]]:
        """The keys on which a device sent data, with that device."""
        for key in np.flatnonzero(self._count > self._remote).tolist():
            claim = seen[key].claim
            if claim and claim.from_node and claim.node is not None:
                yield key, (seen[key].channel, seen[key].protocol or "", claim.node)

    def relabelled(self) -> dict[Where, int]:
        """How many frames the trackers gave to each device."""
        return {where: count for where, (_, _, count) in self._moved.items()}

    def _count_moved(self, labels: Labels, rows: Array) -> None:
        if not len(rows):
            return
        batch = labels.sheet.batch
        place = batch.channel[rows].astype(np.int64) << 8 | labels.protocol[rows]
        order, starts = sort_groups(place << 32 | labels.node[rows])
        times, leaders = batch.time[rows[order]], rows[order[starts]].tolist()
        spans = (np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts))
        sizes = np.diff(starts, append=len(rows))
        for row, *tally in zip(leaders, spans[0].tolist(), spans[1].tolist(), sizes.tolist(), strict=True):
            protocol = labels.protocols.strings[labels.protocol[row]]
            _add(self._moved, (batch.channels[batch.channel[row]].name, protocol, int(labels.node[row])), *tally)

    def rows(self, seen: Sequence[Seen], node_name: Callable[[str, int], str]) -> list[NodeRow]:
        tallies = dict(self._moved)
        for key in np.flatnonzero(self._count).tolist():
            claim, protocol = seen[key].claim, seen[key].protocol
            if claim and protocol and claim.node is not None:
                where: Where = (seen[key].channel, protocol, claim.node)
                _add(tallies, where, int(self._first[key]), int(self._last[key]), int(self._count[key]))
        rows = []
        for where in tallies.keys() | self._devices.keys():
            channel, protocol, node = where
            device = self._devices.get(where) or Device()
            if node is not None:
                name = device.name or node_name(protocol, node)
                first, last, count = tallies.get(where, (None, None, 0))
                rows.append(NodeRow(channel, protocol, node, name, first, last, count, to_json(device.details)))
        return sorted(rows, key=lambda row: (row.channel or "", row.protocol, row.node))


def _add(tallies: dict[Where, tuple[int, int, int]], where: Where, first: int, last: int, count: int) -> None:
    old = tallies.get(where, (first, last, 0))
    tallies[where] = min(first, old[0]), max(last, old[1]), count + old[2]
