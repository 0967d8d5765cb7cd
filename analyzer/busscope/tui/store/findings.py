"""Findings, in memory and in time order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from busscope.batch import Array
from busscope.dissect.records import SEVERITIES
from busscope.engine.results import EventRow
from busscope.findings.incidents import MAX_TOLD, Story, likeness
from busscope.tui.store.axis import Axis
from busscope.tui.store.lanes import Lanes

MAX_FINDINGS = 100_000
OPEN = np.iinfo(np.int64).max
"""The end of what has not ended."""
_INDEX = np.dtype(
    [
        *((name, np.int64) for name in ("at", "end", "event", "cause", "frame", "likeness")),
        *(("lane", np.int32), ("severity", np.int8), ("row", object)),
    ]
)


class Findings:
    """`index` has a record per finding: `at` and `end` on the axis, its links, `lane`, `severity` and its `row`."""

    def __init__(self, index: Array | None = None) -> None:
        self.index = np.zeros(0, _INDEX) if index is None else index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, position: int) -> EventRow:
        row: EventRow = self.index["row"][position]
        return row

    @cached_property
    def counts(self) -> list[int]:
        """By severity."""
        return list(np.bincount(self.index["severity"], minlength=len(SEVERITIES)).tolist())

    @cached_property
    def story(self) -> Story:
        told = np.zeros(len(self), bool)
        for severity in range(len(SEVERITIES)):
            own = np.flatnonzero(self.index["severity"] == severity)
            unlike = np.sort(np.unique(self.index["likeness"][own], return_index=True)[1])
            told[own[:MAX_TOLD]] = told[own[unlike[unlike >= MAX_TOLD][:MAX_TOLD]]] = True
        return Story(self.index["row"][told].tolist())

    def first_like(self, position: int) -> EventRow:
        return self[int((self.index["likeness"] == self.index["likeness"][position]).argmax())]

    @cached_property
    def _keys(self) -> dict[str, Array]:
        """Contiguous copies, which are many times faster to search."""
        return {name: self.index[name].copy() for name in ("at", "event", "frame")}

    def until(self, at: int) -> int:
        """How many begin no later than `at`."""
        return int(self._keys["at"].searchsorted(at, "right"))

    def of_frame(self, frame: int) -> list[int]:
        return list(np.flatnonzero(self._keys["frame"] == frame).tolist())

    def severity_of(self, frame: int) -> int:
        """The highest among a frame's findings, or -1."""
        return int(self.index["severity"][self.of_frame(frame)].max(initial=-1))

    def position(self, event: int | None) -> int | None:
        if event is None:
            return None
        found = np.flatnonzero(self._keys["event"] == event)
        return int(found[0]) if len(found) else None

    def causes(self, row: EventRow, limit: int = 20) -> list[int]:
        """Positions from the finding's own cause towards the root."""
        chain: list[int] = []
        while len(chain) < limit and (position := self.position(row.cause)) is not None:
            chain.append(position)
            row = self[position]
        return chain

    def effects(self, row: EventRow) -> list[int]:
        return list(np.flatnonzero(self.index["cause"] == row.event).tolist())


class FindingLog:
    """Joins final findings with those still open to revision. Past `MAX_FINDINGS`, the least severe go."""

    def __init__(self, axis: Axis, lanes: Lanes, keep_latest: bool) -> None:
        self._axis, self._lanes, self._keep_latest = axis, lanes, keep_latest
        self._final = self._indexed(())
        self._pending: Sequence[EventRow] = ()
        self._current: Findings | None = None
        self.dropped = 0

    def add(self, rows: Sequence[EventRow]) -> None:
        if rows:
            final = np.concatenate((self._final, self._indexed(rows)))
            if (excess := len(final) - MAX_FINDINGS) > 0:
                order = np.lexsort((final["at"] if self._keep_latest else -final["at"], final["severity"]))
                final, self.dropped = final[np.sort(order[excess:])], self.dropped + excess
            self._final, self._current = final, None

    def place_again(self) -> None:
        """For findings that were added before the axis had met its jumps."""
        self._final, self._current = self._indexed(self._final["row"].tolist()), None

    def current(self, pending: Sequence[EventRow]) -> Findings:
        if self._current is None or pending != self._pending:
            index = np.concatenate((self._final, self._indexed(pending)))
            self._current, self._pending = Findings(index[np.lexsort((index["event"], index["at"]))]), pending
            _ = self._current.story  # on this thread, so that the screen does not stall
        return self._current

    def _indexed(self, rows: Sequence[EventRow]) -> Array:
        place, records = self._axis.place, []
        for row in rows:
            at = place(row.time, row.frame)
            end = OPEN if row.end is None else at if row.end == row.time else place(row.end, after=at)
            lane = self._lanes.code(row.channel, row.protocol, row.node)
            links = (-1 if number is None else number for number in (row.cause, row.frame))
            records.append((at, end, row.event, *links, hash(likeness(row)), lane, SEVERITIES.index(row.severity), row))
        return np.array(records, _INDEX)
