"""Bytes from files and pipes, as chunks. An empty chunk says that a pipe has nothing more for now."""

from __future__ import annotations

import io
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

Chunks = Iterator[bytes]
CHUNK_SIZE = 1 << 18
PATIENCE = 0.2
"""Seconds to wait for more from a pipe before passing on what it has given."""


class BrokenStream(Exception):
    """The chunks end too soon; the message gives the cause."""


def file_chunks(file: IO[bytes]) -> Chunks:
    try:
        while chunk := file.read(CHUNK_SIZE):
            yield chunk
    except OSError as error:
        raise BrokenStream(f"reading failed: {error.strerror or error}") from error


def pipe_chunks(file: IO[bytes]) -> Chunks:
    """A thread does the waiting, as Windows cannot poll a pipe."""
    try:
        descriptor = os.dup(file.fileno())
    except (OSError, ValueError):  # a stand-in for standard input
        yield from file_chunks(file)
        return
    arrived: queue.Queue[bytes | OSError] = queue.Queue(64)
    unwanted = threading.Event()

    def pump() -> None:
        # A buffered read would hold a lock that the interpreter needs to exit.
        try:
            while not unwanted.is_set() and (chunk := os.read(descriptor, CHUNK_SIZE)):
                arrived.put(chunk)
            arrived.put(b"")
        except OSError as error:
            arrived.put(error)
        finally:
            os.close(descriptor)

    threading.Thread(target=pump, name="busscope-pipe", daemon=True).start()
    try:
        yield from _as_they_come(arrived)
    finally:
        unwanted.set()
        with suppress(queue.Empty):
            while True:
                arrived.get_nowait()


def _as_they_come(arrived: queue.Queue[bytes | OSError]) -> Chunks:
    patience = PATIENCE
    while True:
        began = time.monotonic()
        try:
            item = arrived.get(timeout=max(patience, 0))
        except queue.Empty:
            yield b""
            patience = PATIENCE
            continue
        patience -= time.monotonic() - began
        if isinstance(item, OSError):
            raise BrokenStream(f"reading failed: {item.strerror or item}") from item
        if not item:
            return
        yield item


class Stream(io.RawIOBase):
    """Chunks as a file that can be read once. If they break, it ends there and `fault` holds the cause."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._held = b""
        self._at = 0
        self._position = 0
        self.ended = False
        self.fault: str | None = None

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def peek(self, size: int, enough: Callable[[bytes], bool] | None = None) -> bytes:
        """The next `size` bytes, left unread; fewer at the end, or if a pipe pauses when there are `enough`."""
        parts = [self._held[self._at :]]
        count = len(parts[0])
        while count < size and (chunk := self._next()) is not None:
            parts.append(chunk)
            count += len(chunk)
            if not chunk:
                parts = [b"".join(parts)]
                if count and enough and enough(parts[0]):
                    break
        self._held, self._at = b"".join(parts), 0
        return self._held[:size]

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self.read(CHUNK_SIZE), b""))
        if self._at + size > len(self._held):
            self.peek(size, lambda _: True)
        data = self._held[self._at : self._at + size]
        self._at += len(data)
        self._position += len(data)
        return data

    def readinto(self, buffer: object) -> int:
        view = memoryview(buffer).cast("B")  # type: ignore[arg-type]
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def rest(self) -> Chunks:
        """Hand over what is unread, with its pauses and its fault."""
        held, self._held, self._at = self._held[self._at :], b"", 0
        if held:
            yield held
        while (chunk := self._next()) is not None:
            yield chunk
        if self.fault:
            raise BrokenStream(self.fault)

    def _next(self) -> bytes | None:
        try:
            chunk = next(self._chunks, None)
        except BrokenStream as error:
            self.fault, chunk = str(error), None
        self.ended = chunk is None
        return chunk
