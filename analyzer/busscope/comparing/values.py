"""Picks the few frames that show every value of the decoded signals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from busscope.batch import Array
from busscope.dissect.layout import Field
from busscope.engine.part import Part

_MOST_WORDS = 16_384


def _bits(field: Field) -> int:
    mask = (1 << field.bits) - 1 << field.shift
    return (
        int.from_bytes(mask.to_bytes(field.size, "big" if field.big_endian else "little"), "little") << 8 * field.byte
    )


class Sampler:
    """A frame is picked if one of its bytes has a value that is new for its sender and layout."""

    def __init__(self) -> None:
        self.described: dict[int, int] = {}
        """For each key, the bits that its layouts describe."""
        self._seen = np.zeros(_MOST_WORDS * 2048, bool)
        self._slots: dict[tuple[object, ...], int] = {}

    def novel(self, part: Part, keys: Array) -> Iterator[tuple[Part, Array]]:
        """Pieces of the part that decode to the signals worth a look, and the rows that they were taken from."""
        if not len(rows := np.flatnonzero(part.layout)):
            return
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
        if len(rows := rows[picked]):
            for piece in replace(part.take(rows), first=0).pieces():
                yield piece, rows[piece.first : piece.first + len(piece.batch)]

    def _slot(self, code: int, start: int, part: Part) -> int:
        key, layout = code >> 30 & (1 << 14) - 1, part.catalog.layouts[code >> 44]
        place = code & (1 << 44) - 1, start, layout
        if place not in self._slots and len(self._slots) < _MOST_WORDS:
            self._slots[place] = len(self._slots)
            for field in layout.fields:
                self.described[key] = self.described.get(key, 0) | _bits(field)
        return self._slots.get(place, -1)
