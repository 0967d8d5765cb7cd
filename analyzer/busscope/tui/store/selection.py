"""A snapshot as a filter narrows it."""

from __future__ import annotations

import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, compress
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from busscope.batch import Array
from busscope.dissect.records import Transaction
from busscope.engine.catalog import Catalog
from busscope.output.arrays import column
from busscope.output.schemas import SCHEMAS
from busscope.tui.store.findings import Findings
from busscope.tui.store.frames import BINS, FrameBlock, FramePick, FrameRow, Pick
from busscope.tui.store.signals import Series, signal_table
from busscope.tui.store.store import Snapshot
from busscope.tui.store.transactions import TransactionBlock

if TYPE_CHECKING:
    from busscope.filtering import Filter

_Block = TypeVar("_Block", FrameBlock, TransactionBlock)
_Pick = TypeVar("_Pick", bound=Pick)


class Rows(Generic[_Block, _Pick]):
    """The chosen rows of some blocks, numbered through."""

    def __init__(self, blocks: Sequence[_Block], picks: Sequence[_Pick]) -> None:
        self.blocks: Sequence[_Block] = blocks
        self.picks = picks
        self._firsts = list(accumulate((pick.count for pick in picks), initial=0))
        self._unpacked: tuple[int, Array] = -1, np.zeros(0, np.int64)

    def __len__(self) -> int:
        return self._firsts[-1]

    def locate(self, index: int) -> tuple[_Block, int]:
        n = bisect_right(self._firsts, index) - 1
        return self.blocks[n], int(self._rows(n)[index - self._firsts[n]])

    def before(self, n: int, row: int) -> int:
        """How many chosen rows come before a row of block `n`."""
        return self._firsts[n] + int(self._rows(n).searchsorted(row)) if n < len(self.blocks) else len(self)

    def cut(self, at: int) -> tuple[int, int]:
        """The block and row where those later than `at` begin."""
        n = bisect_right(self.blocks, at, key=lambda block: block.end)
        return n, int(self.blocks[n].columns["at"].searchsorted(at, "right")) if n < len(self.blocks) else 0

    def until(self, at: int) -> int:
        """How many chosen rows are no later than `at`."""
        return self.before(*self.cut(at))

    def between(self, start: int, end: int) -> Iterator[tuple[_Block, Array]]:
        """Each block's chosen rows from `start` to `end` inclusive."""
        for block, pick in zip(self.blocks, self.picks, strict=True):
            if pick.count and block.end >= start and block.start <= end:
                rows = pick.rows()
                at = block.columns["at"][rows]
                yield block, rows[(at >= start) & (at <= end)]

    def _rows(self, n: int) -> Array:
        if self._unpacked[0] != n:
            self._unpacked = n, self.picks[n].rows()
        return self._unpacked[1]


class Selection:
    def __init__(
        self,
        snapshot: Snapshot,
        frames: Sequence[FramePick],
        transactions: Sequence[Pick],
        findings: Findings,
        narrow: Filter | None = None,
    ) -> None:
        self.snapshot, self.findings, self.narrow = snapshot, findings, narrow
        self.frames: Rows[FrameBlock, FramePick] = Rows(snapshot.frames, frames)
        self.transactions: Rows[TransactionBlock, Pick] = Rows(snapshot.transactions, transactions)

    @cached_property
    def lanes(self) -> list[int]:
        """The lanes to show: those with errors first, then those with warnings."""
        snapshot, narrow = self.snapshot, self.narrow
        shown = np.ones(len(snapshot.lanes), bool)
        if narrow:
            rows = [(*lane, snapshot.name(code)) for code, lane in enumerate(snapshot.lanes)]
            shown = _mask(narrow, "nodes", rows, snapshot, names := ("channel", "protocol", "node", "name"))
            if set(narrow.columns("frames")) - {*names, "time"}:  # it asks for certain frames: show who has some
                heard = np.zeros(len(shown), bool)
                for pick in self.frames.picks:
                    heard[pick.histogram[0]] = True
                shown = heard & shown if "name" in narrow.columns("nodes") else heard
        return sorted(np.flatnonzero(shown).tolist(), key=lambda code: snapshot.lanes[code].rank(self.worst[code]))

    @cached_property
    def worst(self) -> list[int]:
        """Each lane's highest severity, or -1."""
        worst = np.full(len(self.snapshot.lanes), -1, np.int8)
        np.maximum.at(worst, self.findings.index["lane"], self.findings.index["severity"])
        return list(worst.tolist())

    def cut_at_frame(self, number: int) -> tuple[int, int]:
        """The block and row of frame `number`, or of the first after it."""
        blocks = self.snapshot.frames
        n = bisect_left(blocks, number, key=lambda block: block.last_frame)
        return n, int(blocks[n].columns["frame"].searchsorted(number)) if n < len(blocks) else 0

    def frame(self, number: int | None) -> FrameRow | None:
        """A frame by its number, whether or not the filter keeps it."""
        if number is None:
            return None
        n, row = self.cut_at_frame(number)
        frame = self.snapshot.frames[n].read(row) if n < len(self.snapshot.frames) else None
        return frame if frame and frame.frame == number else None

    def keeps(self, frame: int) -> bool:
        n, row = self.cut_at_frame(frame)
        return n < len(self.frames.picks) and bool(self.frames.picks[n].keeps(np.array([row]))[0])

    def kept_series(self, series: list[Series]) -> list[Series]:
        """Those that the filter's comparisons on `message`, `signal` and `unit` keep."""
        if self.narrow is None:
            return series
        known = self.snapshot.series
        rows = [(*self.snapshot.lanes[s.lane], s.message, s.signal, known[s.lane][s]) for s in series]
        names = ("channel", "protocol", "node", "message", "signal", "unit")
        return list(compress(series, _mask(self.narrow, "signals", rows, self.snapshot, names)))

    def transaction_with(self, frame: int) -> tuple[int, Transaction] | None:
        """The transaction that a frame is part of, and how many chosen ones come before it."""
        for n, block in enumerate(self.snapshot.transactions):
            if (row := block.row_with(frame)) is not None:
                return self.transactions.before(n, row), block.read(row)
        return None

    def density(self, edges: Array) -> Array:
        """Chosen frames per lane between neighbouring `edges`. A block that is narrow on screen is not read."""
        counts = np.zeros((len(self.snapshot.lanes), len(edges) - 1))
        for block, pick in zip(self.frames.blocks, self.frames.picks, strict=True):
            if not pick.count or block.end < edges[0] or block.start >= edges[-1]:
                continue
            if is_wide(block, edges):
                lanes, exact = pick.count_between(edges)
                counts[lanes] += exact
                continue
            lanes, totals = pick.histogram
            low = max(int(edges.searchsorted(block.start, "right")) - 1, 0)
            near = edges[low : edges.searchsorted(block.end, "right") + 1]
            bins = np.interp(near, block.bin_edges[[0, -1]], (0, BINS)).round().astype(np.intp)
            counts[lanes, low : low + len(near) - 1] += np.diff(totals[:, bins])
        return counts


