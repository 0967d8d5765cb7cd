"""`decoder.decode` as one compiled loop, for recordings long enough to repay loading it."""

from __future__ import annotations

from typing import Any

import numpy as np

from busscope.batch import Array
from busscope.compiled import Loop, helper
from busscope.engine import decoder
from busscope.engine.decoder import Decoded, FieldTable


def decode(table: FieldTable, layout: Array, data: Array, length: Array) -> Decoded:
    uses = np.bincount(layout, minlength=len(table.count))
    room = int(uses @ table.count)
    huge = bool(table.fields["huge"][np.repeat(uses > 0, table.count)].any())
    columns = [np.empty(room, dtype) for dtype in (np.int64, np.int64, np.float64, np.int32, np.bool_)]
    raw = np.empty(room if huge else 0, np.uint64)
    # Each frame as whole words and a spare one.
    padded = np.zeros((len(data), (data.shape[1] + 15) // 8 * 8), np.uint8)
    padded[:, : data.shape[1]] = data
    frames = (np.ascontiguousarray(layout, np.int32), padded.view("<u8"), np.ascontiguousarray(length, np.uint16))
    arguments: list[Any] = [*table, *frames, *columns, raw]
    if not (result := _LOOP(*arguments)):
        return decoder.decode(table, layout, data, length)
    count = result[0]
    return Decoded._make([*(column[:count] for column in columns), raw[:count] if huge else None])


def _loop(
    first: Array,
    count: Array,
    fields: Array,
    label_raw: Array,
    label_code: Array,
    error_label: int,
    layout: Array,
    words: Array,
    length: Array,
    rows: Array,
    which: Array,
    values: Array,
    labels: Array,
    errors: Array,
    raws: Array,
) -> int:
    n = 0
    for row in range(len(layout)):
        for index in range(first[layout[row]], first[layout[row]] + count[layout[row]]):
            field = fields[index]
            if field.end > length[row]:
                continue
            spare, place = field.spare, field.byte >> 3
            one, two = words[row, place], words[row, place + 1]
            skip = np.uint64(8 * (field.byte & 7)) + field.lead
            if field.big_endian:  # in two shifts, since one of 64 bits is undefined
                word = _swapped(one) << skip | _swapped(two) >> np.uint64(1) >> np.uint64(63) - skip
            else:
                word = (one >> skip | two << np.uint64(1) << np.uint64(63) - skip) << spare
            raw = word >> spare

            low, high = field.labels_from, field.labels_to
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if label_raw[middle] < raw else (low, middle)
            label = label_code[low] if low < field.labels_to and label_raw[low] == raw else -1
            if label < 0 and field.unavailable_low <= raw <= field.unavailable_high:
                continue
            errors[n] = label < 0 and field.error_low <= raw <= field.error_high

            if field.signed:
                signed = np.int64(word) >> np.int64(spare)
                value, raw = np.float64(signed), np.uint64(signed)
            elif not field.floating:
                value = np.float64(raw)
            elif spare == 48:
                value = _half(np.int64(raw))
            elif spare == 32:
                value = np.float64(np.uint32(raw).view(np.float32))
            else:
                value = np.uint64(raw).view(np.float64)
            rows[n], which[n], labels[n] = row, index, error_label if errors[n] else label
            values[n] = value * field.scale + field.offset
            if len(raws):
                raws[n] = raw
            n += 1
    return n


@helper
def _swapped(word: np.uint64) -> np.uint64:
    for shift, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0x00000000FFFFFFFF)):
        word = (word & np.uint64(mask)) << np.uint64(shift) | word >> np.uint64(shift) & np.uint64(mask)
    return word


@helper
def _half(bits: np.int64) -> np.float64:
    """An IEEE 754 half-precision number, which numba has no type for."""
    exponent, fraction = bits >> 10 & 31, bits & 1023
    if exponent == 31:
        size = np.nan if fraction else np.inf
    else:
        size = (fraction + 1024 * (exponent > 0)) * (1 << max(exponent, np.int64(1))) / 2**25
    return np.float64(-size if bits >> 15 else size)


_LOOP = Loop(_loop)
