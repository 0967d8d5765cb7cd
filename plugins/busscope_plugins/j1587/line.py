"""The link itself: checksums, bytes of no message, and devices that fall silent."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from busscope.dissect import SECOND, Frame, Frames, JunkBytes, Subject, Tracker, Watchdogs
from busscope_plugins.j1587 import findings
from busscope_plugins.j1587.framing import checksum
from busscope_plugins.j1587.names import TOOLS, mid_name

_NO_CHECKSUM = 1
"""The `dlc` of a frame whose checksum the log left out."""
_SILENCE = 5 * SECOND
_PAUSE, _STEADY_MESSAGES, _STEADY_TIME = 2 * SECOND, 10, 5 * SECOND
"""A device is missed only after so many unasked messages, over so long, with no longer pause."""


@dataclass(slots=True)
class _Run:
    first: int = 0
    last: int = 0
    count: int = 0


class Line:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.junk = JunkBytes(tracker, noun="message", longest=21, advice="(noise or collisions)")
        self._runs: defaultdict[int, _Run] = defaultdict(_Run)
        self._presence = Watchdogs(tracker, "cycle_gap", self._missed, timeout=_SILENCE)

    def scan(self, frames: Frames) -> None:
        self._presence.feed(frames, frames.data[:, 0])

    def read(self, frame: Frame) -> bytes | None:
        """The message without its checksum, or None if it fails that."""
        self.junk.heard(frame)
        if frame.data and frame.dlc == _NO_CHECKSUM:
            return frame.data
        if len(frame.data) > 1 and not checksum(frame.data):
            return frame.data[:-1]
        findings.BAD_CHECKSUM.instant(self._tracker, frame=frame)
        return None

    def broadcast(self, frame: Frame, mid: int) -> None:
        """The device sent values that nobody had asked for."""
        run = self._runs[mid]
        if not run.count or frame.time - run.last > _PAUSE:
            run.first, run.count = frame.time, 0
        run.last = frame.time
        run.count += 1

    def _missed(self, mid: int) -> Subject | None:
        run = self._runs.pop(mid, _Run())
        steady = run.count >= _STEADY_MESSAGES and run.last - run.first >= _STEADY_TIME
        if steady and mid not in TOOLS and self._tracker.now - run.last <= _SILENCE + _PAUSE:
            return Subject(f"Broadcasts of {mid_name(mid)}", mid)
        return None
