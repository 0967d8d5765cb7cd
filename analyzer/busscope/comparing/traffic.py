"""Gathers each id's timing, lengths and byte values, in arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from math import prod
from mmap import ACCESS_COPY, mmap

import numpy as np

from busscope.batch import FD_LENGTHS, Array, Kind
from busscope.comparing.profile import STEPS_PER_OCTAVE, Bus, Message, Payloads, Sighting, Tally
from busscope.dissect.evidence import Seen, Strength
from busscope.dissect.frames import sort_groups
from busscope.engine.core import Engine
from busscope.engine.keys import MAX_KEYS
from busscope.engine.part import Part
from busscope.words import MS, SECOND

MOST_PAYLOADS = 1024
"""The payloads of ids that appear after so many others are not gathered."""
_ASLEEP = 2 * SECOND
_SLOTS = MAX_KEYS + 2048
"""An id's slot is its key. The devices of serial lines take those beyond."""
_SIZES = 48 * STEPS_PER_OCTAVE
_PLACE_OF_LENGTH = np.searchsorted(FD_LENGTHS, np.arange(65))
_TIMING = np.dtype([(name, "i8") for name in ["frames", "time", "frame", "began", "lead", "clock", "awake", "gap"]])


def sparse(*shape: int, dtype: type = np.int64) -> Array:
    """Zeros that cost neither time nor memory until they are written to."""
    return np.frombuffer(mmap(-1, prod(shape) * np.dtype(dtype).itemsize, access=ACCESS_COPY), dtype).reshape(shape)


def _tally(*shape: int) -> Tally:
    return Tally(sparse(*shape), sparse(*shape), sparse(*shape))


