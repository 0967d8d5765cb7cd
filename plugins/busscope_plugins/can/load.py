"""Bus load per second of log time, from the exact length of every frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from busscope.dissect import MS, SECOND, Event, Frame, Frames, Setup, Tracker
from busscope_plugins.can import findings
from busscope_plugins.can.bits import wire_bits

_POINTS = 512
_HYSTERESIS = 0.05
_IMPOSSIBLE = 1.05


class Load:
    def __init__(self, tracker: Tracker, setup: Setup, bitrate: int, data_bitrate: int | None, limit: float) -> None:
        self._tracker, self._setup = tracker, setup
        self._bitrate, self._data_bitrate, self._limit = bitrate, data_bitrate, limit
        self._bits: dict[int, tuple[int, int]] = {}
        self._second: int | None = None
        self._known = True
        self._busy = self._peak = 0.0
        self._series: list[float] = []
        self._step = 1
        self._event: Event | None = None

    def scan(self, frames: Frames) -> None:
        seconds = (frames.time - self._tracker.started) // SECOND
        starts = np.flatnonzero(np.diff(seconds, prepend=-1))
        sums = [np.add.reduceat(bits, starts).tolist() for bits in wire_bits(frames)]
        for second, nominal, fast in zip(seconds[starts].tolist(), *sums, strict=True):
            old = self._bits.get(second, (0, 0))
            self._bits[second] = old[0] + nominal, old[1] + fast
        self._tracker.each(frames[starts], self._frame)

    def _frame(self, frame: Frame) -> None:
        second = (frame.time - self._tracker.started) // SECOND
        if self._second is not None and second > self._second:
            self._judge(self._second, self._take(self._second))
            if second > self._second + 1:
                self._judge(self._second + 1, 0.0)
        self._second = second

    def _take(self, second: int) -> float:
        nominal, fast = self._bits.pop(second)
        channel = self._tracker.channel
        if fast and not self._data_bitrate and self._known:
            self._known = False
            self._setup.note(
                f"No bus load for {channel}: it switches bit rate, so set data_bitrate in the project file"
            )
        load = nominal / self._bitrate + fast / (self._data_bitrate or self._bitrate)
        if load > _IMPOSSIBLE and self._known:
            self._known = False
            self._setup.note(f"No bus load for {channel}: its frames do not fit into {self._bitrate:,} bit/s")
        self._busy += load
        return load

    def _judge(self, second: int, load: float) -> None:
        tracker = self._tracker
        self._peak = max(self._peak, load)
        while second // self._step >= _POINTS:
            self._series = [max(self._series[n : n + 2]) for n in range(0, len(self._series), 2)]
            self._step *= 2
        self._series += [0.0] * (second // self._step + 1 - len(self._series))
        self._series[-1] = max(self._series[-1], load)

        time = tracker.started + second * SECOND
        if self._known and load >= self._limit - (_HYSTERESIS if self._event else 0):
            event = self._event or findings.HIGH_LOAD.begin(tracker, time=time, peak_percent=0, lasted_ms=0)
            peak = max(round(load * 100, 1), event.details["peak_percent"])
            event.update(peak_percent=peak, lasted_ms=(time + SECOND - event.time) / MS)
            self._event = event
        elif self._event:
            self._event.close(time=time)
            self._event = None

    def finish(self) -> None:
        if self._second is not None:
            self._take(self._second)  # an unfinished second counts towards the mean only

    def report(self) -> dict[str, Any] | None:
        length = (self._tracker.now - self._tracker.started) / SECOND
        if not self._known or length <= 0:
            return None
        return {
            "bitrate": self._bitrate,
            "mean_percent": round(100 * self._busy / length, 2),
            "peak_percent": round(100 * self._peak, 2) if self._series else None,
            "step_s": self._step,
            "peaks_percent": [round(100 * load, 1) for load in self._series],
        }
