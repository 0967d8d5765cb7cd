"""The modules' automatic reports, and the gaps in them (manual 3.4)."""

from __future__ import annotations

from collections.abc import Callable

from busscope.dissect import Event, Frame, Learning, Subject, Tracker, Watchdogs
from busscope_plugins.ccon.messages import IO_WORDS, Io, address
from busscope_plugins.ccon.module import Module
from busscope_plugins.ccon.selection import Selection, stream

_LEARNING = Learning(intervals=2, attempts=8, factor=2.5)
"""Reports come from a timer, so a short run gives their period. One that goes missing is no finding; two are."""


class Reports:
    def __init__(self, tracker: Tracker, on_late: Callable[[int], object]) -> None:
        """`on_late` is given the node whose report is overdue."""
        self._tracker = tracker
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
