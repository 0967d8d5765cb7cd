"""Logs of Microchip's CAN BUS Analyzer."""

from __future__ import annotations

from busscope.sources.text.tools import ToolReader


class MicrochipReader(ToolReader):
    name = "microchip"
    title = "Microchip CAN BUS Analyzer log"
    header = r"CAN BUS Analyzer|Microchip Technology"
    columns = "time_ms,direction,id,dlc,data"
