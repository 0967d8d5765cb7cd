"""Decodes many reassembled messages at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from busscope.batch import Array
from busscope.dissect.frames import raw_values
from busscope.dissect.layout import EXACT, Field, Layout
from busscope.dissect.tracker import Tracker

_FEW = 12
"""Fewer messages than this are quicker read one by one."""


def decode_payloads(
    tracker: Tracker, layout: Layout, payloads: Sequence[bytes], frames: Sequence[int], node: int | None
) -> None:
    """From `scan` or `settle`: as `Tracker.decode_payload`, for messages that these `frames` of the batch completed."""
    signal, protocol = tracker._context.labels.signal, tracker._context.protocol
    if len(payloads) < _FEW or not all(map(_is_plain, layout.fields)):
        for number, payload in zip(frames, payloads, strict=True):
            for field, value, label in layout.read(payload):
                signal(protocol, number, layout.name, field.name, value, node, field.unit, label, None)
        return
    lengths, numbers = np.fromiter(map(len, payloads), np.int64), np.array(frames)
    width = int(lengths.max())
    data = np.frombuffer(b"".join([payload.ljust(width) for payload in payloads]), np.uint8).reshape(len(frames), width)
    for field in layout.fields:
        present = _present(layout, field, data, lengths)
        distinct, which = np.unique(raw_values(data, field)[present], return_inverse=True)
        given, values, labels = (column[which] for column in _readings(field, distinct))
        rows, values, labels = (column[given].tolist() for column in (numbers[present], values, labels))
        names, nodes = (repeat(layout.name), repeat(field.name)), (repeat(node), repeat(field.unit))
        deque(map(signal, repeat(protocol), rows, *names, values, *nodes, labels, repeat(None)), maxlen=0)


def _is_plain(field: Field) -> bool:
    """Whether int64 holds the raw value and no label is made of its digits."""
    exact = 1 << field.bits <= EXACT or field.scale != 1
    return exact and not field.floating and (field.bits < 64 or field.signed)


def _present(layout: Layout, field: Field, data: Array, lengths: Array) -> Array:
    present: Array = lengths >= field.byte + field.size
    if field.when:
        selector, wanted = layout[field.when[0]], field.when[1]
        raw = raw_values(data, selector)
        present &= _present(layout, selector, data, lengths)
        present &= np.isin(raw, [value for value in np.unique(raw).tolist() if value in wanted])
    return present


def _readings(field: Field, raw: Array) -> tuple[Array, Array, Array]:
    """For each raw value: whether it gives a reading, and its value and label as objects."""
    labels = np.array([field.labels.get(value) for value in raw.tolist()], object)
    unsigned = raw.view(np.uint64) & np.uint64((1 << field.bits) - 1)
    unavailable, error = (
        (unsigned >= span.start) & (unsigned <= span.stop - 1) & ~np.isin(raw, list(field.labels))
        if span
        else np.zeros(len(raw), bool)
        for span in (field.unavailable, field.error)
    )
    values = (raw * float(field.scale) + field.offset).astype(object)
    values[error], labels[error] = None, "error"
    return ~unavailable, values, labels
