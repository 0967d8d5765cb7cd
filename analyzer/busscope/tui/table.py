"""The rows of the current view. Only those on screen are ever read."""

from __future__ import annotations

from collections.abc import Sequence

from textual import events

from busscope.tui.pane import Pane
from busscope.tui.text import ACCENT, CHOSEN, DIM, RULE, Line, fit, rewrapped, shaded, styled, width_of, wrapped
from busscope.tui.views.base import Column

_GAP = 2
_LEAST_REST = 40


class Table(Pane):
    _clicked: int | None = None
    _shown: list[int] = []
    """The row on each line under the titles."""

    def draw(self, width: int, height: int) -> list[Line]:
        view, room = self.window.view, max(height - 1, 1)
        if not (count := view.count()):
            return [[], *wrapped(self.window.why_empty(), width - 2, DIM, [styled("  ")])]
        chosen, top = view.index(), view.top
        if not top - room // 2 <= chosen < top + room * 3 // 2:
            top = chosen - room // 2
        margin = 0 if chosen == self._clicked else min(room // 4, 4)  # a row must not slip from under a double click
        top = view.top = max(min(max(min(top, chosen - margin), chosen + margin + 1 - room), count - room), 0)
        rows = [view.cells(index, width) for index in range(top, min(top + room, count))]
        columns = view.columns()
        widths = _widths(columns, rows, width - 2, view.widths)

        def line(cells: Sequence[Line], lead: str) -> Line:
            parts = [styled(lead, ACCENT)]
            for column, cell, size in zip(columns, cells, widths, strict=True):
                parts += [*fit(cell, size, right=column.right), styled(" " * _GAP)] if size else []
            return fit(parts[:-1], width - 1)

        lines = [line([[styled(column.title, DIM)] for column in columns], " ")]
        thumb = max(room * room // count, 1)
        first = round(top / max(count - room, 1) * (room - thumb))
        texts = [[cells[-1]] for cells in rows]
        if view.wraps and count <= room and widths[-1]:
            whole = [list(rewrapped(cells[-1], widths[-1])) for cells in rows]
            texts = whole if sum(map(len, whole)) <= room else texts
        self._shown = []
        for index, (cells, text) in enumerate(zip(rows, texts, strict=True), top):
            for n, last in enumerate(text):
                own = [*([] if n else cell for cell in cells[:-1]), last]
                row = shaded(line(own, "▌"), CHOSEN) if index == chosen else line(own, " ")
                lines.append(
                    [*row, styled("▐" if count > room and first <= index - top < first + thumb else " ", RULE)]
                )
                self._shown.append(index)
        return lines

    def on_click(self, event: events.Click) -> None:
        view = self.window.view
        if not event.y or not (count := view.count()):
            return
        if event.x == self.size.width - 1:
            view.choose(round((event.y - 1) / max(self.size.height - 2, 1) * (count - 1)))
        elif event.y <= len(self._shown):
            self._clicked = min(self._shown[event.y - 1], count - 1)
            view.choose(self._clicked)
            if event.chain == 2:
                self.window.action_open()
        self.window.changed()

    def wheel(self, event: events.MouseEvent, direction: int) -> None:
        self.window.action_rows(3 * direction)


def _widths(columns: Sequence[Column], rows: Sequence[Sequence[Line]], room: int, widest: dict[int, int]) -> list[int]:
    """Each column as wide as it has had to be, so that scrolling does not jitter; the last takes the rest."""
    widths = []
    for n, column in enumerate(columns):
        widest[n] = min(max(widest.get(n, 0), *(width_of(row[n]) for row in rows)), column.most)
        widths.append(max(widest[n], len(column.title)) if widest[n] else 0)
    for n in sorted(range(len(columns) - 1), key=lambda n: columns[n].need):
        rest = min(widths[-1], _LEAST_REST) if columns[-1].need > columns[n].need else -_GAP
        if columns[n].need < 9 and sum(size + _GAP for size in widths[:-1] if size) + rest > room:
            widths[n] = 0
    spare = room - sum(size + _GAP for size in widths[:-1] if size)
    widths[-1] = spare if spare >= min(widths[-1], 10) and widths[-1] else 0
    return widths
