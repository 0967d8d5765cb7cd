"""A part's transactions as an Arrow table."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from busscope.batch import Array
from busscope.dissect.ragged import Ragged
from busscope.engine.transactions import Columns, Transactions
from busscope.output.arrays import coded, integers, numbers, ragged
from busscope.output.schemas import NAME, SCHEMAS, TIME

_SCHEMA = SCHEMAS["transactions"]


def transactions_table(transactions: Transactions) -> pa.Table:
    """The rows and the columns, merged in the order of their numbers."""
    merge, count = _Merge(transactions), len(transactions)
    arrays = [numbers(pa.int64(), np.arange(transactions.first, transactions.first + count))]
    for place, field in list(enumerate(_SCHEMA))[1:]:
        values = list(map(itemgetter(place), transactions.rows))
        arrays.append(merge.column(field.name, field.type, values))
    return pa.Table.from_arrays(arrays, schema=_SCHEMA)


def _choices(columns: Columns, name: str) -> tuple[Sequence[Any], Array]:
    """For a column that has few distinct values: those, and which of them each exchange has."""
    if name == "summary":
        return columns.sentences()
    same = {"channel": columns.channel.name or None, "status": "ok"}
    return [same[name] if name in same else getattr(routine, name) for routine in columns.routines], columns.which


class _Merge:
    def __init__(self, transactions: Transactions) -> None:
        self._columns, self._sources = transactions.columns, transactions.sources()
        self._places = [np.flatnonzero(self._sources == n) for n in range(1 + len(self._columns))]

    def column(self, name: str, kind: pa.DataType, values: list[Any]) -> pa.Array:
        """The whole of a column, of which the rows hold `values`."""
        columns = self._columns
        if kind in (NAME, pa.string(), pa.int32()):
            return self._chosen(kind, [(values, np.arange(len(values))), *(_choices(each, name) for each in columns)])
        if name == "frames":
            own = Ragged(np.array(list(map(len, values)), np.int64), np.fromiter(chain(*values), np.int64))
            return ragged(kind, *self._ragged([own, *(each.frames() for each in columns)]))
        present = np.array([value is not None for value in values], bool)
        valid = self._joined([present, *(name != "latency_ms" or each.channel.timed for each in columns)])
        if name == "data":
            own = Ragged.of([value or b"" for value in values])
            return ragged(kind, *self._ragged([own, *(each.payloads for each in columns)]), valid)
        given = np.array([value or 0 for value in values], np.int64 if kind == TIME else np.float64)
        more = (getattr(each, name) if kind == TIME else (each.end - each.start) / 1e6 for each in columns)
        return numbers(kind, self._joined([given, *more]), valid)

    def _joined(self, pieces: list[Any]) -> Array:
        joined = np.empty(len(self._sources), pieces[0].dtype)
        for places, piece in zip(self._places, pieces, strict=True):
            joined[places] = piece
        return joined

    def _ragged(self, pieces: list[Ragged]) -> Ragged:
        sizes = self._joined([piece.sizes for piece in pieces])
        owners = np.repeat(self._sources.astype(np.min_scalar_type(len(pieces))), sizes)
        flat = np.empty(len(owners), pieces[0].flat.dtype)
        for n, piece in enumerate(pieces):
            flat[owners == n] = piece.flat
        return Ragged(sizes, flat)

    def _chosen(self, kind: pa.DataType, pieces: list[tuple[Sequence[Any], Array]]) -> pa.Array:
        values = [value for choices, _ in pieces for value in choices]
        firsts = np.cumsum([0, *(len(choices) for choices, _ in pieces)])
        which = self._joined([first + chosen for first, (_, chosen) in zip(firsts, pieces, strict=False)])
        if kind == pa.int32():
            return integers(np.array([-1 if value is None else value for value in values], np.int32).take(which))
        if kind == NAME:
            strings = [text for text in dict.fromkeys(values) if text is not None]
            codes = {None: -1} | {text: code for code, text in enumerate(strings)}
            return coded(np.array([codes[value] for value in values], np.int32).take(which), strings)
        texts = np.array([(value or "").encode(errors="replace") for value in values], object)
        sizes, valid = np.fromiter(map(len, texts), np.int32), np.array([value is not None for value in values])
        flat = np.frombuffer(b"".join(texts.take(which).tolist()), np.uint8)
        return ragged(kind, sizes.take(which), flat, valid.take(which))
