"""A block of transactions on disk."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from busscope.batch import Array
from busscope.dissect.records import Transaction
from busscope.output.arrays import numbers, plain, whole
from busscope.tui.store.arrays import records
from busscope.tui.store.axis import Axis
from busscope.tui.store.frames import Pick
from busscope.tui.store.spill import Columns, Spill


class TransactionBlock:
    """Transactions by their start. One that began before `after`, where the block before ends, is listed there."""

    def __init__(self, table: pa.Table, axis: Axis, after: int, spill: Spill | None) -> None:
        at = _places(table, axis)
        if (at[1:] < at[:-1]).any():
            order = at.argsort(kind="stable")
            table, at = table.take(numbers(pa.int64(), order)), at[order]
        at = np.maximum(at, after)
        self.size, self.start, self.end = len(at), int(at[0]), int(at[-1])
        members = plain(whole(table["frames"]).flatten())
        self._frames = range(int(members.min()), int(members.max()) + 1) if len(members) else range(0)
        self.everything = Pick(self.size, None)
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        self.columns = Columns({"at": at, "table": np.frombuffer(sink.getvalue(), np.uint8)[:, None]}, spill)

    def table(self) -> pa.Table:
        return pa.ipc.open_stream(pa.py_buffer(self.columns["table"])).read_all()

    def read(self, row: int) -> Transaction:
        return Transaction(*records(self.table().slice(row, 1))[0])

    def row_with(self, frame: int) -> int | None:
        """The row of the transaction that `frame` is part of; of several, the last to begin."""
        if frame not in self._frames:
            return None
        lists = whole(self.table()["frames"])
        places = np.flatnonzero(plain(lists.values) == frame)
        return int(plain(lists.offsets).searchsorted(places[-1], "right")) - 1 if len(places) else None


def _places(table: pa.Table, axis: Axis) -> Array:
    starts = plain(table["start"])
    if axis.timed and not axis.jumps:
        return starts - axis.origin
    pairs = zip(starts.tolist(), table["frames"].to_pylist(), strict=True)
    return np.array([axis.place(start, frames[0] if frames else None) for start, frames in pairs], np.int64)
