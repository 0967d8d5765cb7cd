"""The rows of the Bits view against the timeline's own columns."""

from __future__ import annotations

import time
from functools import partial

import numpy as np

from busscope.batch import Array
from busscope.tui.model import Model
from busscope.tui.pane import TimePane
from busscope.tui.store.bits import payloads
from busscope.tui.store.envelope import Envelope, Points
from busscope.tui.text import ACCENT, BRIGHT, CHOSEN, DIM, RULE, TEXT, WARNING, Line, shaded, spread, styled
from busscope.tui.timeline import Cell, joined, silences
from busscope.tui.views import describe
from busscope.tui.views.bits import BitRow, BitsView
from busscope.words import counted

_BARS = "▁▂▃▄▅▆▇"
_PATIENCE = 0.025


class Traces(TimePane):
    def __init__(self, model: Model, view: BitsView) -> None:
        super().__init__(model)
        self._view = view
        self._envelopes: dict[tuple[int, int], Envelope] = {}

    @property
    def origin(self) -> int:
        return self.model.gutter

    def point(self, x: int, y: int) -> None:
        if 0 < y <= self._view.count() - self._view.top:
            self._view.choose(self._view.top + y - 1)
        if x >= self.origin:
            super().point(x, y)

    def draw(self, width: int, height: int) -> list[Line]:
        model, view, room = self.model, self._view, max(height - 1, 1)
        rows, chosen = view.rows(), view.index()
        view.top = max(min(max(min(view.top, chosen), chosen + 1 + room // 3 - room), len(rows) - room), 0)
        shown, deadline = rows[view.top : view.top + room], time.monotonic() + _PATIENCE
        self._envelopes = {
            key: self._envelopes.get(key) or Envelope(partial(payloads, ident=key[0], width=key[1]), bitwise=True)
            for key in {(row.ident, len(row.changing)) for row in shown}
        }
        points = {
            key[0]: each.between(model.snapshot.frames, model.edges(), deadline)
            for key, each in self._envelopes.items()
        }
        complete = view.complete and all(each.complete for each in self._envelopes.values())
        if not complete:
            self.set_timer(0.01, self.redraw)
        caption = view.caption if rows or model.mark is not None else self.window.why_empty()
        lines = [[styled(f" {caption}" if complete else " reading…", DIM if model.mark is None else WARNING)]]
        for n, row in enumerate(shown, view.top):
            name, note = self._label(row)
            label = spread(
                [styled("▌" if n == chosen else " ", ACCENT), *name], [styled(f" {note} ", DIM)], self.origin
            )
            trace = joined(_cells(row, points[row.ident], model.columns), model)
            lines.append([*(shaded(label, CHOSEN) if n == chosen else label), *trace])
        return lines

    def _label(self, row: BitRow) -> tuple[Line, str]:
        """The row's name, and how many bits change or its value at the cursor."""
        model, bits = self.model, row.bits
        arrow = "  " if model.mark is not None else "▾ " if self._view.is_open(row) else "▸ "
        if bits is None and (frame := model.selection.frame(row.sample)):
            name = [styled(arrow, DIM), describe.ident(frame), styled(" "), *describe.channel(model, frame.channel)]
            count = int.from_bytes(row.changing).bit_count()
            note = "only here" if row.only_here else counted(count, "bit") if count else "constant"
            return [*name, styled(f" {frame.message or ''}")], note
        if bits is None:
            return [], ""
        frame = model.last_frame(row.ident)
        value = frame.data[bits.byte] if frame and bits.byte < len(frame.data) else None
        if bits.bits == 1:
            return [styled(f"      {bits.name}")], "" if value is None else str(value >> bits.shift & 1)
        changes = row.changing[bits.byte]
        name = [styled(f"  {arrow if changes else '  '}", DIM), styled(bits.name, TEXT if changes else DIM)]
        return name, "" if value is None else f"{value:02X}"


def _cells(row: BitRow, points: Points, columns: int) -> list[Cell]:
    """For an id, how many bits change in each column; for a byte or bit, its level, lit where it changes.

    A level holds until the next frame, but not across a silence.
    """
    cells, (xs, low, high, last) = [Cell(" ")] * columns, points
    if not len(xs):
        return cells
    before = np.concatenate((last[:1] if xs[0] < 0 else low[:1], last[:-1]))
    changed = (low & before) ^ (high | before)
    if (bits := row.bits) is None:
        counts = np.unpackbits(changed & np.frombuffer(row.changing, np.uint8), axis=1).sum(axis=1)
        held = [Cell("·", RULE)] * len(xs)
        drawn = [Cell(_BARS[min(n.bit_length(), 6)], ACCENT) if n else Cell("·", RULE) for n in counts.tolist()]
    else:
        mask = (1 << bits.bits) - 1 << bits.shift
        lit, both, level = (each[:, bits.byte] & mask for each in (changed, low ^ high, last))
        held = [Cell(_BARS[step], DIM) for step in _steps(level, mask).tolist()]
        drawn = [
            Cell("▒" if bits.bits == 1 and mixed else cell.text, BRIGHT) if change else cell
            for change, mixed, cell in zip(lit.tolist(), both.tolist(), held, strict=True)
        ]
    heard = np.isin(np.arange(columns), xs)
    for x in np.flatnonzero(~silences(heard) & (np.arange(columns) >= xs[0]) & (np.arange(columns) <= xs[-1])).tolist():
        n = int(xs.searchsorted(x, "right")) - 1
        cells[x] = drawn[n] if heard[x] else held[n]
    return cells


def _steps(level: Array, mask: int) -> Array:
    """Which bar stands for each value: of a byte, within the range that it has on screen."""
    low, high = (int(level.min()), int(level.max())) if mask == 0xFF else (0, mask)
    return np.asarray((level.astype(np.int64) - low) * (len(_BARS) - 1) // max(high - low, 1))
