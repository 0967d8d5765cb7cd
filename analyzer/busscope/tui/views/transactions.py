"""Requests with their answers, and transfers of several frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from busscope.dissect.records import Transaction
from busscope.output.arrays import plain
from busscope.tui.model import Cursor
from busscope.tui.store.frames import FrameRow
from busscope.tui.text import BRIGHT, DIM, ERROR, GOOD, WARNING, Line, styled, wrapped
from busscope.tui.views import describe
from busscope.tui.views.base import Column, Sheet, View
from busscope.words import MS, counted, duration

_COLOURS = {"ok": GOOD, "error": ERROR, "timeout": ERROR, "aborted": ERROR}
_FRAMES_SHOWN = 12


class TransactionsView(View):
    title, table, nothing = "Transactions", "transactions", "No requests, answers or transfers."
    hints = (("enter", "request"), ("a", "answer"), ("n p", "finding"))

    def count(self) -> int:
        return len(self.model.selection.transactions)

    def index(self) -> int:
        selection, cursor = self.model.selection, self.model.cursor
        rows, last = selection.transactions, self.count() - 1
        for n, block in enumerate(rows.blocks if cursor.transaction is not None else ()):
            if block.start <= cursor.at <= block.end:
                for row in np.flatnonzero(plain(block.table()["transaction"]) == cursor.transaction).tolist():
                    return min(rows.before(n, row), last)
        if cursor.frame is not None and (found := selection.transaction_with(cursor.frame)):
            return min(found[0], last)
        return max(rows.until(cursor.at) - 1, 0)

    def choose(self, index: int) -> None:
        at, row = self._read(index)
        self.model.move(Cursor(at, row.frames[0] if row.frames else None, None, row.transaction), self._lane(row))

    def chosen(self) -> Transaction:
        return self._read(self.index())[1]

    def _read(self, index: int) -> tuple[int, Transaction]:
        block, row = self.model.selection.transactions.locate(index)
        return int(block.columns["at"][row]), block.read(row)

    def _lane(self, row: Transaction) -> int | None:
        lane = self.model.lanes.find(row.channel, row.protocol, row.node)
        return lane if lane is not None and lane < len(self.model.snapshot.lanes) else None

    def columns(self) -> Sequence[Column]:
        return (
            *(Column("Time", right=True), Column("Channel", 10, 1), Column("Device", 16, 3)),
            *(Column("Operation", 16, 2), Column("Status"), Column("Took", need=4, right=True), Column("Summary", 999)),
        )

    def cells(self, index: int, width: int) -> Sequence[Line]:
        at, row = self._read(index)
        return (
            [styled(self.model.time(at), DIM)],
            describe.channel(self.model, row.channel),
            describe.device(self.model, self._lane(row)),
            [styled(row.operation)],
            [styled(row.status, _COLOURS.get(row.status, WARNING))],
            [] if row.latency_ms is None else [styled(duration(row.latency_ms * MS), DIM)],
            [styled(row.summary)],
        )

    def frame(self) -> FrameRow | None:
        return self.model.selection.frame(next(iter(self.chosen().frames), None))

    def describe(self, sheet: Sheet) -> None:
        model, (at, row) = self.model, self._read(self.index())
        status = styled(f"  {row.status}", _COLOURS.get(row.status, WARNING), bold=True)
        sheet.lines.append([styled(describe.where(row.operation, row.target), BRIGHT, bold=True), status])
        sheet.lines += [*wrapped(row.summary, sheet.width), []]
        describe.add_moment(sheet, model, at, row.start)
        sheet.fact("took", None if row.latency_ms is None else duration(row.latency_ms * MS))
        nodes = (f"{name} {node}" for name, node in (("node", row.node), ("peer", row.peer)) if node is not None)
        sheet.fact("where", describe.where(describe.bus(row.channel), row.protocol, *nodes))
        sheet.heading(counted(len(row.frames), "frame"))
        for frame in filter(None, map(model.selection.frame, row.frames[:_FRAMES_SHOWN])):
            time = styled(f"{model.time(frame.at, 6, '')}  ", DIM)
            sheet.lines.append([time, describe.ident(frame), styled("  "), describe.payload(frame)])
        if len(row.frames) > _FRAMES_SHOWN:
            sheet.lines.append([styled("…", DIM)])
        if row.data:
            sheet.heading(counted(len(row.data), "byte"))
            describe.add_bytes(sheet, row.data)
