"""One channel's clock, trackers and timers. A further bus spans the whole recording."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from busscope.batch import Array, Channel, Notice
from busscope.engine.clock import Clock
from busscope.engine.scheduler import DEADLINE, Scheduler, Timer

if TYPE_CHECKING:
    from busscope.engine.context import Context
    from busscope.engine.judging.judge import Judge

_NEVER = -(2**63)


class Bus:
    """A deadline fires just before the bus's first frame that is later than it."""

    def __init__(self, channel: Channel, scheduler: Scheduler) -> None:
        self.channel = channel
        self.clock = Clock()
        self.contexts: list[Context] = []
        self.subscribers: dict[str, list[tuple[Context, Callable[[Any], object]]]] = {}
        self.judge: Judge | None = None
        self.epoch = 0
        self.horizon = _NEVER
        """Deadlines before this fall within the current batch."""
        self.breaks: list[int] = []
        """The numbers of the frames in the current batch that follow a clock jump or a notice."""
        self._scheduler = scheduler
        # Not arrays: NumPy's search gives up the GIL, and winning it back from a writer thread takes far longer.
        self._times: Sequence[int] = ()
        self._numbers: Sequence[int] = ()
        self._before = 0
        self._waiting: list[Timer] = []

    @property
    def times(self) -> Array:
        """The clock at each of the bus's frames in the current batch."""
        return np.asarray(self._times)

    def start_batch(self, times: Array, numbers: Array) -> None:
        """Take the clock times and numbers of the bus's frames in the batch, and wake the timers that they pass."""
        self._before = self._times[-1] if self._times else self._before or self.clock.now
        self._times, self._numbers, self.breaks = times.data, numbers.data, []
        self.horizon = int(times[-1]) if len(times) else _NEVER
        waiting, self._waiting = self._waiting, []
        for timer in waiting:
            if timer._handler and timer._epoch == self.epoch:
                self.schedule(timer)

    def schedule(self, timer: Timer) -> None:
        if timer._now < self.horizon:
            if (number := self._numbers[bisect_right(self._times, timer._now)]) >= self._scheduler.upcoming:
                self._scheduler.add(number, DEADLINE, timer)
                return
            if (row := bisect_left(self._numbers, self._scheduler.upcoming)) < len(self._numbers):
                self._scheduler.add(self._numbers[row], DEADLINE, timer)
                return
        if self.channel.timed:
            self._waiting.append(timer)

    def time_of(self, notice: Notice, number: int) -> int:
        """The clock at a notice that came before frame `number`: its own time, else that of the bus's last frame."""
        row = bisect_left(self._numbers, number)
        before = self._times[row - 1] if row else self._before
        return before if notice.time is None else max(before, notice.time + self.clock.shift)

    def jump(self, step: int) -> None:
        """Log time leapt by `step`: nothing that was awaited can be judged any more."""
        self.epoch += 1
        for context in self.contexts:
            for hook in context.on_interrupt:
                context.call(hook)
            context.call(context.tracker.interrupt)
        self.clock.shift -= step
