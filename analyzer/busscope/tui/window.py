"""Arranges the panes and keeps them on the loader's latest snapshot."""

from __future__ import annotations

import asyncio
import gc
import importlib
import sys
import time
from contextlib import suppress
from itertools import islice

from textual.app import App, ComposeResult
from textual.containers import Container

from busscope.filtering import Filter
from busscope.tui.bars import Footer, Header, Tabs
from busscope.tui.detail import Detail
from busscope.tui.model import Cursor, Model
from busscope.tui.plots import Plots
from busscope.tui.prompt import Prompt
from busscope.tui.store.loader import Loader
from busscope.tui.store.selection import Selector
from busscope.tui.table import Table
from busscope.tui.text import BACK, ERROR, PANEL, Line, rewrapped, styled, width_of
from busscope.tui.timeline import Timeline
from busscope.tui.traces import Traces
from busscope.tui.views.base import View
from busscope.tui.views.bits import BitsView
from busscope.tui.views.devices import DevicesView
from busscope.tui.views.findings import FindingsView
from busscope.tui.views.frames import FramesView
from busscope.tui.views.monitor import MonitorView
from busscope.tui.views.signals import SignalsView
from busscope.tui.views.transactions import TransactionsView

_LARGE = 500_000
_POLL = 0.05
_SIDE_BY_SIDE = 120


class Window(App[None]):
    """Shows a loader that the caller starts, stops and waits for."""

    ENABLE_COMMAND_PALETTE = False
    AUTO_FOCUS = None
    CSS = f"""
    #_default {{ background: {BACK}; overflow: hidden hidden; }}
    Header, Tabs, Footer, Prompt {{ height: 1; }}
    Container, Table, Detail, Plots, Traces {{ width: 1fr; height: 1fr; }}
    Prompt, Prompt Input, Prompt Input:focus {{ background: {PANEL}; }}
    .beside {{ layout: horizontal; }}
    Prompt Static {{ width: auto; }}
    Prompt Input {{ width: 1fr; }}
    """

    def __init__(self, loader: Loader, narrow: Filter | None = None) -> None:
        super().__init__()
        self.loader, self.selector = loader, Selector(narrow)
        model = self.model = Model(loader.store, loader.live)
        self.findings, self.frames, self.signals = FindingsView(model), FramesView(model), SignalsView(model)
        self.transactions, self.monitor = TransactionsView(model), MonitorView(model)
        self.bits, devices = BitsView(model), DevicesView(model)
        self.views = (self.findings, self.frames, self.transactions, devices, self.monitor, self.signals, self.bits)
        self.view: View = self.monitor if loader.live else self.findings
        self.header, self.timeline, self.tabs, self.table = Header(model), Timeline(model), Tabs(model), Table(model)
        self.detail, self.plots, self.footer = Detail(model), Plots(model, self.signals.shown), Footer(model)
        self.traces, self.prompt = Traces(model, self.bits), Prompt(self.say)
        self.body = Container(self.table, self.detail, self.plots, self.traces)
        self.settled = False
        """Whether the loader has ended and the screen shows all of it through the current filter."""
        self._untouched = not loader.live
        self.with_detail = True
        self._ended = False
        self._refiltered = asyncio.Event()

    def compose(self) -> ComposeResult:
        yield from (self.header, self.timeline, self.tabs, self.body, self.prompt, self.footer)

    def on_mount(self) -> None:
        self._arrange()
        self.run_worker(self._watch())

    def on_resize(self) -> None:
        self.call_later(self._arrange)

    async def _watch(self) -> None:
        """Take up new snapshots and filters. Filtering goes in slices, so that keys are heard meanwhile."""
        loader, model, status_due = self.loader, self.model, 0.0
        while not loader.stopping:
            done, snapshot = loader.done, loader.store.snapshot
            if loader.live and not (model.following or done):
                snapshot = model.snapshot
            if snapshot is not model.snapshot or self.selector.narrow is not model.selection.narrow:
                if (selection := self.selector.select(snapshot, 2 * _POLL)) is None:
                    self.header.redraw()
                    await asyncio.sleep(0.002)
                    continue
                model.show(selection)
                self._open_on_trouble()
                self._arrange()
            if done and not self._ended:
                self._ended, model.summary = True, loader.summary
                self._open_on_trouble()
                self._arrange()
                if snapshot.total > _LARGE:
                    self.prepare_filters()
                if loader.error:
                    self.say([styled(f" {loader.error}", ERROR)])
            if not done and time.monotonic() > status_due:
                self.header.redraw()
                status_due = time.monotonic() + 0.5
            self.settled = done
            with suppress(TimeoutError):
                await asyncio.wait_for(self._refiltered.wait(), _POLL)
            self._refiltered.clear()
        self.exit()

    def narrow(self, narrow: Filter | None) -> None:
        self.selector, self.settled = Selector(narrow), False
        self._refiltered.set()

    def prepare_filters(self) -> None:
        """Arrow imports pandas for the first filter; get that half second over with beforehand."""

        def load() -> None:
            importlib.import_module("pandas")
            gc.freeze()

        if "pandas" not in sys.modules:
            self.run_worker(load, thread=True)

    def _open_on_trouble(self) -> None:
        """Until the user takes over, stand where the worst problem so far began."""
        if self._untouched:
            findings = self.model.selection.findings
            if trouble := findings.story.problems:
                rows = (row for row in trouble[0].findings() if row.severity == trouble[0].severity)
                first = min(findings.position(row.event) or 0 for row in islice(rows, 100))
                self.model.move_to_finding(findings.index[first])
            else:
                self.model.move(Cursor())
            self.view = self.findings if trouble or not self.frames.count() else self.frames

    def _arrange(self) -> None:
        (width, height), model, plotting = self.size, self.model, self.view is self.signals
        tracing = self.view is self.bits
        names = max((len(model.snapshot.name(lane)) for lane in model.selection.lanes), default=0)
        model.gutter = min(max(names + 16, 30 if plotting or tracing else 20), max(width // 4 + 2, 10), 40)
        model.columns = max(width - model.gutter - 1, 16)
        room = height - 9 if self.timeline.tall else (height - 3) * (9 if width >= _SIDE_BY_SIDE else 7) // 20
        self.timeline.styles.height = self.timeline.plan(max(room, 2))
        beside = plotting or width >= _SIDE_BY_SIDE
        self.plots.display, self.traces.display, self.table.display = plotting, tracing, not tracing
        self.detail.display = self.with_detail and not (plotting or tracing) and (beside or not self.timeline.tall)
        self.body.set_class(beside, "beside")
        self.table.styles.width = model.gutter if plotting else "1fr"
        self.detail.styles.width = min(max(width * 3 // 8, 44), 72) if beside else "1fr"
        panes = self.table, self.detail, self.plots, self.traces
        for pane in (self.header, self.timeline, self.tabs, *panes, self.footer):
            pane.redraw()

    def changed(self) -> None:
        """The user has done something: show its outcome."""
        self._untouched = False
        if not self.prompt.display:
            self.say()
        self._arrange()

    def say(self, *lines: Line) -> None:
        """Show a message in the footer until the next key."""
        width = self.size.width
        pieces = (rewrapped(line, width) if width_of(line) > width else [line] for line in lines)
        self.footer.message = [line for piece in pieces for line in piece][:3]
        self.footer.styles.height = max(len(self.footer.message), 1)
        self.footer.redraw()

    def why_empty(self) -> str:
        if not (self.loader.done or self.model.snapshot.total):
            return "Waiting for frames…" if self.loader.live else "Loading…"
        return "Nothing here matches the filter; esc clears it." if self.selector.narrow else self.view.nothing
