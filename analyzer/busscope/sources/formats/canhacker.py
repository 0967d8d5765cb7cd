"""Traces of CANHacker and of its successor, CARBUS Analyzer. Their times start again every minute."""

from __future__ import annotations

from busscope.sources.reader import Log
from busscope.sources.text.fields import Shape, number
from busscope.sources.text.tools import ToolReader
from busscope.words import SECOND

_EXTENDED, _FD = 0x01, 0x30


class CanHackerReader(ToolReader):
    name = "canhacker"
    title = "CANHacker and CARBUS Analyzer trace"
    _wraps = True

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._clock.period = 60 * SECOND


class _Classic(CanHackerReader):
    header = r"Time\s+ID\s+DLC\s+Data\s+Comment"
    columns = "time,id,dlc,data,..."


class _CarBus(CanHackerReader):
    header = r"@\s*TEXT\s*@\s*\d"
    columns = "time,channel,type,id,dlc,data,..."

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        bits = number(cells.pop("type"), "a set of flags", 16)
        return super()._shape(cells | {"extended": str(bits & _EXTENDED), "fd": str(bool(bits & _FD))}, length, padded)
