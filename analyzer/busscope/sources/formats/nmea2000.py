"""The text forms of NMEA 2000 tools and gateways: canboat, Actisense and Yacht Devices.

A line that holds a whole message is cut into the frames that carried it on the bus.
"""

from __future__ import annotations

import re
from collections import Counter
from datetime import datetime
from typing import ClassVar

from busscope.batch import Flag
from busscope.sources.reader import Log
from busscope.sources.text import fields
from busscope.sources.text.clock import DAY
from busscope.sources.text.decoding import excerpt
from busscope.sources.text.reader import TextReader
from busscope.words import MS

SHORT_FAST = {
    *(126998, 127498, 127503, 127504, 127507, 127509, 127510, 127511, 127512, 127513, 127514, 129540, 129796, 129797),
    *(129802, 129805, 130064, 130065, 130069, 130071, 130072, 130562, 130564, 130565, 130566, 130573, 130574, 130580),
    *(130581, 130583, 130584),
}
"""The groups from 126976 to 130815 that go as fast packets even where they would fit one frame."""
_MOST_FAST, _MOST_ISO = 223, 1785
_GATEWAY = 0x40000
"""Numbers from here on are a gateway's reports on itself."""
_ANNOUNCEMENT, _PACKET, _BAM, _ALL = 0xEC00, 0xEB00, 32, 255


