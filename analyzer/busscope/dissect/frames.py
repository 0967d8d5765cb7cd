"""The frames a tracker sees: a selection of columns for array work, or one frame for a handler."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Batch, Flag, Kind
from busscope.dissect.layout import Field


@dataclass(slots=True)
class Frame:
    """One frame. `number` is its row in the `frames` table and `time` is on the tracker's clock.

    `channel` is a name, `id` has no flag bits, `kind` is a `Kind`, `flags` are bits of `Flag`, and `data` is the
    payload. `dlc` is the length code; for a serial frame it is 1 if the logger stripped the checksum, else 0.
    """

    number: int
    time: int
    id: int
    kind: int
    flags: int
    dlc: int
    data: bytes
    channel: str

    @property
    def extended(self) -> bool:
        """Whether its id has 29 bits."""
        return bool(self.flags & Flag.EXTENDED)

    @property
    def remote(self) -> bool:
        """Whether it is a remote frame."""
        return self.kind == Kind.REMOTE


class Sheet(NamedTuple):
    """A batch with the columns that the engine adds to it."""

    batch: Batch
    first: int
    key: Array
    node: Array


class Frames:
    """Some frames of one batch, in order. Index it with a mask; columns are gathered when first used."""

    def __init__(self, sheet: Sheet, clock: Array, rows: Array | None = None) -> None:
        self._sheet = sheet
        self._clock = clock
        self._chosen = rows

    def __len__(self) -> int:
        return len(self._sheet.batch if self._chosen is None else self._chosen)

    def __getitem__(self, which: Array) -> Frames:
        """The frames where a boolean mask holds, or at ascending positions."""
        if which.dtype == bool:
            if which.all():
                return self
            which = np.flatnonzero(which)
        return Frames(self._sheet, self._clock, which if self._chosen is None else self._chosen[which])

    def __iter__(self) -> Iterator[Frame]:
        batch = self._sheet.batch
        width, flat = batch.data.shape[1], self.data.tobytes()
        starts = np.arange(0, len(flat), width)
        payloads = map(flat.__getitem__, map(slice, starts.tolist(), (starts + self.length).tolist()))
        names = map([channel.name for channel in batch.channels].__getitem__, self._column(batch.channel).tolist())
        columns = (self.number, self.time, self.id, self.kind, self.flags, self.dlc)
        return starmap(Frame, zip(*(column.tolist() for column in columns), payloads, names, strict=True))

    def _column(self, column: Array) -> Array:
        return column if self._chosen is None else column.take(self._chosen, axis=0)

    @cached_property
    def _rows(self) -> Array:
        return np.arange(len(self)) if self._chosen is None else self._chosen

    @cached_property
    def number(self) -> Array:
        """Each frame's row in the `frames` table."""
        return self._rows + self._sheet.first

    @cached_property
    def time(self) -> Array:
        """Nanoseconds on the tracker's clock, which never runs backwards."""
        return self._column(self._clock)

    @cached_property
    def id(self) -> Array:
        """Without flag bits; 0 for a serial frame."""
        return self._column(self._sheet.batch.id)

    @cached_property
    def kind(self) -> Array:
        """Values of `Kind`."""
        return self._column(self._sheet.batch.kind)

    @cached_property
    def flags(self) -> Array:
        """Bits of `Flag`."""
        return self._column(self._sheet.batch.flags)

    @cached_property
    def dlc(self) -> Array:
        """As `Frame.dlc`."""
        return self._column(self._sheet.batch.dlc)

    @cached_property
    def length(self) -> Array:
        """The number of payload bytes; 0 for a remote frame."""
        return self._column(self._sheet.batch.length)

    @cached_property
    def data(self) -> Array:
        """A uint8 matrix at least 8 wide, zero past each frame's length."""
        return self._column(self._sheet.batch.data)

    @cached_property
    def key(self) -> Array:
        """A small number for each channel and id, which `Tracker.seen` looks up; 0 for frames that have none."""
        return self._column(self._sheet.key)

    @property
    def node(self) -> Array:
        """The node each frame is labelled with so far, or -1."""
        return self._column(self._sheet.node)

    @property
    def extended(self) -> Array:
        """A mask of the frames with 29-bit ids."""
        return (self.flags & Flag.EXTENDED).astype(bool)

    @property
    def remote(self) -> Array:
        """A mask of the remote frames."""
        return np.asarray(self.kind == Kind.REMOTE)

    def on(self, channel: str) -> Frames:
        """The frames of one channel, for a tracker that sees all of them."""
        batch = self._sheet.batch
        wanted = np.array([known.name == channel for known in batch.channels], bool)
        return self[wanted[self._column(batch.channel)]]

    def between(self, first: int, stop: int | None = None) -> Frames:
        """The frames numbered from `first` up to but not including `stop`."""
        low = self.number.searchsorted(first)
        return self[np.arange(low, len(self) if stop is None else self.number.searchsorted(stop))]

    def groups(self, keys: Array) -> Iterator[tuple[int, Frames]]:
        """The frames of each distinct integer in `keys`, smallest first."""
        order, starts = sort_groups(keys)
        for key, rows in zip(keys[order[starts]].tolist(), np.split(order, starts[1:]), strict=False):
            yield key, self[rows]

    def raw(self, field: Field) -> Array:
        """A field's raw value in every frame as int64. Bytes beyond a frame's length read as zero."""
        return raw_values(self.data, field)


def raw_values(data: Array, field: Field) -> Array:
    """A field's raw value in each row of a matrix of bytes."""
    value = np.zeros(len(data), np.uint64)
    for n in range(min(field.size, data.shape[1] - field.byte)):
        place = 8 * (field.size - 1 - n if field.big_endian else n) - field.shift
        column = data[:, field.byte + n].astype(np.uint64)
        value |= column << np.uint64(place) if place >= 0 else column >> np.uint64(-place)
    spare = 64 - field.bits
    value <<= np.uint64(spare)
    return value.view(np.int64) >> spare if field.signed else (value >> np.uint64(spare)).view(np.int64)


def sort_groups(keys: Array) -> tuple[Array, Array]:
    """A stable order that brings equal keys together, and where in it each group starts."""
    if not len(keys):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    if keys.dtype.itemsize > 2 and int(keys.max()) - int(low := keys.min()) < 1 << 16:
        keys = (keys - low).astype(np.uint16)  # NumPy sorts 16-bit keys by radix, several times faster
    if keys.dtype == np.uint16 and keys.max() < 256:
        keys = keys.astype(np.uint8)  # in one pass
    order = keys.argsort(kind="stable")
    ordered = keys.take(order)
    return order, np.concatenate(([0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1))
