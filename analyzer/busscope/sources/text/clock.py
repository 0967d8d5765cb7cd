"""From the times on a log's lines to nanoseconds since the epoch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from busscope.batch import Array
from busscope.sources.builder import TIME_LIMIT
from busscope.words import SECOND

DAY = 86_400 * SECOND
_MOST_GARBLED = 4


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
    _trusted: tuple[int, int] = (0, 0)
    """The last time that came soon after the one before it, and its origin."""
    _doubted: int = _MOST_GARBLED
    """How many times have come since."""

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
        elif self.period:
            steps = np.abs(np.diff(stamps, prepend=self.previous))
            if self._doubted or steps.max() > self.period // 2 or steps[-1] >= SECOND:
                return None
            self._trusted = int(stamps[-1]), self.origin
        self.previous = int(stamps[-1])
        return stamps + self.origin

    def _unwrap(self, stamp: int) -> None:
        (trusted, origin), step, self.previous = self._trusted, stamp - self.previous, stamp
        resumed = 0 < self._doubted < _MOST_GARBLED and 0 <= stamp - trusted < SECOND
        if resumed and (origin != self.origin or abs(step) > self.period // 2):
            self.origin, self.garbled = origin, True
        elif step < -self.period // 2:
            self.origin, self._wrapped = self.origin + self.period, True
        elif step > self.period - self.period // 1440 and self._wrapped:  # from just before that, logged late
            self.origin -= self.period
        self._doubted = 0 if abs(step) < SECOND or resumed else self._doubted + 1
        if not self._doubted:
            self._trusted = stamp, self.origin


def in_range(time: int) -> int:
    if abs(time) >= TIME_LIMIT:
        raise ValueError("the time is out of range")
    return time