class _Nmea2000Reader(TextReader):
    _line: ClassVar[re.Pattern[str]]

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._clock.period = DAY
        self._sequences: Counter[int] = Counter()

    @classmethod
    def recognise(cls, log: Log) -> float:
        lines = [line for line in map(str.strip, log.lines[:400]) if line and not line.startswith("#")][:40]
        return 0.95 if 2 * sum(bool(cls._line.fullmatch(line)) for line in lines) >= max(len(lines), 1) else 0

    def _match(self, line: str) -> re.Match[str]:
        if not (match := self._line.fullmatch(line)):
            raise ValueError(f"{excerpt(line)} is not a line of this format")
        return match

    def _frame(self, time: int, priority: int, pgn: int, source: int, destination: int, data: bytes) -> None:
        if priority > 7 or source > 255 or destination > 255:
            raise ValueError("the priority or an address is out of range")
        can_id = priority << 26 | (pgn if pgn & 0xF000 == 0xF000 else pgn & ~0xFF | destination) << 8 | source
        self.frames.add(time, self._channel("can"), can_id, data, Flag.EXTENDED)

    def _message(self, time: int, priority: int, pgn: int, source: int, destination: int, data: bytes) -> None:
        size = len(data)
        always_fast = 0x1ED00 <= pgn < 0x1F000 or pgn >= 0x1FF00 or pgn in SHORT_FAST
        if size <= 8 and not always_fast:
            self._frame(time, priority, pgn, source, destination, data)
            return
        if size > _MOST_ISO:
            raise ValueError(f"no NMEA 2000 message has {size} bytes")
        self.log.note(
            "its lines hold whole messages; the frames that carried them are rebuilt, with the message's time"
        )
        if pgn >= 0x1ED00 and size <= _MOST_FAST:
            self._sequences[pgn << 8 | source] += 1
            first, data = self._sequences[pgn << 8 | source] % 8 << 5, bytes([size]) + data
        else:
            head = bytes([_BAM, size & 0xFF, size >> 8, (size + 6) // 7, 0xFF])
            self._frame(time, 7, _ANNOUNCEMENT, source, _ALL, head + pgn.to_bytes(3, "little"))
            first, priority, pgn, destination = 1, 7, _PACKET, _ALL
        for number, at in enumerate(range(0, len(data), 7), first):
            self._frame(time, priority, pgn, source, destination, bytes([number]) + data[at : at + 7].ljust(7, b"\xff"))


class CanboatReader(_Nmea2000Reader):
    name = "canboat"
    title = "canboat's plain form: time, priority, PGN, source, destination, length and bytes"
    _line = re.compile(
        r"(?:(\d{4}-\d\d-\d\d)[T -])?(\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d:?\d\d)?,"
        r" *([0-7]), *(\d{5,8}), *(\d{1,3}), *(\d{1,3}), *(\d{1,4})((?:, *[0-9a-fA-F]{1,2})*),?\s*(?:#.*)?",
        re.ASCII,
    )

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        # Eight bytes may be a frame or a short message: a file has the one or the other.
        matches = filter(None, (self._line.fullmatch(line.strip()) for line in log.lines))
        self._whole = any(int(match[8]) > 8 and int(match[5]) < _GATEWAY for match in matches)
        self._minute = "", 0

    def parse(self, line: str, cut: bool) -> None:
        if line.startswith("#"):
            self._whole |= line.replace(" ", "") == "#format=FAST"
            return
        date, clock, zone, *numbers, digits = self._match(line).groups()
        priority, pgn, source, destination, size = map(int, numbers)
        cells = digits.split(",")[1:]
        if pgn >= _GATEWAY:
            return
        if len(cells) < size or (cut and len(cells) == size > 0 and len(cells[-1]) < 2):
            raise ValueError(f"the length is {size}, but fewer bytes follow")
        data = bytes([int(cell, 16) for cell in cells[:size]])
        self._whole |= size > 8
        add = self._message if self._whole else self._frame
        add(self._time(date, clock, zone), priority, pgn, source, destination, data)

    def _time(self, date: str | None, clock: str, zone: str | None) -> int:
        if date is None:
            return self._clock.time(fields.clock(clock))
        if (minute := f"{date}T{clock[:5]}{zone or ''}") != self._minute[0]:
            moment = datetime.fromisoformat(minute)
            if not 1900 <= moment.year < 2116:
                raise ValueError(f"the year {moment.year} is out of range")
            self._minute = minute, self.log.local_time(moment)
        return self._minute[1] + fields.clock(f"00:00{clock[5:]}")


class ActisenseReader(_Nmea2000Reader):
    name = "actisense"
    title = "Actisense N2K ASCII: a whole NMEA 2000 message a line"
    _line = re.compile(
        r"A(\d\d)(\d\d)(\d\d)(?:\.(\d{3}))? ([0-9A-F]{2})([0-9A-F]{2})([0-7]) ([0-9A-F]{5}) ((?:[0-9A-F]{2})+)",
        re.ASCII | re.IGNORECASE,
    )

    def parse(self, line: str, cut: bool) -> None:
        if line.startswith("#"):
            return
        if cut:
            raise ValueError("nothing shows that the message is whole")
        match = self._match(line)
        hours, minutes, seconds, ms = (int(part or 0) for part in match.groups()[:4])
        source, destination, priority, pgn = (int(part, 16) for part in match.groups()[4:8])
        if pgn < _GATEWAY:
            time = self._clock.time((((hours * 60 + minutes) * 60 + seconds) * 1000 + ms) * MS)
            self._message(time, priority, pgn, source, destination, bytes.fromhex(match[9]))


class YachtDevicesReader(_Nmea2000Reader):
    name = "yacht-devices"
    title = "Yacht Devices RAW and Actisense RAW ASCII: time of day, R or T, id and bytes"
    _line = re.compile(r"(\d\d:\d\d:\d\d\.\d+) ([RT]) ([0-9A-F]{8})((?: [0-9A-F]{2}){0,8})", re.ASCII | re.IGNORECASE)

    def parse(self, line: str, cut: bool) -> None:
        if line.startswith("#"):
            return
        clock, direction, can_id, digits = self._match(line).groups()
        data, flags = bytes.fromhex(digits), Flag.EXTENDED | (Flag.RX if direction in "Rr" else Flag.TX)
        if cut and len(data) < 8:
            raise ValueError("nothing shows that the frame is whole")
        self.frames.add(self._clock.time(fields.clock(clock)), self._channel("can"), int(can_id, 16), data, flags)
