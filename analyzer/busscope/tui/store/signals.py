"""Signal values, decoded from the stored frames when they are wanted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from busscope.batch import Array, Flag, Kind
from busscope.dissect.layout import Field
from busscope.engine.decoder import decode
from busscope.output.arrays import coded, numbers
from busscope.tui.store.bits import BitRange, ident_of
from busscope.tui.store.frames import FrameBlock, FrameRow
from busscope.words import hex_id


class Series(NamedTuple):
    """One signal of one device, or with `bits` a part of one id's payload."""

    lane: int
    message: str
    signal: str
    bits: BitRange | None = None


class Value(NamedTuple):
    """One reading. `span` is the first byte and byte count that hold it in its frame, where that is known."""

    series: Series
    at: int
    value: float | None
    unit: str | None
    label: str | None
    span: tuple[int, int] | None
    field: Field | None = None


class Samples(NamedTuple):
    """Readings as columns of a block's codes. A value in error is NaN."""

    row: Array
    message: Array
    signal: Array
    value: Array
    label: Array


def _text(strings: Sequence[str], code: int) -> str | None:
    return strings[code] if code >= 0 else None


def values_of(frame: FrameRow) -> list[Value]:
    """Every reading of one frame, from the layout that the engine chose for it."""
    places = np.flatnonzero(frame.block.columns["loose_row"] == frame.row)
    entries = frame.block.loose_bounds.searchsorted(places, "right") - 1
    loose = [_loose_value(frame.block, *pair) for pair in zip(entries.tolist(), places.tolist(), strict=True)]
    # The bytes of a reassembled message are not those of the frame that completed it.
    loose = [v if v.series.message == frame.message else v._replace(span=None) for v in loose]
    return _declared_values(frame) + sorted(loose, key=lambda value: value.span[0] if value.span else math.inf)


def raw_series(frame: FrameRow, bits: BitRange) -> Series:
    return Series(frame.lane, hex_id(frame.id, bool(frame.flags & Flag.EXTENDED)), bits.name, bits)


def raw_values(frame: FrameRow) -> list[Value]:
    """Each byte of a CAN frame, in decimal and in bits."""
    ident = ident_of(frame)
    return [
        Value(raw_series(frame, BitRange(ident, n)), frame.at, byte, None, f"{byte:3}  {byte:08b}", (n, 1))
        for n, byte in enumerate(frame.data if frame.kind == Kind.DATA else ())
    ]


def _declared_values(frame: FrameRow) -> list[Value]:
    layout = frame.block.names.catalog.layouts[frame.block.columns["layout"][frame.row]]
    message = frame.message or layout.name
    return [
        Value(Series(frame.lane, message, f.name), frame.at, value, f.unit, label, (f.byte, f.size), f)
        for f, value, label in layout.read(frame.data)
    ]


def _loose_value(block: FrameBlock, entry: int, place: int) -> Value:
    catalog, columns = block.names.catalog, block.columns
    lane, message, signal, unit = block.loose_series[entry].tolist()
    series = Series(lane, _text(catalog.messages.strings, message) or "", catalog.signals.strings[signal])
    row, label, span = (int(columns[f"loose_{name}"][place]) for name in ("row", "label", "span"))
    protocol = _text(block.names.protocols, int(columns["protocol"][row])) or ""
    value = float(columns["loose_value"][place])
    return Value(
        series,
        int(columns["at"][row]),
        None if math.isnan(value) and label >= 0 else value,
        _text(catalog.units.strings, unit),
        _text(catalog.labels.strings, label),
        divmod(span, 1 << 16) if span >= 0 else catalog.spans.get((protocol, series.message, series.signal)),
    )


def series_in(block: FrameBlock, known: set[tuple[int, ...]]) -> Iterator[tuple[Series, str | None]]:
    """The block's signals and their units, but for the directory entries in `known`, to which the rest are added."""
    catalog = block.names.catalog
    for entry in map(tuple, [*block.messages[:, :3].tolist(), *block.loose_series.tolist()]):
        if entry not in known:
            known.add(entry)
            lane, message = entry[0], _text(catalog.messages.strings, entry[1])
            if len(entry) == 3:
                layout = catalog.layouts[entry[2]]
                yield from ((Series(lane, message or layout.name, f.name), f.unit) for f in layout.fields)
            else:
                series = Series(lane, message or "", catalog.signals.strings[entry[2]])
                yield series, _text(catalog.units.strings, entry[3])


@lru_cache(2)
def _messages_before(block: FrameBlock, stop: int) -> Array:
    return block.last_messages(stop)


