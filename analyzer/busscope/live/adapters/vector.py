"""Vector adapters, through the XL driver."""

from __future__ import annotations

from typing import Any

from busscope.live.adapters.base import (
    BUS_ERROR,
    BUS_OFF,
    ERROR_ACTIVE,
    ERROR_PASSIVE,
    ERROR_WARNING,
    OVERRUN,
    Adapter,
    Overlay,
)

_CHIP_STATES = ((1, BUS_OFF), (2, ERROR_PASSIVE), (4, ERROR_WARNING))
_MESSAGE, _CHIP_STATE, _QUEUE_OVERRUN, _MESSAGE_OVERRUN = 1, 4, 0x01, 0x02
_FD_ERRORS, _FD_CHIP_STATE, _FD_QUEUE_OVERRUN = (1025, 1026), 1033, 0x100


class Vector(Adapter):
    """python-can passes on only frames, so the driver's other events are read on their way to it."""

    blind_spot = None

    def _connect(self) -> Any:
        bus = super()._connect()
        if bus.permission_mask & bus.mask != bus.mask:
            self._not_silent("Another program controls the channel's mode and bit rate")
        driver = bus.xldriver

        def receive(port: Any, count: Any, event: Any) -> None:
            driver.xlReceive(port, count, event)
            if event.flags & _QUEUE_OVERRUN or (event.tag == _MESSAGE and event.tagData.msg.flags & _MESSAGE_OVERRUN):
                self._report(OVERRUN)
            if event.tag == _CHIP_STATE:
                self._chip_state(event.tagData.chipState.busStatus)

        def receive_fd(port: Any, event: Any) -> None:
            driver.xlCanReceive(port, event)
            if event.flagsChip & _FD_QUEUE_OVERRUN:
                self._report(OVERRUN)
            if event.tag in _FD_ERRORS:
                self._report(BUS_ERROR)
            elif event.tag == _FD_CHIP_STATE:
                self._chip_state(event.tagData.canChipState.busStatus)

        bus.xldriver = Overlay(driver, xlReceive=receive, xlCanReceive=receive_fd)
        return bus

    def _chip_state(self, status: int) -> None:
        self._enter(next((state for bit, state in _CHIP_STATES if status & bit), ERROR_ACTIVE))
