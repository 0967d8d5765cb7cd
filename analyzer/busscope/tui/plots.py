"""Signals against the timeline's own columns, in Braille dots."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from busscope.batch import Array
from busscope.tui.model import Model
from busscope.tui.pane import TimePane
from busscope.tui.store.envelope import Envelope, Points
from busscope.tui.store.frames import FrameBlock
from busscope.tui.store.signals import Series, series_samples
from busscope.tui.text import BRIGHT, DIM, PANEL, SERIES_COLOURS, Line, fit, number, reading, shaded, spread, styled
from busscope.tui.timeline import Cell, joined

_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_PATIENCE = 0.025
_LEAST_ROWS = 3


class Plots(TimePane):
    def __init__(self, model: Model, wanted: Callable[[], list[Series]]) -> None:
        super().__init__(model)
        self._wanted = wanted
        self._envelopes: dict[Series, Envelope] = {}

    def draw(self, width: int, height: int) -> list[Line]:
        model, wanted = self.model, self._wanted()
        self._envelopes = {
            series: self._envelopes.get(series) or Envelope(partial(_finite, series)) for series in wanted
        }
        shown = wanted[-max(height // _LEAST_ROWS, 1) :]
        deadline = time.monotonic() + _PATIENCE
        latest = {value.series: value for lane in {s.lane for s in shown} for value in model.latest(lane)}
        lines: list[Line] = []
        for n, series in enumerate(shown):
            envelope, colour = self._envelopes[series], SERIES_COLOURS[wanted.index(series) % len(SERIES_COLOURS)]
            points = envelope.between(model.snapshot.frames, model.edges(2), deadline)
            title = [
                styled(f" {series.signal} ", colour, bold=True),
                *(reading(latest[series]) if series in latest else _raw_reading(model, series)),
            ]
            title.append(styled(f"  {model.snapshot.name(series.lane)} · {series.message}", DIM))
            note = "reading…" if not envelope.complete else "no numbers here"
            if envelope.complete and len(points[0]):
                note = " to ".join(dict.fromkeys((number(points[1].min()), number(points[2].max()))))
            lines.append(shaded(fit(spread(title, [styled(f" {note} ", DIM)], model.columns), width), PANEL))
            rows = (height - len(lines) + 1) // (len(shown) - n) - 1
            for row in _braille(points, model.columns, rows).tolist() if rows > 0 else ():
                lines.append(joined([Cell(chr(0x2800 + dots) if dots else " ", colour) for dots in row], model))
        if not all(self._envelopes[series].complete for series in shown):
            self.set_timer(0.01, self.redraw)
        return lines


def _finite(series: Series, block: FrameBlock) -> tuple[Array, Array]:
    found = series_samples(block, series)
    finite = np.isfinite(found.value)
    return found.row[finite], found.value[finite]


def _raw_reading(model: Model, series: Series) -> Line:
    if series.bits and (frame := model.last_frame(series.bits.ident)):
        rows, values = series.bits.read(frame.block)
        return [styled(number(value), BRIGHT) for value in values[rows == frame.row].tolist()]
    return []


def _braille(points: Points, columns: int, rows: int) -> Array:
    """Each cell's dots. A value holds until the next; across an unusually long wait the line is dotted."""
    xs, lows, highs, _ = points
    dots = np.zeros((rows * 4, columns * 2), bool)
    if len(xs):
        bottom, top = lows.min() / 2, highs.max() / 2  # halved, since their difference may exceed a float
        shares = [(top - v / 2) / (top - bottom) if top > bottom else np.full(len(v), 0.5) for v in points[1:]]
        ys = [(share * (rows * 4 - 1)).round().astype(int).tolist() for share in shares]
        usual = float(np.median(np.diff(xs))) if len(xs) > 1 else 1
        before: tuple[int, int] | None = None
        for x, low, high, last in zip(xs.tolist(), *ys, strict=True):
            if before:
                dots[before[1], before[0] + 1 : x : 1 if x - before[0] <= 3 * usual + 1 else 4] = True
                low, high = max(low, before[1]), min(high, before[1])
            if x >= 0:
                dots[high : low + 1, x] = True
            before = x, last
        if before and before[0] < 0:
            dots[before[1], ::4] = True
    return np.asarray((dots.reshape(rows, 4, columns, 2) * _DOTS[None, :, None, :]).sum(axis=(1, 3)))
