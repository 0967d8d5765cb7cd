"""Bus traffic files of Intrepid's Vehicle Spy, which hold every network of the adapter."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

from busscope.batch import Batch
from busscope.sources.reader import Log
from busscope.sources.text import dates
from busscope.sources.text.tools import ToolReader

_NETWORK = re.compile(r"[^,;\t]*[,;\t][^,;\t]*[,;\t]([^,;\t]+)[,;\t]([^,;\t]+)[,;\t](\d{1,9})[,;\t]*")
_START = re.compile(r"ISO8601 Timestamp[,;\t](\d{4}.\d\d.\d\d)T([\d:.]+)", re.IGNORECASE)


class VehicleSpyReader(ToolReader):
    name = "vehicle-spy"
    title = "Vehicle Spy 3 bus traffic CSV"
    header = r"Vehicle Spy \d|Line\W+Abs Time ?\(Sec\)"
    columns = (
        "Abs Time (Sec)=time, Er=error, Tx=direction, Network=channel, Arb ID=id, Remote?=remote, "
        "Remote/EDL-BRS-ESI?=remote, Xtd=extended, B1=data"
    )
    _top_lines = 400

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._others: dict[str, str] = {}
        self._skipped = ""
        for line in log.lines[: self._top_lines]:
            if (match := _NETWORK.fullmatch(line[:300])) and not line[:1].isdigit():
                if not match[2].upper().startswith("CAN"):
                    self._others[match[1]] = match[2]
            elif match := _START.match(line):
                with suppress(ValueError):
                    self._clock.start = log.local_time(dates.parse(f"{match[1]} {match[2]}"))

    def read(self) -> Iterator[Batch]:
        yield from super().read()
        if self._skipped and not self.frames.channels:
            self.log.refuse(f"it holds only {self._skipped} traffic; of Vehicle Spy's files, only CAN is read")

    def _row(self, line: str, cut: bool) -> None:
        network = self._cells(line)[self._layout.find(("channel",)) or 0]
        if network in self._others:
            self._skipped = self._others[network][:40]
            self.log.note(f"its lines for {self._skipped} are passed over; only CAN is read")
        else:
            super()._row(line, cut)

    def _is_title(self, line: str) -> bool:
        return not line[:1].isdigit()
