"""Records of CAN events into frames (ASAM MDF bus logging, CAN bus events)."""

from __future__ import annotations

import math
import re

import numpy as np

from busscope.batch import Array, Batch, Flag, Kind
from busscope.sources import bus_errors
from busscope.sources.binary import LENGTH_OF_DLC, flag, gather, payload_width
from busscope.sources.builder import DLC_OF_LENGTH, ID_MASK
from busscope.sources.formats.mf4.blocks import ChannelGroup, Field, File
from busscope.sources.formats.mf4.data import Values, Window

_KINDS = {"Data": Kind.DATA, "Remote": Kind.REMOTE, "Error": Kind.ERROR, "Overload": Kind.OVERLOAD}
EVENT = re.compile(r"(?:^|\.)CAN_(Data|Remote|Error|Overload)Frame(?:\.|$)")
OTHER_BUS = re.compile(r"(?:^|\.)(LIN|FLX|ETH|MOST)_(?:Frame|Message|[A-Z][a-z]+(?:Error|Header|Up|Dom|Cycle|Symbol))")
_MAX_SECONDS = 4e9


def nanoseconds(seconds: Array) -> tuple[Array, Array]:
    """The times, and which of them can be times at all."""
    with np.errstate(all="ignore"):
        # Whole seconds apart, as some writers count from the epoch, where a float of nanoseconds is too coarse.
        whole = np.floor(seconds)
        time = whole.astype(np.int64) * 10**9 + np.rint((seconds - whole) * 1e9).astype(np.int64)
        return time, np.abs(seconds) < _MAX_SECONDS


