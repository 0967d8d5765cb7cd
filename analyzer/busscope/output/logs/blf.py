"""Vector BLF: a header, then containers that each hold whole objects. Its dates are written in UTC."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path

from busscope.batch import Batch, Flag, Kind, Notice
from busscope.output.logs.base import NumberedLog, rows
from busscope.output.ours import RECORDING_MARK

_FILE = struct.Struct("<4sI8BQQI4x8H8H72x")
_OBJECT = struct.Struct("<4sHHIII4xQ")
_PACKING = struct.Struct("<4sHHIIH6xI4x")
_CLASSIC = struct.Struct("<HBBI8s")
_FD = struct.Struct("<HBBI5xBB5x64s")
_ERROR = struct.Struct("<H8xB5xI4x8s")
_MESSAGE, _OVERLOAD, _CONTAINER, _DRIVER_ERROR, _TEXT, _ERROR_EXT, _FD_MESSAGE = 1, 3, 10, 31, 65, 73, 100
_NANOSECONDS, _STORED, _ZLIB = 2, 0, 2
_CONTAINER_SIZE = 128 << 10


class Blf(NumberedLog):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._buffer = bytearray()
        self._objects = self._last = 0
        self._unpacked = _FILE.size
        self._write(self._header())
        text = RECORDING_MARK.encode().ljust(20, b"\0")
        self._add(_TEXT, 0, struct.pack("<8xI4x", len(text)) + text)
        self._pack(_STORED)

    def _header(self) -> bytes:
        dates = [
            part
            for at in (self._date(), self._date(self._last))
            for part in (at.year, at.month, at.isoweekday() % 7, at.day, *at.timetuple()[3:6], at.microsecond // 1000)
        ]
        versions = (0, 0, 0, 0, 2, 6, 8, 1)  # no known application; the format of binlog 2.6.8.1
        return _FILE.pack(b"LOGG", _FILE.size, *versions, self.size, self._unpacked, self._objects, *dates)

    def _frames(self, batch: Batch) -> None:
        for time, channel, kind, can_id, flags, dlc, data in rows(batch):
            number, ident = self._number(channel), can_id | (flags & Flag.EXTENDED) << 31
            bits = bool(flags & Flag.TX) | (kind == Kind.REMOTE) << 7
            if kind == Kind.ERROR:  # SocketCAN's classes and details, where python-can keeps them
                self._add(_ERROR_EXT, time, _ERROR.pack(number, 8, can_id, data))
            elif kind == Kind.OVERLOAD:
                self._add(_OVERLOAD, time, struct.pack("<H6x", number))
            elif flags & Flag.FD:
                self._add(_FD_MESSAGE, time, _FD.pack(number, bits, dlc, ident, flags >> 1 & 7, len(data), data))
            else:
                self._add(_MESSAGE, time, _CLASSIC.pack(number, bits, dlc, ident, data))

    def notice(self, notice: Notice) -> None:
        counters = [notice.details.get(way) for way in ("tx_errors", "rx_errors")]
        if notice.kind == "chip_status" and notice.time is not None and None not in counters:
            body = struct.pack("<HBB4x", self._number(notice.channel or ""), *(min(n or 0, 255) for n in counters))
            self._add(_DRIVER_ERROR, max(notice.time - self._start(notice.time), 0), body)
        else:
            super().notice(notice)

    def _add(self, kind: int, time: int, body: bytes) -> None:
        self._buffer += (
            _OBJECT.pack(b"LOBJ", _OBJECT.size, 1, _OBJECT.size + len(body), kind, _NANOSECONDS, time) + body
        )
        self._objects += 1
        self._last = time
        if len(self._buffer) >= _CONTAINER_SIZE - 256:
            self._pack()

    def _pack(self, method: int = _ZLIB) -> None:
        if self._buffer:
            data = zlib.compress(self._buffer, 3) if method == _ZLIB else bytes(self._buffer)
            size = _PACKING.size + len(data)
            self._write(
                _PACKING.pack(b"LOBJ", 16, 1, size, _CONTAINER, method, len(self._buffer)) + data + bytes(size % 4)
            )
            self._unpacked += _PACKING.size + len(self._buffer)
            self._buffer.clear()

    def flush(self) -> None:
        self._pack()
        if self._file.seekable():
            self._file.seek(0)
            self._file.write(self._header())
            self._file.seek(self.size)
        super().flush()

    def _finish(self, end: int | None) -> None:
        self.flush()
