"""Adapters that speak Lawicel's serial protocol, or the CANable's dialect of it."""

from __future__ import annotations

import time
from typing import Any

from busscope.live.adapters.base import Adapter, Mode, replaced

_ANSWER_S = 0.25
_QUIET_S = 0.05
_REFUSED = "\a"


class Slcan(Adapter):
    """`L` opens silently. A CANable ignores it, as it answers no command, and has `M1` before `O` instead."""

    may_lack_silence = True
    blind_spot = "cannot report error frames, controller states or overruns"

    def _connect(self) -> Any:
        from can.interfaces.slcan import slcanBus

        with replaced(slcanBus, "open", lambda _: None):
            bus = super()._connect()
        try:
            self._join(bus)
        except BaseException:
            bus.serialPortOrig.close()
            raise
        return bus

    def _join(self, bus: Any) -> None:
        bus.close()  # the mode can only be set off the bus, where a killed program does not leave it
        give_up = time.monotonic() + _ANSWER_S
        while bus._read(_QUIET_S) and time.monotonic() < give_up:  # the answers to the commands so far
            pass
        if self.mode == Mode.ACTIVE:
            bus._write("M0")
        else:
            bus._write("L")
            answer = bus._read(_ANSWER_S)
            if answer and not answer.endswith(_REFUSED):
                bus._queue.put(answer)  # it may be the first frame
                return
            bus._write("M1")
            # canable-fw and canable2-fw accept M1, but their can_enable() selects normal mode again.
            self._not_silent("The firmware did not confirm listen-only mode (L), and not all obey the CANable's M1")
        bus._write("O")
