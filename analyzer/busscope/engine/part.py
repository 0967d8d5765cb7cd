"""What the engine hands to sinks: the next rows of each table."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Batch
from busscope.engine.catalog import Catalog, Pool
from busscope.engine.decoder import FieldTable, decode
from busscope.engine.loose import Decoder, LooseSignal, Payloads, loose_columns, signal_columns
from busscope.engine.nodes import NodeRow
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow
from busscope.engine.transactions import Transactions

MOST_SIGNALS = 400_000
COMPILE_FROM = 400_000
"""The frame from which the compiled decoder is loaded, unless a reader has loaded compiled code or signals are many."""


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


def _with_loose(columns: list[Array], extra: list[Array]) -> list[Array]:
    """`columns` with the `extra` signals, each after the decoded ones of its frame."""
    if not len(columns[0]):
        return [new.astype(old.dtype, copy=False) for old, new in zip(columns, extra, strict=True)]
    cuts = columns[0].searchsorted(extra[0], "right")
    places = cuts + np.arange(len(cuts))
    kept = np.ones(len(columns[0]) + len(cuts), bool)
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
    transactions: Transactions
    events: list[EventRow]
    states: list[StateRow]
    origin: int
    """The time of the recording's first frame."""
    nodes: list[NodeRow] = field(default_factory=list)
    payloads: list[Payloads] = field(default_factory=list)

    def pieces(self) -> Iterator[Part]:
        """The frames in runs of about `MOST_SIGNALS` signals, so that a database of long messages costs no memory."""
        counts = self.fields.count.take(self.layout)
        for each in self.payloads:
            counts[each.row] += self.fields.count.take(each.layout)
        totals = np.cumsum(counts)
        count = int(totals[-1]) // MOST_SIGNALS + 1 if len(totals) else 1
        if count == 1:
            yield self
            return
        cuts = [0, *totals.searchsorted(np.arange(1, count) * int(totals[-1]) // count).tolist(), len(totals)]
        for start, stop in pairwise(cuts):
            yield replace(self.narrowed(slice(start, stop)), first=self.first + start)

    def narrowed(self, rows: Array | slice) -> Part:
        """Some of the frames, in order, with all their signals. Their numbers are lost."""
        part = self.take(rows)
        if self.loose or self.payloads:
            places = np.full(len(self.batch), -1)
            places[rows] = np.arange(len(part.batch))
            moved = places[[signal[0] for signal in self.loose]]
            kept = np.flatnonzero(moved >= 0)
            pairs = zip(kept.tolist(), moved[kept].tolist(), strict=True)
            part.loose = [tuple.__new__(LooseSignal, (row, *self.loose[n][1:])) for n, row in pairs]
            part.payloads = [
                each.moved(places)._replace(after=int(kept.searchsorted(each.after))) for each in self.payloads
            ]
        return part

    def take(self, rows: Array | slice) -> Part:
        """Some of the frames, without the signals that handlers gave. Their numbers are lost."""
        columns = {name: getattr(self, name)[rows] for name in ("protocol", "node", "message", "layout")}
        return replace(self, batch=self.batch.take(rows), loose=[], payloads=[], **columns)

    def signals(self) -> Signals:
        """Decode the signals. This is left to the sinks, so that those who need none do not pay."""
        decoded = self._decoder()(self.fields, self.layout, self.batch.data, self.batch.length)
        labels = Pool(self.catalog.labels.strings)
        columns = signal_columns(self.fields, decoded, (self.protocol, self.node, self.message), labels.code)
        if self.loose or self.payloads:
            extra, _ = loose_columns(self.loose, self.payloads, self.fields, decode, labels.code)
            columns = _with_loose(columns, extra)
        return Signals._make([*columns, labels.strings])

    def loose_signals(self) -> tuple[list[Array], Array]:
        """On the engine's thread: the signals that no frame's layout gives, as `loose_columns` returns them."""
        return loose_columns(self.loose, self.payloads, self.fields, decode, self.catalog.labels.code)

    def _decoder(self) -> Decoder:
        signals = self.fields.count.take(self.layout).sum()
        early = self.first < COMPILE_FROM and "llvmlite" not in sys.modules
        if signals < (MOST_SIGNALS // 2 if early else 50_000):
            return decode
        from busscope.engine import decoder_loop

        return decoder_loop.decode
