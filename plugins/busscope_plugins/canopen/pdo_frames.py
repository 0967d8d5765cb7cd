"""Each PDO id's frames in the current batch, for handlers that look back or ahead."""

from __future__ import annotations

import numpy as np

from busscope.dissect import Frames, Kind, Tracker
from busscope_plugins.canopen.mapping import EXTENDED


class PdoFrames:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.by_id: dict[int, Frames] = {}
        self._last: dict[int, tuple[int, int]] = {}

    def scan(self, frames: Frames) -> None:
        groups = ((self._tracker.seen(key), group) for key, group in frames.groups(frames.key))
        self.by_id = {seen.id | EXTENDED * seen.extended: group for seen, group in groups}

    def settle(self) -> None:
        for can_id, group in self.by_id.items():
            if len(sent := np.flatnonzero(~group.remote)):
                self._last[can_id] = int(group.number[sent[-1]]), int(group.time[sent[-1]])
        self.by_id = {}

    def upcoming(self, can_id: int) -> Frames | None:
        """The id's data frames in this batch that have not been handled yet."""
        if can_id not in self.by_id:
            return None
        frames = self.by_id[can_id].between(self._tracker.upcoming)
        return frames[~frames.remote] or None

    def last(self, can_id: int) -> tuple[int, int] | None:
        """From a handler: the number and time of the id's latest data frame."""
        if group := self.by_id.get(can_id):
            for row in reversed(range(group.number.searchsorted(self._tracker.upcoming))):
                if group.kind[row] != Kind.REMOTE:
                    return int(group.number[row]), int(group.time[row])
        return self._last.get(can_id)
