"""Requests that may be sent before the earlier ones are answered, where an answer does not say which it is for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from busscope.dissect.exchange import Exchange, Exchanges
from busscope.dissect.frames import Frame
from busscope.dissect.tracker import Tracker

_MOST_UNTIMED = 32


class Backlog(Exchanges):
    """Exchanges of which several may wait for the same answer. Start them with `ask`.

    Requests at most `burst` apart were sent without waiting and are answered in order. An older one has been missed,
    and is left to time out.
    """

    def __init__(
        self, tracker: Tracker, timeout: int, *, burst: int, on_timeout: Callable[[Exchange], object] | None = None
    ) -> None:
        super().__init__(tracker, timeout, on_timeout=on_timeout)
        self._burst = burst

    def ask(self, answer: Hashable, frame: Frame, operation: str, subject: str, **more: Any) -> Exchange:
        """Like `open`, for a request that waits for whatever `answer` stands for."""
        exchange = self.open(frame.number, frame, operation, subject, awaits=answer, **more)
        queue = self._waiting.get(answer, [])
        if len(queue) > _MOST_UNTIMED and not self._tracker.timed:
            self.cut(queue[0], "others followed")
        return exchange

    def choose(self, waiting: Sequence[Exchange]) -> Exchange | None:
        """The one of them that an answer is for: the first of the latest burst, or the latest if there are no times."""
        if len(waiting) < 2 or not self._tracker.timed:
            return waiting[-1] if waiting else None
        return next(exchange for exchange in waiting if waiting[-1].start - exchange.start <= self._burst)
