"""Settings that handlers change in the middle of a batch and array code needs afterwards."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, TypeVar

from busscope.dissect.frames import Frames
from busscope.dissect.tracker import Tracker

_K = TypeVar("_K")
_V = TypeVar("_V")


class History(Generic[_K, _V]):
    """A value per key, such as the layout of a PDO, that remembers when in the current batch it changed."""

    def __init__(self, tracker: Tracker) -> None:
        self._context = tracker._context
        self._values: dict[_K, _V] = {}
        self._earlier: dict[_K, list[tuple[int, _V | None]]] = {}
        tracker._context.on_settled.append(self._earlier.clear)

    def get(self, key: _K) -> _V | None:
        """From a handler: the value now."""
        return self._values.get(key)

    def set(self, key: _K, value: _V | None) -> None:
        """From a handler or `__init__`: frames after the current one have this value."""
        self._earlier.setdefault(key, []).append((self._context.upcoming, self._values.pop(key, None)))
        if value is not None:
            self._values[key] = value

    def split(self, key: _K, frames: Frames) -> Iterator[tuple[_V | None, Frames]]:
        """From `settle`: `frames` in runs, each with the value that held for it."""
        first = 0
        for stop, value in self._earlier.get(key, ()):
            if len(run := frames.between(first, stop)):
                yield value, run
            first = stop
        if len(run := frames.between(first) if first else frames):
            yield self._values.get(key), run
