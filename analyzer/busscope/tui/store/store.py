"""Gathers a recording into blocks, and publishes snapshots of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from busscope.engine.nodes import NodeRow
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow
from busscope.findings.lanes import Lane
from busscope.tui.store.axis import Axis
from busscope.tui.store.findings import FindingLog, Findings
from busscope.tui.store.frames import FrameBlock, Piece
from busscope.tui.store.lanes import Lanes
from busscope.tui.store.signals import Series, series_in
from busscope.tui.store.spill import Spill
from busscope.tui.store.states import StateLog, Track
from busscope.tui.store.transactions import TransactionBlock

BLOCK_FRAMES = 60_000
BLOCK_TRANSACTIONS = 16_384
MAX_SERIES = 50_000
_BLOCK_BYTES = 4 << 20


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """The recording as it stood. It keeps its files for as long as it is held, whatever the store lets go."""

    axis: Axis
    start: int = 0
    end: int = 0
    total: int = 0
    """How many frames were read, with those no longer kept."""
    frames: Sequence[FrameBlock] = ()
    transactions: Sequence[TransactionBlock] = ()
    findings: Findings = field(default_factory=Findings)
    dropped_findings: int = 0
    lanes: Sequence[Lane] = ()
    nodes: Mapping[int, NodeRow] = field(default_factory=dict)
    tracks: Mapping[int, Sequence[Track]] = field(default_factory=dict)
    series: Mapping[int, Mapping[Series, str | None]] = field(default_factory=dict)
    """Each lane's signals, with their units."""

    def name(self, lane: int) -> str:
        return self.nodes[lane].name if lane in self.nodes else self.lanes[lane].name()


class Store:
    """One thread adds and publishes; any may read `snapshot`. With `keep_bytes`, the oldest blocks make room."""

    def __init__(self, keep_bytes: int | None = None) -> None:
        self.axis, self.lanes = Axis(), Lanes()
        self.findings = FindingLog(self.axis, self.lanes, keep_latest=keep_bytes is not None)
        self.states = StateLog(self.axis, self.lanes)
        self.snapshot = Snapshot(self.axis)
        self._keep_bytes = keep_bytes
        self._spill = Spill(keep_bytes // 16 if keep_bytes else 256 << 20)
        self._frames: list[FrameBlock] = []
        self._transactions: list[TransactionBlock] = []
        self._pieces: list[Piece] = []
        self._tables: list[pa.Table] = []
        self._frame_tail: list[FrameBlock] = []
        self._transaction_tail: list[TransactionBlock] = []
        self._series: dict[int, dict[Series, str | None]] = {}
        self._known: set[tuple[int, ...]] = set()
        self._catalog: object = None
        self._total = self._start = 0

    def add_frames(self, piece: Piece) -> None:
        pieces = [*self._pieces, piece]
        size = sum(map(len, pieces)) * max(each.columns["data"].shape[1] for each in pieces)
        if size > _BLOCK_BYTES or piece.names.catalog is not pieces[0].names.catalog:
            self._seal_frames()
        self._pieces.append(piece)
        self._frame_tail = []
        self._total += len(piece)
        if sum(map(len, self._pieces)) >= BLOCK_FRAMES:
            self._seal_frames()

    def add_transactions(self, table: pa.Table) -> None:
        for start in range(0, table.num_rows, BLOCK_TRANSACTIONS):
            self._tables.append(table.slice(start, BLOCK_TRANSACTIONS))
            self._transaction_tail = []
            if sum(each.num_rows for each in self._tables) >= BLOCK_TRANSACTIONS:
                self._transactions.append(self._transaction_block(self._spill))
                self._tables = []
                self._make_room()

    def publish(
        self, nodes: Iterable[NodeRow], events: Sequence[EventRow] = (), states: Iterable[StateRow] = ()
    ) -> None:
        """`events` and `states` are those not yet final."""
        if self._pieces and not self._frame_tail:
            self._frame_tail = [self._frame_block(None)]
        if self._tables and not self._transaction_tail:
            self._transaction_tail = [self._transaction_block(None)]
        codes = ((self.lanes.code(row.channel, row.protocol, row.node), row) for row in nodes)
        devices = {code: row for code, row in codes if self.lanes.all[code].node is not None}
        findings, tracks = self.findings.current(events), self.states.current(states)
        self.snapshot = Snapshot(
            axis=self.axis,
            start=self._start,
            end=max([self.axis.end, *findings.index["at"][-1:].tolist()]),
            total=self._total,
            frames=(*self._frames, *self._frame_tail),
            transactions=(*self._transactions, *self._transaction_tail),
            findings=findings,
            dropped_findings=self.findings.dropped,
            lanes=tuple(self.lanes.all),
            nodes=devices,
            tracks=tracks,
            series=self._series,
        )

    def _seal_frames(self) -> None:
        if self._pieces:
            self._frames.append(self._frame_block(self._spill))
            self._pieces, self._frame_tail = [], []
            self._make_room()

    def _frame_block(self, spill: Spill | None) -> FrameBlock:
        self._pieces = [Piece.concat(self._pieces)]
        block = FrameBlock(self._pieces[0], spill)
        if block.names.catalog is not self._catalog:
            self._catalog, self._known = block.names.catalog, set()
        room = MAX_SERIES - sum(map(len, self._series.values()))
        if room > 0 and (fresh := list(series_in(block, self._known))[:room]):
            self._series = {lane: dict(series) for lane, series in self._series.items()}  # snapshots hold the old
            for series, unit in fresh:
                self._series.setdefault(series.lane, {})[series] = unit
        return block

    def _transaction_block(self, spill: Spill | None) -> TransactionBlock:
        self._tables = [pa.concat_tables(self._tables).unify_dictionaries().combine_chunks()]
        after = self._transactions[-1].end if self._transactions else 0
        return TransactionBlock(self._tables[0], self.axis, after, spill)

    def _make_room(self) -> None:
        def weight(block: FrameBlock | TransactionBlock) -> int:
            # A block of identical frames takes next to no disk, but its directories take memory.
            return max(block.columns.disk_bytes, (self._keep_bytes or 0) // 512)

        frames, transactions = self._frames, self._transactions
        while self._keep_bytes and sum(map(weight, frames)) + sum(map(weight, transactions)) > self._keep_bytes:
            if transactions and (not frames or transactions[0].end <= frames[0].end):
                del transactions[0]
            else:
                self._start = frames.pop(0).end
