"""Array steps that the store's parts share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from busscope.batch import Array
from busscope.output.arrays import whole
from busscope.output.schemas import TIME


def group(*columns: Array) -> tuple[Array, Array]:
    """A stable order that brings equal rows of `columns` together, and the bounds of each group in it."""
    size = len(columns[0])
    if not size:
        return np.zeros(0, np.int64), np.zeros(1, np.int64)
    bits = size.bit_length()
    key, room = np.zeros(size, np.int64), 1 << bits
    for column in columns:
        low = int(column.min())
        room *= (span := int(column.max()) - low + 1)
        if room >= 1 << 63:
            key = np.unique(np.stack(columns, axis=1), axis=0, return_inverse=True)[1].reshape(-1)
            break
        if span > 1:
            key = key * span + (column.astype(np.int64, copy=False) - low)
    packed = key << bits | np.arange(size)
    packed.sort()  # with the row in the low bits, the plain sort is stable and several times faster than argsort
    key = packed >> bits
    return packed & (1 << bits) - 1, np.concatenate(([0], np.flatnonzero(key[1:] != key[:-1]) + 1, [size]))


def records(table: pa.Table) -> list[tuple[Any, ...]]:
    """The rows as tuples, with times in nanoseconds."""
    arrays = map(whole, table.columns)
    return list(zip(*((a.view(pa.int64()) if a.type == TIME else a).to_pylist() for a in arrays), strict=True))
