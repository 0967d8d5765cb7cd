"""Log time made monotonic, so that a clock jump is never taken for a gap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.words import MS, SECOND

BACK_JUMP = 500 * MS
"""A shorter step back is frames logged out of order; the clock waits for log time to catch up."""
FORWARD_JUMP = 12 * 3600 * SECOND
"""A shorter step forward is silence."""


class Run(NamedTuple):
    """A batch's times on the clock, with the rows and sizes of its jumps and of its small steps back."""

    clock: Array
    jumps: list[tuple[int, int]]
    steps_back: Array
    longest_step_back: int


class Clock:
    """Clock time is log time plus `shift`, which absorbs every jump."""

    def __init__(self) -> None:
        self.now = 0
        self.shift = 0
        """The shift at `now`; `run` works ahead of it."""
        self.started = 0
        self.latest: int | None = None
        self._shift_ahead = 0
        self._previous = 0

    def run(self, times: Array) -> Run:
        """Put the next frames' times, at least one, on the clock."""
        if self.latest is None:
            self.now = self.started = self.latest = self._previous = int(times[0])
        steps = np.diff(times, prepend=self._previous)
        self._previous = int(times[-1])
        clock = times + self._shift_ahead if self._shift_ahead else times
        jumps: list[tuple[int, int]] = []
        steps_back, longest = steps[:0], 0
        if steps.min() < 0 or steps.max() > FORWARD_JUMP or clock[0] < self.latest:
            jumped = (steps < -BACK_JUMP) | (steps > FORWARD_JUMP)
            jumps = list(zip(np.flatnonzero(jumped).tolist(), steps[jumped].tolist(), strict=True))
            steps_back = np.flatnonzero((steps < 0) & ~jumped)
            longest = -int(steps[steps_back].min(initial=0))
            removed = np.cumsum(np.where(jumped, steps, 0))
            self._shift_ahead -= int(removed[-1])
            clock = np.maximum(np.maximum.accumulate(clock - removed), self.latest)
        self.latest = int(clock[-1])
        return Run(clock, jumps, steps_back, longest)

    def advance(self, time: int) -> int | None:
        """Log time has reached `time` with no frame. Returns the clock, or None if it never started."""
        if self.latest is not None and time + self._shift_ahead - self.latest <= FORWARD_JUMP:
            self.latest = max(self.latest, time + self._shift_ahead)
            self._previous = max(self._previous, time - FORWARD_JUMP // 2)  # watched silence is no jump
        return self.latest
