"""What the readers of binary logs share: fields out of buffers, and batches out of fields."""

from __future__ import annotations

import functools
import importlib
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np

from busscope.batch import COLUMNS, FD_LENGTHS, Array, Batch, Channel, Notice
from busscope.sources.reader import Log

ID_MASK = 0x1FFFFFFF
LENGTH_OF_DLC = np.array(FD_LENGTHS, np.uint8)
DLC_OF_LENGTH = np.searchsorted(LENGTH_OF_DLC, np.arange(65)).astype(np.uint8)
MAX_CHANNELS = 4096
MAX_INFLATED = 128 << 20
"""The most that one compressed block may hold. Writers use 128 kB (BLF) to 4 MB (MF4)."""

_KEEP = np.tri(65, 64, -1, np.uint8) * np.uint8(0xFF)


def gather(buffer: bytes | Array, starts: Array, width: int) -> Array:
    """A matrix of the `width` bytes at each of `starts`, with zeros for what lies past the buffer's end."""
    if not len(starts) or not width:
        return np.zeros((len(starts), width), np.uint8)
    if (missing := int(starts.max()) + width - len(buffer)) > 0:
        low = int(starts.min())
        buffer, starts = bytes(buffer[low:]) + bytes(missing), starts - low
    windows: Array = np.ndarray(len(buffer) - width + 1, f"V{width}", buffer, strides=(1,))
    return windows[starts].view(np.uint8).reshape(-1, width)


def column(records: Array, offset: int, dtype: str) -> Array:
    """The field at `offset` of each row of a byte matrix."""
    cells = records[:, offset : offset + np.dtype(dtype).itemsize]
    if cells.strides[1] != 1:
        cells = np.stack(list(cells.T), axis=1)
    return np.ascontiguousarray(cells.view(dtype)[:, 0])


def flag(condition: Array, bit: int) -> Array:
    """`bit` of the `flags` column where `condition` is not zero."""
    return np.asarray((condition != 0) * np.uint8(bit))


def payload_width(length: Array) -> int:
    """How many columns `data` needs for payloads of these lengths."""
    return max(8, int(length.max(initial=0)))


def inflate(packed: bytes, limit: int) -> tuple[bytes, bool]:
    """Up to `limit` bytes of a zlib stream, and whether that is all of it. Raises ValueError if it is corrupt."""
    if fast := _libdeflate():
        with suppress(fast.DeflateError, ValueError):
            return fast.zlib_decompress(packed, limit), True
    stream = zlib.decompressobj()
    try:
        plain = stream.decompress(packed, limit + 1)
    except zlib.error as error:
        raise ValueError("compressed data is corrupt") from error
    return plain[:limit], stream.eof and len(plain) <= limit


@functools.cache
def _libdeflate() -> Any:
    """Installed on x86-64 only. It is 2.5 times as fast as zlib, but gives nothing of a cut stream."""
    try:
        return importlib.import_module("deflate")
    except ImportError:
        return None


class Assembler:
    """Makes the batches of one log, and holds each report of damage until the frames before it have gone out."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._codes: dict[str, int] = {}
        self._pending: list[Notice] = []
        self.was_cut = False
        self.damaged = False
        self.channels: tuple[Channel, ...] = ()

    def channel(self, name: str, timed: bool = True) -> int:
        if name not in self._codes:
            if len(self.channels) == MAX_CHANNELS:
                self._log.refuse(f"has more than the limit of {MAX_CHANNELS:,} channels")
            self._codes[name] = len(self.channels)
            self.channels += (Channel(name, timed),)
        return self._codes[name]

    def numbered(self, numbers: Array) -> Array:
        """The codes of channels that are named by these numbers."""
        if not len(numbers) or numbers.min() == numbers.max():
            return np.full(len(numbers), self.channel(str(numbers[0])) if len(numbers) else 0, np.uint16)
        codes = np.bincount(numbers)
        for number in np.flatnonzero(codes).tolist():
            codes[number] = self.channel(str(number))
        return codes.astype(np.uint16)[numbers]

    def batch(self, data: Array, **fields: Array) -> Batch:
        """A batch from all of `COLUMNS`. `data` may be of any width and hold anything past each frame's length."""
        columns: dict[str, Any] = {name: np.ascontiguousarray(fields[name], dtype) for name, dtype in COLUMNS.items()}
        length = columns["length"]
        width = payload_width(length)
        clean = np.zeros((len(length), width), np.uint8)
        clean[:, : data.shape[1]] = data[:, :width]
        if length.min(initial=width) < width:
            clean &= np.ascontiguousarray(_KEEP[:, :width]).take(length, axis=0)
        return Batch(**columns, data=clean, channels=self.channels)

    def damage(self, place: str, cause: str, count: int = 1) -> None:
        """Report unreadable objects. Damage with no frame in between is counted under its first place."""
        self.damaged = True
        if self._pending:
            self._pending[-1] = replace(self._pending[-1], count=self._pending[-1].count + count)
        else:
            details = {"file": self._log.name}
            self._pending.append(Notice("log_damaged", 0, f"{place}: {cause}", count=count, details=details))

    def cut(self, place: str, cause: str = "the file is cut short") -> None:
        """Report that the file ends too soon, however many of its parts find that out."""
        if not self.was_cut:
            self.was_cut = True
            self.damage(place, cause)

    def around(self, batch: Batch, before: int, place: str, cause: str, count: int) -> Iterator[Batch]:
        """`batch` in two parts, with damage reported after its first `before` frames."""
        head, tail = batch.split(before)
        yield head
        self.damage(place, cause, count)
        yield tail

    def deliver(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """`batches` in the size asked for, each with the damage reported while it was being made."""
        size = self._log.options.batch_frames
        held: list[Batch] = []
        count = 0
        for batch in batches:
            if not len(batch) and not batch.notices:
                continue
            batch.notices[:0], self._pending = self._pending, []
            held.append(batch)
            count += len(batch) + len(batch.notices)
            if count >= size // 2 or len(held) >= 1024 or self._log.size is None:
                whole, held, count = Batch.concat(held), [], 0
                while len(whole) > size + size // 2:
                    head, whole = whole.split(size)
                    yield head
                yield whole
        if self._pending:
            held.append(replace(Batch.zeros(channels=self.channels), notices=self._pending))
        if held:
            yield Batch.concat(held)


class StreamBuffer:
    """A buffer over a stream that cannot seek. `data[at:]` is what has not been used yet."""

    def __init__(self, stream: IO[bytes], step: int = 1 << 20) -> None:
        self._stream = stream
        self._step = step
        self._dropped = 0
        self.data = b""
        self.at = 0

    @property
    def position(self) -> int:
        return self._dropped + self.at

    @property
    def left(self) -> int:
        return len(self.data) - self.at

    def has(self, count: int) -> bool:
        """Read on until `count` bytes are left; False if the stream ends first."""
        if self.left < count:
            parts, size = [self.data[self.at :]], self.left
            while size < count and (more := self._stream.read(max(self._step, count - size))):
                parts.append(more)
                size += len(more)
            if len(parts) > 1:
                self._dropped, self.data, self.at = self.position, b"".join(parts), 0
        return self.left >= count

    def peek(self, count: int) -> bytes:
        self.has(count)
        return self.data[self.at : self.at + count]

    def find(self, pattern: re.Pattern[bytes], size: int) -> bool:
        """Move to the next match of a pattern that looks at `size` bytes, or to the end."""
        while not (match := pattern.search(self.data, self.at)):
            self.at = max(self.at, len(self.data) - size + 1)
            if not self.has(self.left + 1):
                self.at = len(self.data)
                return False
        self.at = match.start()
        return True
