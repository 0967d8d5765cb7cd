"""Reassembles fast packets with array operations.

Each frame starts with a sequence id (3 bits) and its place in the message (5 bits). The first goes on with the
message's length and six bytes, the others with seven.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from busscope.dissect import MS, Array, Frames

_LONGEST = 750 * MS
"""The sequence id comes round again, so frames further apart than this are not of one message."""
_ROW = np.dtype([("stream", "i8"), ("number", "i8"), ("time", "i8"), ("length", "i8"), ("data", "u1", 8)])


class Message(NamedTuple):
    key: int
    """The id, as a value of `Frames.key`."""
    frames: list[int]
    start: int
    payload: bytes


class FastPackets:
    """For use in `scan`: its only state is the frames of unfinished messages, at most 32 for an id and sequence id."""

    def __init__(self) -> None:
        self._unfinished = np.zeros(0, _ROW)

    def take(self, frames: Frames) -> tuple[list[Message], Array]:
        """The messages that `frames` complete, in order, and the frames that restart a sequence left unfinished."""
        fresh = np.empty(len(frames), _ROW)
        fresh["stream"] = frames.key.astype(np.int64) << 3 | frames.data[:, 0] >> 5
        fresh["number"], fresh["time"], fresh["length"] = frames.number, frames.time, frames.length
        fresh["data"] = frames.data[:, :8]
        rows = np.concatenate((self._unfinished, fresh))
        rows = rows.take(rows["stream"].argsort(kind="stable"))
        stream, data = rows["stream"], rows["data"]
        place = (data[:, 0] & 0x1F).astype(np.int64)

        # A message is the frames from one at place 0 on, in any order, and must hold each place once.
        first = np.flatnonzero(place == 0)
        size = data[first, 1].astype(np.int64)
        count = np.minimum(size // 7 + 1, 32)
        following = np.append(first[1:], len(rows))[: len(first)]
        end = stream.searchsorted(stream[first], "right")
        stop = np.minimum(np.minimum(following, end), first + count)
        places = np.concatenate(([0], np.cumsum(1 << place)))
        whole = (places[stop] - places[first] == (1 << count) - 1) & (stop - first == count)
        whole &= rows["time"][stop - 1] - rows["time"][first] <= _LONGEST

        members, owner = _ranges(first, stop)
        short = rows["length"][members] < np.minimum(8, size[owner] + 2 - 7 * place[members])
        whole &= (np.bincount(owner, short, len(first)) == 0) & (size <= 223)
        latest = following >= end
        self._unfinished = rows[members[(~whole & latest)[owner]]]
        restarts = np.sort(rows["number"][following[~whole & ~latest]])

        first, stop, size = first[whole], stop[whole], size[whole]
        members, owner = _ranges(first, stop)
        starts = np.cumsum(stop - first) - (stop - first)
        pieces = np.empty((len(members), 7), np.uint8)
        pieces[starts[owner] + place[members]] = data[members, 1:]
        joined, numbers = pieces.tobytes(), rows["number"][members].tolist()
        order = rows["number"][stop - 1].argsort()
        columns = (stream[first] >> 3, rows["time"][first], starts, stop - first, size)
        return [
            Message(key, numbers[at : at + count], time, joined[7 * at + 1 : 7 * at + 1 + size])
            for key, time, at, count, size in zip(*(column[order].tolist() for column in columns), strict=True)
        ], restarts


def _ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """All numbers of the ranges, and for each the range that it is from."""
    sizes = stops - starts
    owner = np.repeat(np.arange(len(starts)), sizes)
    return np.arange(len(owner)) + (stops - np.cumsum(sizes))[owner], owner
