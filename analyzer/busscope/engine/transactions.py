"""A part's transactions: rows that handlers wrote, and routine exchanges as columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from busscope.batch import Array, Channel
from busscope.dissect.pairing import Matches, Routine
from busscope.dissect.ragged import Ragged
from busscope.dissect.records import Transaction

_NO_LIMIT = 1 << 31


@dataclass(eq=False)
class Columns:
    """One tracker's routine exchanges of one batch, in the order in which they ended. All is worked out on demand."""

    channel: Channel
    matches: Matches
    routines: list[Routine]
    shifts: Array
    """Of the clock, for each routine."""
    which: Array
    """Each exchange's routine."""

    def __len__(self) -> int:
        return len(self.which)

    @cached_property
    def start(self) -> Array:
        return np.asarray(self.matches.frames.time.take(self.matches.first) - self.shifts.take(self.which))

    @cached_property
    def end(self) -> Array:
        return np.asarray(self.matches.frames.time.take(self.matches.last) - self.shifts.take(self.which))

    @cached_property
    def payloads(self) -> Ragged:
        payloads = self.matches.payloads()
        most = np.array([_NO_LIMIT if r.size is None else r.size for r in self.routines]).take(self.which)
        return payloads.take(slice(None), most) if (most < payloads.sizes).any() else payloads

    def frames(self) -> Ragged:
        return Ragged(self.matches.stop - self.matches.start, self.matches.frames.number.take(self.matches.rows()))

    def latencies(self, rows: Array | slice) -> Iterator[tuple[tuple[Any, ...], float | None, int]]:
        """Among `rows`: each protocol and operation with each of its latencies in ms, and how many have that."""
        names = [(routine.protocol, routine.operation) for routine in self.routines]
        which, waits = self.which[rows], (self.end - self.start)[rows]
        for name in dict.fromkeys(names):
            distinct, counts = np.unique(waits[np.array([n == name for n in names]).take(which)], return_counts=True)
            for wait, count in zip(distinct.tolist(), counts.tolist(), strict=True):
                yield name, wait / 1e6 if self.channel.timed else None, count

    def sentences(self) -> tuple[list[str], Array]:
        """The distinct summaries, and which of them each exchange has."""
        summaries = [routine.summary for routine in self.routines]
        texts, which = [summary if isinstance(summary, str) else "" for summary in summaries], self.which.copy()
        if len(rows := np.flatnonzero(np.array(list(map(callable, summaries))).take(which))):
            payloads = self.payloads if len(rows) == len(self) else self.payloads.take(rows)
            samples, numbers = payloads.distinct(which[rows])
            cases = zip(which[rows[samples]].tolist(), payloads.take(samples).tolist(), strict=True)
            which[rows] = len(texts) + numbers
            texts += [summaries[routine](payload) for routine, payload in cases]
        return texts, which

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The fields of a `Transaction` after its number."""
        (texts, said), (sizes, numbers), name = self.sentences(), self.frames(), self.channel.name or None
        fronts = [(name, r.protocol, r.node, r.peer, r.operation, r.target) for r in self.routines]
        frames, times = iter(numbers.tolist()), (self.start.tolist(), self.end.tolist())
        columns = self.which.tolist(), *times, sizes.tolist(), self.payloads.tolist(), said.tolist()
        for which, start, end, size, data, text in zip(*columns, strict=True):
            latency = (end - start) / 1e6 if self.channel.timed else None
            yield *fronts[which], start, end, latency, "ok", list(islice(frames, size)), data, texts[text]


@dataclass(slots=True)
class Transactions:
    """Those numbered from `first` on. The columns have the numbers that the rows leave, by their last frames."""

    first: int = 0
    rows: list[Transaction] = field(default_factory=list)
    columns: list[Columns] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows) + sum(map(len, self.columns))

    def __iter__(self) -> Iterator[Transaction]:
        """All as rows, which is slow. A sink that wants a table calls `part_table`."""
        rows, others = iter(self.rows), [each.rows() for each in self.columns]
        for number, source in enumerate(self.sources().tolist(), self.first):
            yield Transaction(number, *next(others[source - 1])) if source else next(rows)

    def sources(self) -> Array:
        """For each transaction in order: 0 if it is the next of `rows`, or else which of `columns`, from 1."""
        sources = np.ones(len(self), np.int32)
        sources[[row.transaction - self.first for row in self.rows]] = 0
        if len(self.columns) > 1:
            ends = np.concatenate([each.matches.frames.number.take(each.matches.last) for each in self.columns])
            owners = np.repeat(np.arange(1, len(self.columns) + 1), list(map(len, self.columns)))
            sources[sources > 0] = owners[ends.argsort(kind="stable")]
        return sources
