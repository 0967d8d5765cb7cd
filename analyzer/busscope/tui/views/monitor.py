"""One row per id: its last frame before the cursor, its rate, and the bytes that changed."""

from __future__ import annotations

import weakref
from collections.abc import Sequence

import numpy as np

from busscope.batch import Array, Kind
from busscope.tui.store.arrays import group
from busscope.tui.store.frames import FrameRow
from busscope.tui.store.signals import values_of
from busscope.tui.text import ACCENT, BRIGHT, DIM, WARNING, Line, blend, readings, styled
from busscope.tui.views import describe
from busscope.tui.views.base import Column, Sheet, View
from busscope.words import MS, SECOND, duration

_LIT = blend(ACCENT, 0.35)
_RATE_FRAMES = 20
_OVERDUE = 3
"""After this many periods without a frame, an id has no rate any more."""


class MonitorView(View):
    title, table, nothing = "Monitor", "frames", "No frames up to the cursor."
    hints = (("← →", "time"), ("enter", "its frame"), ("[ ]", "field"), ("v", "plot it"))

    _chosen = -1
    _made_for: object = None
    _ids: Array
    _sightings: Array

    def _directory(self) -> Array:
        """Rows of ident, count, and where its sightings end; a sighting is a block and the id's last row in it."""
        selection, cut = self.model.selection, self.model.cut()
        if self._made_for != (key := (weakref.ref(selection), cut)):  # weak, or it would keep old files
            picks = selection.frames.picks
            parts = [pick.ids for pick in picks[: cut[0]]] + ([picks[cut[0]].ids_before(cut[1])] if cut[1] else [])
            none = np.zeros(0, np.int64)
            idents, counts, rows = map(np.concatenate, zip((none, none, none), *parts, strict=True))
            blocks = np.repeat(np.arange(len(parts)), [len(part.ident) for part in parts])
            order, bounds = group(idents)
            totals = np.diff(np.concatenate(([0], counts[order].cumsum()))[bounds])
            self._ids = np.stack((idents[order[bounds[:-1]]], totals, bounds[:-1], bounds[1:]))
            self._sightings, self._made_for = np.stack((blocks[order], rows[order])), key
        return self._ids

    def _recent(self, index: int) -> tuple[FrameRow, FrameRow | None, float | None]:
        """The id's last frame, the one before, and its period."""
        ident, _, low, high = self._directory()[:, index].tolist()
        frames = self.model.selection.frames
        latest: list[FrameRow] = []
        times: list[int] = []
        for n, last in self._sightings[:, max(low, high - 2) : high].T[::-1].tolist():
            if len(times) < _RATE_FRAMES // 4:
                block, rows = frames.blocks[n], frames.picks[n].rows_of(ident, last + 1)[::-1][:_RATE_FRAMES]
                latest += map(block.read, rows[: 2 - len(latest)].tolist())
                times += block.columns["at"][rows].tolist()
        steady = len(times) > 1 and times[0] > times[-1] and self.model.snapshot.axis.timed
        period = (times[0] - times[-1]) / (len(times) - 1) if steady else None
        return latest[0], latest[1] if len(latest) > 1 else None, period

    def count(self) -> int:
        return int(self._directory().shape[1])

    def index(self) -> int:
        return min(int(self._directory()[0].searchsorted(self._chosen)), self.count() - 1)

    def choose(self, index: int) -> None:
        self._chosen = int(self._directory()[0, index])
        self.model.lane = self.frame().lane

    def columns(self) -> Sequence[Column]:
        return (
            *(Column("Channel", 10, 6), Column("Id", right=True), Column("Device", 16, 2), Column("Message", 26, 7)),
            *(Column("Count", need=3, right=True), Column("Rate", right=True), Column("Data", 47)),
            Column("Values", 999, 0),
        )

    def cells(self, index: int, width: int) -> Sequence[Line]:
        model, (frame, before, period) = self.model, self._recent(index)
        age, rate = model.cursor.at - frame.at, []
        if period and age > max(_OVERDUE * period, 100 * MS):
            rate = [styled(f"{duration(age)} ago", WARNING)]
            before = None
        elif period:
            rate = [styled(f"{SECOND / period:,.{int(period > 10.005 * MS)}f}/s")]
        data: Line = [describe.payload(frame)] if frame.kind == Kind.REMOTE else []
        for n, byte in enumerate(frame.data[: 16 if width > 100 else 8]):
            changed = before is not None and before.data[n : n + 1] != frame.data[n : n + 1]
            text = f"{byte:02X}"
            data += [
                styled(" " * bool(n)),
                styled(text, BRIGHT, _LIT, bold=True, underline=True) if changed else styled(text),
            ]
        return (
            describe.channel(model, frame.channel),
            [describe.ident(frame)],
            describe.device(model, frame.lane) if frame.protocol else [],
            [styled(frame.message)],
            [styled(f"{self._directory()[1, index]:,}", DIM)],
            rate,
            [*data, styled("…" if len(frame.data) > len(data) // 2 else "", DIM)],
            readings(values_of(frame), width // 2),
        )

    def frame(self) -> FrameRow:
        return self._recent(self.index())[0]

    def describe(self, sheet: Sheet) -> None:
        describe.add_frame(sheet, self.model, self.frame())
