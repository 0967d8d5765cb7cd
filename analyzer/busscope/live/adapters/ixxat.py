"""IXXAT adapters, through VCI."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import can

from busscope.live.adapters.base import (
    BUS_ERROR,
    BUS_OFF,
    ERROR_ACTIVE,
    ERROR_WARNING,
    OVERRUN,
    Adapter,
    Mode,
    Overlay,
    Trouble,
    replaced,
)

_STATUSES = {
    "data overrun occurred": OVERRUN,
    "error warning limit exceeded": ERROR_WARNING,
    "bus off status": BUS_OFF,
    "controller is in busoff state": BUS_OFF,
    "bus coupling error": BUS_ERROR,
}
"""python-can raises these on every idle read while they last, and tells them apart only by their words."""


class Ixxat(Adapter):
    default_bitrate = 500_000
    may_lack_silence = True
    blind_spot = "cannot report error frames, and reports only the first overrun"

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        self.config.setdefault("rx_fifo_size", 4096)  # python-can's 16 frames are 2 ms of a busy bus
        self._standing: Trouble | None = None
        if config.get("fd"):
            self.blind_spot = "cannot report error frames or overruns with CAN FD"

    def _connect(self) -> Any:
        try:
            from can.interfaces.ixxat import canlib_vcinpl, canlib_vcinpl2, constants
        except ImportError:
            raise can.CanInitializationError("python-can supports IXXAT adapters only on Windows") from None
        module: Any = canlib_vcinpl2 if self.config.get("fd") else canlib_vcinpl
        driver = module._canlib
        if driver is None or self.mode == Mode.ACTIVE:
            return super()._connect()

        def initialize(control: Any, mode: int, *rest: Any) -> None:
            try:
                result = driver.canControlInitialize(control, mode | constants.CAN_OPMODE_LISTONLY, *rest)
            except can.CanError as error:
                raise can.CanInitializationError(
                    "the adapter refused its settings; if it has no listen-only mode, use -O listen_only=false"
                ) from error
            if result == constants.VCI_E_ACCESSDENIED:
                self._not_silent("Another program controls the channel's mode and bit rate")

        with replaced(module, "_canlib", Overlay(driver, canControlInitialize=initialize)):
            return super()._connect()

    def _receive(self, timeout: float) -> can.Message | None:
        try:
            message = super()._receive(timeout)
        except can.CanError as error:
            if (words := str(error).lower()) not in _STATUSES:
                raise
            if (trouble := _STATUSES[words]) in (ERROR_WARNING, BUS_OFF):
                self._enter(trouble)
            elif trouble != self._standing:
                self._report(trouble)
            self._standing = trouble
            return None
        if message is None and not self.config.get("fd"):  # the status was read, and is clear
            self._standing = None
            self._enter(ERROR_ACTIVE)
        return message
