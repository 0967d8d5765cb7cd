"""What capture needs of an adapter or a serial port."""

from __future__ import annotations

import re

from busscope.live.timebase import HostClock
from busscope.sources.builder import BatchBuilder


class Port:
    """Made in the main process and then handed to a worker, so it holds only plain values until `open`."""

    in_process = False
    """Whether it can only be reached from the main process."""

    def __init__(self, name: str) -> None:
        self.name = re.sub(r"[^\w./:@-]", "_", name, flags=re.ASCII)
        """The channel's name, as one word that a recording can hold."""
        self.notes: list[str] = []
        self.plan = ""
        """How it will join the bus, to be said before it does."""
        self.risky = False
        """Whether it may join actively at a bit rate that nobody gave."""
        self.checks = ""
        """What to check if nothing is heard."""
        self.doubts: list[str] = []
        """Set by `open`: what turned out other than planned."""

    def open(self) -> None:
        """Connect, at first and after a loss. Any exception is a failure."""
        raise NotImplementedError

    def read(self, frames: BatchBuilder, clock: HostClock, until: int) -> int:
        """Add frames until host time `until`. Returns a time before which no further frame will come."""
        raise NotImplementedError

    def close(self, frames: BatchBuilder) -> None:
        """Disconnect, adding what was still held back."""
        raise NotImplementedError
