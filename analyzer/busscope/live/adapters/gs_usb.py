"""candleLight and other gs_usb adapters, through libusb."""

from __future__ import annotations

import errno
from contextlib import AbstractContextManager
from typing import Any

from busscope.live.adapters.base import OVERRUN, Adapter, Mode, replaced

_LISTEN_ONLY, _HARDWARE_TIMESTAMP = 0x01, 0x10
_OVERFLOW = 0x01
_ENDPOINT = 0x81


class GsUsb(Adapter):
    default_bitrate = 500_000
    may_lack_silence = True
    details_errors = True
    blind_spot = "reports error frames and overruns only if its firmware does"

    def _in_our_mode(self) -> AbstractContextManager[None]:
        """python-can starts the device in normal mode, and does so once more when it shuts down."""
        try:
            from gs_usb.gs_usb import GsUsb as Device
        except ImportError as error:
            raise ImportError("this adapter needs `pip install gs_usb`") from error
        start, flags = Device.start, _HARDWARE_TIMESTAMP | (0 if self.mode == Mode.ACTIVE else _LISTEN_ONLY)
        return replaced(Device, "start", lambda device, *_: start(device, flags))

    def _connect(self) -> Any:
        with self._in_our_mode():
            bus = super()._connect()
        if not bus.gs_usb.device_flags & _LISTEN_ONLY:
            self._not_silent("The firmware has no listen-only mode")
        bus.gs_usb.read = self._read
        return bus

    def _read(self, frame: Any, timeout_ms: int) -> bool:
        """The library's own takes every USB error for a timeout, and a timeout of 0 for none."""
        from usb.core import USBError, USBTimeoutError

        device = self.bus.gs_usb
        stamped = bool(device.device_flags & _HARDWARE_TIMESTAMP)
        try:
            data = device.gs_usb.read(_ENDPOINT, frame.__sizeof__(stamped), max(timeout_ms, 1))
        except USBError as error:
            if isinstance(error, USBTimeoutError) or error.errno == errno.ETIMEDOUT:
                return False
            raise
        frame.unpack_into(frame, data, stamped)
        if frame.flags & _OVERFLOW:
            self._report(OVERRUN)
        return True

    def close(self) -> None:
        if self.bus is not None:
            with self._in_our_mode():
                super().close()
