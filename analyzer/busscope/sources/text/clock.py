"""From the times on a log's lines to nanoseconds since the epoch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from busscope.batch import Array
from busscope.sources.builder import TIME_LIMIT
from busscope.words import SECOND

DAY = 86_400 * SECOND


@dataclass(slots=True)
class Clock:
    origin: int = 0
    """What the lines' times count from."""
    start: int | None = None
    """The time of the next frame, if that is known and the origin is not."""
    relative: bool = False
    """Each line gives the time since the line before."""
    period: int = 0
    """After how long the lines' times start again at zero, as times of day do."""
    previous: int = 0
    garbled: bool = False
    """Whether a single wrong time was seen that looked like the start of another period."""
    _wrapped: bool = False
    _before: tuple[int, int] = (0, 0)
    """The time before the previous one, and the origin that it had."""

    def time(self, stamp: int) -> int:
        if self.relative:
            stamp = self.previous = in_range(self.previous + stamp)
        elif self.period:
            self._unwrap(stamp)
        if self.start is not None:
            self.origin, self.start = self.start - stamp, None
        return in_range(self.origin + stamp)

    def times(self, stamps: Array) -> Array | None:
        """The same for many lines; None, with nothing changed, if they have to be taken one by one."""
        most = self.previous + stamps.sum(dtype=float) if self.relative else int(stamps.max())
        if self.start is not None or abs(self.origin) + most >= 0.99 * TIME_LIMIT:
            return None
        if self.relative:
            stamps = np.cumsum(stamps) + self.previous
        elif self.period and np.abs(np.diff(stamps, prepend=self.previous)).max() > self.period // 2:
            return None
        self._before = int(stamps[-2]) if len(stamps) > 1 else self.previous, self.origin
        self.previous = int(stamps[-1])
        return stamps + self.origin

    def _unwrap(self, stamp: int) -> None:
        (before, origin), step = self._before, stamp - self.previous
        self._before, self.previous = (self.previous, self.origin), stamp
        if abs(step) > self.period // 2 and before and 0 <= stamp - before < SECOND:  # it goes on as before the last
            self.origin, self.garbled = origin, True
        elif step < -self.period // 2:
            self.origin, self._wrapped = self.origin + self.period, True
        elif step > self.period - self.period // 1440 and self._wrapped:  # from just before that, logged late
            self.origin -= self.period


def in_range(time: int) -> int:
    if abs(time) >= TIME_LIMIT:
        raise ValueError("the time is out of range")
    return time
