"""Fills a store on a thread of its own."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from busscope.analysis import Analysis
from busscope.batch import COLUMNS, Array
from busscope.engine.clock import BACK_JUMP
from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.output.tables import part_table
from busscope.tui.store.frames import LOOSE, Names, Piece
from busscope.tui.store.store import Store

BATCH_FRAMES = 65_536
_FIRST_FRAMES = 4096
_FEW_JUMPS = 16
_PUBLISH_EVERY = 0.2


class Loader:
    """A subclass gives `_fill`. An exception there ends the loader and is kept in `error`."""

    live = False

    def __init__(self, names: Sequence[str], store: Store | None = None) -> None:
        self.title = ", ".join(PurePath(name).name or name for name in names)
        self.store = store or Store()
        self.summary: dict[str, Any] | None = None
        """Set once the analysis has ended."""
        self.notes: list[str] = []
        """Those beyond the summary's."""
        self.error: BaseException | None = None
        self.done = False
        self.stopping = False
        self._thread = threading.Thread(target=self._run, name="loader", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self.stopping = True

    def wait(self, seconds: float | None = None) -> None:
        self._thread.join(seconds)

    def progress(self) -> float | None:
        """The share read so far; None if that is unknown."""
        return None

    def status(self) -> str:
        """How capture is going."""
        return ""

    def _run(self) -> None:
        try:
            self._fill()
        except BaseException as error:
            self.error = error
        self.done = True

    def _fill(self) -> None:
        raise NotImplementedError

    def _take(self, parts: Iterable[Part], engine: Engine) -> None:
        """Store an engine's parts. Findings and states that it still holds are shown as they stand."""
        store, due = self.store, 0.0

        def publish() -> None:
            clock = engine.whole.clock
            if clock.latest is not None:
                store.axis.advance(clock.latest - clock.shift)
            store.publish(engine.nodes(), engine.results.pending_events(), engine.results.open_states())

        for part in parts:
            if len(part.batch):
                store.add_frames(_piece(part, store))
            if part.transactions:
                store.add_transactions(part_table(part, "transactions"))
            store.findings.add(part.events)
            store.states.add(part.states, store.axis.stretch_start(part.first))
            piped = not self.live and self.progress() is None  # the next part may be long in coming
            if piped or time.monotonic() >= due:
                began = time.monotonic()
                publish()
                pause = max(_PUBLISH_EVERY, 4 * (time.monotonic() - began))  # folding many findings takes a while
                due = time.monotonic() + pause * bool(store.snapshot.total)
            if self.stopping and not self.live:
                return
        publish()


class LogLoader(Loader):
    """Analyses logs, and closes them."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__([log["name"] for log in analysis.recording.describe()])
        self._analysis = analysis
        self._share = analysis.recording.progress()

    def progress(self) -> float | None:
        return self._share

    def _fill(self) -> None:
        with self._analysis as analysis:
            self._take(self._parts(), analysis.engine)
            if not self.stopping:
                self.summary = analysis.summary()

    def _parts(self) -> Iterator[Part]:
        """Batches are cut to what the trackers manage in a moment, which for dense control traffic is little."""
        engine, recording, size = self._analysis.engine, self._analysis.recording, _FIRST_FRAMES
        for batch in recording:
            self._share, rest = recording.progress(), True
            while rest:
                # A cut where the clock is set back tells the states of the two stretches apart.
                jumps = np.flatnonzero(np.diff(batch.time[:size]) < -BACK_JUMP)
                cut = int(jumps[0]) + 1 if 0 < len(jumps) < _FEW_JUMPS else size
                rest, began = len(batch) > cut, time.monotonic()
                head, batch = batch.split(cut) if rest else (batch, batch)
                yield from engine.feed(head)
                quick = time.monotonic() - began < _PUBLISH_EVERY
                size = min(size * 2, 2 * BATCH_FRAMES) if quick else max(size // 2, _FIRST_FRAMES)
        yield from engine.finish(recording.ends)


def _piece(part: Part, store: Store) -> Piece:
    batch = part.batch
    names = Names([channel.name for channel in batch.channels], part.protocols, part.catalog, part.fields)
    columns: dict[str, Array] = {name: getattr(batch, name) for name in (*COLUMNS, "data")}
    columns |= {name: getattr(part, name) for name in ("protocol", "node", "message", "layout")}
    columns["frame"] = np.arange(part.first, part.first + len(batch))
    timed = any(channel.timed for channel in batch.channels) and (store.axis.timed or bool(batch.time.any()))
    columns["at"] = store.axis.run(batch.time, columns["frame"], timed)
    columns["lane"] = store.lanes.column(batch.channel, part.protocol, part.node, names.channels, names.protocols)

    (row, protocol, node, message, signal, unit, label, value, null), given = part.loose_signals()
    lane = store.lanes.column(batch.channel[row], protocol, node, names.channels, names.protocols)
    value[null] = np.nan
    spans = [each.span[0] << 16 | each.span[1] if each.span else -1 for each in part.loose]
    span = np.array([*spans, -1], np.int64).take(given)
    return Piece(columns, dict(zip(LOOSE, (row, lane, message, signal, unit, label, value, span), strict=True)), names)
