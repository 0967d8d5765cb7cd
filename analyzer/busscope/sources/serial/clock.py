"""The times of a text log, from however its lines write them."""

from __future__ import annotations

from datetime import datetime, timedelta
from itertools import pairwise

from busscope.sources.reader import Log
from busscope.sources.serial.layout import Layout
from busscope.sources.serial.syntax import Stamp
from busscope.sources.text import dates
from busscope.words import SECOND

_MINUTE = 60 * SECOND
_DAY = 86_400 * SECOND


class Clock:
    def __init__(self, log: Log, layout: Layout) -> None:
        self._log = log
        stamps = [row.stamp for row in layout.traffic if row.stamp]
        self._clocks = sum(stamp.is_clock for stamp in stamps) > len(stamps) / 2
        stamps = [stamp for stamp in stamps if stamp.is_clock == self._clocks]
        # Only the first row of a hex dump has a time.
        self.timed = bool(stamps) and len(stamps) >= layout.beginnings / (2 if layout.linewise else 16)
        numbers = [stamp.nanoseconds for stamp in stamps if not stamp.is_clock]
        if sum(later < earlier for earlier, later in pairwise(numbers)) > max(2, len(numbers) / 5):
            self.timed = False
            log.note("the numbers before its messages do not rise, so they are not taken as times")
        self._dated = all(self._day(date, "") for date in {stamp.date for stamp in stamps} if date)
        self._last = 0
        self._minute: tuple[str, str, int] | None = None
        self._base = 0
        if self.timed:
            self.time(stamps[0])

    def time(self, stamp: Stamp | None) -> int:
        """A line with no time has that of the line before."""
        if not stamp or not self.timed or stamp.is_clock != self._clocks:
            return self._last
        if not stamp.is_clock:
            self._last = stamp.nanoseconds
        elif stamp.date and self._dated:
            minute, rest = divmod(stamp.nanoseconds, _MINUTE)
            if self._minute != (stamp.date, stamp.zone, minute):
                if not (day := self._day(stamp.date, stamp.zone)):
                    return self._last
                self._minute = stamp.date, stamp.zone, minute
                self._base = self._log.local_time(day + timedelta(minutes=minute))
            self._last = self._base + rest
        else:
            time = self._last // _DAY * _DAY + stamp.nanoseconds
            self._last = time + _DAY * (
                (self._last - time > _DAY / 2) - (time - self._last > _DAY / 2 and time >= _DAY)
            )
        return self._last

    def _day(self, date: str, zone: str) -> datetime | None:
        try:
            return dates.parse(f"{date} 00:00:00 {zone}")
        except ValueError as error:
            self._log.note(f"its date {date} is not used: {str(error).rpartition(': ')[2]}")
            return None
