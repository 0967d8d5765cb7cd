"""The base of every pane: lines that are drawn when first shown and kept until something changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, cast

from textual import events
from textual.strip import Strip
from textual.widget import Widget

from busscope.tui.model import Cursor, Model
from busscope.tui.store.loader import Loader
from busscope.tui.store.selection import Selector
from busscope.tui.text import BACK, Line, fit, shaded
from busscope.tui.views.base import View


class Host(Protocol):
    """What a pane may ask of the app that shows it."""

    loader: Loader
    selector: Selector
    views: Sequence[View]
    view: View

    def changed(self) -> None: ...
    def why_empty(self) -> str: ...
    def action_view(self, n: int) -> None: ...
    def action_rows(self, rows: float) -> None: ...
    def action_open(self) -> None: ...


class Pane(Widget):
    ALLOW_SELECT = False
    back = BACK

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model
        self._lines: list[Line] | None = None

    @property
    def window(self) -> Host:
        return cast(Host, self.app)

    @property
    def drawn(self) -> bool:
        """Whether the pane has been drawn since the last change."""
        return self._lines is not None

    def draw(self, width: int, height: int) -> list[Line]:
        raise NotImplementedError

    def redraw(self) -> None:
        self._lines = None
        self.refresh()

    def on_resize(self) -> None:
        self.redraw()

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.wheel(event, -1)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.wheel(event, 1)

    def wheel(self, event: events.MouseEvent, direction: int) -> None:
        """The mouse wheel has turned a notch."""

    def render_line(self, y: int) -> Strip:
        width, height = self.size
        if self._lines is None:
            self._lines = self.draw(width, height)
        return Strip(shaded(fit(self._lines[y] if y < len(self._lines) else [], width), self.back), width)


class TimePane(Pane):
    """A pane with the timeline's columns from `origin` on. A click or drag moves the cursor; the wheel zooms."""

    @property
    def origin(self) -> int:
        return 0

    def place(self, x: int) -> int:
        return self.model.left + min(max(x - self.origin, 0), self.model.columns - 1) * self.model.step

    def point(self, x: int, y: int) -> None:
        self.model.move(Cursor(self.place(x) + self.model.step // 2))

    def on_mouse_down(self, event: events.MouseEvent) -> None:
        self.point(event.x, event.y)
        self.window.changed()

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button == 1:
            self.on_mouse_down(event)

    def wheel(self, event: events.MouseEvent, direction: int) -> None:
        if event.shift or event.ctrl:
            self.model.pan(direction * self.model.columns // 8)
        else:
            self.model.zoom(1.5**direction, self.place(event.x))
        self.window.changed()