def latest_values(blocks: Sequence[tuple[FrameBlock, int]], lane: int, wanted: int) -> dict[Series, Value]:
    """The lane's last readings. `blocks` run backwards, each with the row to stop before; `wanted` are enough."""
    found: dict[Series, Value] = {}
    seen: set[tuple[object, ...]] = set()
    for block, stop in blocks:
        catalog = block.names.catalog
        fresh: list[Value] = []
        messages = block.messages if stop == block.size else _messages_before(block, stop)
        for _, message, layout, row in messages[messages[:, 0] == lane].tolist():
            if (catalog, message, layout) not in seen:
                seen.add((catalog, message, layout))
                fresh += _declared_values(block.read(row))
        entries = np.flatnonzero(block.loose_series[:, 0] == lane)
        for entry, codes in zip(entries.tolist(), block.loose_series[entries].tolist(), strict=True):
            if (catalog, *codes) not in seen:
                low, high = block.loose_bounds[entry : entry + 2].tolist()
                if count := int(block.columns["loose_row"][low:high].searchsorted(stop)):
                    seen.add((catalog, *codes))
                    fresh.append(_loose_value(block, entry, low + count - 1))
        for value in sorted(fresh, key=lambda value: -value.at):
            found.setdefault(value.series, value)
        if len(found) >= wanted:
            break
    return found


def samples(block: FrameBlock, signals: Sequence[int], lane: int | None = None, message: int | None = None) -> Samples:
    """The block's readings of the signals with these codes, perhaps of one lane and message only. Not in row order."""
    columns, table = block.columns, block.names.fields
    parts = [(np.zeros(0, np.int64),) * 3 + (np.zeros(0), np.zeros(0, np.int64))]
    for signal in signals:
        fields = np.flatnonzero(table.fields["signal"] == signal)
        owners = (table.first + table.count).searchsorted(fields, "right")
        first, count = np.zeros((2, len(table.count)), np.int64)
        first[owners], count[owners] = fields, 1
        if count.take(block.messages[:, 2]).any():
            rows = np.flatnonzero(count.astype(bool).take(columns["layout"]))
            if lane is not None:
                rows = rows[(columns["lane"].take(rows) == lane) & (columns["message"].take(rows) == message)]
            chosen = (columns[name].take(rows, axis=0) for name in ("layout", "data", "length"))
            decoded = decode(table._replace(first=first, count=count), *chosen)
            rows, values = rows[decoded.row], np.where(decoded.error, np.nan, decoded.value)
            parts.append((rows, columns["message"].take(rows), np.full(len(rows), signal), values, decoded.label))
        for entry in np.flatnonzero(block.loose_series[:, 2] == signal).tolist():
            its_lane, its_message = block.loose_series[entry, :2].tolist()
            if lane is None or (its_lane, its_message) == (lane, message):
                part = slice(*block.loose_bounds[entry : entry + 2].tolist())
                rows, values, labels = (columns[f"loose_{name}"][part] for name in ("row", "value", "label"))
                parts.append((rows, np.full(len(rows), its_message), np.full(len(rows), signal), values, labels))
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def series_samples(block: FrameBlock, series: Series) -> Samples:
    """The block's readings of one series, in row order."""
    if series.bits:
        rows, values = series.bits.read(block)
        none = np.full(len(rows), -1)
        return Samples(rows, none, none, values, none)
    catalog = block.names.catalog
    signal, message = catalog.signals.find(series.signal), catalog.messages.find(series.message)
    found = samples(block, [signal] if signal >= 0 else [], series.lane, message)
    order = found.row.argsort(kind="stable")
    return Samples(*(column[order] for column in found))


def signal_table(block: FrameBlock, signals: Sequence[int]) -> pa.Table:
    """What a filter needs to know of the signals with these codes."""
    found, catalog = samples(block, signals), block.names.catalog
    arrays = {
        "frame": numbers(pa.int64(), block.columns["frame"].take(found.row)),
        "message": few(found.message, catalog.messages.strings),
        "signal": few(found.signal, catalog.signals.strings),
        "value": numbers(pa.float64(), found.value, ~np.isnan(found.value) | (found.label < 0)),
        "label": few(found.label, catalog.labels.strings),
    }
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def few(codes: Array, strings: Sequence[str]) -> pa.Array:
    """A dictionary array with only the strings in use, since a filter looks at each."""
    used = np.flatnonzero(np.bincount(codes + 1)[1:])
    recode = np.full(len(strings) + 1, -1, np.int32)
    recode[used] = np.arange(len(used))
    return coded(recode.take(codes), [strings[code] for code in used.tolist()])
