"""The one vectorised decoder: every field of every frame of a batch in a single pass, in frame order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.dissect.layout import EXACT, Field, Layout

Coder = Callable[[str | None], int]
_U64 = np.uint64
_ALL = 2**64 - 1

FIELD = np.dtype(
    [
        ("byte", np.int64),
        ("end", np.int64),
        ("lead", _U64),  # bits of its first byte that come before the field
        ("spare", _U64),  # 64 - bits
        ("unavailable_low", _U64),
        ("unavailable_high", _U64),
        ("error_low", _U64),
        ("error_high", _U64),
        ("scale", np.float64),
        ("offset", np.float64),
        ("signal", np.int32),
        ("unit", np.int32),
        ("labels_from", np.int32),
        ("labels_to", np.int32),
        ("big_endian", bool),
        ("signed", bool),
        ("floating", bool),
        ("huge", bool),  # an integer that may not fit a float64
    ],
    align=True,
)


class FieldTable(NamedTuple):
    """Layouts compiled to arrays. Layout `n` owns `count[n]` fields from `first[n]`; a field's labels are sorted."""

    first: Array
    count: Array  # type: ignore[assignment]
    fields: Array
    label_raw: Array
    label_code: Array
    error_label: int

    @classmethod
    def empty(cls) -> FieldTable:
        zero = np.zeros(1, np.int64)
        return cls(zero, zero, np.zeros(0, FIELD), np.zeros(0, _U64), np.zeros(0, np.int32), -1)

    def extended(self, layouts: Sequence[Layout], signal: Coder, unit: Coder, label: Coder) -> FieldTable:
        rows: list[tuple[object, ...]] = []
        labels: list[tuple[int, int]] = []
        for field in (field for layout in layouts for field in layout.fields):
            start = len(self.label_raw) + len(labels)
            labels += sorted((raw & (1 << field.bits) - 1, label(field.labels[raw])) for raw in _labelled(field))
            lead = field.size * 8 - field.shift - field.bits if field.big_endian else field.shift
            huge = field.bits > 53 and not field.floating and field.scale == 1 and field.offset == int(field.offset)
            rows.append(
                (
                    *(field.byte, field.byte + field.size, lead, 64 - field.bits),
                    *(*_bounds(field, field.unavailable), *_bounds(field, field.error), field.scale, field.offset),
                    *(signal(field.name), unit(field.unit), start, len(self.label_raw) + len(labels)),
                    *(field.big_endian, field.signed and not field.floating, field.floating, huge),
                )
            )
        count = np.append(self.count, [len(layout.fields) for layout in layouts])
        return FieldTable(
            np.cumsum(count) - count,
            count,
            np.concatenate((self.fields, np.array(rows, FIELD))),
            np.append(self.label_raw, np.array([raw for raw, _ in labels], _U64)),
            np.append(self.label_code, np.array([code for _, code in labels], np.int32)),
            label("error"),
        )


def _labelled(field: Field) -> list[int]:
    low = -(1 << field.bits - 1) if field.signed else 0
    return [] if field.floating else [raw for raw in field.labels if low <= raw < low + (1 << field.bits)]


def _bounds(field: Field, values: range | None) -> tuple[int, int]:
    return (values.start, min(values.stop - 1, _ALL)) if values and not field.floating else (1, 0)


class Decoded(NamedTuple):
    """One entry per reading. `raw` is sign-extended to 64 bits, and given only if the table has huge fields."""

    row: Array
    field: Array
    value: Array
    label: Array
    error: Array
    raw: Array | None


