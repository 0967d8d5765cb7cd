"""One live run: a source through the engine to the recording, the output folder and whoever watches."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.errors import OutputError
from busscope.live.keeper import Keeper
from busscope.live.source import LiveSource
from busscope.output.summary import Summary

if TYPE_CHECKING:
    from busscope.filtering import Filter
    from busscope.output.folder import FolderWriter


class Session:
    """Iterate it once, on any one thread. It ends with its source, after `duration` seconds, or on `stop`."""

    def __init__(
        self,
        source: LiveSource,
        engine: Engine,
        narrow: Filter | None = None,
        keeper: Keeper | None = None,
        writer: FolderWriter | None = None,
        duration: float | None = None,
    ) -> None:
        self.source, self.engine = source, engine
        self.keeper, self._writer, self._duration = keeper, writer, duration
        self._summary = Summary(engine, narrow)
        self.kept = self._summary.kept
        self._history: deque[tuple[float, int]] = deque(maxlen=20)
        self.received = 0
        self.dropped = 0
        self.rate = 0.0
        self.summary: dict[str, Any] | None = None
        """Set once the run has ended."""
        self._failure: OutputError | None = None
        if keeper:
            keeper.begin()

    def stop(self) -> None:
        self.source.stopping = True

    def status(self) -> str:
        """One line on how capture is going."""
        parts = [f"{self.rate:,.0f} frames/s", f"{self.dropped:,} dropped"]
        parts += ["identifying protocols"] if self.engine.lookahead.held else []
        parts += [f"{name} lost, retrying" for name in self.source.troubles()]
        parts += [self.keeper.status()] if self.keeper else []
        return " · ".join(filter(None, parts))

    def __iter__(self) -> Iterator[Part]:
        began, end, keeper = time.monotonic(), None, self.keeper
        try:
            try:
                for batch, end in self.source:
                    self._count(len(batch), sum(n.count for n in batch.notices if n.kind == "frames_dropped"))
                    if keeper and not self._failure:
                        self._record(keeper.write, batch)
                    if self._duration is not None and time.monotonic() - began >= self._duration:
                        self.stop()
                    yield from map(self._pass_on, self.engine.feed(batch))
                    yield from map(self._pass_on, self.engine.advance(end))
            finally:
                self.source.close()
            yield from map(self._pass_on, self.engine.finish(self.source.ends))
        finally:
            if keeper:
                self._record(keeper.close, max((self.source.ends or {}).values(), default=end))
        self.summary = self._summary.build(self.source.describe())
        if self._writer:
            self._writer.finish(self.summary)
        if self._failure:
            raise self._failure

    def _record(self, step: Callable[[Any], None], what: object) -> None:
        """A full disk ends the run, but what was analysed is still reported."""
        try:
            step(what)
        except OutputError as error:
            self._failure = self._failure or error
            self.stop()

    def _pass_on(self, part: Part) -> Part:
        if self.keeper and not self._failure:
            self._record(self.keeper.see, part)
        if self._writer:
            self._writer.add(part)
        return self._summary.add(part)

    def _count(self, frames: int, dropped: int) -> None:
        self.received += frames
        self.dropped += dropped
        self._history.append((now := time.monotonic(), self.received))
        then, before = self._history[0]
        self.rate = (self.received - before) / (now - then) if now > then else 0.0
