"""The bytes behind a data link, whether in one block, in a list of them, or compressed."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from busscope.batch import Array
from busscope.sources.binary import MAX_INFLATED, column, gather, inflate
from busscope.sources.formats.mf4.blocks import Block, File, Unreadable

_LEAVES = ("DT", "SD", "DV", "DZ")
_DEFLATE, _ZSTD, _LZ4 = 0, 1, 2


@dataclass(frozen=True, slots=True)
class Piece:
    """A stretch of a data stream. Where one does not begin at the end of the last, bytes were lost and reported."""

    offset: int
    """Where it begins in the stream."""
    address: int
    """Where it, or its compressed block, is in the file."""
    data: bytes
    packed: bool = False
    columns: int = 0
    """If not 0, `data` is rows of this many bytes, stored column by column."""

    def place(self, index: int) -> str:
        return f"block at byte {self.address:,}" if self.packed else f"byte {self.address + index:,}"

    def rows(self) -> Array:
        """A view of the whole rows of transposed data."""
        count = len(self.data) // self.columns
        return np.frombuffer(self.data, np.uint8, count * self.columns).reshape(self.columns, count).T

    def plain(self) -> bytes:
        if not self.columns:
            return self.data
        rows = self.rows()
        return rows.tobytes() + self.data[rows.size :]


def pieces(file: File, link: int, size: int) -> Iterator[Piece]:
    """The stream in pieces of `size` bytes, or of one compressed block each."""
    offset: int | None = 0
    with suppress(Unreadable):
        for (address, stated), following in itertools.pairwise(itertools.chain(_leaves(file, link), [(0, None)])):
            start = stated if offset is None else offset
            if start is None:
                return
            offset = None
            with suppress(Unreadable):
                block = file.block(address, *_LEAVES)
                if block.kind == "DZ":
                    length = file.fields(block, "<8xQ")[0]
                    yield _unpacked(file, block, start)
                else:
                    length = _open_length(file, block) if file.unfinalised and not following[0] else block.size
                    for at in range(0, min(length, file.size - block.start), size):
                        yield Piece(start + at, block.start + at, file.read(block.start + at, min(size, length - at)))
                    if block.start + length > file.size:
                        raise file.cut()
                offset = start + length


def _leaves(file: File, link: int) -> Iterator[tuple[int, int | None]]:
    """The address of each block of data, and where in the stream its list says that it begins."""
    if not link:
        return
    with suppress(Unreadable):
        top = file.block(link, *_LEAVES, "DL", "HL", "LD")
        if top.kind in _LEAVES:
            yield link, 0
            return
        number = 0
        for block in file.chain(top.links[0] if top.kind == "HL" and top.links else link, "DL", "LD", seen=set()):
            flags, count = file.fields(block, "<B3xI")
            addresses = block.links[1 : 1 + count]
            offsets: list[int | None] = [None] * len(addresses)
            if block.kind == "DL" and flags & 1:
                (each,) = file.fields(block, "<8xQ")
                offsets = [each * (number + index) for index in range(len(addresses))]
            elif block.kind == "DL":
                offsets = list(file.fields(block, f"<8x{len(addresses)}Q"))
            number += len(addresses)
            if len(set(addresses) - {0}) < len(addresses) - addresses.count(0):
                raise file.unreadable(block.address, "a list of data blocks names one twice")
            yield from ((address, offset) for address, offset in zip(addresses, offsets, strict=True) if address)


def _open_length(file: File, block: Block) -> int:
    """A logger that was never shut down leaves its last block running on to the next one, or to the file's end."""
    if file.read(-(block.start + block.size) // 8 * -8, 2) == b"##":
        return block.size
    ends = (address for address in file.addresses if block.start <= address < file.size)
    return min(ends, default=file.size) - block.start


def _unpacked(file: File, block: Block, offset: int) -> Piece:
    method, columns, size, packed_size = file.fields(block, "<2xBxIQQ")
    if max(size, packed_size) > MAX_INFLATED:
        cause = f"a compressed block of {max(size, packed_size):,} bytes is over the limit of {MAX_INFLATED:,}"
        raise file.unreadable(block.address, cause)
    packed = file.read(block.start + 24, packed_size)
    algorithm, transposed = divmod(method, 2)
    cut = len(packed) < packed_size
    if cut:
        error = file.cut()
        if transposed or algorithm != _DEFLATE:
            raise error
    try:
        data, whole = inflate(packed, size) if algorithm == _DEFLATE else (_expand(packed, size, algorithm), True)
        if not cut and not (whole and len(data) == size):
            raise ValueError("compressed data is not of its stated length")
    except ValueError as error:
        raise file.unreadable(block.address, str(error)) from error
    return Piece(offset, block.address, data, packed=True, columns=columns if transposed and columns <= size else 0)


def _expand(packed: bytes, size: int, algorithm: int) -> bytes:
    """The two algorithms that MDF 4.3 adds."""
    import pyarrow as pa

    if algorithm not in (_ZSTD, _LZ4):
        raise ValueError("a block is compressed in an unknown way")
    try:
        return bytes(pa.decompress(packed, size, "zstd" if algorithm == _ZSTD else "lz4", asbytes=True))
    except (OSError, pa.ArrowException) as error:
        raise ValueError("compressed data is corrupt") from error


@dataclass(frozen=True, slots=True)
class Values:
    """Payloads stored apart from their records: each a 32-bit length and the bytes, at `starts` in `buffer`."""

    buffer: bytes
    starts: Array
    """Negative where the payload is missing."""

    def lengths(self) -> Array:
        """The length of each payload, or -1 where it is not all there."""
        lengths = column(gather(self.buffer, self.starts.clip(0), 4), 0, "<u4").astype(np.int64)
        return np.where((self.starts < 0) | (self.starts + 4 + lengths > len(self.buffer)), -1, lengths)


class Window:
    """A stretch of a stream of variable-length values, which moves forward as records ask for them."""

    def __init__(self, file: File, link: int) -> None:
        self._pieces = pieces(file, link, 1 << 18)
        self._ahead: Piece | None = None
        self._start = 0
        self._data = b""

    def values(self, offsets: Array) -> Values:
        # The median, so that one damaged offset cannot drag the window past the values of the records that follow.
        middle, reach = int(np.median(offsets)), 256 * len(offsets) + 4096
        near = offsets[(offsets >= middle - reach) & (offsets <= middle + reach)]
        if len(near) and 0 <= middle < self._start + (1 << 32):
            self._cover(int(near.min()), int(near.max()) + 4 + 64)
        starts = offsets - self._start
        return Values(self._data, np.where(starts < len(self._data), starts, -1))

    def _cover(self, low: int, high: int) -> None:
        """Hold as much of `low` to `high` as there is. Lost bytes read as 0xFF, which is no valid length."""
        low = max(low, self._start)
        parts, end = [self._data[low - self._start :]], max(low, self._start + len(self._data))
        while end < high and (piece := self._ahead or next(self._pieces, None)):
            self._ahead = piece if piece.offset >= high else None
            if self._ahead:
                break
            parts += [b"\xff" * (piece.offset - end), piece.plain()[max(0, end - piece.offset) :]]
            end = max(end, piece.offset + len(piece.data))
        self._start, self._data = low, b"".join(parts)
