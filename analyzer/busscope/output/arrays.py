"""Arrow arrays to and from their buffers. `pyarrow.array` would import pandas, which outlasts a small run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain, repeat
from operator import is_not
from typing import Any

import numpy as np
import pyarrow as pa

from busscope.batch import Array


def _bitmap(flags: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _validity(valid: Array | None) -> pa.Buffer | None:
    return None if valid is None or valid.all() else _bitmap(valid)


def numbers(kind: pa.DataType, values: Array, valid: Array | None = None) -> pa.Array:
    """A boolean, integer, float or timestamp array."""
    if kind == pa.bool_():
        buffer = _bitmap(values)
    else:
        dtype = np.float64 if kind == pa.float64() else np.dtype(f"i{kind.bit_width // 8}")
        buffer = pa.py_buffer(np.ascontiguousarray(values, dtype))
    return pa.Array.from_buffers(kind, len(values), [_validity(valid), buffer])


def _offsets(lengths: Array | Sequence[int]) -> pa.Buffer:
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:], dtype=np.int32)
    return pa.py_buffer(offsets)


def payloads(data: Array, length: Array) -> pa.Array:
    """The first `length` bytes of each row of a matrix."""
    full = (length == data.shape[1]).all()
    flat = np.ascontiguousarray(data) if full else data[np.arange(data.shape[1], dtype=np.uint16) < length[:, None]]
    return pa.Array.from_buffers(pa.binary(), len(length), [None, _offsets(length), pa.py_buffer(flat.reshape(-1))])


def ragged(kind: pa.DataType, sizes: Array, flat: Array, valid: Array | None = None) -> pa.Array:
    """A string, binary or list array whose values follow each other in `flat`."""
    buffers = [_validity(valid), _offsets(sizes)]
    if pa.types.is_list(kind):
        return pa.Array.from_buffers(kind, len(sizes), buffers, children=[numbers(pa.int64(), flat)])
    return pa.Array.from_buffers(kind, len(sizes), [*buffers, pa.py_buffer(flat)])


def integers(codes: Array) -> pa.Array:
    """An int32 array in which -1 is null."""
    if len(codes) and not codes.strides[0]:  # one value, broadcast
        count = len(codes)
        return _constant(int(codes[0]), 1 << count.bit_length()).slice(0, count)
    return numbers(pa.int32(), codes, codes >= 0)


@lru_cache(8)
def _constant(value: int, count: int) -> pa.Array:
    return pa.nulls(count, pa.int32()) if value < 0 else numbers(pa.int32(), np.full(count, value, np.int32))


def coded(codes: Array, strings: Sequence[str]) -> pa.Array:
    """A dictionary array; code -1 is null."""
    return pa.DictionaryArray.from_arrays(integers(codes), column(pa.string(), strings[:]), safe=False)


def column(kind: pa.DataType, values: Sequence[Any]) -> pa.Array:
    """An array of any type in the schemas, from Python values."""
    count = len(values)
    if pa.types.is_dictionary(kind):
        strings = [text for text in dict.fromkeys(values) if text is not None]
        codes = {None: -1} | {text: code for code, text in enumerate(strings)}
        return coded(np.fromiter(map(codes.__getitem__, values), np.int32, count), strings)
    if pa.types.is_list(kind):
        return ragged(kind, _lengths(values), np.fromiter(chain.from_iterable(values), np.int64))
    valid = np.fromiter(map(is_not, values, repeat(None)), bool, count)
    if not valid.all():
        blank = "" if kind == pa.string() else b"" if kind == pa.binary() else 0
        values = [blank if value is None else value for value in values]
    if kind == pa.string():
        joined = "".join(values)
        chunks = values if joined.isascii() else [value.encode(errors="replace") for value in values]
        data = joined.encode(errors="replace")
    elif kind == pa.binary():
        chunks, data = values, b"".join(values)
    else:
        return numbers(kind, np.fromiter(values, np.float64 if kind == pa.float64() else np.int64, count), valid)
    return pa.Array.from_buffers(kind, count, [_validity(valid), _offsets(_lengths(chunks)), pa.py_buffer(data)])


def _lengths(values: Sequence[Any]) -> Array:
    return np.fromiter(map(len, values), np.int32, len(values))


def whole(column: pa.ChunkedArray | pa.Array) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def bits_of(bitmap: pa.Buffer, array: pa.Array) -> Array:
    """One of the array's bitmaps as a flag per row."""
    bits = np.unpackbits(np.frombuffer(bitmap, np.uint8), count=array.offset + len(array), bitorder="little")
    return bits[array.offset :].view(bool)


def sizes_and_bytes(array: pa.Array) -> tuple[Array, Array]:
    """The lengths of a string or binary array's values, and all their bytes."""
    offsets = np.frombuffer(array.buffers()[1], np.int32, len(array) + 1, array.offset * 4)
    return np.diff(offsets), np.frombuffer(array.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]


def plain(column: pa.ChunkedArray | pa.Array, null: float = -1) -> Array:
    """Numbers, times or flags as NumPy. `to_numpy` would import pandas, which is slow to load."""
    array = whole(column)
    if not len(array):
        return np.zeros(0, np.int64)
    validity, buffer = array.buffers()[:2]
    rows = slice(array.offset, array.offset + len(array))

    if array.type == pa.bool_():
        return bits_of(buffer, array)
    dtype = np.dtype("f8" if array.type == pa.float64() else f"i{array.type.bit_width // 8}")
    values = np.frombuffer(buffer, dtype, rows.stop)[rows]
    return np.where(bits_of(validity, array), values, null) if array.null_count else values


def recoded(column: pa.ChunkedArray, code: Callable[[Any], int]) -> Array:
    """A dictionary column as the codes that `code` gives its strings; null is -1."""
    array = whole(column)
    return np.array([*map(code, array.dictionary.to_pylist()), -1], np.int32).take(plain(array.indices))
