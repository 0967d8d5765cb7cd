"""The faults that a device lists as active, each as one span."""

from __future__ import annotations

from collections.abc import Container, Hashable
from typing import TypeVar

from busscope.dissect.records import Event

_K = TypeVar("_K", bound=Hashable)
_MOST = 1024


class ActiveFaults(dict[_K, Event]):
    """The open finding of each fault code. Past `most` codes, the oldest is closed."""

    def __init__(self, most: int = _MOST) -> None:
        super().__init__()
        self._most = most

    def add(self, code: _K, event: Event) -> Event:
        """The fault has come up. An earlier span of the same code ends."""
        self.close(code)
        if len(self) >= self._most:
            self.close(next(iter(self)))
        self[code] = event
        return event

    def close(self, code: _K) -> None:
        """The fault has cleared, if it was active."""
        if event := self.pop(code, None):
            event.close()

    def keep(self, codes: Container[_K] = ()) -> None:
        """The device lists just `codes`: all others have cleared."""
        for code in [code for code in self if code not in codes]:
            self.close(code)
