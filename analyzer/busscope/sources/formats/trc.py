"""PEAK-System traces, after "PEAK CAN TRC File Format", versions 1.0 to 2.1."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from busscope.batch import Array, Flag, Kind
from busscope.sources.reader import Log
from busscope.sources.text import dates, fields
from busscope.sources.text.array_scan import Recipe
from busscope.sources.text.decoding import excerpt, nanoseconds
from busscope.sources.text.fields import DIRECTIONS, Memo, Shape, hex_bytes, number
from busscope.sources.text.linewise import TIME_LIMIT, in_range
from busscope.sources.text.tabular import PADDING, TableReader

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
_TYPES = {
    "dt": 0,
    "rr": 0,
    "fd": Flag.FD,
    "fb": Flag.FD | Flag.BRS,
    "fe": Flag.FD | Flag.ESI,
    "bi": Flag.FD | Flag.BRS | Flag.ESI,
    **DIRECTIONS,
}
_KEYWORD = re.compile(r'"?;\s*\$(FILEVERSION|STARTTIME|COLUMNS)\s*=\s*([^;"]*)', re.IGNORECASE)
_START = re.compile(r";\s*Start time:\s*(.*?:\d\d(?:[.,]\d{3})?)(?:\.(\d{1,3}))?\s*$", re.IGNORECASE)
_BUS_ROW = re.compile(r";\s*(\d{1,2})\s+\S")
_VERSION_1_ROW = re.compile(
    r"\s*\d+\)\s+\d+(?:[.,]\d+)?\s+(\d+\s+)?(?:(rx|tx|warng|error)\s+)?[0-9a-f]{4,8}\s+(-\s+)?\d\b", re.IGNORECASE
)
_OLE_EPOCH = datetime(1899, 12, 30)

_OVERRUNS = 0x02 | 0x40
_STATES = {0x10: "bus_off", 0x40000: "error_passive", 0x04 | 0x08: "error_warning"}
_VIOLATIONS = 0x07  # bit, form and stuff errors, which SocketCAN numbers alike
_PROTOCOL, _NO_ACK, _COUNTERS, _SENDING, _ACK_SLOT = 0x08, 0x20, 0x200, 0x80, 0x19


class TrcReader(TableReader):
    name = "trc"
    title = "PEAK-System trace (PCAN-View, PCAN-Explorer)"

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._start = 0
        self._exact_start = False
        self._off: set[str] = set()
        self._shapes: Memo[tuple[str, int], Shape | None] = Memo(self._shape)
        self._use(_COLUMNS[_version_by_rows(log.lines) or "1.1"])
        if any("PLIN-Net" in line or "Checksum Type" in line for line in log.lines[:60]):
            log.refuse("it is a PEAK LIN trace, and LIN is not supported")

    @classmethod
    def recognise(cls, log: Log) -> float:
        if any(_KEYWORD.match(line.lstrip(PADDING)) for line in log.lines[:40]):
            return 1
        if any("Columns description" in line for line in log.lines[:40] if line.startswith(";")):
            return 1
        return 0.9 if _version_by_rows(log.lines) else 0

    def parse(self, line: str, cut: bool) -> None:
        if not cut and (row := self._data_frame(line)):
            stamp, data, (bus, can_id, flags, kind, dlc, _) = row
            self.frames.add(self._time(stamp), self.channels[bus], can_id, data, flags, kind, dlc)
        elif line.startswith((";", '";')):
            if cut:
                raise ValueError("the header is cut short")
            self._comment(line)
        else:
            self._record(line, cut)

    def shape_of(self, line: str) -> Shape | None:
        row = self._data_frame(line)
        return row[2] if row else None

    def times_of(self, stamps: Array) -> Array | None:
        return stamps + self._start if int(stamps.max()) + self._start < TIME_LIMIT else None

    def _data_frame(self, line: str) -> tuple[str, bytes, Shape] | None:
        """The time, bytes and shape of a whole data frame; None for any other line."""
        if not (match := self._row(line)):
            return None
        try:
            data = bytes.fromhex(match[3])
            shape = self._shapes[match[2], len(data)]
        except ValueError:
            return None
        return (match[1], data, shape) if shape else None

    def _use(self, columns: str) -> None:
        self._columns = columns
        self._lead = columns.index("O") + 1
        self._middle = columns[self._lead : -1]
        counter = r"\d+\)?\s+" if self._lead == 2 else ""
        self._row = re.compile(rf"{counter}([^\s;]+)((?:\s+\S{{1,8}}){{{len(self._middle)}}})(?!\S)(.*)").match
        self._shapes.clear()
        last = len(columns) - 1
        self.follow(Recipe(self._lead - 1, 6, tuple(range(self._lead, last)), last, counter=self._lead == 2))

    def _time(self, stamp: str) -> int:
        return in_range(self._start + nanoseconds(stamp, 6))

    def _comment(self, line: str) -> None:
        if match := _KEYWORD.match(line):
            self._keyword(match[1].upper(), match[2].strip())
        elif match := _START.match(line):
            if not self._exact_start:
                self._start_from_comment(match[1], match[2] or "")
        elif not self.channels and (rate := fields.bitrate(line[:300])):
            row = _BUS_ROW.match(line)
            self.bitrates[str(int(row[1])) if row else "1"] = rate

    def _start_from_comment(self, text: str, microseconds: str) -> None:
        try:
            self._start = self.log.local_time(dates.parse(text)) + int(microseconds.ljust(3, "0")) * 1000
        except ValueError as error:
            self.log.note(f"{error}; its times count from zero")

    def _keyword(self, key: str, value: str) -> None:
        if key == "FILEVERSION":
            version = value.replace(",", ".").strip(".")
            if version in _COLUMNS:
                self._use(_COLUMNS[version])
            else:
                self.log.note(f"TRC version {excerpt(value)} is not known; it is read by its columns")
        elif key == "COLUMNS":
            columns = "".join(re.findall("[A-Za-z]", value))
            if columns.islower() or columns.isupper():  # the case tells the direction from the data
                columns = columns.upper().replace("D", "d", columns.upper().count("D") - 1)
            if not re.fullmatch(r"N?O(?=.*T)(?=.*I)(?=.*[lL])[A-Za-z]{3,16}D", columns):
                raise ValueError(f"the columns {excerpt(value)} lack a time, type, id, length or data")
            self._use(columns)
        else:
            # Days since 1899, in the recording computer's local time.
            days = nanoseconds(value, 12)
            if days >= 25_569 * 10**12:
                if days >= 78_000 * 10**12:
                    raise ValueError(f"the start time {excerpt(value)} is out of range")
                microseconds = (days * 864 + 5000) // 10_000
                self._start = self.log.local_time(_OLE_EPOCH + timedelta(microseconds=microseconds))
                self._exact_start = True

    def _shape(self, key: tuple[str, int]) -> Shape | None:
        """The data frame that the middle columns describe; None for any other record."""
        cells = dict(zip(self._middle, key[0].lower().split(), strict=True))
        if cells.get("T", "dt") not in _TYPES or cells.get("T") == "rr":
            return None
        return _frame(cells, False, key[1])

    def _record(self, line: str, cut: bool) -> None:
        """Any line but a whole data frame."""
        tokens = line.lower().split(maxsplit=2000)
        cells = dict(zip(self._columns[:-1], tokens, strict=False))
        if len(tokens) <= self._lead or not cells.get("N", "0").removesuffix(")").isdigit():
            raise ValueError(f"{excerpt(line)} is not a trace line")
        time, kind = self._time(cells["O"]), cells.get("T", "dt")
        rest = tokens[len(self._columns) - 1 :]
        if kind == "ev":  # a remark by the user
            return
        if kind in ("st", "ec", "er"):
            # Version 2.0 leaves the id and length blank, so the bytes are counted from the end.
            size = {"st": 4, "ec": 2, "er": 5}[kind]
            data = _exactly(tokens[-size:], size)
            if len(tokens) - size not in (len(cells), len(cells) - 2, self._lead + 2) or (cut and len(rest) != size):
                raise ValueError(f"{excerpt(line)} is not a whole {kind.upper()} record")
            if kind == "st":
                self._status(time, _bus(cells), data)
            else:
                self._error(time, _bus(cells), data if kind == "er" else bytes(3) + data)
        elif len(cells) < len(self._columns) - 1:
            raise ValueError(f"{excerpt(line)} has too few columns")
        elif cells["I"] == "ffffffff":
            self._status(time, _bus(cells), _exactly(rest[:4], 4))
        elif kind == "error" or rest[:1] == ["error"]:
            what = bytes([min(number(cells["I"], "an error type", 16), 255)])
            self._error(time, _bus(cells), what + _exactly(rest[kind != "error" :][:4], 4))
        elif kind in _TYPES:
            remote = kind == "rr" or rest == ["rtr"]
            data = b"" if remote else hex_bytes(" ".join(rest))
            shape = _frame(cells, remote, len(data))
            bus, can_id, flags, frame_kind, dlc, _ = fields.whole(shape) if cut else shape
            if cut and not rest and self._may_go_on(tokens[-1]):
                raise ValueError("the length may be cut short")
            self.frames.add(time, self.channels[bus], can_id, data, flags, frame_kind, dlc)
        else:
            raise ValueError(f"records of type {excerpt(kind.upper())} are not supported")

    def _may_go_on(self, length: str) -> bool:
        """Whether a last line's length could be the start of another, as `0` is of the `08` that some tools write."""
        earlier = [match[2].split()[-1] for line in self.log.lines[:200] if (match := self._row(line.strip()))]
        return length == "0" and (len(earlier) < 2 or any(len(text) > 1 and text[0] == "0" for text in earlier))

    def _status(self, time: int, bus: str, data: bytes) -> None:
        """The status word of the PCAN driver."""
        status = int.from_bytes(data)
        state = next((state for bits, state in _STATES.items() if status & bits), None)
        if status & _OVERRUNS:
            summary = f"Frames were lost on channel {bus} while recording: the adapter's receive buffer overran"
            self.notice("frames_dropped", bus, time, summary)
        if state or not status:
            self._chip_status(time, bus, state or "error_active")

    def _error(self, time: int, bus: str, data: bytes) -> None:
        """An error's type, direction, place in the frame and both counters. With no type, only the counters moved."""
        what, receiving, place, rx, tx = data
        if what:
            classes, violation = _PROTOCOL, what & _VIOLATIONS | (0 if receiving else _SENDING)
            if violation == _SENDING and place == _ACK_SLOT:
                classes, violation, place = _NO_ACK, 0, 0
            details = bytes([0, 0, violation, place & 0x1F, 0, 0, tx, rx])
            self.frames.add(time, self.channels[bus], classes | fields.BUS_ERROR | _COUNTERS, details, 0, Kind.ERROR)
        elif bus not in self._off or not (rx or tx):  # the counters mean nothing during bus-off
            worst = max(rx, tx)
            state = "error_passive" if worst >= 128 else "error_warning" if worst >= 96 else "error_active"
            self._chip_status(time, bus, state, rx_errors=rx, tx_errors=tx)

    def _chip_status(self, time: int, bus: str, state: str, **counters: int) -> None:
        (self._off.add if state == "bus_off" else self._off.discard)(bus)
        self.notice("chip_status", bus, time, "", state=state, **counters)


def _bus(cells: dict[str, str]) -> str:
    return str(number(cells.get("B", "1"), "a bus number"))


def _frame(cells: dict[str, str], remote: bool, length: int) -> Shape:
    flags = _TYPES[cells.get("T", "dt")]
    if "d" in cells:
        if cells["d"] not in DIRECTIONS:
            raise ValueError(f"{excerpt(cells['d'])} is not a direction")
        flags |= DIRECTIONS[cells["d"]]
    if len(cells["I"]) > 4:
        flags |= Flag.EXTENDED
    stated = number(cells.get("l") or cells["L"], "a length")
    if length > 8 and cells.get("R", "-") != "-":
        raise ValueError(f"a J1939 message of {length} bytes was logged whole, not as its frames")
    return fields.shape(_bus(cells), number(cells["I"], "an id", 16), flags, remote, stated, length)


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
    return max(sorted(set(versions)), key=versions.count) if versions and 2 * len(versions) >= len(rows) else None
