"""The line that asks for a filter, a time or a file name."""

from __future__ import annotations

from collections.abc import Callable

from rich.cells import cell_len
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content
from textual.widgets import Input, Static

from busscope.errors import BusscopeError
from busscope.filtering.syntax import FilterError
from busscope.tui.text import ACCENT, DIM, ERROR, styled, width_of


class Prompt(Horizontal):
    """Stays open while its answer raises a `BusscopeError`, which is shown on the line below."""

    def __init__(self, say: Callable[..., None]) -> None:
        super().__init__()
        self._say = say
        self._name_width, self._advice = 0, ""
        self._answer: Callable[[str], None] = lambda text: None
        self._label, self._input = Static(), Input(compact=True, select_on_focus=True)
        self.display = False

    def compose(self) -> ComposeResult:
        yield self._label
        yield self._input

    def ask(self, name: str, text: str, advice: str, answer: Callable[[str], None]) -> None:
        self._label.update(Content.styled(f" {name} ", f"bold {ACCENT}"))
        self._name_width, self._advice, self._answer = len(name) + 2, advice, answer
        self._input.value, self.display = text, True
        self.screen.set_focus(self._input)  # at once, or keys typed ahead would act as commands
        self._say([styled(f" {advice}", DIM)])

    def close(self) -> None:
        self.display = False
        self.screen.set_focus(None)
        self._say()

    def on_input_changed(self) -> None:
        if self.display:
            self._say([styled(f" {self._advice}", DIM)])

    def on_input_submitted(self, event: Input.Submitted) -> None:
        try:
            self._say()
            self._answer(event.value)
        except FilterError as error:
            self._input.cursor_position = error.position
            self._point_at(error)
            self.call_after_refresh(self._point_at, error)  # a long text has scrolled by then
        except BusscopeError as error:
            self._say([styled(f" {error}", ERROR)])
        else:
            self.display = False
            self.screen.set_focus(None)

    def _point_at(self, error: FilterError) -> None:
        if not self.display or error.text != self._input.value:
            return
        x = self._name_width + cell_len(error.text[: error.position]) - self._input.scroll_offset.x
        carets, problem = styled(" " * x + "^" * error.length, ERROR), styled(f" {error.problem}", ERROR)
        if width_of([carets, problem]) <= self.size.width:
            self._say([carets, problem])
        else:
            self._say([carets], [problem])
