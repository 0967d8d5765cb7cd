"""What a live session reads from."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from busscope.batch import Batch
from busscope.words import MS

TICK = 50 * MS


class Tick(NamedTuple):
    """The frames since the last tick, and the log time that has been reached."""

    batch: Batch
    now: int


class LiveSource:
    """Yields ticks until it ends or `stopping` is set. That takes no lock, so a signal handler may do it."""

    def __init__(self) -> None:
        self.stopping = False
        self.ends: dict[str, int] | None = None
        """When each channel's recording stopped, if that is not the last tick."""
        self.hints: dict[str, str] = {}
        """By port: what to check, while it has heard nothing."""
        self.on_hint: Callable[[str], None] = lambda _: None

    def __iter__(self) -> Iterator[Tick]:
        raise NotImplementedError

    def describe(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def doubts(self) -> list[str]:
        """What opening the ports showed to be other than planned."""
        return []

    def start_of(self, channel: str) -> int | None:
        """When the recording of a channel began, which may be long before its first frame."""
        return None

    def troubles(self) -> dict[str, str]:
        """The ports that are not connected, and why."""
        return {}

    def close(self) -> None:
        raise NotImplementedError
