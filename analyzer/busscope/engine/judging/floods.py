"""One or a few ids that take over the bus, told without its bit rate.

A fast stream or a download is no flood. It takes cyclic messages of lower priority that stop as it begins, or the same
frame back to back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from busscope.dissect import MS, SECOND, Event, Seen, Tracker
from busscope.engine.judging import findings
from busscope.engine.judging.gaps import Gap
from busscope.engine.judging.traffic import WINDOW, Stream, Traffic

_FAST, _BACK_TO_BACK = 5 * MS, 700_000
"""Intervals of one id: its part of a flood by a few, and about one frame's time on a bus of 250 kbit/s."""
_FULL_BUS = 1_400_000
"""About one frame's time at 125 kbit/s."""
_LOOK_EVERY = 100 * MS
_SHORTEST, _PATIENCE = 250 * MS, 5 * SECOND


def _priority(seen: Seen) -> int:
    return seen.id if seen.extended else seen.id << 18


class Floods:
    def __init__(self, tracker: Tracker, traffic: Traffic, gaps: Callable[[], Iterable[Gap]]) -> None:
        self._tracker, self._traffic, self._gaps = tracker, traffic, gaps
        self._rushing: dict[Stream, int] = {}
        self._flooders: dict[int, Stream] = {}
        self._paces: dict[int, int] = {}
        self._starved: set[Gap] = set()
        self._event: Event | None = None
        self._last = 0
        self._flooded: set[int] = set()
        """The keys of every flood so far."""

    def scan(self, stream: Stream) -> None:
        start, before = max(stream.fresh, WINDOW - 1), self._paces.get(stream.key, 0)
        spans = stream.times[start:] - stream.times[start - WINDOW + 1 : 1 - WINDOW]
        if not len(spans) or (not before and spans.min() > _FAST * WINDOW):
            return
        paces = (spans <= _FAST * WINDOW).astype(np.int8) + (spans <= _BACK_TO_BACK * WINDOW)
        self._paces[stream.key] = int(paces[-1])
        for row in np.flatnonzero(np.diff(paces, prepend=before) > 0).tolist():
            self._traffic.at(stream, start + row, partial(self._rush, stream))

    def _rush(self, stream: Stream) -> None:
        times = self._traffic.latest(stream).times
        slow = np.flatnonzero(np.diff(times) > _FAST)
        if not self._rushing:
            self._tracker.at(self._tracker.now + _LOOK_EVERY, self._look)
        self._rushing.setdefault(stream, int(times[slow[-1] + 1 if len(slow) else 0]))

    def _look(self) -> None:
        now, rates = self._tracker.now, {}
        for stream, start in list(self._rushing.items()):
            times = self._traffic.latest(stream).times
            going = times[-1] - times[0] > 0 and now - times[0] <= _FAST * WINDOW + _LOOK_EVERY // 2
            if going and (self._event or now - start < _PATIENCE):
                rates[stream] = (WINDOW - 1) * SECOND / int(times[-1] - times[0])
            else:
                del self._rushing[stream]
                if stream.key in self._flooders:
                    self._last = max(self._last, int(times[:-1][np.diff(times) <= _FAST].max(initial=0)))
        if rates and self._floods(rates):
            self._last = max(int(self._traffic.latest(stream).times[-1]) for stream in rates)
        else:
            self.end()
        if self._rushing:
            self._tracker.at(now + _LOOK_EVERY, self._look)

    def _floods(self, rates: dict[Stream, float]) -> bool:
        tracker, total = self._tracker, sum(rates.values())
        start, share = min(self._rushing.values()), total * self._traffic.interval() / SECOND
        if total < SECOND / _FULL_BUS or share < 0.5 or tracker.now - start < _SHORTEST:
            return False
        chief = max(rates, key=rates.__getitem__)
        window = self._traffic.latest(chief)
        repeated = rates[chief] >= 0.9 * total and bool((window.words == window.words[0]).all())
        keys, highest = {stream.key for stream in rates}, min(_priority(stream.seen) for stream in rates)
        for gap in self._gaps() if share >= 0.75 and start - tracker.started > _SHORTEST else ():
            outranked = repeated or gap.key is None or _priority(self._traffic[gap.key].seen) > highest
            if gap.overdue and gap.event.end is None and gap.due >= start and gap.key not in keys and outranked:
                self._starved.add(gap)
        back_to_back = repeated and total >= SECOND / _BACK_TO_BACK and tracker.now - start >= 2 * _SHORTEST
        if not (self._event or back_to_back or len(self._starved) > (0 if repeated else 1)):
            self._starved.clear()
            return False
        self._flooders |= {stream.key: stream for stream in rates}
        self._flooded |= keys
        ids = sorted(stream.name for stream in self._flooders.values())
        values: dict[str, Any] = {"ids": ids, "starved": len(self._starved)}
        if self._event is None:
            values |= {"time": start, "frame": int(chief.numbers[self._traffic.arrived(chief) - 1]), "protocol": "can"}
            values |= {"per_second": int(float(f"{total:.2g}")), "repeated": repeated}
            self._event = findings.FLOOD.begin(tracker, **values)
        self._event.update(severity="error" if self._starved else "warning", ids=ids, starved=len(self._starved))
        return True

    def end(self) -> None:
        if event := self._event:
            event.update(lasted_ms=(self._last - event.time) / MS)
            event.close(time=self._last)
        self._event, self._flooders, self._starved = None, {}, set()

    def interrupt(self) -> None:
        self.end()
        self._rushing.clear()

    def finish(self) -> None:
        if self._event:
            self._event.update(lasted_ms=(self._tracker.now - self._event.time) / MS, to_the_end=True)

    def set_its_pace(self, gap: Gap) -> bool:
        """Whether the period that the gap breaks was learned from a flood."""
        return gap.key in self._flooded and gap.learned and gap.period <= _FAST
