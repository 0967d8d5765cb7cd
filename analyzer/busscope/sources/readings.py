"""One log's batches as the recording takes them: guarded against its reader, shifted by its offsets, and measured."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from busscope.batch import Batch, Channel, Notice
from busscope.errors import BusscopeError, InputError
from busscope.sources import messages, recognition
from busscope.sources.builder import BatchBuilder
from busscope.sources.io.inputs import Input
from busscope.sources.reader import Log, Reader, ReadOptions

if TYPE_CHECKING:
    from can import Message

Batches = Generator[Batch, None, None]
_LOSSES = ("log_damaged", "junk")
_MAX_HELD = 100_000


class Reading:
    """Call `start`, which raises if the input is unusable, then iterate once."""

    def __init__(self, name: str, aliases: frozenset[str], options: ReadOptions) -> None:
        self.name = name
        self.aliases = aliases
        self.format = ""
        self.notes: list[str] = []
        self.channels: dict[str, Channel] = {}
        self.first: int | None = None
        """The time of its first frame, with its offset, as are the two below."""
        self.last: int | None = None
        self.end: int | None = None
        self.extra_damage: list[Notice] = []
        self.finished = False
        self._options = options
        self._offsets = {name: round(seconds * 1e6) * 1000 for name, seconds in options.offsets.items()}
        self._offset = sum(shift for name, shift in self._offsets.items() if name in aliases)
        self._held: list[Batch] = []
        self._rest: Batches | None = None

    @property
    def timed(self) -> bool:
        return any(channel.timed for channel in self.channels.values())

    @property
    def size(self) -> int | None:
        return None

    def share(self) -> float:
        return float(self.finished)

    def start(self, keep_open: bool) -> None:
        """Read up to the first frame. A file that is not kept open is read anew when its turn comes."""
        keep_open = keep_open or self.size is None
        self._rest = self._shifted(self._options if keep_open else replace(self._options, batch_frames=16))
        notices = 0
        for batch in self._rest:
            self._held.append(batch)
            notices += len(batch.notices)
            if len(batch) or notices > _MAX_HELD:
                break
        else:
            self._check_frameless([notice for batch in self._held for notice in batch.notices])
        if not keep_open:
            self.close()
            self._held, self._rest = [], None

    def close(self) -> None:
        if self._rest:
            self._rest.close()

    def __iter__(self) -> Iterator[Batch]:
        while self._held:
            yield self._held.pop(0)
        if self._rest is None:
            self._rest = self._shifted(self._options)
        try:
            yield from self._rest
        except InputError as error:  # a file that went away before its turn
            self.extra_damage.append(self.damage(str(error).removeprefix(f"{self.name}: ")))
        self.finished = True
        if self.extra_damage:
            yield replace(Batch.zeros(), notices=self.extra_damage)

    def damage(self, summary: str) -> Notice:
        return Notice("log_damaged", 0, summary, details={"file": self.name})

    def shift(self, channel: str | None) -> int:
        return self._offset + (0 if channel in self.aliases else self._offsets.get(channel or "", 0))

    def _read(self, options: ReadOptions) -> Batches:
        raise NotImplementedError

    def _check_frameless(self, notices: list[Notice]) -> None:
        if losses := [notice for notice in notices if notice.kind in _LOSSES]:
            raise InputError(f"{self.name}: no frame could be read: {losses[0].summary}")

    def _shifted(self, options: ReadOptions) -> Batches:
        with closing(self._read(options)) as batches:
            for batch in batches:
                self.channels.update((channel.name, channel) for channel in batch.channels)
                if self._offsets:
                    batch = self._with_offsets(batch)
                if len(batch):
                    self.last = int(batch.time[-1])
                    if self.first is None:
                        self.first = int(batch.time[0])
                if len(batch) or batch.notices:
                    yield batch

    def _with_offsets(self, batch: Batch) -> Batch:
        shifts = np.array([self.shift(channel.name) * channel.timed for channel in batch.channels], np.int64)
        notices = [n if n.time is None else replace(n, time=n.time + self.shift(n.channel)) for n in batch.notices]
        return replace(batch, time=batch.time + shifts[batch.channel], notices=notices)

    def _guarded(self, read: Callable[[], Iterator[Batch]], pending: Callable[[], Any]) -> Batches:
        """Once a log has given frames, a failure costs only what comes after them."""
        count = 0
        try:
            batches = iter(read())
            try:
                for batch in batches:
                    count += len(batch)
                    yield batch
            finally:
                getattr(batches, "close", lambda: None)()
        except Exception as error:
            rescued = Batch.zeros()
            with suppress(Exception):
                rescued = pending().take()
            count += len(rescued)
            if isinstance(error, BusscopeError):
                if not count:
                    raise
                why = str(error).removeprefix(f"{self.name}: ")
            else:
                why = f"the {self.format} reader failed ({type(error).__name__}: {error})"
                if not count:
                    raise InputError(f"{self.name}: {why}") from error
            rescued.notices.append(replace(self.damage(f"after frame {count:,}: {why}"), before=len(rescued)))
            yield rescued


class LogReading(Reading):
    def __init__(self, source: Input, options: ReadOptions) -> None:
        super().__init__(source.name, source.aliases, options)
        self.source = source
        self._log: Log | None = None
        self._reader: type[Reader] | None = None
        self._score = 0.0
        self._binary = False

    @property
    def size(self) -> int | None:
        return self.source.size

    def share(self) -> float:
        if self.finished or not self._log:
            return float(self.finished)
        stated = self._log.progress
        return min(1.0, self.source.done / (self.size or 1) if stated is None else stated)

    def _read(self, options: ReadOptions) -> Batches:
        with self.source.open(options) as log:
            self._log, log.notes, made = log, self.notes, []
            try:
                if not self._reader:
                    self._reader, self._score = recognition.choose(log)
                    self.format, self._binary = self._reader.name, "\0" in "".join(log.lines[:4])
                reader = self._reader

                def read() -> Iterator[Batch]:
                    made.append(reader(log))
                    return made[0].read()

                yield from self._guarded(read, lambda: vars(made[0])["frames"])
            except InputError as error:
                raise InputError(f"{error} ({self.source.fault})") if self.source.fault else error from error.__cause__
            finally:
                self._log = None
            self.end, position = log.end, log.stream.tell()
        if fault := self.source.fault:
            yield replace(Batch.zeros(), notices=[self.damage(f"byte {position:,}: {fault}" if position else fault)])

    def _check_frameless(self, notices: list[Notice]) -> None:
        """A log with a true header may have no frame, or be cut before its first. Anything else was misjudged."""
        lost = sum(notice.count for notice in notices if notice.kind in _LOSSES) - bool(self.source.fault)
        if (self._score >= 1 and (self._binary or lost <= 1)) or (self._score >= 0.5 and lost <= 0):
            return
        cause = next((f": {n.summary}" for n in notices if n.kind in _LOSSES and n.summary), "")
        columns = f" with --columns {self._options.columns}" if self._options.columns and self.format == "csv" else ""
        raise InputError(f"{self.name}: no frame could be read as {self.format}{columns}{cause}")


class MessageReading(Reading):
    def __init__(self, source: Iterable[Message], options: ReadOptions) -> None:
        super().__init__(messages.NAME, frozenset((messages.NAME,)), options)
        self.format = "python-can"
        self._source = source

    def _read(self, options: ReadOptions) -> Batches:
        frames = BatchBuilder(self.name, options.batch_frames)
        return self._guarded(lambda: messages.batches(self._source, frames), lambda: frames)
