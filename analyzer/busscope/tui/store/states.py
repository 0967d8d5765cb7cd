"""State spans, as arrays per device and variable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.engine.states import StateRow
from busscope.findings.lanes import importance
from busscope.tui.store.axis import Axis
from busscope.tui.store.findings import OPEN
from busscope.tui.store.lanes import Lanes

MAX_SPANS = 2_000_000
"""Past this many, the variable that changed most loses its older half."""


class Span(NamedTuple):
    start: int
    end: int
    state: str
    inferred: bool


class Track(NamedTuple):
    """One variable of one lane. `closed` holds starts, ends and codes into `states`; `current` has not ended."""

    variable: str
    closed: Array
    states: Sequence[tuple[str, bool]]
    current: Span | None

    def rank(self) -> tuple[object, ...]:
        states = [state for state, _ in self.states[:32]]
        return importance(self.variable, [*states, self.current.state] if self.current else states)

    def at(self, places: Array) -> list[Span | None]:
        """The span that holds at each place."""
        spans: list[Span | None] = []
        for place, n in zip(places.tolist(), (self.closed[0].searchsorted(places, "right") - 1).tolist(), strict=True):
            if self.current and self.current.start <= place < self.current.end:
                spans.append(self.current)
            elif n >= 0 and place < self.closed[1, n]:
                start, end, code = self.closed[:, n].tolist()
                spans.append(Span(start, end, *self.states[code]))
            else:
                spans.append(None)
        return spans


class _Growing:
    def __init__(self) -> None:
        self.spans = np.zeros((3, 8), np.int64)
        self.count = self.end = 0
        self.states: list[tuple[str, bool]] = []
        self._codes: dict[tuple[str, bool], int] = {}

    def add(self, span: Span) -> None:
        if self.count == self.spans.shape[1]:
            self.spans = np.concatenate((self.spans, np.zeros_like(self.spans)), axis=1)
        if (code := self._codes.setdefault(span[2:], len(self.states))) == len(self.states):
            self.states.append(span[2:])
        self.spans[:, self.count] = span.start, span.end, code
        self.count += 1
        self.end = span.start if span.end == OPEN else span.end

    def halve(self) -> None:
        """Into new arrays, since snapshots still look at the old."""
        self.spans = self.spans[:, self.count // 2 : self.count].copy()
        self.count = self.spans.shape[1]
        used, self.spans[2] = np.unique(self.spans[2], return_inverse=True)
        self.states = [self.states[code] for code in used.tolist()]
        self._codes = {state: code for code, state in enumerate(self.states)}


class StateLog:
    def __init__(self, axis: Axis, lanes: Lanes) -> None:
        self._axis, self._lanes = axis, lanes
        self._tracks: dict[tuple[int, str], _Growing] = {}
        self._count = 0

    def add(self, rows: Iterable[StateRow], ended_after: int = 0) -> None:
        """Spans name no frame, so `ended_after` helps to place them where a clock was set back."""
        for row in rows:
            key, span = self._placed(row, ended_after)
            self._tracks[key].add(span)
            self._count += 1
            if self._count > MAX_SPANS:
                max(self._tracks.values(), key=lambda track: track.count).halve()
                self._count = sum(track.count for track in self._tracks.values())

    def current(self, open_rows: Iterable[StateRow]) -> dict[int, list[Track]]:
        """Each lane's tracks, the most telling first."""
        unfinished: dict[tuple[int, str], list[Span]] = {}
        for key, span in map(self._placed, open_rows):
            unfinished.setdefault(key, []).append(span)
        tracks: dict[int, list[Track]] = {}
        for key, track in self._tracks.items():
            closed, states, spans = track.spans[:, : track.count], track.states, unfinished.get(key, [])
            if earlier := spans[:-1]:  # they rest on findings that may yet be withdrawn
                states = list(dict.fromkeys([*states, *(span[2:] for span in earlier)]))
                closed = np.hstack((closed, np.array([(*span[:2], states.index(span[2:])) for span in earlier]).T))
            tracks.setdefault(key[0], []).append(Track(key[1], closed, states, spans[-1] if spans else None))
        return {lane: sorted(own, key=Track.rank) for lane, own in tracks.items()}

    def _placed(self, row: StateRow, ended_after: int = 0) -> tuple[tuple[int, str], Span]:
        key = self._lanes.code(row.channel, row.protocol, row.node), row.variable
        if key not in self._tracks:
            self._tracks[key] = _Growing()
        start = self._axis.place(row.start, after=self._tracks[key].end)
        end = OPEN if row.end is None else self._axis.place(row.end, after=max(start, ended_after))
        return key, Span(start, end, row.state, row.inferred)
