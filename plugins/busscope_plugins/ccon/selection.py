"""Picks the few I/O messages of the modules that need a handler; the rest stay in arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from busscope.dissect import Array, Frame, Frames, Tracker
from busscope_plugins.ccon.messages import ACK, IO_TYPE, LAST_PACKAGE, NODE, Io

_NEVER = -(2**62)
_STREAMS = 256 << 3


def stream(node: int, io: int) -> int:
    """The key of one node's messages of one I/O type."""
    return node << 3 | io


def _streams(frames: Frames) -> Array:
    return np.asarray((NODE.of(frames.id) << 3 | IO_TYPE.of(frames.id)).astype(np.uint16))


class Selection(NamedTuple):
    reports: Frames
    """What the modules sent unasked; of several packages, the first."""
    streams: Array
    first_repeats: Frames
    """The first report of each stream that said nothing new, and so was sent by a timer."""
    handled: Frames


class Selector:
    """An answer and an automatic report have the same id; only what came before tells them apart.

    The arrays by stream carry the end of one batch over to the next. Handlers never see them.
    """

    def __init__(self, tracker: Tracker, answer_timeout: int, handler: Callable[[Frame], object]) -> None:
        self._tracker, self._timeout, self._handler = tracker, answer_timeout, handler
        self._make_room(0)  # most channels carry no CCON
        self._frames: Frames | None = None
        self._by_node: dict[int, Frames] = {}
        self._wanted: dict[int, int] = {}

    def _make_room(self, streams: int) -> None:
        self._asked_at, self._content = np.full((2, streams), _NEVER)
        self._just_asked, self._repeated, self._outdated = np.zeros((3, streams), bool)

    def select(self, frames: Frames) -> Selection:
        """From `scan`: `frames` are the commands of function 10h and the first packages of its other messages."""
        if not len(self._content):
            self._make_room(_STREAMS)
        self._frames, streams, sent = frames, _streams(frames), frames.id >= ACK
        near, answers = self._after_commands(frames, streams, sent)
        news, outdated = self._changes(frames, streams, sent)
        unasked = sent & ~answers
        repeats = np.flatnonzero(unasked & ~news & ~self._repeated.take(streams))
        repeating, firsts = np.unique(streams[repeats], return_index=True)
        self._repeated[repeating] = True
        handled = sent & (LAST_PACKAGE.of(frames.id) == 0) & (near | news | outdated)
        return Selection(frames[unasked], streams[unasked], frames[np.sort(repeats[firsts])], frames[handled])

    def _changes(self, frames: Frames, streams: Array, sent: Array) -> tuple[Array, Array]:
        """Masks of the data that differs from its stream's last, and of what follows such news from the same node.

        The same channels come both alone and as "all I/O", so a value may return to what one of the two last showed.
        """
        news, outdated = np.zeros((2, len(frames)), bool)
        rows = np.flatnonzero(sent)
        if not len(rows):
            return news, outdated
        rows = rows[streams[rows].argsort(kind="stable")]
        keys = streams[rows]
        content = np.ascontiguousarray(frames.data[:, :8]).view(np.int64)[:, 0] ^ frames.length.astype(np.int64) << 59
        content = content[rows]
        starts = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
        present = keys[starts]
        differs = np.append(True, content[1:] != content[:-1])
        differs[starts] = content[starts] != self._content[present]
        self._content[present] = content[np.append(starts[1:], len(rows)) - 1]
        news[rows[differs]] = True

        outdated[rows[starts]] = self._outdated[present]
        self._outdated[present] = False
        places = keys.astype(np.int64) << 32 | rows
        for io in (Io.ALL, Io.DO, Io.DI):
            wanted = places[differs] & ~(7 << 32) | io << 32
            found = np.minimum(places.searchsorted(wanted), len(rows) - 1)
            here = (places[found] >= wanted) & (keys[found] == wanted >> 32)
            outdated[rows[found[here]]] = True
            self._outdated[wanted[~here] >> 32] = True
        return news, outdated

    def _after_commands(self, frames: Frames, streams: Array, sent: Array) -> tuple[Array, Array]:
        """Masks of what came soon enough after a command to answer it, and of what also came next after it."""
        near, answers = np.zeros((2, len(frames)), bool)
        asked = self._asked_at >= frames.time[0] - self._timeout
        asked[streams[~sent]] = True
        rows = np.flatnonzero(asked.take(streams))
        if len(rows):
            rows = rows[streams[rows].argsort(kind="stable")]
            keys, times, commands = streams[rows], frames.time[rows], ~sent[rows]
            first = np.append(True, keys[1:] != keys[:-1])
            last = np.roll(first, -1)
            source = np.maximum.accumulate(np.where(commands | first, np.arange(len(rows)), 0))
            asked_at = np.where(commands, times, self._asked_at[keys])[source]
            follows = np.where(first, self._just_asked[keys], np.roll(commands, 1))
            near[rows] = soon = times - asked_at <= self._timeout
            answers[rows] = soon & follows
            self._asked_at[keys[last]], self._just_asked[keys[last]] = asked_at[last], commands[last]
        return near, answers

    def resume(self) -> None:
        """From `scan`, after all its calls of `each`: go on looking for the messages that `recheck` asked for."""
        for node in self._wanted:
            self._arm(node)

    def end_batch(self) -> None:
        self._frames = None
        self._by_node.clear()

    def recheck(self, node: int) -> None:
        """From a handler: pass the node's next I/O message to the handler, even if it says nothing new."""
        if node not in self._wanted:
            self._wanted[node] = self._tracker.now
            self._arm(node)

    def _arm(self, node: int) -> None:
        if self._frames is None:
            return
        if node not in self._by_node:
            ids = self._frames.id
            self._by_node[node] = self._frames[(ids >= ACK) & (NODE.of(ids) == node) & (LAST_PACKAGE.of(ids) == 0)]
        frames = self._by_node[node]
        if (row := frames.time.searchsorted(self._wanted[node], "right")) < len(frames):
            self._tracker.each(frames[np.array([row])], self._rechecked)

    def _rechecked(self, frame: Frame) -> None:
        del self._wanted[NODE.of(frame.id)]
        self._handler(frame)
