"""Signals that are not in the bytes of one frame: those that handlers gave, and those of reassembled payloads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import repeat
from operator import attrgetter, is_, itemgetter
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.engine.decoder import Decoded, FieldTable, exact_digits

Decoder = Callable[[FieldTable, Array, Array, Array], Decoded]


class LooseSignal(NamedTuple):
    """A signal that a handler gave, with its strings as catalog codes."""

    row: int
    protocol: int
    node: int
    message: int
    signal: int
    unit: int
    label: int
    value: float | None
    span: tuple[int, int] | None


class Payloads(NamedTuple):
    """Messages that are yet to be decoded, each with the row of the frame that completed it."""

    after: int
    """How many signals the handlers had given by then."""
    row: Array
    protocol: Array
    node: Array
    message: Array
    layout: Array
    place: Array
    """Each one's row in what `read` gives."""
    read: Callable[[], tuple[Array, Array]]
    """A matrix of bytes and their lengths, gathered only if signals are wanted."""

    def moved(self, places: Array) -> Payloads:
        """Those whose frames have a new place, as `places` gives it by row; -1 is none."""
        kept = np.flatnonzero((rows := places.take(self.row)) >= 0)
        columns = {name: getattr(self, name)[kept] for name in ("protocol", "node", "message", "layout", "place")}
        return self._replace(row=rows[kept], **columns)


def spread(column: Array, rows: Array) -> Array:
    """`column[rows]` as int32, without a pass over `rows` where the column holds one value."""
    if len(column) and column.min() == column.max():
        return np.broadcast_to(np.int32(column[0]), len(rows))
    return column.astype(np.int32, copy=False).take(rows)


def signal_columns(
    fields: FieldTable, decoded: Decoded, labels: Sequence[Array], code_label: Callable[[str], int]
) -> list[Array]:
    """The columns of `Signals`. `labels` are the protocol, node and message of each row that was decoded."""
    if digits := exact_digits(fields, decoded):
        decoded.label[list(digits)] = list(map(code_label, digits.values()))
    return [
        decoded.row,
        *(spread(column, decoded.row) for column in labels),
        *(spread(fields.fields[name], decoded.field) for name in ("signal", "unit")),
        decoded.label,
        decoded.value,
        decoded.error,
    ]


def loose_columns(
    loose: list[LooseSignal],
    payloads: list[Payloads],
    fields: FieldTable,
    decode: Decoder,
    code_label: Callable[[str], int],
) -> tuple[list[Array], Array]:
    """The columns of `Signals`, by frame and then in the order given; and each one's place in `loose`, or -1."""
    values = list(map(attrgetter("value"), loose))
    null = np.fromiter(map(is_, values, repeat(None)), bool, len(loose))
    codes = (np.fromiter(map(itemgetter(n), loose), np.int32, len(loose)) for n in range(7))
    sources = [[*codes, np.where(null, 0, np.array(values, np.float64)), null]]
    turns = [2 * np.arange(len(loose)) + 1]
    for each in payloads:
        data, length = (column.take(each.place, axis=0) for column in each.read())
        decoded = decode(fields, each.layout, data, length)
        rows, *rest = signal_columns(fields, decoded, (each.protocol, each.node, each.message), code_label)
        sources.append([each.row.take(rows), *rest])
        turns.append(np.full(len(rows), 2 * each.after))
    columns, turn = list(map(np.concatenate, zip(*sources, strict=True))), np.concatenate(turns)
    order = (columns[0].astype(np.int64) << 32 | turn).argsort(kind="stable")
    return [column.take(order) for column in columns], np.where(order < len(loose), order, -1)
