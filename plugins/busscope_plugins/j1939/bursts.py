"""Finds, with array operations, the runs of data packets that need no handler each."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from busscope.dissect import MS, Array, Frames
from busscope_plugins.j1939.messages import BAM, CTS, DESTINATION, GLOBAL, GROUP, SOURCE, TP_DT

T1 = 750 * MS
"""The longest wait between two data packets."""


class Burst(NamedTuple):
    """The packets that one BAM or CTS called for. `numbers` and `data` leave out the last, which has a handler."""

    first: int
    """The sequence number of the first."""
    numbers: list[int]
    data: bytes
    times: list[int]

    def split(self, number: int) -> tuple[Burst, Burst]:
        """The packets before frame `number`, and the others."""
        n = bisect_left(self.numbers, number)
        before = Burst(self.first, self.numbers[:n], self.data[: 7 * n], self.times[:n])
        return before, Burst(self.first + n, self.numbers[n:], self.data[7 * n :], self.times[n:])


@dataclass(slots=True)
class Bursts:
    """A batch's bursts, as rows of its sorted transport frames. Each is made only when its turn comes."""

    calls: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    """By the number of the frame that calls for a burst: its first and last row, and its first sequence number."""
    numbers: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    data: bytes = b""

    def get(self, number: int) -> Burst | None:
        if number not in self.calls:
            return None
        start, last, first = self.calls[number]
        return Burst(first, self.numbers[start:last], self.data[7 * start : 7 * last], self.times[start : last + 1])


def find_bursts(frames: Frames) -> tuple[Bursts, Array]:
    """The bursts among transport frames, and a mask of the rest.

    A burst is whole, in order and in time, with no other transport frame of its two devices in between.
    """
    source, destination = SOURCE.of(frames.id), DESTINATION.of(frames.id)
    pairs = (np.minimum(source, destination) << 8 | np.maximum(source, destination)).astype(np.uint16)
    order = pairs.argsort(kind="stable")
    ids, data, time = frames.id[order], frames.data[order, :8], frames.time[order]
    source, destination = source[order], destination[order]
    head = data[:, :4].astype(np.int64)
    packet = GROUP.of(ids) << 8 == TP_DT
    size = head[:, 1] | head[:, 2] << 8
    bam = ~packet & (head[:, 0] == BAM) & (destination == GLOBAL) & (head[:, 3] == (size + 6) // 7)
    cts = ~packet & (head[:, 0] == CTS) & (destination != GLOBAL) & (head[:, 2] > 0)

    sender, receiver = np.where(cts, destination, source), np.where(cts, source, destination)
    upcoming = np.select([packet, bam, cts], [head[:, 0] + 1, 1, head[:, 2]], -1)
    follows = packet[1:] & (head[1:, 0] == upcoming[:-1]) & (np.diff(time) <= T1) & (frames.length[order][1:] >= 8)
    follows &= (sender[1:] == sender[:-1]) & (receiver[1:] == receiver[:-1])
    breaks = np.append(np.flatnonzero(~follows), len(ids) - 1)

    starts = np.flatnonzero(bam | cts)
    counts = np.where(bam, head[:, 3], head[:, 1])[starts]
    whole = (counts > 1) & (breaks[breaks.searchsorted(starts)] - starts >= counts)
    starts, counts = starts[whole], counts[whole]

    edges = np.zeros(len(ids) + 1, np.int8)
    edges[starts + 1], edges[starts + counts] = 1, -1
    needed = np.empty(len(ids), bool)
    needed[order] = edges[:-1].cumsum() == 0
    numbers = frames.number[order]
    places = zip((starts + 1).tolist(), (starts + counts).tolist(), upcoming[starts].tolist(), strict=True)
    calls = dict(zip(numbers[starts].tolist(), places, strict=True))
    return Bursts(calls, numbers.tolist(), time.tolist(), data[:, 1:].tobytes()), needed
