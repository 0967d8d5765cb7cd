"""Logs of Microchip's CAN BUS Analyzer."""

from __future__ import annotations

import re

from busscope.sources.reader import Log
from busscope.sources.text.tools import ToolReader

_LIN = re.compile(r"Time Stamp\(sec\)\W+Frame ID\W+Frame Data\W+Baud Rate")


class MicrochipReader(ToolReader):
    name = "microchip"
    title = "Microchip CAN BUS Analyzer log"
    header = r"CAN BUS Analyzer|Microchip Technology"
    columns = "time_ms,direction,id,dlc,data"

    @classmethod
    def recognise(cls, log: Log) -> float:
        if _LIN.match(log.lines[0]):
            log.refuse("it is a log of Microchip's LIN Serial Analyzer, and LIN is not supported")
        return super().recognise(log)
