"""A serial port through pyserial, listening only."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from busscope.batch import Channel
from busscope.errors import ConfigError
from busscope.live.port import Port
from busscope.live.timebase import HostClock
from busscope.sources.builder import BatchBuilder
from busscope.sources.serial.framing import SAMPLE, Listener, Piece, advice
from busscope.words import MS, SECOND, US, counted

_SPEC = re.compile(r"([^,]+)(?:,(\d{1,8})(?:,([5-8])([NEOMS])(1|1\.5|2))?)?", re.ASCII | re.IGNORECASE)
_POLL = 5 * MS
_IN_TRANSIT = 50 * MS
"""How long bytes may take from the wire to here. USB adapters keep theirs for up to 16 ms."""
_PATIENCE = 2 * SECOND
"""How long bytes wait for the protocol to show, and junk for its end."""


class SerialPort(Port):
    """`spec` is `PORT[,BAUD[,8N1]]`; `trusted` gives the protocols that the user named for a channel."""

    def __init__(self, spec: str, trusted: Callable[[str], Sequence[str]]) -> None:
        match = _SPEC.fullmatch(spec.replace(", ", ","))
        if not match or not int(match[2] or 1):
            raise ConfigError(f"--serial {spec}: expected PORT[,BAUD[,8N1]], as in COM3,19200,8E1")
        super().__init__(match[1])
        self._address, self._baud = match[1], int(match[2] or 9600)
        bits, parity, stop = int(match[3] or 8), (match[4] or "N").upper(), float(match[5] or 1)
        self._form = {"bytesize": bits, "parity": parity, "stopbits": stop}
        self._character = round((1 + bits + (parity != "N") + stop) * SECOND / self._baud)
        form = f"{self._baud} baud, {bits}{parity}{stop:g}"
        self.checks = f"the port, its settings ({form}), that A and B are not swapped, and that the line has traffic"
        self._named = tuple(trusted(self.name))
        self._line = Listener(Channel(self.name, bitrate=self._baud), self._named)
        self._port: Any = None
        self._heard = 0
        self._settled = 0
        self._tidied = 0

    def open(self) -> None:
        import serial

        port = serial.serial_for_url(self._address, self._baud, timeout=_POLL / SECOND, do_not_open=True, **self._form)
        port.rts = False  # many RS-485 adapters drive the bus while it is set
        port.open()
        self._port = port

    def read(self, frames: BatchBuilder, clock: HostClock, until: int) -> int:
        line, now = self._line, clock.now()
        while now < until:
            data = self._port.read(1)
            if data:
                data += self._port.read(self._port.in_waiting)
            asked, now = now, clock.now()
            if data:
                self._arrived(data, now)
            elif asked - self._heard > _IN_TRANSIT + 4 * self._character:
                line.add(Piece(b"", now))
        since = line.waiting_since
        self._decide(frames, since is not None and (now - since > _PATIENCE or line.undecided >= SAMPLE))
        if line.cutter:
            line.cutter.advance()
            if now - self._tidied > _PATIENCE:
                self._tidied = now
                line.cutter.report_junk()
        self._settled = max(self._settled, min(line.waiting_since or now, now - _IN_TRANSIT - 4 * self._character))
        return self._settled

    def _arrived(self, data: bytes, now: int) -> None:
        began = max((now - len(data) * self._character) // US * US, self._heard, self._settled)
        pause = began - self._heard > max(3.5 * self._character, 2 * MS)
        self._line.add(Piece(data, began, 0, pause))
        self._heard = now

    def _decide(self, frames: BatchBuilder, now: bool) -> None:
        since = self._line.waiting_since
        if lost := self._line.decide(frames, now=now):
            summary = f"Left out {counted(lost, 'byte')} on {self.name}: {advice(self._named)}"
            frames.notice("frames_dropped", summary, channel=self.name, time=since, count=0)

    def close(self, frames: BatchBuilder) -> None:
        port, self._port = self._port, None
        try:
            self._decide(frames, True)
            self._line.add(Piece(b"", self._heard))
        finally:
            if port:
                port.close()
