"""The app: what each key does."""

from __future__ import annotations

import asyncio
import difflib
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from textual.binding import Binding

from busscope.analysis import read_filter
from busscope.batch import Kind
from busscope.errors import BusscopeError
from busscope.filtering import Filter, FilterError
from busscope.tui import jumps
from busscope.tui.help import Help
from busscope.tui.model import Cursor
from busscope.tui.store.bits import BitRange, ident_of
from busscope.tui.store.frames import FrameRow
from busscope.tui.store.loader import Loader
from busscope.tui.store.signals import Series, raw_series
from busscope.tui.text import ERROR, GOOD, WARNING, styled
from busscope.tui.views import describe
from busscope.tui.views.base import View
from busscope.tui.window import Window
from busscope.words import counted

if TYPE_CHECKING:
    from busscope.tui.export import Export

_PROMPTS = {"slash": "filter", "g": "go", "e": "export", "b": "bits"}
_KEYS = {
    "left,h": "cursor(-1)",
    "right,l": "cursor(1)",
    "shift+left,H": "pan(-1)",
    "shift+right,L": "pan(1)",
    "plus,equals_sign": "zoom(0.5)",
    "minus": "zoom(2)",
    "0": "zoom(None)",
    "up,k": "rows(-1)",
    "down,j": "rows(1)",
    "pageup": "pages(-1)",
    "pagedown": "pages(1)",
    "home": "pages(-1e18)",
    "end": "pages(1e18)",
    "shift+up,K": "lanes(-1)",
    "shift+down,J": "lanes(1)",
    "n": "finding(1, 0)",
    "p": "finding(-1, 0)",
    "N": "finding(1, 1)",
    "P": "finding(-1, 1)",
    "enter": "open",
    "c": "cause",
    "f": "fold",
    "a": "answer",
    "backspace": "retrace",
    "left_square_bracket": "field(-1)",
    "right_square_bracket": "field(1)",
    "v": "plot",
    "t": "tall",
    "d": "detail",
    "escape": "escape",
    "m": "mark",
    "space": "follow",
    "question_mark": "help",
    "q": "quit",
} | {str(n + 1): f"view({n})" for n in range(7)}


