"""Reads an unsorted data group, as loggers write it: records of several kinds, each led by the id of its kind."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from busscope import compiled
from busscope.batch import Array, Batch
from busscope.sources.binary import column, gather
from busscope.sources.formats.mf4.blocks import DataGroup, File
from busscope.sources.formats.mf4.data import Values, pieces
from busscope.sources.formats.mf4.frames import Events

MAX_RECORD_ID = 0xFFFF
MAX_VALUE = 1 << 17
"""The longest variable-length value; an Ethernet frame beside the CAN frames is one."""
COMPILE_FROM = 4 << 20

_UNKNOWN, _VARIABLE = -1, -2
_PROOF = 16  # records in a row that show the place where sound data resumes
_SECOND = 10**9
_DAY = 86_400 * _SECOND


def walk(data: bytes, at: int, id_size: int, sizes: Array, starts: Array, ids: Array) -> tuple[int, int, bool]:
    """Note each whole record from `at` on. Gives their number, where they end, and whether garbage is there."""
    count = 0
    while count < len(starts) and at + id_size <= len(data):
        key = 0
        for index in range(id_size):
            key += data[at + index] * (1 << 8 * min(index, 3))
        if key >= len(sizes) or sizes[key] == _UNKNOWN:
            return count, at, True
        body, size = at + id_size, sizes[key]
        if size == _VARIABLE:
            if body + 4 > len(data):
                break
            size = 4 + data[body] + 256 * (data[body + 1] + 256 * (data[body + 2] + 256 * data[body + 3]))
            if size > MAX_VALUE:
                return count, at, True
        if body + size > len(data):
            break
        starts[count], ids[count] = at, key
        count += 1
        at = body + size
    return count, at, False


_WALK = compiled.Loop(walk)


class Mixed:
    """The n-th record that has a variable-length payload goes with the n-th record of that payload's group.

    The records' offsets say the same, but a logger may leave them unwritten, and garbage puts them out of step.
    """

    def __init__(self, file: File, source: DataGroup, events: list[Events], count: int) -> None:
        self._file = file
        self._source = source
        self._events = {entry.group.record_id: entry for entry in events}
        self._count = max(count, 4096)
        self._sizes = np.full(max(group.record_id for group in source.groups) + 1, _UNKNOWN)
        for group in source.groups:
            self._sizes[group.record_id] = _VARIABLE if group.variable else group.size
        stores = {group.address: group.record_id for group in source.groups if group.variable}
        self._stores = {
            key: stores[entry.payload.values]
            for key, entry in self._events.items()
            if entry.payload and entry.payload.variable and entry.payload.values in stores
        }
        # Summed over records, these come to zero wherever every frame has met its payload.
        self._weights = np.zeros(len(self._sizes), np.int64)
        for key, store in self._stores.items():
            self._weights[key] = (1 << 24) + store * store
            self._weights[store] = -self._weights[key]
        self._payload_first: bool | None = None
        self._latest: int | None = None
        self._large = compiled.repays(file.size, threshold=COMPILE_FROM)

    def read(self) -> Iterator[tuple[Batch, Array]]:
        """Batches in the order of time, each with the keys to merge them by."""
        held, held_keys = Batch.zeros(), np.zeros(0, np.int64)
        for part in self._parts():
            if part is None:
                yield held, held_keys
                held, held_keys = held.take(slice(0)), held_keys[:0]
                continue
            batch, keys = Batch.concat([held, part[0]]), np.concatenate([held_keys, part[1]])
            # A logger empties one bus's queue after another's, so records are a little out of order. If its clock
            # was set back, though, the order of writing is the only true one.
            if (keys[1:] < keys[:-1]).any() and (keys - batch.time).max() < _SECOND:
                order = keys.argsort(kind="stable")
                batch, keys = batch.take(order), keys[order]
            split = max(0, len(batch) - 1024)
            yield batch.take(slice(split)), keys[:split]
            held, held_keys = batch.take(slice(split, None)), keys[split:]
        yield held, held_keys

    def _parts(self) -> Iterator[tuple[Batch, Array] | None]:
        """Frames in the file's order, with None before each report of damage."""
        out = self._file.out
        data, end, lost, tail = b"", 0, False, ""
        stream = pieces(self._file, self._source.data, 32 * self._count)
        piece = next(stream, None)
        while piece:
            if piece.offset != end:
                data, lost = b"", True
            origin, end = -len(data), piece.offset + len(piece.data)
            data += piece.plain()
            following = next(stream, None)
            last = following is None or following.offset != end
            at = 0
            while at < len(data):
                if lost:
                    at, lost = self._resume(data, at, last)
                    if lost:
                        break
                starts, ids, stop, broken = self._scan(data, at, self._count)
                full = len(starts) == self._count
                keep = self._settled(data, starts, ids, broken, more=full or not last)
                at = int(starts[keep]) if keep < len(starts) else stop
                if keep:
                    batch, keys, bad = self._frames(data, starts[:keep], ids[:keep])
                    yield batch, keys
                    if len(bad):
                        yield None
                        out.damage(piece.place(origin + bad.min()), "a record holds no valid frame", len(bad))
                if broken or (full and not keep):
                    if self._file.unfinalised and last and not data[at:].strip(b"\0"):
                        return  # space that the logger reserved and never filled
                    yield None
                    out.damage(piece.place(origin + at), "no valid record begins here")
                    at, lost = at + 1, True
                elif not full:
                    break
            data, tail, piece = data[at:], piece.place(origin + at), following
        if data and not lost:
            yield None
            out.cut(tail, "the last record is cut short")

    def _scan(self, data: bytes, at: int, most: int) -> tuple[Array, Array, int, bool]:
        starts, ids = np.empty(most, np.int64), np.empty(most, np.int64)
        tables, size = (self._sizes, starts, ids), self._source.id_size
        # A memoryview gives plain Python its integers three times as fast as an array does.
        views: list[Any] = [table.data for table in tables]
        count, stop, broken = (self._large and _WALK(data, at, size, *tables)) or walk(data, at, size, *views)
        return starts[:count], ids[:count], stop, bool(broken)

    def _settled(self, data: bytes, starts: Array, ids: Array, broken: bool, more: bool) -> int:
        """How many of these records can be turned into frames now."""
        count = len(starts)
        if broken:
            # Garbage can pass for a few records before the chain breaks, but not for ones that keep time.
            first = max(0, count - _PROOF)
            latest = self._around(data, starts[:first], ids[:first])
            for index, time in self._times(data, starts[first:], ids[first:]):
                if time is None or (latest is not None and not -_SECOND <= time - latest <= _DAY):
                    count = first + index
                    break
                latest = time
        elif more:
            count = max(0, count - _PROOF)
        balance = self._weights[ids[:count]].cumsum()
        if self._payload_first is None and balance.any():
            self._payload_first = bool(balance[(balance != 0).argmax()] < 0)
        even = np.flatnonzero(balance == 0)
        return int(even[-1]) + 1 if len(even) else 0

    def _times(self, data: bytes, starts: Array, ids: Array) -> list[tuple[int, int | None]]:
        """The index and time of each frame among a few records; None for what cannot be a time."""
        found: list[tuple[int, int | None]] = []
        for key in self._events.keys() & ids.tolist():
            rows = np.flatnonzero(ids == key)
            times, valid = self._events[key].times(self._records(data, starts[rows], key))
            found += [(int(row), int(time) if ok else None) for row, time, ok in zip(rows, times, valid, strict=True)]
        return sorted(found)

    def _around(self, data: bytes, starts: Array, ids: Array) -> int | None:
        """About the time that these records end at: a median, which one damaged record does not move."""
        times = sorted(time for _, time in self._times(data, starts[-_PROOF:], ids[-_PROOF:]) if time is not None)
        return times[len(times) // 2] if times else self._latest

    def _resume(self, data: bytes, at: int, last: bool) -> tuple[int, bool]:
        """The next place where sound records begin and False, or how far there is none and True."""
        limit = len(data) if last else len(data) - 4096
        for low in range(at, limit, 4096):
            for start in self._hopeful(data, np.arange(low, min(low + 4096, limit))):
                starts, ids, stop, broken = self._scan(data, start, _PROOF)
                whole = len(starts) == _PROOF or (last and not broken and stop == len(data))
                weights = self._weights[ids][self._weights[ids] != 0]
                if whole and (not len(weights) or (weights[0] < 0) == bool(self._payload_first)):
                    times = [time for _, time in self._times(data, starts, ids)]
                    if times and self._in_step(times):
                        return start, False
        return max(at, limit), True

    def _hopeful(self, data: bytes, places: Array) -> list[int]:
        """Those places that look like a frame of about the right time, or like its payload."""
        firsts, found = np.frombuffer(data, np.uint8)[places], []
        for key, events in self._events.items():
            if len(starts := places[firsts == key & 0xFF]):
                times, valid = events.times(self._records(data, starts, key))
                if self._latest is not None:
                    valid &= (times >= self._latest - _SECOND) & (times <= self._latest + _DAY)
                found += starts[valid].tolist()
        for store in set(self._stores.values()) if self._payload_first else ():
            starts = places[firsts == store & 0xFF]
            found += starts[column(gather(data, starts + self._source.id_size, 4), 0, "<u4") <= 64].tolist()
        return sorted(found)

    def _in_step(self, times: list[int | None]) -> bool:
        known = [time for time in (self._latest, *times) if time is not None]
        steps = np.diff(known)
        return None not in times and bool(((steps >= -_SECOND) & (steps <= _DAY)).all())

    def _records(self, data: bytes, starts: Array, key: int) -> Array:
        return gather(data, starts + self._source.id_size, self._events[key].group.size)

    def _frames(self, data: bytes, starts: Array, ids: Array) -> tuple[Batch, Array, Array]:
        """The frames of these records in the file's order, their keys, and where records gave none."""
        batches, keys, places, bad = [], [], [], [starts[:0]]
        for key in sorted(self._events.keys() & np.flatnonzero(np.bincount(ids)).tolist()):
            events, own, values = self._events[key], starts[ids == key], None
            if key in self._stores:
                store = self._stores[key]
                users = starts[self._weights[ids] == self._weights[key]]
                stored = np.append(starts[ids == store] + self._source.id_size, -1)
                values = Values(data, stored.take(users.searchsorted(own), mode="clip"))
            batch, valid = events.frames(self._records(data, own, key), values)
            batches.append(batch)
            keys.append(events.order(batch.time))
            places.append(own[valid])
            bad.append(own[~valid])
        if not batches:
            return Batch.zeros(), starts[:0], starts[:0]
        self._latest = self._around(data, starts, ids)
        order = np.concatenate(places).argsort(kind="stable") if len(batches) > 1 else slice(None)
        return Batch.concat(batches).take(order), np.concatenate(keys)[order], np.concatenate(bad)
