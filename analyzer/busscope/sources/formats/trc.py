"""PEAK-System traces, after "PEAK CAN TRC File Format", versions 1.0 to 2.1."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from typing import Any

from busscope.batch import Kind
from busscope.sources import bus_errors
from busscope.sources.reader import Log
from busscope.sources.text import dates, fields
from busscope.sources.text.columns import ColumnReader
from busscope.sources.text.decoding import BLANKS, excerpt, nanoseconds
from busscope.sources.text.fields import Shape, hex_bytes, number
from busscope.sources.text.layout import Layout

# Version 2 names its columns: Number, time Offset, Type, Bus, Id, direction, Reserved, length or Length code, Data.
# Version 1 has fixed ones, and its type column holds the direction.
_COLUMNS = {
    "1.0": "NOILD",
    "1.1": "NOTILD",
    "1.2": "NOBTILD",
    "1.3": "NOBTIRLD",
    "2.0": "NOTIdlD",
    "2.1": "NOTBIdRLD",
}
_ROLES = {"N": "counter", "O": "time_ms", "T": "type", "B": "channel", "I": "id", "d": "direction", "R": "reserved"}
_ROLES |= {"l": "dlc", "L": "dlc", "D": "data"}
_KEYWORD = re.compile(r'"?;\s*\$(FILEVERSION|STARTTIME|COLUMNS)\s*=\s*([^;"]*)', re.IGNORECASE)
_START = re.compile(r";\s*Start time:\s*(.*?:\d\d(?:[.,]\d{3})?)(?:\.(\d{1,3}))?\s*$", re.IGNORECASE)
_BUS_ROW = re.compile(r";\s*(\d{1,2})\s+\S")
_VERSION_1_ROW = re.compile(
    r"\s*\d+\)\s+\d+(?:[.,]\d+)?\s+(\d+\s+)?(?:(rx|tx|warng|error)\s+)?[0-9a-f]{4,8}\s+(-\s+)?\d\b", re.IGNORECASE
)
_VERSION_2_ROW = re.compile(
    r"\s*\d+\s+\d+[.,]\d+\s+(?:dt|fd|fb|rr)\s+(\d+\s+)?[0-9a-f]{4,8}\s+[rt]x\s+(-\s+)?\d\d?\b", re.IGNORECASE
)
_OLE_EPOCH = datetime(1899, 12, 30)

_OVERRUNS = 0x02 | 0x40
_STATES = {0x10: "bus_off", 0x40000: "error_passive", 0x04 | 0x08: "error_warning"}


class TrcReader(ColumnReader):
    name = "trc"
    title = "PEAK-System trace (PCAN-View, PCAN-Explorer)"
    types = {"dt": "", "rr": "remote", "fd": "fd", "fb": "fd brs", "fe": "fd esi", "bi": "fd brs esi"}
    types |= {"rx": "rx", "tx": "tx"}
    _pads = False

    def __init__(self, log: Log) -> None:
        super().__init__(log, _layout(_COLUMNS[_version_by_rows(log.lines) or "1.1"]))
        self._exact_start = False
        self._off: set[str] = set()
        if any("PLIN-Net" in line or "Checksum Type" in line for line in log.lines[:60]):
            log.refuse("it is a PEAK LIN trace, and LIN is not supported")

    @classmethod
    def recognise(cls, log: Log) -> float:
        if any(_KEYWORD.match(line.lstrip(BLANKS)) for line in log.lines[:40]):
            return 1
        if any("Columns description" in line for line in log.lines[:40] if line.startswith(";")):
            return 1
        return 0.9 if _version_by_rows(log.lines) else 0

    def parse(self, line: str, cut: bool) -> None:
        if line.startswith((";", '";')):
            if cut:
                raise ValueError("the header is cut short")
            return self._comment(line)
        try:
            self._row(line, cut)
        except ValueError:
            if not self._record(line, cut):
                raise

    def _bytes(self, text: str) -> bytes:
        return hex_bytes(text)

    def _stamp(self, text: str) -> int:
        return nanoseconds(text, 6)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        if length > 8 and cells.get("reserved", "-") != "-":
            raise ValueError(f"a J1939 message of {length} bytes was logged whole, not as its frames")
        return super()._shape(cells | {"channel": _bus(cells), "extended": str(len(cells["id"]) > 4)}, length, padded)

    def _is_title(self, line: str) -> bool:
        return not line.lstrip("\"' \t")[:1].isdigit()

    def _comment(self, line: str) -> None:
        if match := _KEYWORD.match(line):
            self._keyword(match[1].upper(), match[2].strip())
        elif match := _START.match(line):
            if not self._exact_start:
                self._start_from_comment(match[1], match[2] or "")
        elif not self._codes and (rate := fields.bitrate(line[:300])):
            row = _BUS_ROW.match(line)
            self._bitrates[str(int(row[1])) if row else "1"] = rate

    def _start_from_comment(self, text: str, microseconds: str) -> None:
        try:
            self._clock.origin = self.log.local_time(dates.parse(text)) + int(microseconds.ljust(3, "0")) * 1000
        except ValueError as error:
            self.log.note(f"{error}; its times count from zero")

    def _keyword(self, key: str, value: str) -> None:
        if key == "FILEVERSION":
            version = value.replace(",", ".").strip(".")
            if version in _COLUMNS:
                self._use(_layout(_COLUMNS[version]))
            else:
                self.log.note(f"TRC version {excerpt(value)} is not known; it is read by its columns")
        elif key == "COLUMNS":
            columns = "".join(re.findall("[A-Za-z]", value))
            if columns.islower() or columns.isupper():  # the case tells the direction from the data
                columns = columns.upper().replace("D", "d", columns.upper().count("D") - 1)
            if not re.fullmatch(r"N?O(?=.*T)(?=.*I)(?=.*[lL])[A-Za-z]{3,16}D", columns):
                raise ValueError(f"the columns {excerpt(value)} lack a time, type, id, length or data")
            self._use(_layout(columns))
        else:
            # Days since 1899, in the recording computer's local time.
            days = nanoseconds(value, 12)
            if days >= 25_569 * 10**12:
                if days >= 78_000 * 10**12:
                    raise ValueError(f"the start time {excerpt(value)} is out of range")
                microseconds = (days * 864 + 5000) // 10_000
                self._clock.origin = self.log.local_time(_OLE_EPOCH + timedelta(microseconds=microseconds))
                self._exact_start = True

    def _record(self, line: str, cut: bool) -> bool:
        """Take a line that is no data or remote frame. False if it is meant as one."""
        tokens, roles = line.lower().split(maxsplit=2000), self._layout.roles[:-1]
        cells, lead = dict(zip(roles, tokens, strict=False)), roles.index("time_ms") + 1
        if len(tokens) <= lead or not cells.get("counter", "0").removesuffix(")").isdigit():
            raise ValueError(f"{excerpt(line)} is not a trace line")
        time, kind = self._clock.time(self._stamp(cells["time_ms"])), cells.get("type", "dt")
        rest = tokens[len(roles) :]
        if kind in ("st", "ec", "er"):
            # Version 2.0 leaves the id and length blank, so the bytes are counted from the end.
            size = {"st": 4, "ec": 2, "er": 5}[kind]
            data = _exactly(tokens[-size:], size)
            if len(tokens) - size not in (len(cells), len(cells) - 2, lead + 2) or (cut and len(rest) != size):
                raise ValueError(f"{excerpt(line)} is not a whole {kind.upper()} record")
            if kind == "st":
                self._status(time, _bus(cells), data)
            else:
                self._error(time, _bus(cells), data if kind == "er" else bytes(3) + data)
        elif kind == "ev":  # a remark by the user
            self._pass_over(line)
        elif len(cells) < len(roles):
            raise ValueError(f"{excerpt(line)} has too few columns")
        elif cells["id"] == "ffffffff":
            self._status(time, _bus(cells), _exactly(rest[:4], 4))
        elif kind == "error" or rest[:1] == ["error"]:
            what = bytes([min(number(cells["id"], "an error type", 16), 255)])
            self._error(time, _bus(cells), what + _exactly(rest[kind != "error" :][:4], 4))
        elif kind not in self.types:
            raise ValueError(f"records of type {excerpt(kind.upper())} are not supported")
        else:
            return False
        return True

    def _status(self, time: int, bus: str, data: bytes) -> None:
        """The status word of the PCAN driver."""
        status = int.from_bytes(data)
        state = next((state for bits, state in _STATES.items() if status & bits), None)
        if status & _OVERRUNS:
            summary = f"Frames were lost on channel {bus} while recording: the adapter's receive buffer overran"
            self._channel(bus)
            self.frames.notice("frames_dropped", summary, channel=bus, time=time)
        if state or not status:
            self._chip_status(time, bus, state or "error_active")

    def _error(self, time: int, bus: str, data: bytes) -> None:
        """An error's type, direction, place in the frame and both counters. With no type, only the counters moved."""
        what, _, _, rx, tx = data
        if what:
            self.frames.add(time, self._channel(bus), *bus_errors.from_peak(*data), 0, Kind.ERROR)
        elif bus not in self._off or not (rx or tx):  # the counters mean nothing during bus-off
            worst = max(rx, tx)
            state = "error_passive" if worst >= 128 else "error_warning" if worst >= 96 else "error_active"
            self._chip_status(time, bus, state, rx_errors=rx, tx_errors=tx)

    def _chip_status(self, time: int, bus: str, state: str, **counters: Any) -> None:
        (self._off.add if state == "bus_off" else self._off.discard)(bus)
        self._channel(bus)
        self.frames.notice("chip_status", channel=bus, time=time, state=state, **counters)


def _bus(cells: dict[str, str]) -> str:
    return str(number(cells.get("channel", "1"), "a bus number"))


def _layout(letters: str) -> Layout:
    return Layout(tuple(_ROLES.get(letter, "_") for letter in letters), None)


def _exactly(tokens: list[str], size: int) -> bytes:
    data = hex_bytes(" ".join(tokens))
    if len(data) != size:
        raise ValueError(f"the record needs {size} bytes, not {len(data)}")
    return data


def _version_by_rows(lines: list[str]) -> str | None:
    """For version 1.0, which does not name itself, and for rows copied without their header."""
    rows = [line for line in lines[:200] if line.strip() and not line.lstrip().startswith(";")]
    versions = []
    for match in filter(None, map(_VERSION_1_ROW.match, rows)):
        bus, kind, reserved = match.groups()
        versions.append("1.3" if reserved else "1.0" if not kind else "1.2" if bus else "1.1")
    versions += ["2.1" if match[1] else "2.0" for match in map(_VERSION_2_ROW.match, rows) if match]
    return max(sorted(set(versions)), key=versions.count) if versions and 2 * len(versions) >= len(rows) else None
