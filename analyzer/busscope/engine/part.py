"""What the engine hands to sinks: the next rows of each table."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, repeat
from operator import attrgetter, is_, itemgetter
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Batch
from busscope.dissect.records import Transaction
from busscope.engine.catalog import Catalog
from busscope.engine.decoder import Decoded, FieldTable, decode, exact_digits
from busscope.engine.labels import LooseSignal
from busscope.engine.nodes import NodeRow
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow

MOST_SIGNALS = 400_000
COMPILE_FROM = 400_000
"""The frame from which the compiled decoder is loaded, if no reader has loaded numba before."""


class Signals(NamedTuple):
    """Columns in frame order. `row` indexes the part's batch, `null` marks values in error, code -1 is null."""

    row: Array
    protocol: Array
    node: Array
    message: Array
    signal: Array
    unit: Array
    label: Array
    value: Array
    null: Array
    labels: list[str]


def spread(column: Array, rows: Array) -> Array:
    """`column[rows]` as int32, without a pass over `rows` where the column holds one value."""
    if len(column) and column.min() == column.max():
        return np.broadcast_to(np.int32(column[0]), len(rows))
    return column.astype(np.int32, copy=False).take(rows)


def _with_loose(columns: list[Array], loose: list[LooseSignal]) -> list[Array]:
    """`columns` with the handlers' signals, each after the decoded ones of its frame."""
    loose = sorted(loose, key=itemgetter(0))
    values = list(map(attrgetter("value"), loose))
    null = np.fromiter(map(is_, values, repeat(None)), bool, len(loose))
    codes = (np.fromiter(map(itemgetter(n), loose), np.int64, len(loose)) for n in range(len(columns) - 2))
    extra = [*codes, np.where(null, 0, np.array(values, np.float64)), null]
    cuts = columns[0].searchsorted(extra[0], "right")
    places = cuts + np.arange(len(loose))
    kept = np.ones(len(columns[0]) + len(loose), bool)
    kept[places] = False
    joined = [np.empty(len(kept), old.dtype) for old in columns]
    for both, old, new in zip(joined, columns, extra, strict=True):
        both[kept], both[places] = old, new
    return joined


@dataclass(slots=True, eq=False)
class Part:
    """Frames from number `first` on, with their labels as codes, and the other rows that became final with them."""

    batch: Batch
    first: int
    protocol: Array
    node: Array
    message: Array
    layout: Array
    protocols: list[str]
    catalog: Catalog
    fields: FieldTable
    loose: list[LooseSignal]
    transactions: list[Transaction]
    events: list[EventRow]
    states: list[StateRow]
    origin: int
    """The time of the recording's first frame."""
    nodes: list[NodeRow] = field(default_factory=list)

    def pieces(self) -> Iterator[Part]:
        """The frames in runs of about `MOST_SIGNALS` signals, so that a database of long messages costs no memory."""
        totals = np.cumsum(self.fields.count.take(self.layout))
        count = int(totals[-1]) // MOST_SIGNALS + 1 if len(totals) else 1
        if count == 1:
            yield self
            return
        cuts = [0, *totals.searchsorted(np.arange(1, count) * int(totals[-1]) // count).tolist(), len(totals)]
        for start, stop in pairwise(cuts):
            columns = {name: getattr(self, name)[start:stop] for name in ("protocol", "node", "message", "layout")}
            loose = [tuple.__new__(LooseSignal, (s[0] - start, *s[1:])) for s in self.loose if start <= s[0] < stop]
            yield replace(
                self, batch=self.batch.take(slice(start, stop)), first=self.first + start, loose=loose, **columns
            )

    def take(self, rows: Array) -> Part:
        """Some of the frames, without the signals that handlers gave. Their numbers are lost."""
        columns = {name: getattr(self, name)[rows] for name in ("protocol", "node", "message", "layout")}
        return replace(self, batch=self.batch.take(rows), loose=[], **columns)

    def signals(self) -> Signals:
        """Decode the signals. This is left to the sinks, so that those who need none do not pay."""
        decoded = self._decoder()(self.fields, self.layout, self.batch.data, self.batch.length)
        labels = self.catalog.labels.strings[:]
        if digits := exact_digits(self.fields, decoded):
            codes = {text: code for code, text in enumerate(labels)}
            decoded.label[list(digits)] = [codes.setdefault(text, len(codes)) for text in digits.values()]
            labels = list(codes)
        columns = [
            decoded.row,
            *(spread(column, decoded.row) for column in (self.protocol, self.node, self.message)),
            *(spread(self.fields.fields[name], decoded.field) for name in ("signal", "unit")),
            decoded.label,
            decoded.value,
            decoded.error,
        ]
        return Signals._make([*(_with_loose(columns, self.loose) if self.loose else columns), labels])

    def _decoder(self) -> Callable[[FieldTable, Array, Array, Array], Decoded]:
        early = self.first < COMPILE_FROM and "numba" not in sys.modules
        if early or self.fields.count.take(self.layout).sum() < 50_000:
            return decode
        from busscope.engine import decoder_loop

        return decoder_loop.decode
