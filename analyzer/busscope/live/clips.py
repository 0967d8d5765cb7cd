"""The flight recorder: the latest frames wait in memory, and those around each trigger become a clip."""

from __future__ import annotations

from collections import deque
from pathlib import Path

from busscope.batch import COLUMNS, Batch
from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.live.keeper import Keeper
from busscope.live.pieces import Pieces
from busscope.live.trigger import Trigger
from busscope.output.logs.windows import Window, around, timed, within
from busscope.words import SECOND, counted, duration

MEMORY = 128 << 20
"""The most bytes of frames that wait: some five million classic frames."""
_LATE = 120 * SECOND
"""How long after its time a finding may be made, or become severe, and still get all that went before it."""
_LINGER = 5 * SECOND
"""How long a clip stays open for a late finding that would overlap it."""
_NAMES_DUE = 15 * SECOND
_CHUNK_FRAMES = 4096


def _bytes(batch: Batch) -> int:
    return sum(getattr(batch, name).nbytes for name in (*COLUMNS, "data")) + 500 * len(batch.notices)


def _last(batch: Batch) -> int:
    return int(batch.time[-1]) if len(batch) else batch.notices[-1].time or 0


class _Ring:
    """The frames of the last `span` nanoseconds, or as many of them as fit `MEMORY`."""

    def __init__(self, span: int) -> None:
        self._span, self._size = span, 0
        self.chunks: deque[Batch] = deque()
        self.gone: int | None = None
        """The time of the last frame that was let go."""

    def add(self, batch: Batch, now: int) -> None:
        if len(batch) or batch.notices:
            if self.chunks and len(last := self.chunks[-1]) + len(last.notices) < _CHUNK_FRAMES:
                self._size -= _bytes(self.chunks.pop())
                batch = Batch.concat([last, batch])
            self.chunks.append(batch)
            self._size += _bytes(batch)
        while self.chunks and (self._size > MEMORY or abs(now - _last(self.chunks[0])) > self._span):
            self.gone = _last(self.chunks[0])
            self._size -= _bytes(self.chunks.popleft())


class Clips(Keeper):
    """A clip is written from the moment of its trigger on, under its final name, so a kill leaves it readable."""

    def __init__(self, pieces: Pieces, trigger: Trigger, engine: Engine, before: int, after: int) -> None:
        self._pieces, self._trigger, self._engine, self._before, self._after = pieces, trigger, engine, before, after
        self._ring = _Ring(before + _LATE)
        self._clip: Window | None = None
        self._finished_before = self._count = self._short = 0
        self._names_checked = False

    @property
    def files(self) -> list[Path]:
        return self._pieces.files

    @property
    def frames(self) -> int:
        return self._pieces.frames

    def status(self) -> str:
        return self._pieces.status() or f"waiting for the trigger, {counted(self._count, 'clip')}"

    def notes(self) -> list[str]:
        notes = self._trigger.unmatched() + [f"The trigger ({self._trigger.text}) never fired"] * (not self._count)
        if self._short:
            notes.append(f"{counted(self._short, 'clip')} could not begin {duration(self._before)} before the trigger")
        return notes

    def see(self, part: Part) -> None:
        now = self._now()
        batch, gone = timed(part.batch, now), self._ring.gone
        # What led to a finding from longer ago than the ring reaches has happened just now.
        reasons = {
            now if gone and time <= gone <= now else time: why for time, why in self._trigger.moments(part)[::-1]
        }
        for window in around(list(reasons), self._before, self._after):
            self._cover(window, reasons[window.start + self._before], batch)
        if self._clip:
            self._pieces.write(within(batch, self._clip))
            if not self._clip.start <= now <= self._clip.end + self._before + _LINGER:
                self._finish()
        self._ring.add(batch, now)
        if not self._names_checked and now - part.origin > _NAMES_DUE and self._engine.frames:
            self._names_checked = True
            for note in self._trigger.unmatched():
                self.say(note)

    def _now(self) -> int:
        clock = self._engine.whole.clock
        return (clock.latest or 0) - clock.shift

    def _cover(self, window: Window, reason: str, batch: Batch) -> None:
        """Make the clip in hand take in `window`, as far as the ring goes; `batch` is yet to be written to it."""
        clip = self._clip
        if clip and window.start > clip.end:
            self._pieces.write(within(batch, clip))
            self._finish()
        elif clip:
            self._clip = Window(min(clip.start, window.start), max(clip.end, window.end))
            missed = Window(window.start, clip.start - 1)
            if self._pieces.finished == self._finished_before and any(
                len(within(c, missed)) for c in self._ring.chunks
            ):
                self._pieces.restart()
                self._copy(self._clip)
            else:
                self._copy(Window(clip.end + 1, window.end))
            return
        self._clip, self._finished_before, self._count = window, self._pieces.finished, self._count + 1
        self._short += self._ring.gone is not None and window.start <= self._ring.gone <= window.end
        self.say(f"Triggered, writing {self._pieces.open().files[0]}: {reason}")
        self._copy(window)

    def _copy(self, window: Window) -> None:
        for chunk in self._ring.chunks if window.start <= window.end else ():
            if _last(chunk) >= window.start:
                self._pieces.write(within(chunk, window))

    def _finish(self, end: int | None = None) -> None:
        if clip := self._clip:
            self._clip = None
            self._pieces.finish(max(clip.start, min(clip.end, end or self._now())))

    def close(self, end: int | None) -> None:
        try:
            self._finish(end)
        finally:
            self._pieces.close(end)