class Events:
    """The records of one channel group that holds CAN frames."""

    def __init__(self, group: ChannelGroup, kind: int, origin: int, file: File) -> None:
        self.group = group
        self.kind = kind
        self._origin = origin
        self._out = file.out
        # The frame's own fields come last, to win over any decoded signal in the group that is also called ID or DLC.
        fields = sorted(group.fields, key=lambda field: bool(EVENT.search(field.name)))
        self._fields = {field.name.rpartition(".")[2]: field for field in fields if field.end <= group.size}
        self._master = next((field for field in group.fields if field.master and field.end <= group.size), None)
        self._count = 0
        self._latest = np.iinfo(np.int64).min
        self.payload: Field | None = self._fields.get("DataBytes")
        self._window = Window(file, self.payload.values) if self.payload and self.payload.variable else None

    @classmethod
    def of(cls, group: ChannelGroup, origin: int, file: File) -> Events | None:
        """None for a group of anything else, such as LIN frames or decoded signals."""
        found = next(filter(None, (EVENT.search(field.name) for field in group.fields)), None)
        if not found:
            return None
        events = cls(group, _KINDS[found[1]], origin, file)
        needed = {Kind.DATA: {"ID", "DataBytes"}, Kind.REMOTE: {"ID"}}.get(events.kind, set())
        if events._master and needed <= events._fields.keys():
            return events
        file.unreadable(group.address, f"a group of CAN_{found[1]}Frame lacks its time, id or data bytes")
        return None

    def times(self, records: Array) -> tuple[Array, Array]:
        """Nanoseconds since the start of the measurement, and which of them can be times at all."""
        assert self._master
        raw = self._master.raw(records, self._count)
        offset, factor = self._master.scale
        with np.errstate(all="ignore"):
            seconds = raw.astype(np.float64) * factor + offset
            valid = np.abs(seconds) < _MAX_SECONDS
            tick = factor * 1e9
            if raw.dtype.kind != "f" and 0.5 < tick < 1e18 and math.isclose(tick, round(tick)) and abs(offset) < 1e9:
                return raw.astype(np.int64) * round(tick) + round(offset * 1e9), valid
        return nanoseconds(seconds)

    def order(self, time: Array) -> Array:
        """What to merge the next frames by: their times, made to rise so that the group keeps its own order."""
        keys = np.maximum.accumulate(np.maximum(time, self._latest))
        self._latest = keys[-1] if len(keys) else self._latest
        return keys

    def frames(self, records: Array, values: Values | None = None) -> tuple[Batch, Array]:
        """The frames, and which of the records gave one. `values` are their payloads, if those lay between them."""
        time, valid = self.times(records)
        # A lost stretch of a disk reads as zeros, which would pass for empty frames of id 0.
        suspects = np.flatnonzero(time == 0)
        valid[suspects] &= records[suspects].any(axis=1) | (suspects + self._count == 0)
        get = {name: self._get(name, records) for name in ("ID", "IDE", "EDL", "BRS", "ESI", "Dir", "BusChannel")}
        valid &= ((get["IDE"] | get["EDL"] | get["BRS"] | get["ESI"]) <= 1) & (get["BusChannel"] < 256)
        ids = get["ID"].astype(np.uint32)
        if self.kind in (Kind.DATA, Kind.REMOTE):
            dlc, length, data, sound = self._contents(records, values, get["EDL"])
            valid &= sound
            flags = flag(get["IDE"] | (ids > 0x7FF), Flag.EXTENDED) | flag(get["EDL"] | (length > 8), Flag.FD)
            flags |= flag(get["BRS"], Flag.BRS) | flag(get["ESI"], Flag.ESI)
            if "Dir" in self._fields:
                flags |= flag(get["Dir"], Flag.TX) | flag(get["Dir"] == 0, Flag.RX)
        else:
            ids, data = self._errors(records, ids)
            dlc = length = np.full(len(records), 8 * (self.kind == Kind.ERROR))
            flags = np.zeros(len(records), np.uint8)
        self._count += len(records)
        rows = slice(None) if valid.all() else valid
        if "BusChannel" in self._fields:
            channel = self._out.numbered(get["BusChannel"][rows])
        else:
            channel = np.full(len(records), self._out.channel(self.group.name or "1"))[rows]
        columns = {"time": time + self._origin, "id": ids & ID_MASK, "flags": flags, "dlc": dlc, "length": length}
        kept = {name: cells[rows] for name, cells in columns.items()}
        return self._out.batch(data[rows], channel=channel, kind=np.full(len(channel), self.kind), **kept), valid

    def _get(self, name: str, records: Array) -> Array:
        field = self._fields.get(name)
        return field.integers(records, self._count) if field else np.zeros(len(records), np.uint8)

    def _contents(self, records: Array, values: Values | None, fd: Array) -> tuple[Array, Array, Array, Array]:
        """DLC, length and data, and which records are sound in those."""
        stated = self._get("DLC", records)
        # Some writers give the number of bytes for a DLC.
        dlc = stated if stated.max(initial=0) < 16 else np.where(stated < 16, stated, _dlc(stated))
        if self.kind == Kind.REMOTE or not self.payload:
            dlc = dlc if "DLC" in self._fields else _dlc(self._get("DataLength", records))
            return dlc, np.zeros(len(records), np.uint8), records[:, :0], stated <= 64
        if self._window and not values:
            values = self._window.values(self.payload.raw(records, 0).astype(np.int64))
        room = values.lengths() if values else np.full(len(records), min(self.payload.bits // 8, 64), np.uint8)
        if "DataLength" in self._fields:
            length = self._get("DataLength", records)
        elif values or "DLC" not in self._fields:
            length = room
        else:
            length = np.minimum(LENGTH_OF_DLC[dlc], np.where(fd, 64, 8) if "EDL" in self._fields else room)
        sound = (length <= room) & (room >= 0) & (length <= 64) & (stated <= 64)
        length = length * sound
        if (small := LENGTH_OF_DLC.take(dlc) < length).any() or (length > 8).any():
            dlc = np.where(small | (length > 8), _dlc(length), dlc)
        width = payload_width(length)
        if values:
            return dlc, length, gather(values.buffer, values.starts.clip(0) + 4, width), sound
        return dlc, length, records[:, self.payload.offset : min(self.payload.offset + width, self.payload.end)], sound

    def _errors(self, records: Array, ids: Array) -> tuple[Array, Array]:
        if self.kind == Kind.OVERLOAD:
            return np.zeros_like(ids), records[:, :0]
        classes, details = bus_errors.from_error_type(self._get("ErrorType", records))
        payload = self.payload
        if "ErrorType" not in self._fields and payload and not payload.variable and payload.bits >= 64:
            data = records[:, payload.offset : payload.offset + 8]
            native = bus_errors.already_encoded(ids, data) & (self._get("DataLength", records) == 8)
            classes[native], details[native] = ids[native], data[native]
        return classes, details


def _dlc(length: Array) -> Array:
    return DLC_OF_LENGTH.take(length, mode="clip")
