"""Logs of BUSMASTER, and those that SavvyCAN and others write in its layout."""

from __future__ import annotations

import re
from datetime import datetime

from busscope.sources.reader import Log
from busscope.sources.text import fields
from busscope.sources.text.clock import DAY, Clock, in_range
from busscope.sources.text.columns import ColumnReader
from busscope.sources.text.decoding import excerpt
from busscope.sources.text.fields import Memo, Shape, number
from busscope.sources.text.layout import Layout

_TIME = re.compile(r"(\d{1,6}:\d\d?:\d\d?)[:.,](\d{1,9})(?!\S)", re.ASCII)
_FRAME = re.compile(r"\s*\d+:\d+:\d+:\d+\s+[rt]x\s+\d+\s+\w+\s+[sx]r?\s+\d", re.IGNORECASE)
_START = re.compile(r"start date and time\s+(\d\d?):(\d\d?):(\d{4})\s+(\d\d?):(\d\d?):(\d\d?)(?::(\d{1,3}))?", re.ASCII)
_CHANNEL = re.compile(r"channel (\d{1,3}) - .* - (.*)", re.ASCII)
_PROTOCOL = re.compile(r"\*\*\*PROTOCOL (\w{1,20})", re.IGNORECASE)
_TYPES = {"s": "", "x": "extended", "sr": "remote", "xr": "extended remote"}
_LAYOUTS = {
    "hex": Layout(("time", "direction", "channel", "id", "type", "dlc", "data"), None),
    "dec": Layout(("time", "direction", "channel", "id_dec", "type", "dlc", "data_dec"), None),
}


class BusmasterReader(ColumnReader):
    name = "busmaster"
    title = "BUSMASTER log"
    header = r'"?\*\*\*(BUSMASTER|<Time><Tx/Rx>)'
    types = {**_TYPES, **{f"{word}-fd": f"{says} fd" for word, says in _TYPES.items()}, "err": "error"}
    _pads = False

    def __init__(self, log: Log) -> None:
        super().__init__(log, _LAYOUTS["hex"])
        for match in filter(None, map(_PROTOCOL.match, log.lines[:5])):
            if not "CAN".startswith(match[1].upper()):
                log.refuse(f"it is BUSMASTER's {match[1]} log; only its CAN log holds the frames")
        self._seconds, self._of_day = Memo(fields.clock), True
        self._mode, self._midnight, self._start = "system", 0, 0
        self._set_clock()

    @classmethod
    def recognise(cls, log: Log) -> float:
        lines = [line for line in log.lines[:100] if line.strip()]
        if any(map(cls._is_header, lines)):
            return 1
        return 0.9 if 2 * sum(bool(_FRAME.match(line)) for line in lines) > len(lines) else 0

    def parse(self, line: str, cut: bool) -> None:
        return self._row(line, cut) if _TIME.match(line) else self._setting(line, cut)

    def _stamp(self, text: str) -> int:
        second, fraction = text.rsplit(text.rstrip("0123456789")[-1], 1)
        if len(fraction) < 4 and not self._codes:
            self._bitrates.clear()  # not BUSMASTER's own: SavvyCAN writes milliseconds, and one header for any bus
        return self._seconds[second] + int(fraction.zfill(3).ljust(9, "0"))  # SavvyCAN: ":2" is 2 ms

    def _bytes(self, text: str) -> bytes:
        return fields.hex_bytes(text) if self._coding == "data" else super()._bytes(text)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        cells["channel"] = str(number(cells["channel"], "a channel number"))
        return super()._shape(cells | {"id": "0"} if cells["type"].lower() == "err" else cells, length, padded)

    def _set_clock(self) -> None:
        if self._mode == "system":
            self._clock = Clock(self._midnight, period=DAY, previous=self._start - self._midnight)
        else:
            self._clock = Clock(self._start, relative=self._mode == "relative")

    def _setting(self, line: str, cut: bool) -> None:
        line = line.strip('"')
        if not line.startswith("***") or (cut and not (len(line) > 6 and line.endswith("***"))):
            raise ValueError(f"{excerpt(line)} is not a BUSMASTER line")
        text = " ".join(line[:400].strip("* ").lower().split())
        if text in _LAYOUTS:
            self._use(_LAYOUTS[text])
        elif text in ("system mode", "absolute mode", "relative mode"):
            self._mode = text.split()[0]
            self._set_clock()
        elif match := _START.match(text):
            day, month, year, hour, minute, second, milliseconds = (int(part or 0) for part in match.groups())
            try:
                start = in_range(self.log.local_time(datetime(year, month, day, hour, minute, second)))
            except (ValueError, OverflowError):
                raise ValueError(f"{excerpt(line[23:])} is not a date and time") from None
            if self._codes:
                self.frames.notice("recording_paused")
            self._start = start + milliseconds * 1_000_000
            self._midnight = start - fields.clock(f"{hour}:{minute}:{second}")
            self._set_clock()
        elif match := _CHANNEL.match(text):
            self._bitrates[str(int(match[1]))] = fields.bitrate(match[2])

    def _is_title(self, line: str) -> bool:
        return not line.startswith("***") and not line.lstrip("\"' \t")[:1].isdigit()
