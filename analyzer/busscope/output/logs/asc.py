"""Vector ASC. The format names no time zone; its date is written in UTC, which is how it is read."""

from __future__ import annotations

from functools import lru_cache

from busscope.batch import Batch, Flag, Kind, Notice
from busscope.output.logs.base import NumberedLog, rows, seconds
from busscope.output.ours import RECORDING_MARK
from busscope.sources import bus_errors

_STATES = {
    "error_active": "error active",
    "error_warning": "warning level",
    "error_passive": "error passive",
    "bus_off": "busoff",
}
_CONTROLLER, _BUS_OFF = 0x04, 0x40
_CONTROLLER_STATES = {0x30: "error_passive", 0x0C: "error_warning", 0x40: "error_active"}


@lru_cache(maxsize=1)
def _error_words() -> dict[tuple[int, bytes], str]:
    """The errors, in SocketCAN's encoding, that the words after `ErrorFrame` can tell."""
    words = [*(f" ECC: {code:08b}" for code in range(256)), ""]
    return {bus_errors.from_text(each): each for each in words}


def _state(classes: int, data: bytes) -> str | None:
    if classes & _BUS_OFF:
        return "bus_off"
    bits = data[1] if classes & _CONTROLLER and len(data) > 1 else 0
    return next((state for mask, state in _CONTROLLER_STATES.items() if bits & mask), None)


class Asc(NumberedLog):
    def _date_words(self) -> str:
        weekday, month, day, clock, year = self._date().ctime().split()  # in English whatever the locale
        return f"{weekday} {month} {day:0>2} {clock}.000 {year}"

    def _begin(self) -> None:
        date = self._date_words()
        header = f"date {date}\nbase hex  timestamps absolute\ninternal events logged\n"
        self._lines([header, f"// {RECORDING_MARK}; the date is in UTC\nBegin Triggerblock {date}\n"])
        self._lines(["   0.000000 Start of measurement\n"])

    def _frames(self, batch: Batch) -> None:
        self._lines([self._line(*row) for row in rows(batch)])

    def _line(self, time: int, channel: str, kind: int, can_id: int, flags: int, dlc: int, data: bytes) -> str:
        stamp, number = f"{seconds(time):>11}", self._number(channel)
        if kind == Kind.OVERLOAD:
            return f"{stamp} {number}  OverloadFrame\n"
        if kind == Kind.ERROR:
            words, state = _error_words().get((can_id, data)), _state(can_id, data)
            self._lose("error frames lose details", words is None)
            return f"{stamp} {number}  ErrorFrame{words or ''}\n" + (
                self._status(time, channel, state) if state else ""
            )
        ident = f"{can_id:X}x" if flags & Flag.EXTENDED else f"{can_id:X}"
        way, body = "Tx" if flags & Flag.TX else "Rx", data.hex(" ").upper()
        if flags & Flag.FD:
            switches, bits = f"{flags >> 2 & 1} {flags >> 3 & 1}", 0x1000 | (flags >> 2 & 3) << 13
            rest = f"{switches} {dlc:x} {len(data):>2} {body} 0 0 {bits:X} 0 0 0 0 0"
            return f"{stamp} CANFD {number:>3} {way} {ident:>9}  {rest}\n"
        return f"{stamp} {number}  {ident:<15} {way}   {'r' if kind == Kind.REMOTE else 'd'} {dlc:x} {body}\n"

    def _status(self, elapsed: int, channel: str, state: str, counters: str = "") -> str:
        return f"{seconds(elapsed):>11} CAN {self._number(channel)} Status:chip status {_STATES[state]}{counters}\n"

    def notice(self, notice: Notice) -> None:
        details = notice.details
        if notice.kind == "chip_status" and notice.time is not None and details.get("state") in _STATES:
            counted = "tx_errors" in details and "rx_errors" in details
            counters = f" - TxErr: {details['tx_errors']} RxErr: {details['rx_errors']}" if counted else ""
            elapsed = max(notice.time - self._start(notice.time), 0)
            self._lines([self._status(elapsed, notice.channel or "", details["state"], counters)])
        elif notice.kind == "recording_paused" and self._origin is not None:
            self._lines([f"End TriggerBlock\nBegin Triggerblock {self._date_words()}\n"])
        else:
            super().notice(notice)

    def _finish(self, end: int | None) -> None:
        self._start(end or 0)
        self._lines(["End TriggerBlock\n"])