def is_wide(block: FrameBlock, edges: Array) -> bool:
    """Whether the block's overview bins would be too coarse for columns with these edges."""
    return bool((block.end - block.start) * 4 > (edges[1] - edges[0]) * BINS)


class Selector:
    """Applies one filter to snapshot after snapshot, judging each block once."""

    def __init__(self, narrow: Filter | None = None) -> None:
        self.narrow = narrow
        self.share = 1.0
        """How much of the last snapshot has been judged."""
        self._frames: WeakKeyDictionary[FrameBlock, FramePick] = WeakKeyDictionary()
        self._transactions: WeakKeyDictionary[TransactionBlock, Pick] = WeakKeyDictionary()
        self._findings: tuple[Findings, Findings] | None = None
        self._signals: tuple[Catalog, int, list[int]] | None = None

    def select(self, snapshot: Snapshot, seconds: float) -> Selection | None:
        """None if `seconds` were not enough; a further call goes on from there."""
        deadline, origin = time.monotonic() + seconds, snapshot.axis.origin
        frames: list[FramePick] = []
        transactions: list[Pick] = []
        blocks: list[FrameBlock | TransactionBlock] = [*snapshot.frames, *snapshot.transactions]
        for block in blocks:
            fresh = block not in self._frames and block not in self._transactions
            if isinstance(block, FrameBlock):
                frames.append(self._frame_pick(block, origin))
            else:
                transactions.append(self._transaction_pick(block, origin))
            self.share = (len(frames) + len(transactions)) / len(blocks)
            if fresh and self.share < 1 and time.monotonic() > deadline:
                return None
        return Selection(snapshot, frames, transactions, self._kept_findings(snapshot), self.narrow)

    def _frame_pick(self, block: FrameBlock, origin: int) -> FramePick:
        if block not in self._frames:
            pick = block.everything
            if self.narrow and (names := self.narrow.columns("frames")):
                signals = signal_table(block, self._signal_codes(block)) if self.narrow.uses_signals else None
                pick = FramePick(block, self.narrow.mask("frames", block.table(names), signals, origin=origin))
                _ = pick.histogram  # while its columns are in the cache
            self._frames[block] = pick
        return self._frames[block]

    def _transaction_pick(self, block: TransactionBlock, origin: int) -> Pick:
        if block not in self._transactions:
            pick = block.everything
            if self.narrow and self.narrow.columns("transactions"):
                pick = Pick(block.size, self.narrow.mask("transactions", block.table(), origin=origin))
            self._transactions[block] = pick
        return self._transactions[block]

    def _signal_codes(self, block: FrameBlock) -> list[int]:
        catalog = block.names.catalog
        strings = catalog.signals.strings[:]
        if self._signals is None or self._signals[:2] != (catalog, len(strings)):
            assert self.narrow
            names = {each.name.casefold() for each in self.narrow.comparisons() if each.is_signal}
            names |= {name.partition(".")[2] for name in names}
            self._signals = catalog, len(strings), [n for n, text in enumerate(strings) if text.casefold() in names]
        return self._signals[2]

    def _kept_findings(self, snapshot: Snapshot) -> Findings:
        findings = snapshot.findings
        if self.narrow is None:
            return findings
        if self._findings is None or self._findings[0] is not findings:
            mask = _mask(self.narrow, "events", findings.index["row"].tolist(), snapshot)
            self._findings = findings, Findings(findings.index[mask])
        return self._findings[1]


def _mask(
    narrow: Filter, table: str, rows: Sequence[tuple[Any, ...]], snapshot: Snapshot, names: Sequence[str] = ()
) -> Array:
    """Which tuples to keep. They hold the table's columns, or those in `names`."""
    schema = SCHEMAS[table]
    places = {name: n for n, name in enumerate(names or schema.names) if name in narrow.columns(table)}
    if not places or not rows:
        return np.ones(len(rows), bool)
    arrays = [column(schema.field(name).type, [row[n] for row in rows]) for name, n in places.items()]
    return narrow.mask(table, pa.Table.from_arrays(arrays, list(places)), origin=snapshot.axis.origin)
