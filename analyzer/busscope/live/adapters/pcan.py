"""PEAK adapters, through PCAN-Basic."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import can

from busscope.errors import ConfigError
from busscope.live.adapters.base import (
    BUS_OFF,
    ERROR_ACTIVE,
    ERROR_PASSIVE,
    ERROR_WARNING,
    OVERRUN,
    Adapter,
    Overlay,
)
from busscope.words import bit_rate

_OVERRUNS, _WARNINGS, _BUS_OFF, _EMPTY, _PASSIVE = 0x02 | 0x40, 0x04 | 0x08, 0x10, 0x20, 0x40000
_STATES = _WARNINGS | _BUS_OFF | _PASSIVE
_ERROR_FRAME, _STATUS_FRAME = 0x40, 0x80
_PROTOCOL_ERROR_WITH_COUNTERS, _SENDING = 0x288, 0x80
_ROUNDED = {95_238: 95_000, 83_333: 83_000, 47_619: 47_000, 33_333: 33_000}
"""python-can's names for the driver's uneven rates."""
_MOST_SKIPPED = 64


class Pcan(Adapter):
    default_bitrate = 500_000
    details_errors = True
    blind_spot = None

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        if self.bitrate and not config.get("timing") and "nom_brp" not in config:
            try:
                self._set_timing(self.bitrate)
            except ValueError as error:
                raise ConfigError(
                    f"a PCAN adapter cannot run at {bit_rate(self.bitrate)}; check --bitrate, or give the bit timing "
                    "with -O f_clock=... brp, tseg1, tseg2, sjw and nof_samples"
                ) from error

    def _set_timing(self, rate: int) -> None:
        """python-can puts 500 kbit/s in place of any rate outside its table, and takes none for CAN FD."""
        from can.interfaces.pcan.basic import PCAN_BITRATES

        if self.config.get("fd"):
            if fast := self.config.get("data_bitrate"):
                self.config["timing"] = can.BitTimingFd.from_sample_point(80_000_000, rate, 80, fast, 80)
        elif _ROUNDED.get(rate, rate) in PCAN_BITRATES:
            self.config["bitrate"] = _ROUNDED.get(rate, rate)
        else:
            # Its search rounds down, and would miss 666,667 by a third of a bit per second.
            self.config["timing"] = can.BitTiming.from_sample_point(8_000_000, rate - 1, 87.5)

    def _connect(self) -> Any:
        from can.interfaces.pcan.basic import PCAN_BUSOFF_AUTORESET, PCAN_LISTEN_ONLY, PCAN_PARAMETER_ON

        if self.config.get("fd") and not (self.config.get("timing") or "nom_brp" in self.config):
            raise ConfigError("CAN FD needs both rates, as in --bitrate 500000 -O data_bitrate=2000000")
        bus = super()._connect()
        driver = bus.m_objPCANBasic
        if self.config.get("auto_reset", True):  # python-can's own option fails on drivers that lack it
            driver.SetValue(bus.m_PcanHandle, PCAN_BUSOFF_AUTORESET, PCAN_PARAMETER_ON)
        failed, silent = driver.GetValue(bus.m_PcanHandle, PCAN_LISTEN_ONLY)
        if failed or not silent:
            self._not_silent("The driver did not confirm listen-only mode")
        reads = {name: partial(self._read, getattr(driver, name)) for name in ("Read", "ReadFD")}
        bus.m_objPCANBasic = Overlay(driver, **reads)
        return bus

    def _read(self, read: Callable[[Any], Any], handle: Any) -> Any:
        """Take out the statuses, which python-can raises as errors or passes on as data frames."""
        for _ in range(_MOST_SKIPPED):
            result, message, stamp = read(handle)
            if result & (_STATES | _OVERRUNS) and not result & ~(_STATES | _OVERRUNS | _EMPTY):
                self._status(result)
                break
            if result:
                return result, message, stamp
            if message.MSGTYPE & _STATUS_FRAME:
                self._status(int.from_bytes(bytes(message.DATA[:4])))
            elif message.MSGTYPE & _ERROR_FRAME and not message.ID:
                continue  # only an error counter moved
            else:
                return result, message, stamp
        return _EMPTY, None, None

    def _status(self, status: int) -> None:
        if status & _OVERRUNS:
            self._report(OVERRUN)
        if status & _STATES or not status:
            states = ((_BUS_OFF, BUS_OFF), (_PASSIVE, ERROR_PASSIVE), (_WARNINGS, ERROR_WARNING))
            self._enter(next((state for bits, state in states if status & bits), ERROR_ACTIVE))

    def _poll(self) -> None:
        if self._state != ERROR_ACTIVE and self.bus.status_is_ok():
            self._enter(ERROR_ACTIVE)

    def _receive(self, timeout: float) -> can.Message | None:
        message = super()._receive(timeout)
        if message is not None and message.is_error_frame:  # the id is the type of error
            receiving, place, rx_errors, tx_errors = message.data[:4].ljust(4, b"\0")
            violation = message.arbitration_id & 0x07 | (0 if receiving else _SENDING)
            message.arbitration_id = _PROTOCOL_ERROR_WITH_COUNTERS
            message.data = bytearray([0, 0, violation, place & 0x1F, 0, 0, tx_errors, rx_errors])
        return message
