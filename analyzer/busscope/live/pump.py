"""The loop that reads one port. It runs in its own process, so that neither analysis nor drawing can delay it."""

from __future__ import annotations

import queue
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from busscope.batch import Batch, Notice
from busscope.live.port import Port
from busscope.live.timebase import HostClock
from busscope.sources.builder import BatchBuilder
from busscope.words import MS, SECOND, counted, duration

CHUNK = 20 * MS
BACKLOG = 1500
"""Chunks that may wait for the analysis, about 30 s. Beyond that they are dropped and counted."""
_RETRY = SECOND
_DRAIN = 2 * SECOND


class Chunk(NamedTuple):
    batch: Batch
    settled: int
    """No frame of this port earlier than this will follow."""
    trouble: str | None = None
    """Why the port is not connected."""
    last: bool = False
    doubts: Sequence[str] = ()


def _why(error: BaseException) -> str:
    cause = f" ({error.__cause__})" if error.__cause__ else ""
    return f"{str(error) or type(error).__name__}{cause}"


class Pump:
    """`outbox` and `stop` are a queue and an event, of threads or of processes."""

    def __init__(self, port: Port, clock: HostClock, outbox: Any, stop: Any) -> None:
        self._port, self._clock, self._outbox, self._stop = port, clock, outbox, stop
        self._frames = BatchBuilder(port.name, 0)
        self._trouble: str | None = None
        self._dropped = 0
        self._unsent: list[Notice] = []

    def run(self) -> None:
        clock = self._clock
        self._connect()
        self._send(0, last=bool(self._trouble))
        if self._trouble:
            return
        retry_at = 0
        while not self._stop.is_set():
            if self._trouble:
                if clock.now() >= retry_at:
                    self._connect()
                    retry_at = clock.now() + _RETRY
                else:
                    self._stop.wait(CHUNK / SECOND)
                self._send(clock.now() if self._trouble else 0)
            else:
                self._send(self._read(clock.now() + CHUNK))
        self._drain()
        self._disconnect()
        self._send(clock.now(), last=True)

    def _drain(self) -> None:
        """Take what the adapter still holds from before the stop, and say so if that takes too long."""
        stopped, name = self._clock.now(), self._port.name
        while not self._trouble:
            before = self._frames.count
            settled, waited = self._read(self._clock.now() + CHUNK), self._clock.now() - stopped
            # Some interfaces stamp a frame when it is read, so its time alone does not show that none is left.
            if self._frames.count == before or (settled >= stopped and waited > _DRAIN // 4):
                return
            if waited > _DRAIN:
                summary = f"Capture on {name} had fallen {duration(stopped - settled)} behind when it was stopped"
                self._frames.notice("frames_dropped", summary, channel=name, time=settled, count=0)
                return

    def _connect(self) -> None:
        try:
            self._port.open()
            self._trouble = None
        except Exception as error:
            self._trouble = _why(error)

    def _disconnect(self) -> None:
        with suppress(Exception):  # an unplugged adapter fails here too
            self._port.close(self._frames)

    def _read(self, until: int) -> int:
        try:
            return self._port.read(self._frames, self._clock, until)
        except Exception as error:
            self._trouble, name = _why(error), self._port.name
            self._disconnect()
            summary = f"The adapter on {name} was lost, and frames are missing until it was back: {self._trouble}"
            self._frames.notice("frames_dropped", summary, channel=name, time=self._clock.now(), count=0)
            return 0

    def _send(self, settled: int, *, last: bool = False) -> None:
        batch, name = self._frames.take(), self._port.name
        own = [replace(notice, before=0) for notice in batch.notices]
        batch.notices[:0] = self._unsent
        if self._dropped:
            summary = f"{counted(self._dropped, 'frame')} dropped on {name}: the analysis fell behind"
            batch.notices.insert(0, Notice("frames_dropped", 0, summary, name, None, self._dropped))
        try:
            self._outbox.put(Chunk(batch, settled, self._trouble, last, self._port.doubts), last)
            self._dropped, self._unsent = 0, []
        except queue.Full:
            self._dropped += len(batch)
            self._unsent = [*self._unsent, *own][:100]