def _count(tally: Tally, cells: Array, rows: Array, part: Part) -> Array:
    """Count flat `cells`, one for each of the part's `rows` or its bytes. Returns the rows that bring a new one."""
    counts, times, frames = (column.reshape(-1) for column in tally)
    if (size := int(cells.max()) + 1) < len(cells):
        more = np.bincount(cells)
        new = (counts[:size] == 0) & (more > 0)
        counts[:size] += more
        fresh = np.flatnonzero(new.take(cells)) if new.any() else cells[:0]
    else:
        fresh = np.flatnonzero(counts.take(cells) == 0)
        np.add.at(counts, cells, 1)
    cells = cells[fresh]
    frames[cells] = np.iinfo(np.int64).max
    np.minimum.at(frames, cells, part.first + rows[fresh // (tally.counts.shape[1] if tally.counts.ndim > 2 else 1)])
    firsts = frames[cells] - part.first
    times[cells] = part.batch.time[firsts]
    return np.asarray(firsts)


def is_one_message(seen: Seen) -> bool:
    """False for an id that carries a dialogue, or several messages."""
    claim = seen.claim
    return (
        claim is None
        or claim.cyclic
        or claim.process_data
        or (claim.strength == Strength.DECLARED and claim.layout is not None)
    )


class _Word:
    """Eight bytes of every id's payloads."""

    def __init__(self) -> None:
        self.values = _tally(MOST_PAYLOADS, 8, 256)
        self.changes = np.zeros((MOST_PAYLOADS, 8), np.int64)
        self.last = np.zeros((MOST_PAYLOADS, 8), np.uint8)

    def add(self, slots: Array, data: Array, rows: Array, part: Part) -> Array:
        starts = np.flatnonzero(np.append(True, slots[1:] != slots[:-1]))
        present, before = slots[starts], np.roll(data, 1, axis=0)
        known = self.values.counts[present, 0].any(axis=1)
        before[starts] = np.where(known[:, None], self.last[present], data[starts])
        self.changes[present] += np.add.reduceat((data != before).view(np.uint8), starts, dtype=np.int32)
        self.last[present] = data[np.append(starts[1:], len(slots)) - 1]
        cells = np.add(data, np.arange(0, 2048, 256), dtype=np.intp)
        cells += slots[:, None] * 2048
        return _count(self.values, cells.reshape(-1), rows, part)


class Traffic:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.buses: dict[str, Bus] = {}
        self._clocks: dict[str, int] = {}
        self._timing = np.zeros(_SLOTS, _TIMING)
        self._intervals = sparse(_SLOTS, _SIZES)
        self._lengths = _tally(_SLOTS, len(FD_LENGTHS))
        self._words: defaultdict[int, _Word] = defaultdict(_Word)
        self._serial: dict[tuple[int, str, int], int] = {}

    def add(self, part: Part) -> Array:
        """Returns which frames have a byte value that is new for their id."""
        novel = np.zeros(len(part.batch), bool)
        batch, slots = part.batch, self._slots(part)
        clock, awake = self._run_clocks(part)
        order, starts = sort_groups(slots)
        if slots[order[0]] == 0:
            order, starts = order[np.count_nonzero(slots == 0) :], starts[1:] - np.count_nonzero(slots == 0)
        if not len(order):
            return novel
        slots = slots[order].astype(np.intp)
        self._time(slots, starts, order, clock[order], awake[order], part)
        length = batch.length[order]
        _count(self._lengths, slots * len(FD_LENGTHS) + _PLACE_OF_LENGTH.take(length, mode="clip"), order, part)
        kept = slots < MOST_PAYLOADS
        for start in range(0, min(batch.data.shape[1], 64), 8):
            chosen = np.flatnonzero(kept & (length > start))
            if len(chosen):
                data = batch.data.take(order[chosen], axis=0)[:, start : start + 8]
                data = np.pad(data, ((0, 0), (0, 8 - data.shape[1]))) if data.shape[1] < 8 else data
                novel[self._words[start].add(slots[chosen], data, order[chosen], part)] = True
        return novel

    def _slots(self, part: Part) -> Array:
        """0 for the frames that are left out."""
        kind, keys = part.batch.kind, self._engine.labels.sheet.key
        slots = np.where(kind == Kind.DATA, keys, 0).astype(np.uint16)
        rows = np.flatnonzero((kind == Kind.SERIAL) & (part.node >= 0) & (part.protocol >= 0))
        order, starts = sort_groups(keys[rows].astype(np.int64) << 32 | part.node[rows])
        for own in sorted(np.split(rows[order], starts[1:]) if len(rows) else (), key=lambda own: own[0]):
            device = int(keys[own[0]]), part.protocols[part.protocol[own[0]]], int(part.node[own[0]])
            if device in self._serial or MAX_KEYS + len(self._serial) < _SLOTS:
                slots[own] = self._serial.setdefault(device, MAX_KEYS + len(self._serial))
        return slots

    def _run_clocks(self, part: Part) -> tuple[Array, Array]:
        """Each frame's time on its channel's clock, and how long the channel had been awake by then."""
        batch = part.batch
        clock, awake = np.zeros((2, len(batch)), np.int64)
        for code, (name, source) in enumerate(self._engine.buses.items()):
            if not len(times := source.times) or source.channel.groups:
                continue
            rows = np.flatnonzero(batch.channel == code)
            if name not in self.buses:
                first = Sighting(int(batch.time[rows[0]]), part.first + int(rows[0]))
                self.buses[name], self._clocks[name] = Bus(name, source.channel.timed, first=first), int(times[0])
            bus = self.buses[name]
            steps = (
                np.diff(times, prepend=self._clocks[name]).clip(max=_ASLEEP) if bus.timed else np.full(len(rows), MS)
            )
            clock[rows], awake[rows] = times, bus.awake + np.cumsum(steps)
            bus.frames, bus.awake, bus.end = bus.frames + len(rows), int(awake[rows[-1]]), int(batch.time[rows[-1]])
            self._clocks[name] = int(times[-1])
        return clock, awake

    def _time(self, slots: Array, starts: Array, rows: Array, clock: Array, awake: Array, part: Part) -> None:
        present, ends = slots[starts], np.append(starts[1:], len(slots))
        known = self._timing[present]
        new = known["frames"] == 0
        heads = starts[new]
        known["time"][new], known["frame"][new] = part.batch.time[rows[heads]], part.first + rows[heads]
        known["began"][new] = known["clock"][new] = clock[heads]
        known["lead"][new] = known["awake"][new] = awake[heads]
        steps, gaps = np.diff(clock, prepend=0), np.diff(awake, prepend=0)
        steps[starts], gaps[starts] = clock[starts] - known["clock"], awake[starts] - known["awake"]
        sizes = (np.log2(np.maximum(steps, 1)) * STEPS_PER_OCTAVE).astype(np.intp).clip(max=_SIZES - 1)
        np.add.at(self._intervals.reshape(-1), np.delete(slots * _SIZES + sizes, heads), 1)
        known["gap"] = np.maximum(known["gap"], np.maximum.reduceat(gaps, starts))
        known["frames"] += ends - starts
        known["clock"], known["awake"] = clock[ends - 1], awake[ends - 1]
        self._timing[present] = known

    def messages(self, described: dict[int, int]) -> Iterator[tuple[str, Hashable, Message]]:
        """Each with its channel, and with what identifies it there. `described` has the known bits of each key."""
        engine, serial = self._engine, {slot: device for device, slot in self._serial.items()}
        slots = np.flatnonzero(self._timing["frames"])
        for slot, timing in zip(slots.tolist(), self._timing[slots].tolist(), strict=True):
            frames, time, frame, began, lead, clock, awake, gap = timing
            seen = engine.claims.seen[serial[slot][0] if slot in serial else slot]
            claim, protocol, title = seen.claim, seen.protocol, None
            node = claim.node if claim else None
            if slot in serial:
                _, protocol, node = serial[slot]
            elif claim:
                title = claim.message or (claim.layout.name if claim.layout else None)
            sends = seen.serial or (claim and claim.from_node)
            single = is_one_message(seen)
            if seen.channel not in self.buses:
                continue
            message = Message(
                *(node or 0 if seen.serial else seen.id, seen.extended, seen.serial, title, protocol, node),
                device=(protocol, node) if protocol and node is not None and sends else None,
                dialogue=seen.serial or not single,
                frames=frames,
                first=Sighting(time, frame),
                lead=lead,
                tail=self.buses[seen.channel].awake - awake,
                gap=gap,
                elapsed=clock - began,
                intervals=self._intervals[slot],
                lengths=self._lengths.part(slot),
                payloads=self._payloads(slot, seen.channel, described.get(slot, 0)) if single else None,
            )
            yield seen.channel, (protocol, node) if seen.serial else (seen.id, seen.extended), message

    def _payloads(self, slot: int, channel: str, described: int) -> Payloads | None:
        words = [word for word in self._words.values() if slot < MOST_PAYLOADS and word.values.counts[slot, 0].any()]
        if not words:
            return None
        rows = [word.values.part(slot) for word in words]
        values = rows[0] if len(rows) == 1 else Tally(*map(np.concatenate, zip(*rows, strict=True)))
        changes = np.concatenate([word.changes[slot] for word in words])
        return Payloads(values, changes, self._engine.results.judges[channel].counter_bits(slot), described)
