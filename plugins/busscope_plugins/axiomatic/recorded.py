"""Whether a channel was being recorded at some time, so that what its log lacks was really absent from the bus."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from busscope.dissect import MS, SECOND, Array, Event, Frames, Tracker

_NEVER = -(2**63)
_MOST_QUESTIONS = 20_000
_MOST_TIMES = 20_000
_SILENT = 200 * MS

Answer = Callable[[bool], object]


@dataclass(slots=True)
class _Hole:
    """Frames may be missing around `time`, anywhere between the channel's frames `before` and `after` it."""

    before: int
    time: int
    after: int | None


@dataclass(slots=True)
class _Channel:
    times: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    """Of the frames in this batch, and in the second before it."""
    first: int | None = None
    """When its recording began; None until it has had a frame."""
    holes: deque[_Hole] = field(default_factory=lambda: deque(maxlen=1024))
    questions: deque[tuple[int, int, Answer]] = field(default_factory=deque)

    def before(self, time: int) -> int:
        row = self.times.searchsorted(time)
        return int(self.times[row - 1]) if row else _NEVER

    def after(self, time: int) -> int | None:
        row = self.times.searchsorted(time, "right")
        return int(self.times[row]) if row < len(self.times) else None

    def whole(self, start: int, end: int) -> bool:
        if self.first is None or self.first > start:
            return False
        for hole in reversed(self.holes):
            if hole.after is not None and hole.after < start:
                break
            if hole.before <= end:
                return False
        return True


class Recorded:
    """A channel counts as recorded from the start to the end of its log, except around lost frames.

    Where a log ends is known only afterwards, so a question waits for the channel's next frame. `scan` runs ahead of
    the clock; answers use only frames from before now, and so do not depend on the batches.
    """

    def __init__(self, tracker: Tracker, channels: Iterable[str]) -> None:
        self._tracker = tracker
        self._channels = {name: _Channel() for name in sorted(channels)}
        self._polling = False
        tracker.subscribe("loss", self._lost)

    def scan(self, frames: Frames) -> None:
        for name, channel in self._channels.items():
            if not len(times := frames.on(name).time):
                continue
            if channel.first is None:
                since = self._tracker.recorded_since(name)
                channel.first = int(times[0]) if since is None else min(since, int(times[0]))
            old = channel.times
            keep = max(int(old.searchsorted(old[-1] - SECOND)) - 1, len(old) - _MOST_TIMES, 0) if len(old) else 0
            channel.times = np.concatenate((old[keep:], times))
            for hole in reversed(channel.holes):
                if hole.after is not None:
                    break
                hole.after = channel.after(hole.time)

    def _lost(self, event: Event) -> None:
        now = self._tracker.now
        for name, channel in self._channels.items():
            if event.channel in (None, name):
                channel.holes.append(_Hole(channel.before(now), now, channel.after(now)))

    def heard(self, name: str) -> bool:
        return self._channels[name].before(self._tracker.now) != _NEVER

    def silent_since(self, name: str) -> int | None:
        """The time of the channel's last frame, if that is much longer ago than the frames before it were apart."""
        now, times = self._tracker.now, self._channels[name].times
        if not (row := int(times.searchsorted(now))):
            return None
        last = int(times[row - 1])
        pauses = np.diff(times[max(int(times.searchsorted(last - SECOND)) - 1, 0) : row])
        return last if len(pauses) and now - last > max(3 * int(pauses.max()), _SILENT) else None

    def add(self, names: Iterable[str]) -> None:
        """Follow these channels too, from the next `scan` on."""
        for name in names:
            self._channels.setdefault(name, _Channel())

    def absent(self) -> list[str]:
        """In `finish`: the channels that had no frame."""
        return [name for name, channel in self._channels.items() if channel.first is None]

    def ask(self, name: str, start: int, end: int, answer: Answer) -> None:
        """Tell `answer`, now or later, whether the log holds everything from `start` to `end`, which has passed."""
        channel = self._channels[name]
        if len(channel.questions) >= _MOST_QUESTIONS:
            answer(False)
            return
        channel.questions.append((start, end, answer))
        if not self._polling:
            self._poll(10 * MS)

    def _poll(self, pause: int) -> None:
        now, self._polling = self._tracker.now, True
        for _, channel in sorted(self._channels.items()):
            last = channel.before(now)
            while channel.questions and channel.questions[0][1] <= last:
                start, end, answer = channel.questions.popleft()
                answer(channel.whole(start, end))
        self._polling = any(channel.questions for channel in self._channels.values())
        if self._polling:
            self._tracker.at(now + pause, lambda: self._poll(min(2 * pause, SECOND)))

    def settle(self, *, ended: bool) -> None:
        """Answer all that is open, because the recording has `ended` or else its clock jumped."""
        for name, channel in sorted(self._channels.items()):
            stopped = self._tracker.recorded_until(name) if ended else None
            until = channel.before(self._tracker.now) if stopped is None else stopped
            while channel.questions:
                start, end, answer = channel.questions.popleft()
                answer(end <= until and channel.whole(start, end))
        self._polling = False
