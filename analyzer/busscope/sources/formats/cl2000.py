"""Logs of CSS Electronics' CL1000, CL2000 and CL3000."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from busscope.sources.reader import Log
from busscope.sources.text import fields
from busscope.sources.text.decoding import excerpt
from busscope.sources.text.tools import ToolReader

_FORM = "%Y%m%d%H%M%S"
_CYCLES = {3: 1, 5: 60, 7: 3600, 9: 86_400, 11: 30 * 86_400, 13: 365 * 86_400, 17: 0}
"""After how many seconds a time of so many digits recurs."""


class Cl2000Reader(ToolReader):
    name = "cl2000"
    title = "CSS Electronics CL1000, CL2000 and CL3000 log"
    header = r"#\s*Logger type:\s*(CL[123]000|CANLogger)"
    columns = "Timestamp=time, Type?=type, ID=id, Length?=dlc, Data=data"
    types = {"0": "rx", "1": "rx extended", "8": "tx", "9": "tx extended"}
    _latest = datetime(1970, 1, 1)

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._scanner = None
        stated = dict(re.findall(r"(?m)^#\s*([\w -]+):\s*(.*)", "\n".join(log.lines[:30]).lower()))
        self._bitrates[None] = fields.bitrate(f"{stated.get('bit-rate')} bps")
        self._latest = _moment(re.sub(r"\D", "", stated.get("time", ""))) or Cl2000Reader._latest

    def _stamp(self, text: str) -> int:
        """A row has only the last digits of the date and time; the others are those of the row before."""
        digits = re.sub(r"\D", "", text[:40])
        if len(digits) not in _CYCLES:
            raise ValueError(f"{excerpt(text)} is not a time")
        step = timedelta(seconds=_CYCLES[len(digits)] / 2)
        near = (f"{self._latest + n * step:{_FORM}}"[: 17 - len(digits)] + digits[:-3] for n in (0, 1))
        moments = [moment for moment in map(_moment, near) if moment]
        if not moments:
            raise ValueError(f"{excerpt(text)} is not a time")
        self._latest = min(moments, key=lambda moment: abs(moment - self._latest - step / 2))
        return self.log.local_time(self._latest) + int(digits[-3:]) * 1_000_000


def _moment(digits: str) -> datetime | None:
    try:
        moment = datetime(int(digits[:4]), *(int(digits[n : n + 2]) for n in range(4, 14, 2)))  # type: ignore[arg-type]
    except ValueError:
        return None
    return moment if 1970 <= moment.year < 2116 else None
