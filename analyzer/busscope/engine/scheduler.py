"""Runs the handlers and timers of all trackers in log order, whatever the batch size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import TYPE_CHECKING, Any

from busscope.dissect.host import Tie

if TYPE_CHECKING:
    from busscope.dissect.frames import Frame
    from busscope.engine.context import Context
    from busscope.engine.routines import Walk

# What happens at one frame, in order: source notices and clock jumps, the deadlines that its time passed,
# watchdogs that it feeds, and its handlers.
NOTICE, DEADLINE, ARRIVAL, FRAME = range(4)


@dataclass(slots=True, eq=False)
class Timer:
    """A scheduled call."""

    _context: Context
    _handler: Callable[[], object] | None
    _now: int
    _tie: Tie
    _serial: int
    _epoch: int | None

    def cancel(self) -> None:
        self._handler = None


class Scheduler:
    """A queue ordered by frame number, phase, time, tracker and a tie-break.

    Watchdogs schedule at different moments depending on the batch size, so they bring their own tie-break; for all else
    the order of asking is the same in any case.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[Any, ...]] = []
        self._serials = count()
        self.walks: list[Walk] = []
        """Those of the current batch."""
        self.upcoming = 0
        """The number of the first frame that has not arrived yet."""

    def timer(
        self, context: Context, handler: Callable[[], object], now: int, tie: Tie = (0, 0), epoch: int | None = None
    ) -> Timer:
        """A timer that sets the clock to `now`. With an `epoch`, a clock jump cancels it."""
        return Timer(context, handler, now, tie, next(self._serials), epoch)

    def add(self, number: int, phase: int, timer: Timer) -> None:
        time = timer._now if phase == DEADLINE else 0
        heappush(self._heap, (number, phase, time, timer._context.rank, timer._tie, timer._serial, timer))

    def add_frames(self, context: Context, frames: Iterator[Frame], handler: Callable[[Frame], object]) -> None:
        frame = next(frames)
        cursor = (context, handler, frame, frames)
        heappush(self._heap, (frame.number, FRAME, 0, context.rank, (0, 0), next(self._serials), cursor))

    def add_walk(self, context: Context, walk: Walk) -> None:
        self.walks.append(walk)
        heappush(self._heap, (walk.number, FRAME, 0, context.rank, (0, 0), next(self._serials), (context, walk)))

    def run(self, stop: int) -> None:
        """Run everything scheduled, up to the frame numbered `stop`."""
        heap = self._heap
        while heap:
            entry = heappop(heap)
            if entry[1] == FRAME:
                (self._run_walk if len(entry[-1]) == 2 else self._run_frames)(entry)
                continue
            timer: Timer = entry[-1]
            context = timer._context
            if timer._handler and timer._epoch in (None, context.bus.epoch):
                self.upcoming = entry[0] + (entry[1] == ARRIVAL)
                context.bus.clock.now = timer._now
                context.call(timer._handler)
        self.upcoming = stop

    def _run_walk(self, entry: tuple[Any, ...]) -> None:
        context, walk = entry[-1]
        try:
            if walk.run(self._heap):
                heappush(self._heap, (walk.number, *entry[1:]))
        except Exception as error:
            context.fail(error)

    def _run_frames(self, entry: tuple[Any, ...]) -> None:
        context, handler, frame, frames = entry[-1]
        heap, clock = self._heap, context.bus.clock
        context.turns += 1
        try:
            while not context.failed:
                self.upcoming = frame.number + 1
                clock.now = frame.time
                handler(frame)
                if (frame := next(frames, None)) is None:
                    return
                if heap and heap[0][0] <= frame.number:
                    heappush(heap, (frame.number, *entry[1:-1], (context, handler, frame, frames)))
                    return
        except Exception as error:
            context.fail(error)
