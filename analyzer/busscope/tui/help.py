"""The keys, what the marks mean, and what the analysis checked and assumed."""

from __future__ import annotations

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.binding import Binding
from textual.screen import ModalScreen

from busscope.findings import wording
from busscope.tui.model import Model
from busscope.tui.pane import Pane
from busscope.tui.text import ACCENT, BRIGHT, DIM, PANEL, Line, fit, styled, wrapped

KEYS = {
    "Time": (
        ("← →", "move the cursor"),
        ("shift ← →", "pan"),
        ("+ - 0", "zoom in, out, whole log"),
        ("g", "go to a time or #frame"),
        ("space", "live: pause or follow"),
    ),
    "Jump": (
        ("n p", "next, previous finding"),
        ("N P", "… warning or error"),
        ("enter", "to the row's frames"),
        ("c", "to a finding's cause"),
        ("a", "request to answer and back"),
        ("backspace", "back"),
    ),
    "Views": (
        ("1-7 tab", "choose a view"),
        ("↑ ↓", "row; also pgup, home, …"),
        ("[ ]", "field in the detail pane"),
        ("v b", "plot that field, or any bits"),
        ("shift ↑ ↓", "scroll the lanes"),
        ("t d", "tall timeline, detail pane"),
    ),
    "Select": (
        ("/ esc", "filter, clear it"),
        ("f", "incidents, or all findings"),
        ("m", "mark from here"),
        ("e", "export the selection"),
        ("q", "quit"),
    ),
}
_LEGEND = (
    ("Timeline", "✖ error · ▲ warning · • info · ▂▃▅ traffic · ╌╌ silence · (state) inferred"),
    ("Mouse", "Click or drag for the cursor. The wheel zooms; with shift it pans."),
    ("Filters", "protocol == canopen and node == 5 · id in 0x180..0x1FF · severity >= warning · engine_speed > 1500"),
)


class _Page(Pane):
    back = PANEL
    top = 0

    def __init__(self, model: Model, notes: Sequence[str]) -> None:
        super().__init__(model)
        self._before: list[tuple[str, str]] = []
        self._after = [*_LEGEND, *(("Note", note) for note in notes)]
        if summary := model.summary:  # where the top line sends the user here, what it means comes first
            about = self._before if wording.verdict_tone(summary) == "partial" else self._after
            about += [("Verdict", ". ".join(filter(None, (wording.verdict(summary), wording.checked(summary)))))]
            about += [("Unchecked", text) for text in wording.unchecked(summary)]
            self._after += [("Note", note) for note in wording.notes(summary) if note != wording.UNTIMED]

    def draw(self, width: int, height: int) -> list[Line]:
        halves: list[list[Line]] = [[], []]
        for n, (title, keys) in enumerate(KEYS.items()):
            rows = [[*fit([styled(key, ACCENT)], 11), styled(meaning)] for key, meaning in keys]
            halves[n // 2] += [[styled(title, BRIGHT, bold=True)], *rows, []]
        halves[1] += [[]] * (len(halves[0]) - len(halves[1]))
        before, after = (
            [
                line
                for name, text in texts
                for line in wrapped(text, width - 2, lead=fit([styled(name, BRIGHT, bold=True)], 11))
            ]
            for texts in (self._before, self._after)
        )
        columns = [[*fit(left, (width - 2) // 2), *right] for left, right in zip(*halves, strict=True)]
        lines = [*before, *[[]] * bool(before), *columns, *after]
        self.top = max(min(self.top, len(lines) - height + 2), 0)
        more = "↓ more · " if len(lines) - self.top > height - 2 else ""
        closing = fit([styled(f"{more}esc closes ", DIM)], width, right=True)
        return [closing, *([styled(" "), *line] for line in lines[self.top : self.top + height - 2])]


class Help(ModalScreen[None]):
    DEFAULT_CSS = """
    Help { align: center middle; background: black 50%; }
    Help > _Page { width: 100%; max-width: 96; height: 100%; max-height: 26; }
    """
    BINDINGS = [
        Binding("escape,q,question_mark,enter", "dismiss"),
        Binding("down,pagedown", "lines(3)"),
        Binding("up,pageup", "lines(-3)"),
    ]

    def __init__(self, model: Model, notes: Sequence[str]) -> None:
        super().__init__()
        self._page = _Page(model, notes)

    def compose(self) -> ComposeResult:
        yield self._page

    def action_lines(self, lines: int) -> None:
        self._page.top += lines
        self._page.redraw()
