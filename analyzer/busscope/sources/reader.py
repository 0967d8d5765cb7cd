"""The contract between a log format's reader and the rest of busscope."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import IO, ClassVar, NoReturn

from busscope.batch import Batch
from busscope.errors import InputError
from busscope.sources.text.decoding import decode_head
from busscope.words import since_epoch

HEAD_SIZE = 256 * 1024
BATCH_FRAMES = 131_072


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """What the user said that bears on reading.

    `format` and `columns` are the options of those names, `zone` is `--tz`, and `protocols` is each `--protocol`.
    """

    format: str | None = None
    columns: str | None = None
    zone: tzinfo | None = None
    protocols: tuple[str, ...] = ()
    ids: Mapping[str, tuple[int, bool]] = field(default_factory=dict)
    """Message names from the databases, with their id and whether it is extended."""
    offsets: Mapping[str, float] = field(default_factory=dict)
    """Seconds to add to the times of a log or of a channel."""
    batch_frames: int = BATCH_FRAMES
    """About how many frames a batch should hold."""


@dataclass(eq=False)
class Log:
    """One input, already decompressed. Messages call it by `name`."""

    name: str
    head: bytes
    """Its first `HEAD_SIZE` bytes; `stream` still yields them."""
    stream: IO[bytes]
    """Read once from start to end. It cannot seek; `read(n)` is short only at the end or on a pipe."""
    options: ReadOptions
    """What the user said."""
    size: int | None
    """About how many bytes `stream` holds. None for a pipe: yield what is in hand before each further read."""
    as_file: Callable[[], Path]
    """A real file with the same bytes, for a format that needs to seek. It may be the user's own: never write to it."""
    notes: list[str] = field(default_factory=list)
    """What `note` has collected."""
    end: int | None = None
    """When the recording stopped, if the reader finds that stated."""
    progress: float | None = None
    """The share read so far, for a reader to set if it works on `as_file` and not on `stream`."""

    @cached_property
    def lines(self) -> list[str]:
        """The lines of `head` as text, for `Reader.recognise`. The last may be cut short."""
        return decode_head(self.head)

    def note(self, text: str) -> None:
        """Tell the user of an assumption; it appears once in the report."""
        if text not in self.notes and len(self.notes) < 20:
            self.notes.append(text)

    def refuse(self, why: str) -> NoReturn:
        """Give up on the file as a whole."""
        raise InputError(f"{self.name}: {why}")

    def local_time(self, moment: datetime) -> int:
        """Nanoseconds since the epoch for a time that the file gives without a zone."""
        if moment.tzinfo is None:
            if self.options.zone is None:
                self.note("its times name no zone and are taken as UTC (change that with --tz)")
            moment = moment.replace(tzinfo=self.options.zone or UTC)
        return since_epoch(moment)


class Reader:
    """A log format. Register the subclass under the entry-point group `busscope.readers`; one is made per log.

    Every reader may be imported whenever a log is opened, so import heavy libraries inside `read`.
    """

    name: ClassVar[str]
    """The value of `--format`."""
    title: ClassVar[str]
    """One line for `busscope protocols`."""
    last_resort: ClassVar[bool] = False
    """`recognise` is slow, so it is asked only if no other reader gives 0.5 or more."""

    def __init__(self, log: Log) -> None:
        self.log = log
        """The input to read."""

    @classmethod
    def recognise(cls, log: Log) -> float:
        """From `log.head` or `log.lines` alone: 1 for a signature, 0.5 to 0.9 for lines that fit, less for a guess."""
        raise NotImplementedError

    @classmethod
    def _is_unmistakable(cls, log: Log) -> bool:
        """Whether no other built-in reader could give more."""
        return cls.recognise(log) >= 1

    def read(self) -> Iterator[Batch]:
        """The frames in the file's order. What cannot be read becomes a `log_damaged` notice, never an exception.

        Keep a `BatchBuilder` as `self.frames`, and what it holds is saved even if this does raise.
        """
        raise NotImplementedError
