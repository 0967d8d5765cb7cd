"""Colours, marks and lines. All text reaches the screen through `styled`, so none is markup or an escape code."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache

from rich.cells import cell_len, chop_cells, set_cell_size
from rich.segment import Segment
from rich.style import Style

from busscope.findings.lanes import tone
from busscope.findings.wording import MARKS
from busscope.tui.store.signals import Value
from busscope.words import printable

Line = list[Segment]

BACK, PANEL, RULE, CHOSEN = "#0e131b", "#182130", "#2f3c50", "#243a5a"
TEXT, DIM, BRIGHT, ACCENT = "#c9d3e0", "#7d8ba1", "#ffffff", "#5cc8ff"
GOOD, WARNING, ERROR = "#5fd38d", "#ffc14d", "#ff6370"
SEVERITY_COLOURS = (ACCENT, WARNING, ERROR)
SEVERITY_MARKS = tuple(MARKS.values())
SERIES_COLOURS = ("#5cc8ff", "#ffb86b", "#8be28b", "#d9a0ff", "#ffe27a", "#6fe3d2", "#ff9ec4")
_NEUTRAL = ("#7aa2f7", "#b49cf0", "#6fc7d9", "#9db4d0")
_TONES = {"error": ERROR, "warning": WARNING, "idle": DIM, "ok": GOOD}
_LONGEST = 2000


@lru_cache(1024)
def style(colour: str | None = TEXT, back: str | None = None, *, bold: bool = False, underline: bool = False) -> Style:
    return Style(color=colour, bgcolor=back, bold=bold or None, underline=underline or None)


@lru_cache(256)
def blend(colour: str, share: float, under: str = BACK) -> str:
    parts = (share * int(colour[n : n + 2], 16) + (1 - share) * int(under[n : n + 2], 16) for n in (1, 3, 5))
    return "#" + "".join(f"{round(part):02x}" for part in parts)


@lru_cache(1024)
def state_colour(variable: str, state: str) -> str:
    """Red, amber or green where the words say so; otherwise a calm colour of its own."""
    if name := tone(variable, state):
        return _TONES[name]
    return _NEUTRAL[zlib.crc32(state.encode(errors="replace")) % len(_NEUTRAL)]


def styled(text: object, colour: str = TEXT, back: str | None = None, **emphasis: bool) -> Segment:
    return Segment(printable("" if text is None else str(text)[:_LONGEST]), style(colour, back, **emphasis))


def mark(severity: int) -> Segment:
    """A finding's mark, or a blank for -1."""
    return styled(SEVERITY_MARKS[severity], SEVERITY_COLOURS[severity], bold=True) if severity >= 0 else styled(" ")


def width_of(line: Iterable[Segment]) -> int:
    return sum(cell_len(segment.text) for segment in line)


def fit(line: Iterable[Segment], width: int, *, right: bool = False) -> Line:
    """`line` padded or cut to `width` cells."""
    line, width = list(line), max(width, 0)
    if (spare := width - width_of(line)) >= 0:
        return [Segment(" " * spare), *line] if right else [*line, Segment(" " * spare)]
    kept: Line = []
    for segment in line if width else ():
        if (size := cell_len(segment.text)) >= width:
            return [*kept, Segment(set_cell_size(segment.text, width - 1) + "…", segment.style)]
        kept.append(segment)
        width -= size
    return kept


def spread(left: Line, right: Line, width: int) -> Line:
    """Two texts at the two ends of a line; the left one gives way."""
    room = min(width_of(right), width)
    return [*fit(left, width - room), *fit(right, room)]


def shaded(line: Iterable[Segment], back: str) -> Line:
    """`line` with a background wherever it has none."""
    under = style(None, back)
    return [Segment(segment.text, under + segment.style) for segment in line]


def wrapped(text: str, width: int, colour: str = TEXT, lead: Line | None = None) -> Iterator[Line]:
    """A paragraph that hangs under its `lead`."""
    lead = lead or []
    indent, line = width_of(lead), ""
    room = max(width - indent, 8)
    for word in printable(text[:_LONGEST]).split(" "):
        for piece in chop_cells(word, room):
            if line and cell_len(line) + 1 + cell_len(piece) > room:
                yield [*lead, styled(line, colour)]
                lead, line = [Segment(" " * indent)], ""
            line = f"{line} {piece}" if line else piece
    yield [*lead, styled(line, colour)]


def rewrapped(line: Line, width: int) -> Iterator[Line]:
    """`line` with its last segment wrapped."""
    text = line[-1].text.lstrip(" ")
    for *lead, last in wrapped(text, width, lead=[*line[:-1], Segment(" " * (len(line[-1].text) - len(text)))]):
        yield [*lead, Segment(last.text, line[-1].style)]


def number(value: float) -> str:
    return f"{value:.0f}" if math.isfinite(value) and value == int(value) and abs(value) < 1e15 else f"{value:.7g}"


def reading(value: Value) -> Line:
    if value.value is None:
        return [styled(value.label or "error", ERROR if value.label in (None, "error") else BRIGHT)]
    if value.label:
        return [styled(value.label, BRIGHT)]
    return [styled(number(value.value), BRIGHT), styled(f" {value.unit}" if value.unit else "", DIM)]


def readings(values: Iterable[Value], width: int) -> Line:
    """As many names and values as fit."""
    line: Line = []
    for value in values:
        if width < 0:
            break
        line += (more := [styled(f"{value.series.signal} ", DIM), *reading(value), styled("  ")])
        width -= width_of(more)
    return line[:-1]
