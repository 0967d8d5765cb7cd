"""What a live session records with."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from busscope.batch import Batch
from busscope.engine.part import Part


class Keeper:
    """Keeps frames in files: all in one (`Recorder`), in numbered `Pieces`, or as `Clips`. It raises `OutputError`."""

    say: Callable[[str], None] = staticmethod(lambda _: None)
    """Is told what a person who watches should know."""

    @property
    def files(self) -> list[Path]:
        raise NotImplementedError

    @property
    def frames(self) -> int:
        """How many have been written."""
        raise NotImplementedError

    def begin(self) -> None:
        """The ports are open."""

    def write(self, batch: Batch) -> None:
        """Take frames as they arrive."""

    def see(self, part: Part) -> None:
        """Take frames once they have been analysed, which may be seconds later."""

    def close(self, end: int | None) -> None:
        """The run has ended, at the log time `end`."""
        raise NotImplementedError

    def status(self) -> str:
        return ""

    def notes(self) -> list[str]:
        return []
