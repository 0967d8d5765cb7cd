"""The modules' automatic reports, and the gaps in them (manual 3.4)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from busscope.dissect import (
    SECOND,
    Array,
    Event,
    Field,
    Frame,
    Frames,
    Learning,
    Subject,
    Tracker,
    Watchdogs,
    take_turns,
)
from busscope_plugins.ccon.messages import IO_WORDS, Io, address
from busscope_plugins.ccon.module import Module
from busscope_plugins.ccon.selection import Selection, stream

_LEARNING = Learning(intervals=2, attempts=8, factor=2.5)
"""Reports come from a timer, so a short run gives their period. One that goes missing is no finding; two are."""
_WINDOW = 6
"""How many reports are judged together for a second sender."""
_DIGITAL = Field("channels", byte=0, bits=16)


class Reports:
    def __init__(
        self, tracker: Tracker, on_late: Callable[[int], object], on_twins: Callable[[int, Frame], object]
    ) -> None:
        """`on_late` is given the node whose report is overdue; `on_twins` when a report first shows two senders."""
        self._tracker, self._on_twins = tracker, on_twins
        self._latest: dict[int, Array] = {}
        self._dogs = Watchdogs(
            tracker,
            "cycle_gap",
            self._subject,
            learning=_LEARNING,
            on_late=lambda dog: on_late(dog.key // stream(1, 0)),
        )
        self._timed: set[int] = set()

    def scan(self, selection: Selection) -> None:
        self._dogs.feed(selection.reports, selection.streams)
        self._tracker.each(selection.first_repeats, self._repeated)
        for key, reports in selection.reports.groups(selection.streams):
            if key == stream(key // stream(1, 0), Io.ALL) and self._tracker.timed:
                self._scan_turns(key, reports)

    def _scan_turns(self, key: int, reports: Frames) -> None:
        """Two modules on one id each report all their I/O once a second, unless they were set otherwise."""
        fresh = np.stack((reports.time, reports.raw(_DIGITAL)))
        known = np.hstack((self._latest[key], fresh)) if key in self._latest else fresh
        self._latest[key] = known[:, 1 - _WINDOW :].copy()
        if known.shape[1] >= _WINDOW:
            times, data = sliding_window_view(known, _WINDOW, axis=1)
            rows = np.flatnonzero(np.abs(times[:, -1] - times[:, -3] - SECOND) < SECOND // 2)
            two = np.zeros(len(times), bool)
            two[rows] = take_turns(times[rows], SECOND) & (np.diff(data[rows]) != 0).all(axis=1)
            begins = np.flatnonzero(two & self._tracker.changed("turns", key, two))
            self._tracker.each(reports[begins + len(reports) - len(two)], partial(self._on_twins, key // stream(1, 0)))

    def _repeated(self, frame: Frame) -> None:
        where = address(frame.id)
        self._timed.add(stream(where.node, where.io))

    def _subject(self, key: int) -> Subject | None:
        node, io = divmod(key, stream(1, 0))
        if io != Io.ALL and self._dogs[key].learned and key not in self._timed:
            return None  # sent on each change of an input that happened to change steadily
        return Subject(f"Automatic {IO_WORDS[io].removeprefix('all ')} report of node {node}", node)

    def silent_since(self, module: Module) -> int | None:
        """When the module last reported, if all its reports are overdue."""
        dogs = [self._dogs[stream(module.node, io)] for io in Io]
        watched = [dog for dog in dogs if dog.timeout and self._dogs.last_seen(dog.key) is not None]
        return max(dog.since for dog in watched) if watched and all(dog.late for dog in watched) else None

    def configure(self, module: Module, io: int, period: int, *, written: bool) -> None:
        """Function 21h has given a period; 0 is off."""
        key = stream(module.node, io)
        if not written and self._dogs[key].period == period and not self._dogs[key].learned:
            return
        self._dogs.set(key, round(_LEARNING.patience(period)) if period else None, period=period or None)
        if written and period:
            self._dogs.expect(key)
            # A module reports either all its I/O or single types, so the other sort may now stop.
            for other in Io:
                if (other == Io.ALL) != (io == Io.ALL):
                    self._dogs.relearn(stream(module.node, other))

    def pause(self, module: Module, restart: Event) -> None:
        """The module is booting, which also explains the reports that are overdue."""
        for io in Io:
            dog = self._dogs[stream(module.node, io)]
            if dog.late and dog.event and not dog.event.cause:
                dog.event.update(cause=restart)
            self._dogs.pause(dog.key)

    def relearn(self, module: Module) -> None:
        for io in Io:
            self._dogs.relearn(stream(module.node, io))
