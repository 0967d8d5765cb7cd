"""What the measured current of the multifunction outputs says of a gap in their commands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from busscope.dissect import MS, Array, Frames, Tracker
from busscope_plugins.plus1.messages import FEEDBACK_OF, Stream, layout_of, stream_of

SETTLED = 60 * MS
"""How long a current is given to follow a change."""
_KEPT = 1024
"""How many of a stream's latest frames can be looked at."""
_DRIVEN = 50.0
"""The least current, in mA, that shows an output to be on."""
_FALLEN, _HELD = 0.1, 0.75
"""Shares of the current before the gap."""


class Currents(NamedTuple):
    """In a gap, so far."""

    before_ma: float
    held_until: int
    """The latest report of the same current as before."""
    fell_at: int | None
    after_ma: float


class Feedback:
    """Keeps the latest commands and currents as arrays, which only a gap has looked at."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._batch: dict[tuple[int, Stream], Frames] = {}
        self._earlier: dict[tuple[int, Stream], tuple[Array, Array]] = {}

    def scan(self, node: int, stream: Stream, frames: Frames) -> None:
        self._batch[node, stream] = frames

    def settle(self) -> None:
        for key, frames in self._batch.items():
            self._earlier[key] = self._latest(key, len(frames))
        self._batch.clear()

    def _latest(self, key: tuple[int, Stream], count: int | None = None) -> tuple[Array, Array]:
        """The times and payloads of the frames so far, or up to the batch's first `count`."""
        times, data = self._earlier.get(key, (np.zeros(0, np.int64), np.zeros((0, 8), np.uint8)))
        if (frames := self._batch.get(key)) is not None:
            stop = int(frames.number.searchsorted(self._tracker.upcoming)) if count is None else count
            rows = slice(max(stop - _KEPT, 0), stop)
            times, data = np.concatenate((times, frames.time[rows])), np.concatenate((data, frames.data[rows, :8]))
        return times[-_KEPT:], data[-_KEPT:]

    def driven(self, node: int, command: Stream, since: int, defaults: Mapping[str, int]) -> dict[str, float]:
        """The outputs that the command at `since` left on and whose default is off, each with its current in mA."""
        if (report := _report(command)) is None:
            return {}
        (sent, commands), (times, reports) = self._latest((node, command)), self._latest((node, report))
        last, row = sent.searchsorted(since, "right") - 1, times.searchsorted(since + SETTLED, "right") - 1
        if last < 0 or row < 0:
            return {}
        wanted = layout_of(command).values(commands[last].tobytes())
        measured = layout_of(report).values(reports[row].tobytes())
        currents = {pin: measured[f"{pin}_current"] or 0.0 for pin in command.pins if wanted[f"{pin}_command"]}
        return {pin: current for pin, current in currents.items() if current >= _DRIVEN and not defaults.get(pin)}

    def since(self, node: int, command: Stream, since: int, driven: Mapping[str, float]) -> Currents:
        """What became of those currents after `since`. They have fallen when all have, as a timeout takes all."""
        report = _report(command) or command
        times, data = self._latest((node, report))
        first = times.searchsorted(since, "right")
        fields = [layout_of(report)[f"{pin}_current"] for pin in driven]
        words = [data[first:, f.byte : f.byte + 2].copy().view("<u2")[:, 0] * f.scale for f in fields]
        currents, before = np.stack(words, axis=1), np.array(list(driven.values()))
        fallen = np.flatnonzero((currents < _FALLEN * before).all(axis=1))
        stop = int(fallen[0]) if len(fallen) else len(currents)
        held = np.flatnonzero((currents[:stop] >= _HELD * before).all(axis=1))
        held_until = int(times[first + held[-1]]) if len(held) else since
        if not len(fallen):
            return Currents(float(before.max()), held_until, None, 0.0)
        return Currents(float(before.max()), held_until, int(times[first + stop]), float(currents[stop].max()))


def _report(command: Stream) -> Stream | None:
    cmd = FEEDBACK_OF.get(command.message.cmd)
    return None if cmd is None else stream_of(cmd, command.channel or 0)
