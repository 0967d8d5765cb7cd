"""The timeline: a ruler, and for each device its traffic, findings and states."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len
from rich.segment import Segment
from textual import events

from busscope.batch import Array
from busscope.tui import text as look
from busscope.tui.model import Model
from busscope.tui.pane import TimePane
from busscope.tui.store.states import Span, Track
from busscope.tui.text import (
    ACCENT,
    BACK,
    BRIGHT,
    DIM,
    RULE,
    TEXT,
    Line,
    blend,
    fit,
    mark,
    shaded,
    spread,
    style,
    styled,
)
from busscope.words import MS, SECOND, printable

_BARS = " ▁▂▃▄▅"
_TRAFFIC = "#4b7fb5"
_CURSOR = "#2a3b55"
_STATE_ROWS = 6


class Cell(NamedTuple):
    text: str
    colour: str = TEXT
    back: str | None = None
    bold: bool = False


def joined(cells: Sequence[Cell], model: Model) -> Line:
    """Cells as segments, with the cursor and the mark drawn through them."""
    cells = list(cells)
    for at, colour in ((model.mark, look.WARNING), (model.cursor.at, BRIGHT)):
        if at is not None and 0 <= (x := model.column(at)) < len(cells):
            if cells[x].text == " ":
                cells[x] = Cell("│", blend(colour, 0.6), _CURSOR)
            elif cells[x].colour != BACK:
                cells[x] = cells[x]._replace(colour=colour, back=_CURSOR)
    return [
        Segment("".join(cell.text for cell in run), style(colour, back, bold=bold))
        for (colour, back, bold), run in groupby(cells, key=lambda cell: cell[1:])
    ]


class Timeline(TimePane):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.tall = False
        self._top = 0
        self._rows: list[tuple[int, Track | None]] = []
        self._followed: int | None = None

    @property
    def origin(self) -> int:
        return self.model.gutter

    def plan(self, room: int) -> int:
        """Choose the rows for at most `room` lines, and tell how many they take. Troubled devices get states first."""
        selection = self.model.selection
        tracks = {lane: selection.snapshot.tracks.get(lane, ()) for lane in selection.lanes}
        given = dict.fromkeys(tracks, 0)
        spare = room - 1 - len(tracks)
        for level in range(_STATE_ROWS if self.tall else _STATE_ROWS // 2):
            for lane in (lane for lane in tracks if len(tracks[lane]) > level):
                if spare > 0 or (level == 0 and (self.tall or (room > 8 and selection.worst[lane] > 0))):
                    given[lane] += 1
                    spare -= 1
        self._rows = [(lane, track) for lane in tracks for track in (None, *tracks[lane][: given[lane]])]
        return min(room, max(len(self._rows), 1) + 1)

    def scroll_lanes(self, rows: int) -> None:
        self._top += rows
        self.redraw()

    def wheel(self, event: events.MouseEvent, direction: int) -> None:
        if event.x < self.origin:
            self.scroll_lanes(direction * 2)
        else:
            super().wheel(event, direction)

    def point(self, x: int, y: int) -> None:
        model = self.model
        lane = self._rows[self._top + y - 1][0] if 0 < y <= len(self._rows) - self._top else None
        model.lane = model.lane if lane is None else lane
        if x >= self.origin:
            index, start = model.selection.findings.index, self.place(x)
            hits = index[(index["lane"] == lane) & (index["at"] >= start) & (index["at"] < start + model.step)]
            if len(hits):
                model.move_to_finding(hits[hits["severity"].argmax()])
            else:
                super().point(x, y)

    def draw(self, width: int, height: int) -> list[Line]:
        model, room = self.model, height - 1
        if model.lane != self._followed and (own := [n for n, row in enumerate(self._rows) if row[0] == model.lane]):
            self._top, self._followed = min(max(self._top, own[-1] + 1 - room), own[0]), model.lane
        self._top = max(min(self._top, len(self._rows) - room), 0)
        shown, edges = self._rows[self._top : self._top + room], model.edges()
        density = model.selection.density(edges)
        lanes = model.snapshot.lanes
        for lane, track in shown:
            if track is None and lanes[lane].protocol is None:  # a bus's lane shows all that it carries
                density[lane] = density[[each.channel == lanes[lane].channel for each in lanes]].sum(axis=0)
        lines = [self._ruler(len(model.selection.lanes) - len({lane for lane, _ in shown}))]
        for lane, track in shown:
            cells = self._band(track, edges) if track else self._traffic(lane, density[lane], edges)
            lines.append([*self._label(lane, track), *joined(cells, model)])
        return lines

    def _label(self, lane: int, track: Track | None) -> Line:
        model, width = self.model, self.model.gutter - 1
        chosen = lane == model.lane
        if track:
            line = fit([styled(track.variable, blend(DIM, 0.8))], width, right=True)
        else:
            name = styled(model.snapshot.name(lane), BRIGHT if chosen else TEXT, bold=chosen)
            line = [styled("▌" if chosen else " ", ACCENT), mark(model.selection.worst[lane] or -1), styled(" "), name]
            notes = self._addresses(lane)
            fitting = [note for note in notes if look.width_of([*line, styled(note)]) <= width] or notes[-1:]
            line = spread(line, [styled(note, DIM) for note in fitting[:1]], width)
        return [*line, styled(" ")]

    def _addresses(self, lane: int) -> list[str]:
        """What the lane's name does not tell, from the fullest form to the shortest."""
        snapshot = self.model.snapshot
        channel, protocol, node = snapshot.lanes[lane]
        words = [] if node is None else [str(protocol)]
        if node is not None and not re.search(rf"\b({node}|0x[0-9A-F]+)\b", snapshot.name(lane)):
            words.append(str(node))
        forms = [f" {' '.join(words[n:])}" for n in range(len(words))]
        if protocol and channel and len({each.channel for each in snapshot.lanes} - {None}) > 1:
            bus = f" bus {channel}" if channel.isdigit() else f" {channel}"
            twin = sum(each[1:] == (protocol, node) for each in snapshot.lanes) > 1
            return [*(f"{bus} ·{form}" for form in forms[:1]), *([bus] if twin or not forms else forms)]
        return forms

    def _ruler(self, hidden: int) -> Line:
        model = self.model
        left, step, timed = model.left, model.step, model.snapshot.axis.timed
        least = max(step * (len(model.time(left + step * model.columns, _digits(step * 10))) + 5), 0 if timed else MS)
        power = 10 ** int(math.log10(least))
        tick = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        cells = [Cell(" ")] * model.columns
        label = f" {model.time(model.cursor.at, max(_digits(step), 3))} "
        x = model.column(model.cursor.at)
        start = min(max(x - len(label) // 2, 0), model.columns - len(label))
        taken = range(start, start + len(label)) if 0 <= x < model.columns else range(0)
        for at in range(-(-left // tick) * tick, left + step * model.columns, tick):
            text, first = f"▏{model.time(at, _digits(tick))}", model.column(at)
            crowded = first + len(text) > model.columns or (first < taken.stop and first + len(text) > taken.start)
            cells[first : first + (1 if crowded else len(text))] = [Cell(c, DIM) for c in ("▏" if crowded else text)]
        if taken:
            cells[taken.start : taken.stop] = [Cell(c, BACK, ACCENT, True) for c in label]
        note = [styled(f" {hidden} more ", DIM), styled("⇧↑↓", ACCENT)] if hidden else []
        line = [Segment(c.text, style(c.colour, c.back, bold=c.bold)) for c in cells]
        return shaded([*fit(note, model.gutter), *line], BACK)

    def _traffic(self, lane: int, counts: Array, edges: Array) -> list[Cell]:
        model = self.model
        busy = counts[counts > 0]
        # Scaled to the lane's usual rate, so that one burst does not flatten the rest; one frame more or less is noise.
        usual = float(np.median(busy)) if len(busy) else 1.0
        levels = np.where(counts > 0, np.clip(np.round(2 + 1.5 * np.log2((counts + 3) / (usual + 3))), 1, 5), 0)
        colours = [_TRAFFIC] * len(counts)
        tracks = model.snapshot.tracks.get(lane, ())
        if tracks and not any(row[0] == lane and row[1] for row in self._rows):
            tones = (
                span and look.state_colour(tracks[0].variable, span.state) for span in self._spans(tracks[0], edges)
            )
            colours = [blend(tone, 0.6) if tone and tone != DIM else _TRAFFIC for tone in tones]
        cells = [Cell(_BARS[int(level)], colour) for level, colour in zip(levels.tolist(), colours, strict=True)]

        silent, index = silences(counts), model.selection.findings.index
        silent &= bool(len(busy)) or lane in model.snapshot.nodes  # some lanes only ever hold findings
        own = (index["lane"] == lane) & (index["at"] < edges[-1]) & (index["end"] >= edges[0])
        firsts, severities = (index["at"][own] - edges[0]) // model.step, index["severity"][own]
        lasts = (index["end"][own].clip(max=min(edges[-1] - 1, model.snapshot.end)) - edges[0]) // model.step
        for severity in (1, 2):
            theirs, size = severities == severity, len(cells) + 1
            begun = np.bincount(firsts[theirs].clip(0), minlength=size)
            colour = look.SEVERITY_COLOURS[severity]
            for x in np.flatnonzero(np.cumsum(begun - np.bincount(lasts[theirs] + 1, minlength=size))).tolist():
                bar = "╌" if silent[x] else cells[x].text
                cells[x] = Cell(bar, blend(colour, 0.8), blend(colour, 0.16))
        for severity, (text, colour) in enumerate(zip(look.SEVERITY_MARKS, look.SEVERITY_COLOURS, strict=True)):
            for x in np.unique(firsts[(severities == severity) & (firsts >= 0)]).tolist():
                cells[x] = Cell(text, BACK, colour, True) if severity else Cell(text, colour, cells[x].back, True)
        return cells

    def _spans(self, track: Track, edges: Array) -> list[Span | None]:
        end = self.model.snapshot.end
        spans = track.at((edges[1:] - 1).clip(max=end))
        return [span if start <= end else None for span, start in zip(spans, edges.tolist(), strict=False)]

    def _band(self, track: Track, edges: Array) -> list[Cell]:
        cells: list[Cell] = []
        for span, run in groupby(self._spans(track, edges)):
            size = len(list(run))
            if span is None:
                cells += [Cell(" ", RULE)] * size
                continue
            colour = look.state_colour(track.variable, span.state)
            name = "".join(c if cell_len(c) == 1 else "?" for c in printable(span.state[:size]))
            text = ("▏" if span.start >= edges[0] else " ") + (
                f"({name})" if span.inferred and len(name) + 2 < size else name
            )
            text = text.ljust(size) if len(text) <= size else text[: size - 1] + "…" if size > 3 else "▏".ljust(size)
            cells += [Cell(c, blend(colour, 0.9), blend(colour, 0.13 if span.inferred else 0.22)) for c in text]
        return cells


def silences(counts: Array) -> Array:
    """The columns of the gaps that are much longer than the lane's usual ones."""
    heard = np.concatenate(([-1], np.flatnonzero(counts), [len(counts)]))
    gaps = np.diff(heard)
    usual = np.median(gaps[1:-1]) if len(gaps) > 2 else 1
    return np.asarray(np.repeat(gaps > 2 * usual + 1, gaps)[:-1] & (counts == 0))


def _digits(step: int) -> int:
    """The decimals of a second that tell steps of this size apart."""
    return min(max(math.ceil(math.log10(SECOND / step) - 1e-9), 0), 6)
