"""Writes the selection to a file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from busscope.batch import COLUMNS, Batch, Channel, Kind
from busscope.errors import ConfigError, OutputError
from busscope.output.arrays import numbers
from busscope.output.folder import Shape
from busscope.output.logs import VECTOR, Logs
from busscope.output.logs.candump import PlainCandump
from busscope.output.safe import new_file
from busscope.output.schemas import SCHEMAS, TIME
from busscope.output.tables import rows_table
from busscope.tui.store.selection import Selection
from busscope.tui.store.signals import Series, few, series_samples

_TABLES, _LOGS = (".csv", ".parquet"), (".log", ".asc", ".blf")


class _Cancelled(Exception):
    """Leaves the draft behind, to be removed."""


def suffixes(table: str) -> Sequence[str]:
    return (*_TABLES, *_LOGS) if table == "frames" else _TABLES


@dataclass(slots=True)
class Export:
    """The rows of `table` that the filter keeps from `start` to `end`. A bad `path` raises on construction."""

    selection: Selection
    table: str
    start: int
    end: int
    series: Sequence[Series]
    path: Path
    cancelled: bool = False

    def __post_init__(self) -> None:
        if self.path.suffix.lower() not in suffixes(self.table):
            raise ConfigError(f"End the name with one of {' '.join(suffixes(self.table))}")
        if os.path.lexists(self.path):
            raise OutputError(f"{self.path} exists; choose another name")
        if not os.path.isdir(self.path.parent):
            raise OutputError(f"{self.path.parent}: no such folder")

    def write(self) -> int:
        """The number of rows written. The file appears only once it is whole."""
        suffix = self.path.suffix.lower()
        with suppress(_Cancelled), new_file(self.path, lambda _: False) as draft:
            rows = self._write_log(draft, suffix) if suffix in _LOGS else self._write_table(draft, suffix)
            if self.cancelled:
                raise _Cancelled
        return rows

    def _write_table(self, path: Path, suffix: str) -> int:
        sink, rows = Shape(to=suffix[1:]).sink(path, SCHEMAS[self.table]), 0
        try:
            for table in self._tables():
                if self.cancelled:
                    break
                if table.num_rows:
                    sink.write(table)
                    rows += table.num_rows
        finally:
            sink.close()
        return rows

    def _write_log(self, path: Path, suffix: str) -> int:
        logs = Logs(path, VECTOR.get(suffix, PlainCandump))
        try:
            logs.log(None)
            for block, rows in self.selection.frames.between(self.start, self.end):
                if self.cancelled:
                    break
                columns = {name: block.columns[name][rows] for name in (*COLUMNS, "data") if name != "time"}
                if (columns["kind"] == Kind.SERIAL).any():
                    raise ConfigError(f"A {suffix} file cannot hold serial frames; filter by kind != serial")
                time = block.columns["at"][rows] - block.columns["lag"][rows]
                channels = tuple(map(Channel, block.names.channels))
                logs.write(Batch(time=time, channels=channels, notices=[], **columns))
        finally:
            logs.close(None)
        return logs.frames

    def _tables(self) -> Iterator[pa.Table]:
        selection, snapshot = self.selection, self.selection.snapshot
        if self.table == "events":
            index = selection.findings.index
            yield rows_table("events", index["row"][(index["at"] <= self.end) & (index["end"] >= self.start)].tolist())
        elif self.table == "nodes":
            yield rows_table("nodes", [snapshot.nodes[lane] for lane in selection.lanes if lane in snapshot.nodes])
        elif self.table == "transactions":
            for each, rows in selection.transactions.between(self.start, self.end):
                yield each.table().take(numbers(pa.int64(), rows))
        elif self.table == "frames":
            for block, rows in selection.frames.between(self.start, self.end):
                yield block.table(SCHEMAS["frames"].names).take(numbers(pa.int64(), rows)).cast(SCHEMAS["frames"])
        else:
            yield from self._signals()

    def _signals(self) -> Iterator[pa.Table]:
        snapshot, schema = self.selection.snapshot, SCHEMAS["signals"]
        units = {each: unit for lane in snapshot.series.values() for each, unit in lane.items()}
        constants = [
            (0, 0, *snapshot.lanes[each.lane], each.message, each.signal, 0.0, units.get(each), None)
            for each in self.series
        ]
        names = rows_table("signals", constants)
        for block, rows in self.selection.frames.between(self.start, self.end) if self.series else ():
            found = [series_samples(block, each) for each in self.series]
            row, _, _, value, label = map(np.concatenate, zip(*found, strict=True))
            which = np.repeat(np.arange(len(found)), [len(each.row) for each in found])
            order = row.argsort(kind="stable")
            order = order[np.isin(row[order], rows)]
            row, value, label = row[order], value[order], label[order]
            table = names.take(numbers(pa.int64(), which[order]))
            own = {
                "frame": numbers(pa.int64(), block.columns["frame"][row]),
                "time": numbers(TIME, block.columns["at"][row] - block.columns["lag"][row]),
                "value": numbers(pa.float64(), value, ~np.isnan(value) | (label < 0)),
                "label": few(label, block.names.catalog.labels.strings),
            }
            yield pa.Table.from_arrays([own.get(name, table[name]) for name in schema.names], schema=schema)
