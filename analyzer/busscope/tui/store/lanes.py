"""The timeline's lanes: one per device, and one for what belongs to a bus or to the recording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from busscope.batch import Array
from busscope.findings.lanes import Lane
from busscope.tui.store.arrays import group

MAX_LANES = 1024
"""Further devices share their bus's lane."""


class Lanes:
    """Only ever appended to. A lane is known by its place in `all`."""

    def __init__(self) -> None:
        self.all: list[Lane] = []
        self._codes: dict[Lane, int] = {}

    def code(self, channel: str | None, protocol: str | None, node: int | None) -> int:
        lane = Lane.of(channel, protocol, node)
        if lane not in self._codes and len(self.all) >= MAX_LANES:
            lane = Lane(channel, None, None)
        if lane not in self._codes:
            self._codes[lane] = len(self.all)
            self.all.append(lane)
        return self._codes[lane]

    def find(self, channel: str | None, protocol: str | None, node: int | None) -> int | None:
        """As `code`, for the screen's thread: it adds no lane."""
        return self._codes.get(Lane.of(channel, protocol, node), self._codes.get(Lane(channel, None, None)))

    def column(
        self, channel: Array, protocol: Array, node: Array, channels: Sequence[str], protocols: Sequence[str]
    ) -> Array:
        """The lane of each row, from columns of codes in which -1 is null."""
        order, bounds = group(channel, protocol, node)
        leaders = (column[order[bounds[:-1]]].tolist() for column in (channel, protocol, node))
        codes = [
            self.code(channels[c], protocols[p] if p >= 0 else None, n if n >= 0 and p >= 0 else None)
            for c, p, n in zip(*leaders, strict=True)
        ]
        lanes = np.empty(len(order), np.int32)
        lanes[order] = np.repeat(np.array(codes, np.int32), np.diff(bounds))
        return lanes