class TimelineApp(Window):
    BINDINGS = [
        *(Binding(keys, action) for keys, action in _KEYS.items()),
        # With priority a prompt opens before the next key is routed, so what is typed ahead lands in it.
        *(Binding(key, action, priority=True) for key, action in _PROMPTS.items()),
        Binding("tab", "turn(1)", priority=True),
        Binding("shift+tab", "turn(-1)", priority=True),
        Binding("ctrl+c", "quit", priority=True),
    ]

    def __init__(self, loader: Loader, narrow: Filter | None = None) -> None:
        super().__init__(loader, narrow)
        self._trail: deque[tuple[View, Cursor, int | None]] = deque(maxlen=100)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        busy = self.prompt.display or len(self.screen_stack) > 1
        return not busy or action in ("quit", "escape")

    def _jump(self, move: Callable[[], object], view: View | None = None) -> None:
        """Make a move that backspace can undo, or say why there is none."""
        before = self.view, self.model.cursor, self.model.lane
        try:
            move()
        except jumps.NoTarget as reason:
            if self.prompt.display:
                raise
            self.changed()
            self.say([styled(f" {reason}", WARNING)])
            return
        self._trail.append(before)
        self.view, frame = view or self.view, self.model.cursor.frame
        self.changed()
        if self.view is self.frames and frame is not None and not self.model.selection.keeps(frame):
            self.say([styled(f" The filter hides frame {frame:,}; esc clears it.", WARNING)])

    def action_cursor(self, columns: int) -> None:
        self.model.move(Cursor(self.model.cursor.at + columns * self.model.step))
        self.changed()

    def action_pan(self, direction: int) -> None:
        self.model.pan(direction * (self.model.columns // 4))
        self.changed()

    def action_zoom(self, factor: float | None) -> None:
        self.model.zoom(factor)
        self.changed()

    def action_rows(self, rows: float) -> None:
        if count := self.view.count():
            self.view.choose(int(min(max(self.view.index() + rows, 0), count - 1)))
        self.changed()

    def action_pages(self, pages: float) -> None:
        self.action_rows(pages * max((self.table if self.table.display else self.traces).size.height - 2, 1))

    def action_lanes(self, direction: int) -> None:
        self.timeline.scroll_lanes(direction * max(self.timeline.size.height // 2, 1))

    def action_view(self, n: int) -> None:
        if self.views[n] is self.bits and self.view in (self.frames, self.monitor) and (frame := self._data_frame()):
            self.bits.show(ident_of(frame))
        self.view = self.views[n]
        self.changed()

    def action_turn(self, direction: int) -> None:
        self.action_view((self.views.index(self.view) + direction) % len(self.views))

    def action_finding(self, direction: int, least: int) -> None:
        self._jump(lambda: jumps.to_finding(self.model, direction, least))
        row = self.model.selection.findings.position(self.model.cursor.event)
        if row is not None and self.view is not self.findings and not self.footer.message:
            self.say([styled(f" {self.model.selection.findings[row].summary}")])

    def action_cause(self) -> None:
        if self.findings.count():
            self._jump(lambda: jumps.to_cause(self.model, self.findings.chosen()), self.findings)

    def action_fold(self) -> None:
        self.findings.folded ^= self.view is self.findings
        self.action_view(0)

    def action_open(self) -> None:
        model, view = self.model, self.view
        if view is self.signals:
            self.action_plot()
        elif view is self.frames:
            self.action_answer()
        elif view is self.bits and view.count():
            if (bits := self.bits.chosen().bits) and bits.bits == 1:  # a marked stretch ends at the cursor, so leave it
                self._jump(lambda: jumps.to_change(model, bits), self.frames if model.marked() else None)
            else:
                self.bits.toggle()
                self.changed()
        elif view.count():
            frame = view.frame()
            self._jump(lambda: model.move_to_frame(frame) if frame else view.choose(view.index()), self.frames)

    def action_answer(self) -> None:
        model, frame = self.model, self.view.frame() if self.view.count() else None
        if frame and self.view is self.transactions:
            self._jump(lambda: jumps.to_answer(model, self.transactions.chosen(), None), self.frames)
        elif frame:
            found = model.selection.transaction_with(frame.frame)
            self._jump(lambda: jumps.to_answer(model, found[1] if found else None, frame.frame), self.frames)

    def action_go(self) -> None:
        advice = "Seconds from the start (12.5), a frame (#1200) or a time in UTC (09:15:12.5)"
        self.prompt.ask("Go to", "", advice, lambda text: self._jump(lambda: jumps.to_text(self.model, text)))

    def action_retrace(self) -> None:
        if self._trail:
            self.view, cursor, lane = self._trail.pop()
            self.model.move(cursor, lane)
        self.changed()

    def action_field(self, direction: int) -> None:
        self.detail.step(direction)

    def action_plot(self) -> None:
        plotted = self.model.plotted
        if self.view is self.signals:
            if series := self.signals.current():
                plotted[:] = [each for each in plotted if each != series] if series in plotted else [*plotted, series]
            self.changed()
        elif self.view is self.bits:
            if (frame := self._data_frame()) and (bits := self.bits.chosen().bits):
                self._plot(raw_series(frame, bits))
            else:
                self.action_bits()
        elif value := self.detail.lit():
            self._plot(value.series)
        else:
            self.say([styled(" Choose a value with [ and ] in Frames, Devices or Monitor first.", WARNING)])

    def _plot(self, series: Series) -> None:
        for kept in (self.model.plotted, self.model.ranges) if series.bits else (self.model.plotted,):
            kept += [series] if series not in kept else []
        self.signals.chosen = series
        self._jump(lambda: setattr(self.model, "lane", series.lane), self.signals)

    def _data_frame(self) -> FrameRow | None:
        frame = self.view.frame() if self.view.count() else None
        return frame if frame and frame.kind == Kind.DATA and frame.data else None

    def action_bits(self) -> None:
        if not (frame := self._data_frame()):
            self.say([styled(" Choose a CAN frame with data in Frames, Monitor or Bits first.", WARNING)])
            return
        length = len(self.bits.chosen().changing if self.view is self.bits else frame.data)

        def answer(text: str) -> None:
            self._plot(raw_series(frame, BitRange.parse(ident_of(frame), text, length)))

        advice = "A byte (2), a bit (2.4) or a range (2-3, 2.4-3.3), counted from 0; then perhaps big or signed"
        self.prompt.ask(f"Plot of {describe.ident(frame).text}", "", advice, answer)

    def action_tall(self) -> None:
        self.timeline.tall = not self.timeline.tall
        self.changed()

    def action_detail(self) -> None:
        self.with_detail = not self.with_detail
        self.changed()

    def action_filter(self) -> None:
        self.prepare_filters()
        advice = "As in: node == 5 · id in 0x180..0x1FF · severity >= warning · engine_speed > 900"
        self.prompt.ask("Filter", self.selector.narrow.text if self.selector.narrow else "", advice, self._filter)

    def _filter(self, text: str) -> None:
        narrow = read_filter(text)
        if narrow and self.loader.done:
            self._check_signals(narrow)
        self.narrow(narrow)

    def _check_signals(self, narrow: Filter) -> None:
        """A name that is no column is taken for a signal, so a typing mistake would quietly match nothing."""
        every = [series for lane in self.loader.store.snapshot.series.values() for series in lane]
        names = {name.casefold(): name for each in every for name in (each.signal, f"{each.message}.{each.signal}")}
        for name in (each.name for each in narrow.comparisons() if each.is_signal):
            if name.casefold() not in names:
                near = "".join(f"; did you mean {names[n]}?" for n in difflib.get_close_matches(name.lower(), names, 1))
                raise FilterError(narrow.text, narrow.text.find(name), len(name), f"no such column or signal{near}")

    def action_escape(self) -> None:
        if self.prompt.display:
            self.prompt.close()
        elif self.model.mark is not None:
            self.model.mark = None
        elif self.selector.narrow:
            self._filter("")
        self.changed()

    def action_mark(self) -> None:
        self.model.mark = self.model.cursor.at if self.model.mark is None else None
        self.changed()
        if self.model.mark is not None:
            self.say([styled(" Marked. Move to the other end: e exports, 7 lists the bits that changed only there.")])

    def action_export(self) -> None:
        from busscope.tui.export import Export, suffixes

        model, table, series = self.model, self.view.table, self.signals.shown()
        selection, whole = model.selection, (model.snapshot.start, model.snapshot.end)
        start, end = model.marked() or whole
        what = "plotted signals" if table == "signals" else "frames" if table == "frames" else self.view.title.lower()
        what += f" from {model.time(start)} to {model.time(end)}" if model.mark is not None else ""

        def answer(text: str) -> None:
            export = Export(selection, table, start, end, series, Path(os.path.expanduser(text.strip())))
            self.say([styled(f" Writing {export.path}…")])
            self.run_worker(self._write(export))

        advice = f"{'Matching' if selection.narrow else 'All'} {what}, as {' '.join(suffixes(table))}"
        self.prompt.ask("Export to", f"{table}.csv", advice, answer)

    async def _write(self, export: Export) -> None:
        try:
            rows = await asyncio.to_thread(export.write)
            self.say([styled(f" Wrote {counted(rows, 'row')} to {export.path}", GOOD)])
        except BusscopeError as error:
            self.say([styled(f" {error}", ERROR)])
        except asyncio.CancelledError:
            export.cancelled = True
            raise

    def action_follow(self) -> None:
        if self.loader.live:
            self.model.follow(not self.model.following)
            self.changed()

    def action_help(self) -> None:
        dropped = self.model.snapshot.dropped_findings
        lost = [f"{counted(dropped, 'finding')} of least severity did not fit and are not shown"] if dropped else []
        self.push_screen(Help(self.model, [*lost, *self.loader.notes]))
