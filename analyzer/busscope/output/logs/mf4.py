"""ASAM MDF 4 bus logging, through asammdf. The fields are named as the standard and python-can name them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from busscope.batch import Array, Batch, Flag, Kind
from busscope.output.logs.base import NumberedLog
from busscope.output.ours import MDF_PROGRAM
from busscope.sources.bus_errors import already_encoded
from busscope.words import SECOND

_REMOTE = [("BusChannel", "u1"), ("ID", "<u4"), ("IDE", "u1"), ("DLC", "u1"), ("DataLength", "u1"), ("Dir", "u1")]
_DATA = [*_REMOTE, ("EDL", "u1"), ("BRS", "u1"), ("ESI", "u1"), ("DataBytes", "(64,)u1")]
_GROUPS = {
    Kind.DATA: ("CAN_DataFrame", _DATA),
    Kind.REMOTE: ("CAN_RemoteFrame", _REMOTE),
    Kind.ERROR: ("CAN_ErrorFrame", _DATA),  # SocketCAN's classes and details, where python-can keeps them
    Kind.OVERLOAD: ("CAN_OverloadFrame", [("BusChannel", "u1"), ("Dir", "u1")]),
}
_FLAGS = {"IDE": Flag.EXTENDED, "Dir": Flag.TX, "EDL": Flag.FD, "BRS": Flag.BRS, "ESI": Flag.ESI}
_PROGRAM_AT = 16
_TRANSPOSED_AND_DEFLATED = 2


class Mf4(NumberedLog):
    """asammdf keeps the records in a temporary file until the end, so this is no format to record in."""

    def __init__(self, path: Path) -> None:
        import can  # noqa: F401, I001 (if asammdf is the first to import it, python-can loses its MF4 reader)
        import asammdf

        super().__init__(path)
        self._library = asammdf
        self._mdf: Any = asammdf.MDF(version="4.10")
        self._groups: dict[int, int] = {}

    def _frames(self, batch: Batch) -> None:
        numbers = np.zeros(len(batch.channels), np.uint8)
        for code in batch.channel[np.sort(np.unique(batch.channel, return_index=True)[1])].tolist():
            numbers[code] = self._number(batch.channels[code].name)
        ties = (np.diff(batch.time) == 0) & (batch.kind[1:] != batch.kind[:-1])
        self._lose("frames of different kinds with the same time may change places", ties.sum())
        for kind in np.unique(batch.kind).tolist():
            frames = batch.take(batch.kind == kind)
            if kind == Kind.ERROR:
                self._lose("error frames lose details", (~already_encoded(frames.id, frames.data)).sum())
            self._add(kind, frames.time / SECOND, self._records(kind, frames, numbers[frames.channel]))

    @staticmethod
    def _records(kind: int, frames: Batch, channels: Array) -> Array:
        name, fields = _GROUPS[kind]
        columns = {"BusChannel": channels, "ID": frames.id, "DLC": frames.dlc, "DataLength": frames.length}
        records = np.zeros(len(frames), [(f"{name}.{field}", dtype) for field, dtype in fields])
        for field, _ in fields:
            if field == "DataBytes":
                records[f"{name}.{field}"][:, : frames.data.shape[1]] = frames.data[:, :64]
            else:
                records[f"{name}.{field}"] = frames.flags & _FLAGS[field] != 0 if field in _FLAGS else columns[field]
        return records

    def _add(self, kind: int, seconds: Array, records: Array) -> None:
        if kind not in self._groups:
            source = self._library.Source(
                "CAN", "CAN", "", self._library.Source.SOURCE_BUS, self._library.Source.BUS_TYPE_CAN
            )
            self._groups[kind] = len(self._groups)
            self._mdf.append(self._library.Signal(records[:0], seconds[:0], name=_GROUPS[kind][0], source=source))
        if len(records):
            self._mdf.extend(self._groups[kind], [(seconds, None), (records, None)])

    def _finish(self, end: int | None) -> None:
        with self._mdf:
            self._add(Kind.DATA, np.zeros(0), self._records(Kind.DATA, Batch.zeros(), np.zeros(0)))
            self._mdf.header.start_time = self._date()
            self._mdf.save(self._file, compression=_TRANSPOSED_AND_DEFLATED)
        self._file.seek(_PROGRAM_AT)
        self._file.write(MDF_PROGRAM)
