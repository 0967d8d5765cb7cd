"""The detail pane: the chosen row in full."""

from __future__ import annotations

from textual import events

from busscope.tui.pane import Pane
from busscope.tui.store.signals import Value
from busscope.tui.text import ACCENT, BACK, DIM, Line, blend, spread, styled
from busscope.tui.views.base import Sheet


class Detail(Pane):
    back = blend("#8fb4e8", 0.05, BACK)
    _top = 0
    _subject: object = None
    _shown: dict[int, int] = {}

    def sheet(self) -> Sheet:
        sheet = Sheet(max(self.size.width - 2, 20))
        if self.window.view.count():
            self.window.view.describe(sheet)
        return sheet

    def lit(self) -> Value | None:
        values = self.sheet().values
        return values[self.model.field % len(values)][1] if values else None

    def step(self, direction: int) -> None:
        """Light the next value; with none, or past the last, scroll."""
        sheet = self.sheet()
        count = len(sheet.values)
        wanted = self.model.field % count + direction if count else -1
        pinned, room = _room(sheet, self.size.height)
        lit = sheet.values[wanted - direction][0] - pinned if count else 0
        if 0 <= wanted < count and (direction > 0 or self._top <= lit):
            self.model.field, line = wanted, sheet.values[wanted][0] - pinned
            self._top = min(max(self._top, line + 2 - room), line)
        else:
            self._top += direction * 2
        self.redraw()

    def draw(self, width: int, height: int) -> list[Line]:
        sheet, view = self.sheet(), self.window.view
        if self._subject != (subject := (view, view.index() if view.count() else None)):
            self._subject, self._top = subject, 0
        pinned, room = _room(sheet, height)
        self._top = max(min(self._top, len(sheet.lines) - pinned - room), 0)
        lines = [*sheet.lines[:pinned], *sheet.lines[pinned + self._top :][:room]]
        self._shown = {line - self._top: n for n, (line, _) in enumerate(sheet.values) if line - self._top >= pinned}
        if lines and len(sheet.lines) > height + self._top:
            lines[-1] = spread(lines[-1], [styled(" ]", ACCENT), styled(" more", DIM)], width - 2)
        return [[styled(" "), *line] for line in lines]

    def on_click(self, event: events.Click) -> None:
        self.model.field = self._shown.get(event.y, self.model.field)
        self.redraw()

    def wheel(self, event: events.MouseEvent, direction: int) -> None:
        self._top += 2 * direction
        self.redraw()


def _room(sheet: Sheet, height: int) -> tuple[int, int]:
    """How many lines stay in place, and how many scroll."""
    pinned = sheet.pinned if sheet.pinned <= height - 3 else 0
    return pinned, height - pinned
