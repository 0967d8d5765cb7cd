"""The timeline's axis: nanoseconds from the first frame, never running backwards."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from busscope.batch import Array
from busscope.engine.clock import Clock
from busscope.words import MS, SECOND

_STRETCHES_TRIED = 64


class Axis:
    """Clock jumps are closed up as the engine closes them. In a log without times, each frame is one step of `MS`."""

    def __init__(self) -> None:
        self.timed = True
        self.origin = 0
        """The log time of the first frame."""
        self.end = 0
        self._clock = Clock()
        # One entry for each stretch between jumps: its first frame, where it starts, and axis minus log time.
        self._frames, self._starts, self._shifts = [0], [0], [0]

    @property
    def jumps(self) -> int:
        return len(self._shifts) - 1

    def begin(self, origin: int) -> None:
        self.origin, self._shifts[0] = origin, -origin
        self._clock.run(np.array([origin]))

    def run(self, times: Array, frames: Array, timed: bool) -> Array:
        """The places of the next frames, at least one."""
        if self._clock.latest is None:
            self.timed = timed
            self.begin(int(times[0]))
        elif timed and not self.timed:  # logs without times are merged in before those with
            self.timed, self.origin = True, int(times[0]) - self.end
            self._clock, self._shifts[0] = Clock(), -self.origin
        if self.timed:
            run = self._clock.run(times)
            places = run.clock - self.origin
            for row, step in run.jumps:
                self._shifts.append(self._shifts[-1] - step)
                self._starts.append(int(places[row]))
                self._frames.append(int(frames[row]))
        else:
            places = frames * MS
        self.end = max(self.end, int(places[-1]))
        return places

    def advance(self, time: int) -> None:
        """Log time has reached `time` with no frame."""
        if self.timed and (latest := self._clock.advance(time)) is not None:
            self.end = max(self.end, latest - self.origin)

    def place(self, time: int, frame: int | None = None, after: int = 0) -> int:
        """Where a log time lies. A clock set back gives it several places; `frame` or `after` tells which."""
        if not self.timed:
            return after if frame is None else frame * MS
        if not self.jumps:
            return max(time - self.origin, after)
        first = (bisect_right(self._starts, after) if frame is None else bisect_right(self._frames, frame)) - 1
        for n in range(first, min(first + _STRETCHES_TRIED, len(self._starts))):
            place = time + self._shifts[n]
            if max(self._starts[n], after) <= place <= (self._starts[n + 1] if n < self.jumps else self.end + SECOND):
                return place
        return min(max(time + self._shifts[first], self._starts[first], after), max(self.end, after))

    def stretch_start(self, frame: int) -> int:
        """The place of the last jump up to `frame`."""
        return self._starts[bisect_right(self._frames, frame) - 1]

    def spell(self, time: int, frame: int | None) -> str:
        return self.label(self.place(time, frame)) if self.timed or frame is not None else ""

    def label(self, place: int, digits: int = 3, unit: str = " s") -> str:
        return f"{place / SECOND:.{digits}f}{unit}" if self.timed else f"#{place // MS}"
