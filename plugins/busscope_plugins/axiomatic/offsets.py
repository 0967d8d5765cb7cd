"""Finds the clock offset between two recorders from frames that seem dropped but have a twin at another time."""

from collections import deque

from busscope.dissect import MS
from busscope_plugins.axiomatic.ports import remember

Content = tuple[int, int, bytes]
"""A frame's id, format and data."""

_ENOUGH = 10
_SPREAD = 20 * MS


class OffsetFinder:
    def __init__(self) -> None:
        self._inputs: dict[Content, int] = {}
        self._outputs: dict[Content, int] = {}
        self._lags: deque[int] = deque(maxlen=512)

    def input(self, content: Content, time: int) -> None:
        if content in self._outputs:
            self._lags.append(self._outputs.pop(content) - time)
        else:
            remember(self._inputs, content, time)

    def output(self, content: Content, time: int) -> None:
        if content in self._inputs:
            self._lags.append(time - self._inputs.pop(content))
        else:
            remember(self._outputs, content, time)

    @property
    def twins(self) -> int:
        return len(self._lags)

    def lag(self) -> int | None:
        """How much later the twins come, if most of them agree."""
        if len(self._lags) < _ENOUGH:
            return None
        middle = sorted(self._lags)[len(self._lags) // 2]
        return middle if 2 * sum(abs(lag - middle) <= _SPREAD for lag in self._lags) > len(self._lags) else None
