"""Finds the objects in a BLF file's stream.

Every object begins with a signature, so array operations find them all at once, and Python only steps in where one
does not end at the next.
"""

from __future__ import annotations

import bisect
from collections.abc import Generator, Iterator

import numpy as np

from busscope.batch import Array, Batch
from busscope.sources.binary import Assembler, column, gather
from busscope.sources.formats.blf.frames import HEAD, decode

MAX_OBJECT = 16 << 20

_BASE = 16
_PADDING = 3  # `size % 4` bytes follow an object, or none
_SIGNATURE = b"LOBJ"
_WORD = int.from_bytes(_SIGNATURE, "little")
CONTAINER, _MARKER = 10, 96


class Objects:
    """Takes the contents of containers and gives batches, whenever `size` bytes have come together."""

    def __init__(self, out: Assembler, origin: int, size: int) -> None:
        self._out = out
        self._origin = origin
        self._size = min(max(size, 4096), 1 << 20)  # to stay in the processor's cache
        self._parts: list[bytes] = []
        self._held = 0
        self._fresh = 0
        self._places: list[tuple[int, int, bool]] = []
        """Where each part begins in the stream held and in the file, and whether that is a container's place."""
        self._lost = False
        """The stream held begins in the midst of damage that has been reported."""

    def add(self, contents: bytes, address: int, packed: bool) -> Iterator[Batch]:
        for start in range(0, len(contents), self._size):
            part = contents[start : start + self._size]
            self._places.append((self._held, address, packed))
            self._parts.append(part)
            self._held += len(part)
            self._fresh += len(part)
            if self._fresh >= self._size:
                yield from self.flush()

    def flush(self, broken: bool = False, last: bool = False) -> Iterator[Batch]:
        """The frames held. `broken`: the stream does not go on from here, and the caller reports that."""
        data = b"".join(self._parts)
        used = yield from self._scan(data, final=broken or last)
        rest = data[used:]
        if last and not broken and not self._lost and len(rest) > _PADDING:
            self._out.cut(self._place(used), "the last object is cut short")
        if broken:
            rest, self._lost = b"", True
        self._places = [(0, *self._source(used))] if rest else []
        self._parts, self._held, self._fresh = [rest], len(rest), 0

    def _source(self, at: int) -> tuple[int, bool]:
        return self._places[bisect.bisect_right(self._places, at, key=lambda place: place[0]) - 1][1:]

    def _place(self, at: int) -> str:
        address, packed = self._source(at)
        return f"{'container at ' if packed else ''}byte {address:,}"

    def _damage(self, at: int, cause: str) -> None:
        if not self._lost:
            self._out.damage(self._place(at), cause)
        self._lost = True

    def _scan(self, data: bytes, final: bool) -> Generator[Batch, None, int]:
        """Gives the frames, and returns how many bytes are done with."""
        starts, heads = _candidates(data)
        sizes = column(heads, 8, "<u4").astype(np.int64)
        # Some of Vector's tools state too small a size for a marker. Its three texts follow 72 bytes of fields.
        if len(markers := np.flatnonzero(column(heads, 12, "<u4") == _MARKER)):
            real = 72 + gather(data, starts[markers] + 48, 12).view("<u4").sum(axis=1, dtype=np.int64)
            sizes[markers] = np.where(real - sizes[markers] <= 32, np.maximum(real, sizes[markers]), sizes[markers])
        ends = starts + sizes
        sound = (sizes >= _BASE) & (sizes <= MAX_OBJECT)
        gaps = starts[1:] - ends[:-1]
        breaks = np.flatnonzero(np.append(~sound[:-1] | (gaps < 0) | (gaps > _PADDING), True))
        runs: list[tuple[int, int]] = []

        def frames() -> Iterator[Batch]:
            if runs:
                rows = slice(*runs[0]) if len(runs) == 1 else np.concatenate([np.arange(*run) for run in runs])
                runs.clear()
                self._lost = False
                yield from decode(data, starts[rows], heads[rows], self._origin, self._out, self._place)

        at = index = 0
        while index < len(starts):
            if starts[index] - at > _PADDING:
                yield from frames()
                self._damage(at, f"{starts[index] - at:,} bytes belong to no object")
            stop = int(breaks[breaks.searchsorted(index)])
            if stop > index:
                runs.append((index, stop))
            at, end = int(starts[stop]), int(ends[stop])
            index = int(starts.searchsorted(end))
            # A signature inside an object is part of its payload if the object ends where another begins.
            alone = index == stop + 1
            if sound[stop] and not final and end + (0 if alone else _PADDING + _BASE) > len(data):
                yield from frames()
                return at
            following = starts[index] if index < len(starts) else len(data)
            if sound[stop] and end <= len(data) and (alone or following - end <= _PADDING or _cut(data, end)):
                runs.append((stop, stop + 1))
                at = end
                continue
            yield from frames()
            if sound[stop] and stop == len(starts) - 1:
                return at
            if sizes[stop] > MAX_OBJECT:
                self._damage(at, f"an object of {sizes[stop]:,} bytes is over the limit of {MAX_OBJECT:,}")
            else:
                self._damage(at, f"an object does not have the {sizes[stop]:,} bytes that it states")
            index = stop + 1
            at += len(_SIGNATURE)
        yield from frames()
        if len(data) - at >= _PADDING + _BASE:
            self._damage(at, "bytes that belong to no object")
            at = len(data) - _BASE + 1
        return at


def _cut(data: bytes, at: int) -> bool:
    return len(data) - at < _PADDING + _BASE and _SIGNATURE.startswith(data[at:].lstrip(b"\0")[:4])


def _candidates(data: bytes) -> tuple[Array, Array]:
    """Where an object may begin, and the first bytes of each."""
    count = max(0, len(data) - _BASE + 1)
    # Nearly always every object begins on a multiple of four, which takes a quarter of the time to search.
    starts, heads = _real(data, 4 * np.flatnonzero(np.frombuffer(data, "<u4", (count + 3) // 4) == _WORD))
    ends = starts + column(heads, 8, "<u4")
    if len(starts) and not starts[0] and count <= ends[-1] < len(data) + 256 and (starts[1:] == ends[:-1]).all():
        return starts, heads
    cells = np.frombuffer(data, np.uint8)
    return _real(data, np.flatnonzero((cells[:count] == _SIGNATURE[0]) & (cells[3 : count + 3] == _SIGNATURE[3])))


def _real(data: bytes, starts: Array) -> tuple[Array, Array]:
    heads = gather(data, starts, HEAD)
    real = (column(heads, 0, "<u4") == _WORD) & (column(heads, 6, "<u2") <= 3)
    real &= column(heads, 12, "<u4") != CONTAINER
    return (starts, heads) if real.all() else (starts[real], heads[real])
