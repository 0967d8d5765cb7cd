"""Fills a store from a folder that `busscope convert` wrote."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa

from busscope.batch import COLUMNS, Array
from busscope.engine.catalog import Catalog, Pool
from busscope.engine.nodes import NodeRow
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow
from busscope.output.arrays import plain, recoded
from busscope.output.schemas import SCHEMAS
from busscope.output.stored import StoredFolder, frame_arrays
from busscope.tui.store.arrays import records
from busscope.tui.store.frames import Names, Piece
from busscope.tui.store.loader import BATCH_FRAMES, Loader
from busscope.words import since_epoch


class FolderLoader(Loader):
    """A folder keeps values but no layouts, so its signals are stored as they are. A bad folder raises here."""

    def __init__(self, path: Path) -> None:
        super().__init__([str(path.resolve())])
        self._folder = StoredFolder(path)
        self._channels, self._protocols, self._catalog = Pool(), Pool(), Catalog()
        self._catalog.spans = self._folder.signal_bytes()
        self._signals = self._pieces("signals")
        self._ahead: pa.Table | None = SCHEMAS["signals"].empty_table() if "signals" in self._folder.tables else None
        self._share = 0.0

    def progress(self) -> float | None:
        return self._share

    def _pieces(self, name: str) -> Iterator[pa.Table]:
        for table in self._folder.pieces(name) if name in self._folder.tables else ():
            if self.stopping:
                return
            yield table

    def _fill(self) -> None:
        store, summary = self.store, self._folder.summary
        self.summary = summary
        self.notes = [f"the folder has no {name} table" for name in SCHEMAS if name not in self._folder.tables]
        store.axis.timed = summary["start"] is not None
        store.axis.begin(_nanoseconds(summary["start"]))
        nodes = [NodeRow(*row) for table in self._pieces("nodes") for row in records(table)]
        for table in self._pieces("events"):
            store.findings.add([EventRow(*row) for row in records(table)])
        for table in self._pieces("frames"):
            for start in range(0, table.num_rows, BATCH_FRAMES):
                store.add_frames(piece := self._piece(table.slice(start, BATCH_FRAMES)))
                self._share = int(piece.columns["frame"][-1]) / max(summary["frames"], 1)
                store.publish(nodes)
        store.axis.advance(_nanoseconds(summary["end"]))
        if store.axis.jumps:
            store.findings.place_again()
        for table in self._pieces("states"):
            store.states.add(StateRow(*row) for row in records(table))
        for table in self._pieces("transactions"):
            store.add_transactions(table)
        store.publish(nodes)

    def _piece(self, table: pa.Table) -> Piece:
        catalog, axis = self._catalog, self.store.axis
        columns = frame_arrays(table) | {"frame": plain(table["frame"])}
        channel, columns["protocol"], columns["node"], columns["lane"] = self._where(table)
        columns["channel"] = channel.astype(COLUMNS["channel"])
        columns["message"] = recoded(table["message"], catalog.messages.code)
        columns["layout"] = np.zeros(table.num_rows, np.int32)
        columns["at"] = axis.run(columns["time"], columns["frame"], axis.timed)
        names = Names(self._channels.strings, self._protocols.strings, catalog, catalog.table())
        return Piece(columns, self._loose(columns["frame"]), names)

    def _where(self, table: pa.Table) -> tuple[Array, Array, Array, Array]:
        channel = recoded(table["channel"], self._channels.code)
        protocol, node = recoded(table["protocol"], self._protocols.code), plain(table["node"])
        lane = self.store.lanes.column(channel, protocol, node, self._channels.strings, self._protocols.strings)
        return channel, protocol, node, lane

    def _loose(self, frames: Array) -> dict[str, Array]:
        """The signals of these frames. Both tables are in frame order, so one pass over each is enough."""
        parts = [self._signal_columns(SCHEMAS["signals"].empty_table(), frames)]
        while self._ahead is not None:
            count = int(plain(self._ahead["frame"]).searchsorted(frames[-1], "right"))
            parts.append(self._signal_columns(self._ahead.slice(0, count), frames))
            if count < self._ahead.num_rows:
                self._ahead = self._ahead.slice(count)
                break
            self._ahead = next(self._signals, None)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _signal_columns(self, table: pa.Table, frames: Array) -> dict[str, Array]:
        catalog, numbers = self._catalog, plain(table["frame"])
        pools = {"message": catalog.messages, "signal": catalog.signals, "unit": catalog.units, "label": catalog.labels}
        columns = {name: recoded(table[name], pool.code) for name, pool in pools.items()}
        columns |= {"lane": self._where(table)[3], "value": plain(table["value"], np.nan)}
        columns["span"] = np.full(len(numbers), -1, np.int32)
        gapless = frames[-1] - frames[0] + 1 == len(frames)
        columns["row"] = (numbers - frames[0]).clip(0) if gapless else frames.searchsorted(numbers)
        present = frames.take(columns["row"]) == numbers  # a filter may have kept a signal without its frame
        return columns if present.all() else {name: column[present] for name, column in columns.items()}


def _nanoseconds(iso: str | None) -> int:
    return since_epoch(datetime.fromisoformat(iso)) if iso else 0
