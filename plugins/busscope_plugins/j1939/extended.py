"""The extended transport of ISO 11783-3: RTS/CTS with longer numbers, and an offset ahead of each window."""

from __future__ import annotations

from collections.abc import Callable

from busscope.dissect import Frame
from busscope_plugins.j1939 import messages
from busscope_plugins.j1939.clean import T1
from busscope_plugins.j1939.transport import Transport


class ExtendedTransport(Transport):
    _reasons = messages.ETP_ABORT_REASONS
    _operation = "etp"

    def _handlers(self) -> dict[int, Callable[[Frame, int, int], None]]:
        return {
            messages.ETP_RTS: self._announce,
            messages.ETP_CTS: self._clear_to_send,
            messages.ETP_OFFSET: self._offset,
            messages.ETP_END: self._acknowledge,
            messages.ABORT: self._abort,
        }

    @staticmethod
    def _announced(data: bytes) -> tuple[int, int]:
        size = int.from_bytes(data[1:5], "little")
        return size, (size + 6) // 7

    @staticmethod
    def _first_wanted(data: bytes) -> int:
        return int.from_bytes(data[2:5], "little")

    def _offset(self, frame: Frame, sender: int, receiver: int) -> None:
        if exchange := self._open.get((sender, receiver)):
            self._open.add(exchange, frame, timeout=T1)
            transfer = exchange.state
            transfer.offset = self._first_wanted(frame.data)
            transfer.window_end = transfer.offset + frame.data[1]  # the sender may choose fewer than it is allowed