def decode(table: FieldTable, layout: Array, data: Array, length: Array) -> Decoded:
    """Decode each row of `data` by its code in `layout`."""
    counts = table.count.take(layout)
    row = np.repeat(np.arange(len(layout)), counts)
    field = np.repeat(table.first.take(layout) - np.cumsum(counts) + counts, counts) + np.arange(len(row))
    fields = table.fields

    def column(name: str) -> Array:
        return np.asarray(fields[name].take(field))

    if not (fits := column("end") <= length.take(row)).all():
        row, field = row[fits], field[fits]
    raw = _bits(fields, field, data, row * data.shape[1] + column("byte"))
    label = _labels(table, field, raw)
    error = _within(fields, field, raw, "error") & (label < 0)
    unavailable = _within(fields, field, raw, "unavailable") & (label < 0)
    label[error] = table.error_label

    value = raw.astype(np.float64)
    if len(rows := _rows_where(fields["signed"], field)):
        spare = fields["spare"][field[rows]]
        signed = (raw[rows] << spare).view(np.int64) >> spare.view(np.int64)
        value[rows], raw[rows] = signed, signed.view(_U64)
    with np.errstate(all="ignore"):
        for bits in (16, 32, 64):
            if len(rows := _rows_where(fields["floating"] & (fields["spare"] == 64 - bits), field)):
                value[rows] = raw[rows].astype(f"u{bits // 8}").view(f"f{bits // 8}")
        value *= column("scale")
        value += column("offset")
    columns = (row, field, value, label, error, raw)
    if unavailable.any():
        columns = tuple(values[~unavailable] for values in columns)  # type: ignore[assignment]
    return Decoded(*columns[:5], columns[5] if fields["huge"].any() else None)


def exact_digits(table: FieldTable, decoded: Decoded) -> dict[int, str]:
    """The digits of the unlabelled readings that a float64 cannot hold, by position."""
    if decoded.raw is None:
        return {}
    digits = {}
    for n in np.flatnonzero(table.fields["huge"][decoded.field] & (decoded.label < 0)).tolist():
        field = table.fields[decoded.field[n]]
        raw = int(decoded.raw[n].view(np.int64) if field["signed"] else decoded.raw[n])
        if abs(raw) > EXACT:
            digits[n] = str(raw + int(field["offset"]))
    return digits


def _rows_where(flags: Array, field: Array) -> Array:
    return np.flatnonzero(flags.take(field)) if flags.any() else np.zeros(0, np.intp)


def _bits(fields: Array, field: Array, data: Array, place: Array) -> Array:
    """Each field's unsigned bits, read from the eight bytes at `place` and, for the widest, from a ninth."""
    flat = np.concatenate((data.reshape(-1), np.zeros(9, np.uint8)))
    words: Array = np.ndarray((len(flat) - 7,), "<u8", flat, strides=(1,))[place]
    lead, spare = fields["lead"].take(field), fields["spare"].take(field)
    aligned: Array = words >> lead << spare  # the field at the top of the word
    big = _rows_where(fields["big_endian"], field)
    aligned[big] = words[big].byteswap() << lead[big]
    if len(wide := _rows_where(fields["end"] - fields["byte"] > 8, field)):
        ninth, lead = flat[place[wide] + 8].astype(_U64), lead[wide]
        big_endian = fields["big_endian"][field[wide]]
        aligned[wide] |= np.where(big_endian, ninth >> _U64(8) - lead, ninth << _U64(64) - lead << spare[wide])
    aligned >>= spare
    return aligned


def _within(fields: Array, field: Array, raw: Array, name: str) -> Array:
    low, high = fields[f"{name}_low"], fields[f"{name}_high"]
    if (low > high).all():
        return np.zeros(len(raw), bool)
    return np.logical_and(raw >= low.take(field), raw <= high.take(field))


def _labels(table: FieldTable, field: Array, raw: Array) -> Array:
    label = np.full(len(raw), -1, np.int32)
    sizes = table.fields["labels_to"] - table.fields["labels_from"]
    if len(rows := _rows_where(sizes > 0, field)):
        # Ranking the raw values makes (field, raw) one sortable integer.
        distinct = np.unique(table.label_raw)
        keys = np.repeat(np.arange(len(sizes)), sizes) * len(distinct) + distinct.searchsorted(table.label_raw)
        wanted = field[rows] * len(distinct) + distinct.searchsorted(raw[rows]).clip(max=len(distinct) - 1)
        found = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        hit = (keys[found] == wanted) & (table.label_raw[found] == raw[rows])
        label[rows[hit]] = table.label_code[found[hit]]
    return label
