"""A part's rows as Arrow tables with the contract's schemas."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from busscope.batch import FLAG_COLUMNS, KIND_NAMES, Array, Flag, Kind
from busscope.engine.loose import spread
from busscope.engine.part import Part
from busscope.output.arrays import coded, column, integers, numbers, payloads
from busscope.output.schemas import SCHEMAS, TIME
from busscope.output.transactions import transactions_table


def part_table(part: Part, name: str) -> pa.Table:
    """The part's rows of the table called `name`."""
    if name == "frames":
        return _frames(part)
    if name == "signals":
        return _signals(part)
    if name == "transactions":
        return transactions_table(part.transactions)
    return rows_table(name, getattr(part, name))


def rows_table(name: str, rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    """A table from tuples in the order of its schema."""
    schema = SCHEMAS[name]
    columns = (list(map(itemgetter(n), rows)) for n in range(len(schema)))
    arrays = [column(kind, values) for kind, values in zip(schema.types, columns, strict=True)]
    return pa.Table.from_arrays(arrays, schema=schema)


def frame_column(name: str, values: Callable[[str], Array], strings: Mapping[str, Sequence[str]]) -> pa.Array:
    """A column of the `frames` table. `values` gives an array by name; `strings` says what its codes stand for."""
    if name in FLAG_COLUMNS:
        return numbers(pa.bool_(), values("flags") & FLAG_COLUMNS[name])
    match name:
        case "frame":
            return numbers(pa.int64(), values(name))
        case "time":
            return numbers(TIME, values(name))
        case "kind":
            return coded(values(name), KIND_NAMES)
        case "id":
            return numbers(pa.int32(), values(name), values("kind") < Kind.OVERLOAD)
        case "direction":
            return coded(np.array([-1, 0, 1, 1], np.int32).take(values("flags") // Flag.RX & 3), ("rx", "tx"))
        case "dlc":
            serial, dlc = values("kind") == Kind.SERIAL, values(name)
            return numbers(pa.int16(), np.where(serial, values("length"), dlc) if serial.any() else dlc)
        case "data":
            return payloads(values(name), values("length"))
        case "node":
            return integers(values(name))
    return coded(values(name), strings[name])


def _frames(part: Part) -> pa.Table:
    batch, schema = part.batch, SCHEMAS["frames"]
    added = {
        "frame": np.arange(part.first, part.first + len(batch)),
        "protocol": part.protocol,
        "node": part.node,
        "message": part.message,
    }
    strings = {
        "channel": [channel.name for channel in batch.channels],
        "protocol": part.protocols,
        "message": part.catalog.messages.strings,
    }

    def values(name: str) -> Array:
        return added[name] if name in added else getattr(batch, name)

    return pa.Table.from_arrays([frame_column(name, values, strings) for name in schema.names], schema=schema)


def _signals(part: Part) -> pa.Table:
    batch, catalog, signals = part.batch, part.catalog, part.signals()
    arrays = [
        numbers(pa.int64(), signals.row + part.first),
        numbers(TIME, batch.time.take(signals.row)),
        coded(spread(batch.channel, signals.row), [channel.name for channel in batch.channels]),
        coded(signals.protocol, part.protocols),
        integers(signals.node),
        coded(signals.message, catalog.messages.strings),
        coded(signals.signal, catalog.signals.strings),
        numbers(pa.float64(), signals.value, ~signals.null if signals.null.any() else None),
        coded(signals.unit, catalog.units.strings),
        coded(signals.label, signals.labels),
    ]
    return pa.Table.from_arrays(arrays, schema=SCHEMAS["signals"])
