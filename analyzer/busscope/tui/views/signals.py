"""The list of signals beside the plots."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from busscope.tui.store.signals import Series
from busscope.tui.text import BRIGHT, DIM, SERIES_COLOURS, TEXT, Line, styled
from busscope.tui.views.base import Column, View


class SignalsView(View):
    """Each device's signals stand under a row with its name, which cannot be chosen."""

    title, table, nothing = "Plots", "signals", "No decoded signals. In Bits (7), v plots raw bytes and bits."
    hints = (("↑ ↓", "preview"), ("enter", "keep or drop"), ("+ -", "zoom"))

    chosen: Series | None = None
    _made_for: object = None
    _rows: list[Series | int]

    def _all(self) -> list[Series | int]:
        selection = self.model.selection
        if self._made_for != (
            key := (selection.snapshot.series, selection.lanes, selection.narrow, len(self.model.ranges))
        ):
            known = selection.snapshot.series
            series = [each for lane in selection.lanes for each in sorted(known.get(lane, ()), key=lambda s: s.message)]
            self._rows, self._made_for = [], key
            order = {lane: n for n, lane in enumerate(selection.lanes)}
            series = sorted([*self.model.ranges, *selection.kept_series(series)], key=lambda s: order.get(s.lane, -1))
            for lane, own in groupby(series, key=lambda each: each.lane):
                self._rows += [lane, *own]
        return self._rows

    def count(self) -> int:
        return len(self._all())

    def index(self) -> int:
        rows, lane = self._all(), self.model.lane
        if self.chosen and self.chosen in rows and (lane == self.chosen.lane or lane not in rows):
            return rows.index(self.chosen)
        return rows.index(lane) + 1 if lane is not None and lane in rows else 1

    def choose(self, index: int) -> None:
        rows = self._all()
        if isinstance(rows[index], int):
            index += -1 if 0 < index == self.index() - 1 else 1
        series = rows[index]
        assert isinstance(series, Series)
        self.chosen, self.model.lane = series, series.lane

    def place(self) -> tuple[int, int]:
        rows = self._all()
        counted = [isinstance(row, Series) for row in rows]
        return sum(counted[: self.index() + 1]), sum(counted)

    def current(self) -> Series | None:
        row = self._all()[self.index()] if self.count() else None
        return row if isinstance(row, Series) else None

    def shown(self) -> list[Series]:
        """Those kept, and the one under the bar as a preview."""
        return list(dict.fromkeys(filter(None, (*self.model.plotted, self.current()))))

    def columns(self) -> Sequence[Column]:
        return (Column("Signals", 999),)

    def cells(self, index: int, width: int) -> Sequence[Line]:
        row, plotted = self._all()[index], self.model.plotted
        if isinstance(row, int):
            return ([styled(self.model.snapshot.name(row), BRIGHT, bold=True)],)
        colour = SERIES_COLOURS[plotted.index(row) % len(SERIES_COLOURS)] if row in plotted else None
        dot = styled("● " if colour else "○ ", colour or DIM)
        return ([dot, styled(row.signal, colour or TEXT), styled(f" {row.message}", DIM)],)
