"""What the readers of binary logs share: fields out of buffers, and batches out of fields."""

from __future__ import annotations

import functools
import importlib
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from busscope.batch import COLUMNS, FD_LENGTHS, Array, Batch, Channel
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log

LENGTH_OF_DLC = np.array(FD_LENGTHS, np.uint8)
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


class Assembler(BatchBuilder):
    """The builder's steps for a reader that decodes whole arrays of records."""

    _most_channels = 4096

    def __init__(self, log: Log) -> None:
        super().__init__(log.name, log.options.batch_frames // 2)
        self._log = log
        self.note = log.note
        self.was_cut = self.damaged = False

    def channel(self, channel: str | Channel) -> int:
        try:
            return super().channel(channel)
        except ValueError:
            self._log.refuse(f"has more than the limit of {self._most_channels:,} channels")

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
        self.damaged = True
        super().damage(place, cause, count)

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
        for batch in batches:
            if len(batch) or batch.notices:
                self.extend(batch)
                if self.full or len(self._runs) >= 1024 or self._log.size is None:
                    whole = self.take()
                    while len(whole) > size + size // 2:
                        head, whole = whole.split(size)
                        yield head
                    yield whole
        if self.count or self._notices:
            yield self.take()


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
