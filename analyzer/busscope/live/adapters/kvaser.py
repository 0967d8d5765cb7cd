"""Kvaser adapters, through CANlib."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import can

from busscope.live.adapters.base import OVERRUN, Adapter


class Kvaser(Adapter):
    default_bitrate = 500_000
    may_lack_silence = True
    blind_spot = "cannot report controller states, or the type of an error frame"

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        self.config.setdefault("single_handle", True)  # python-can sets the mode only on its handle for sending
        self._overruns: int | None = None

    def _poll(self) -> None:
        """python-can drops a frame's overrun flags, but the driver counts them too."""
        with suppress(can.CanError, NotImplementedError):
            before, self._overruns = self._overruns, self.bus.get_stats().overruns
            if before is not None and (self._overruns or 0) > before:
                self._report(OVERRUN)
