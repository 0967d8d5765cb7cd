"""Picks the few frames that show every value of the decoded signals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from busscope.batch import Array
from busscope.comparing.traffic import MOST_PAYLOADS, sparse
from busscope.dissect.layout import Layout
from busscope.engine.core import Engine
from busscope.engine.keys import MAX_KEYS
from busscope.engine.part import Part

_MOST_WORDS = 16_384
_PIECE = 40_000
"""In signals: too few to be worth loading the compiled decoder."""


def _bits(layout: Layout) -> int:
    """Those that its fields take, with byte 0 lowest."""
    bits = 0
    for field in layout.fields:
        mask = ((1 << field.bits) - 1 << field.shift).to_bytes(field.size, "big" if field.big_endian else "little")
        bits |= int.from_bytes(mask, "little") << 8 * field.byte
    return bits


class Sampler:
    """A frame is picked if one of its bytes has a value that is new for its sender and layout."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._fixed = engine, np.zeros(MAX_KEYS, bool)
        self.described: dict[int, int] = {}
        """For each key, the bits that its layouts describe."""
        self._seen = sparse(_MOST_WORDS * 2048, dtype=bool)
        self._slots: dict[tuple[object, ...], int] = {}

    def novel(self, part: Part, new_for_id: Array) -> Iterator[tuple[Part, Array]]:
        """Pieces of the part that decode to the signals worth a look, and the rows that they were taken from.

        `new_for_id` serves for the ids that have one layout.
        """
        keys, decoded = self._engine.labels.sheet.key, part.layout > 0
        if not decoded.any():
            return
        for key, seen in enumerate(self._engine.claims.seen[:MOST_PAYLOADS]):
            layout = seen.claim and not seen.serial and seen.claim.layout
            if layout and not layout.selectors and not self._fixed[key]:
                self._fixed[key], self.described[key] = True, _bits(layout)
        fixed = self._fixed.take(keys)
        picked = decoded & fixed & new_for_id
        if len(rows := np.flatnonzero(decoded & ~fixed)):
            picked[rows] = self._new_for_layout(part, rows, keys)
        rows = np.flatnonzero(picked)
        pieces = np.cumsum(part.fields.count.take(part.layout[rows])) // _PIECE
        for own in np.split(rows, np.flatnonzero(np.diff(pieces)) + 1) if len(rows) else ():
            yield part.take(own), own

    def _new_for_layout(self, part: Part, rows: Array, keys: Array) -> Array:
        codes = (part.layout[rows].astype(np.int64) << 14 | keys[rows]) << 30 | (part.node[rows] + 1) & (1 << 30) - 1
        ordered = np.sort(codes)
        distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        group, length, picked = distinct.searchsorted(codes), part.batch.length[rows], np.zeros(len(rows), bool)
        for start in range(0, int(length.max()), 8):
            present = np.flatnonzero(np.bincount(group[length > start], minlength=len(distinct)))
            slots = np.full(len(distinct), -1)
            slots[present] = [self._slot(code, start, part) for code in distinct[present].tolist()]
            chosen = np.flatnonzero((length > start) & (slots[group] >= 0))
            data = part.batch.data.take(rows[chosen], axis=0)[:, start : start + 8]
            cells = ((slots[group[chosen]][:, None] * 2048 + np.arange(data.shape[1]) * 256) + data).reshape(-1)
            fresh = np.flatnonzero(~self._seen.take(cells))
            self._seen[cells[fresh]] = True
            picked[chosen[fresh[np.unique(cells[fresh], return_index=True)[1]] // data.shape[1]]] = True
        return picked

    def _slot(self, code: int, start: int, part: Part) -> int:
        key, layout = code >> 30 & (1 << 14) - 1, part.catalog.layouts[code >> 44]
        place = code & (1 << 44) - 1, start, layout
        if place not in self._slots and len(self._slots) < _MOST_WORDS:
            self._slots[place] = len(self._slots)
            self.described[key] = self.described.get(key, 0) | _bits(layout)
        return self._slots.get(place, -1)
