"""Each id's bytes and bits, to find out what an unknown message carries."""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.tui.model import Model
from busscope.tui.store.bits import BitRange, Changes, Levels
from busscope.tui.store.frames import FrameRow
from busscope.tui.views.base import View
from busscope.words import counted

_PATIENCE = 0.05


class BitRow(NamedTuple):
    """An id, or with `bits` one of its bytes or bits. `changing` has the bits of interest in each of its bytes."""

    ident: int
    sample: int
    changing: bytes
    bits: BitRange | None = None
    only_here: bool = False


class BitsView(View):
    """Ids open into bytes, and bytes into the bits that change. With a mark, it lists what changed only there."""

    title, table, nothing = "Bits", "frames", "No CAN data frames."
    hints = (("enter", "open, or next change"), ("v", "plot it"), ("b", "plot a range"), ("m", "only from here"))

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.complete = True
        """False while blocks are still to be read."""
        self.caption = ""
        self._changes = Changes()
        self._opened: frozenset[object] = frozenset()
        self._chosen: tuple[int, BitRange | None] = -1, None
        self._made_for: object = None
        self._rows: list[BitRow] = []

    def rows(self) -> list[BitRow]:
        model, blocks = self.model, self.model.snapshot.frames
        key = weakref.ref(model.selection), model.marked(), self._opened
        if self._made_for != key or not self.complete:
            self._made_for, self.complete = key, self._changes.prepare(blocks, _PATIENCE)
            if not (marked := model.marked()):
                levels = self._changes.levels(blocks)
                self._rows = self._tree(self._ids(levels, levels.changing(levels.ident)))
                self.caption = "Which bits change, and when. Mark (m) and move to list those that change only there."
            elif self.complete:
                self._rows = self._list(self._ids(*self._changes.only_between(blocks, *marked)))
                bits = counted(sum(row.bits is not None for row in self._rows), "bit")
                self.caption = f"{bits} changed only from {model.time(marked[0])} to {model.time(marked[1])}"
            else:
                self._rows = []
        return self._rows

    def _ids(self, levels: Levels, bits: Array, only_here: Array | None = None) -> list[BitRow]:
        """Those that the filter keeps, the undecoded first."""
        selection, rows = self.model.selection, []
        kept = np.concatenate([levels.ident[:0], *(pick.ids.ident for pick in selection.frames.picks)])
        order = np.argsort(levels.decoded > 0, kind="stable")
        for n in order[np.isin(levels.ident[order], kept)].tolist():
            changing, alone = bits[n, : levels.length[n]].tobytes(), only_here is not None and bool(only_here[n])
            rows.append(BitRow(int(levels.ident[n]), int(levels.sample[n]), changing, None, alone))
        return sorted(rows, key=lambda row: row.only_here)

    def _tree(self, ids: list[BitRow]) -> list[BitRow]:
        rows = []
        for row in ids:
            rows.append(row)
            for byte in range(len(row.changing)) if (row.ident, None) in self._opened else ():
                rows.append(row._replace(bits=BitRange(row.ident, byte)))
                rows += _bits_of(row, byte) if (row.ident, rows[-1].bits) in self._opened else []
        return rows

    @staticmethod
    def _list(ids: list[BitRow]) -> list[BitRow]:
        rows = []
        for row in (row for row in ids if row.only_here or any(row.changing)):
            rows.append(row)
            rows += [bit for byte in range(0 if row.only_here else len(row.changing)) for bit in _bits_of(row, byte)]
        return rows

    def count(self) -> int:
        return len(self.rows())

    def index(self) -> int:
        places = {(row.ident, row.bits): n for n, row in enumerate(self.rows())}
        return places.get(self._chosen, places.get((self._chosen[0], None), 0))

    def choose(self, index: int) -> None:
        row = self.rows()[index]
        self._chosen = row.ident, row.bits

    def chosen(self) -> BitRow:
        return self.rows()[self.index()]

    def show(self, ident: int) -> None:
        self._chosen = ident, None
        self._opened |= {self._chosen}

    def toggle(self) -> None:
        row = self.chosen()
        self._opened ^= {(row.ident, row.bits)}

    def is_open(self, row: BitRow) -> bool:
        return (row.ident, row.bits) in self._opened

    def frame(self) -> FrameRow | None:
        """The chosen id's frame at the cursor, or else its last."""
        row = self.chosen()
        return self.model.last_frame(row.ident) or self.model.selection.frame(row.sample)


def _bits_of(row: BitRow, byte: int) -> list[BitRow]:
    bits = (bit for bit in reversed(range(8)) if row.changing[byte] >> bit & 1)
    return [row._replace(bits=BitRange(row.ident, byte, shift=bit, bits=1)) for bit in bits]
