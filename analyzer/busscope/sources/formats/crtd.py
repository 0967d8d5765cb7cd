"""The CRTD format of OVMS, also written by GVRET and SavvyCAN (docs.openvehicles.com, "CRTD CAN Log Format")."""

from __future__ import annotations

import re

from busscope.sources.reader import Log
from busscope.sources.text.fields import Shape
from busscope.sources.text.tools import ToolReader

_COMMENT = re.compile(r"\d+[.,]\d+\s+\d?C[A-Z]{2}\b", re.IGNORECASE)


class CrtdReader(ToolReader):
    name = "crtd"
    title = "CRTD log of OVMS and GVRET"
    header = r"\d+[.,]\d+\s+\d?(CXX|[RT](11|29))\s"
    columns = "time,type,id,data"
    types = {"R11": "rx", "R29": "rx extended", "T11": "tx", "T29": "tx extended"}

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._wide_is_extended = False

    def parse(self, line: str, cut: bool) -> None:
        if not cut and _COMMENT.match(line):
            self._pass_over(line)
        else:
            self._row(line.partition(" #")[0], cut)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        bus, kind = cells["type"][:-3], cells["type"][-3:]
        return super()._shape(cells | {"channel": bus or "1", "type": kind}, length, padded)
