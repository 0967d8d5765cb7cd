"""A log played as if it were a live bus. It keeps its own times and touches no adapter."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

from busscope.batch import Batch
from busscope.engine.clock import Clock
from busscope.live.source import TICK, LiveSource, Tick
from busscope.sources.recording import Recording
from busscope.words import SECOND, US


class Replay(LiveSource):
    """`speed` is log seconds per second; 0 is as fast as possible."""

    def __init__(self, recording: Recording, speed: float) -> None:
        super().__init__()
        self._recording = recording
        self._speed = speed or math.inf
        self._clock = Clock()
        self._began = 0

    def describe(self) -> list[dict[str, Any]]:
        return self._recording.describe()

    def start_of(self, channel: str) -> int | None:
        return self._recording.start_of(channel)

    def __iter__(self) -> Iterator[Tick]:
        self._began = time.perf_counter_ns()
        last = 0
        for batch in self._recording:
            if not len(batch):
                yield Tick(batch, last)
                continue
            clock, played = self._clock.run(batch.time).clock, 0
            while len(batch):
                if self.stopping:
                    return
                due = self._due()
                count = int(clock.searchsorted(due, "right")) - played
                ready, batch = batch.split(count) if count < len(batch) else (batch, Batch.zeros())
                played, last = played + count, int(ready.time[-1]) if count else last
                if len(batch):
                    # Up to the next frame, counted back from it so that a clock jump is not taken for silence.
                    wait = int(clock[played]) - due
                    steady = played and batch.time[0] - last == clock[played] - clock[played - 1]
                    yield Tick(ready, (int(batch.time[0]) - wait) // US * US if steady else last)
                    time.sleep(TICK / SECOND)
                else:
                    yield Tick(ready, last)
        self.ends = self._recording.ends

    def _due(self) -> int:
        elapsed = (time.perf_counter_ns() - self._began + 1) * self._speed
        return self._clock.started + int(min(elapsed, 2**62 - abs(self._clock.started)))

    def close(self) -> None:
        self._recording.__exit__()
