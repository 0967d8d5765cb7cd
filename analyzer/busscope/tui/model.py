"""What every pane shares: the selection, the cursor and the stretch of time on screen."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.tui.store.frames import FrameBlock, FrameRow
from busscope.tui.store.selection import Selection, Selector
from busscope.tui.store.signals import Series, Value, latest_values
from busscope.tui.store.store import Snapshot, Store
from busscope.words import MS, SECOND, US

LIVE_WINDOW = 30 * SECOND


class Cursor(NamedTuple):
    """A place on the axis and what was chosen there, which tells apart rows of the same time."""

    at: int = 0
    frame: int | None = None
    event: int | None = None
    transaction: int | None = None


class Model:
    def __init__(self, store: Store, live: bool) -> None:
        selection = Selector().select(store.snapshot, float("inf"))
        assert selection
        self.selection: Selection = selection
        self.lanes = store.lanes
        self.summary: dict[str, Any] | None = None
        """Known once the analysis has ended."""
        self.cursor = Cursor()
        self.lane: int | None = None
        self.mark: int | None = None
        """The other end of the stretch to export, or to look for changing bits in."""
        self.following = live
        self.field = 0
        """Which of the detail pane's values is lit."""
        self.plotted: list[Series] = []
        self.ranges: list[Series] = []
        """The bit ranges that were ever plotted."""
        self.gutter = 22
        """The width of the names beside the timeline and the plots."""
        self.columns = 56
        self._left = 0
        self._span: int | None = LIVE_WINDOW if live else None  # None shows everything, however much that becomes

    @property
    def snapshot(self) -> Snapshot:
        return self.selection.snapshot

    @property
    def step(self) -> int:
        """Nanoseconds in one column."""
        span = self._span or self.snapshot.end + 1 - self.snapshot.start
        return max(-(-span // self.columns), US if self.snapshot.axis.timed else MS // 4)

    @property
    def left(self) -> int:
        snapshot, step = self.snapshot, self.step
        if self._span is None:
            return snapshot.start
        last = (snapshot.end // step + 1 - self.columns) * step  # whole columns, or a live bus would shimmer
        return max(last if self.following else min(self._left, last), snapshot.start)

    def edges(self, parts: int = 1) -> Array:
        """The borders of the columns, each cut into `parts`."""
        return self.left + np.arange(self.columns * parts + 1) * self.step // parts

    def column(self, at: int) -> int:
        return (at - self.left) // self.step

    def show(self, selection: Selection) -> None:
        self.selection = selection
        if self.following:
            self.cursor = Cursor(self.snapshot.end)
        elif self.cursor.at < self.snapshot.start:
            self.cursor = Cursor(self.snapshot.start)

    def follow(self, following: bool) -> None:
        self._left, self.following = self.left, following
        self.show(self.selection)

    def move(self, cursor: Cursor, lane: int | None = None) -> None:
        """Put the cursor somewhere, and bring it on screen."""
        self.follow(False)
        self.cursor = cursor._replace(at=min(max(cursor.at, self.snapshot.start), self.snapshot.end))
        self.lane = self.lane if lane is None else lane
        if not 0 <= self.column(self.cursor.at) < self.columns:
            self._left = self.cursor.at - self.columns // 2 * self.step

    def move_to_frame(self, frame: FrameRow) -> None:
        self.move(Cursor(frame.at, frame.frame), frame.lane)

    def move_to_finding(self, record: np.void) -> None:
        self.move(Cursor(int(record["at"]), event=int(record["event"])), int(record["lane"]))

    def pan(self, columns: int) -> None:
        """Shift the window; the cursor goes along."""
        self.follow(False)
        self._left += columns * self.step
        self.move(Cursor(self.cursor.at + columns * self.step))

    def zoom(self, factor: float | None, around: int | None = None) -> None:
        """Scale the window, keeping the cursor or `around` in its column. None shows everything."""
        around = self.cursor.at if around is None else around
        share = min(max((around - self.left) / (self.step * self.columns), 0), 1)
        span = round(self.step * self.columns * (factor or 1))
        everything = max(self.snapshot.end - self.snapshot.start, LIVE_WINDOW if self.following else 0)
        self._span = None if factor is None or span > everything else span
        self._left = around - round(share * self.step * self.columns)

    def cut(self) -> tuple[int, int]:
        """The block and row of the first frame after the cursor."""
        if self.cursor.frame is None:
            return self.selection.frames.cut(self.cursor.at)
        return self.selection.cut_at_frame(self.cursor.frame + 1)

    def latest(self, lane: int, depth: int | None = None, enough: int | None = None) -> list[Value]:
        """The lane's readings at the cursor, looking back at most `depth` blocks, and only until it has `enough`."""
        (n, row), blocks = self.cut(), self.snapshot.frames
        past: list[tuple[FrameBlock, int]] = [(blocks[n], row)] if row else []
        past += [(block, block.size) for block in reversed(blocks[:n])]
        known = self.snapshot.series.get(lane, {})
        found = latest_values(past[:depth], lane, enough or len(known)) if known else {}
        return [found[series] for series in known if series in found]

    def last_frame(self, ident: int) -> FrameRow | None:
        """An id's latest frame at the cursor."""
        (n, row), blocks = self.cut(), self.snapshot.frames
        if row and len(rows := blocks[n].everything.rows_of(ident, row)):
            return blocks[n].read(int(rows[-1]))
        for block in reversed(blocks[:n]):
            if len(rows := (ids := block.everything.ids).last[ids.ident == ident]):
                return block.read(int(rows[0]))
        return None

    def marked(self) -> tuple[int, int] | None:
        return None if self.mark is None else (min(self.mark, self.cursor.at), max(self.mark, self.cursor.at))

    def time(self, at: int, digits: int = 3, unit: str = " s") -> str:
        return self.snapshot.axis.label(at, digits, unit)
