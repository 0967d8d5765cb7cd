"""Serial lines as SEL's RTAC captures them (tcpdump.org, "LINKTYPE_RTAC_SERIAL"). The protocol is not stated."""

from __future__ import annotations

import numpy as np

from busscope.batch import Array, Batch, Channel, Flag
from busscope.sources.binary import Assembler
from busscope.sources.builder import BatchBuilder
from busscope.sources.formats.pcap.packets import Packets
from busscope.sources.io.merge import EARLIEST, merge
from busscope.sources.reader import BATCH_FRAMES, Log
from busscope.sources.serial.framing import SAMPLE, Listener, Piece, advice
from busscope.words import SECOND, counted

_HEADER, _EVENT = 12, 8
_DIRECTIONS = {1: Flag.TX, 2: Flag.RX, 3: Flag.TX, 4: Flag.RX}
_LOSSES = {5: "the capture lost data", 10: "the port's buffer overflowed"}
_LINE_ERRORS = {7: "framing errors", 8: "parity errors"}
_SILENCE = SECOND
"""No message pauses for this long."""


class Rtac:
    def __init__(self, log: Log, out: Assembler) -> None:
        self._log, self._out = log, out
        self._frames = BatchBuilder(log.name, 0)
        self._lines: dict[str, Listener] = {}
        self._heard: dict[str, int] = {}
        self._unread = 0
        self._can = Batch.zeros()
        """CAN frames wait here for serial bytes that came before them and are not yet cut."""

    @property
    def refusal(self) -> str | None:
        if not self._unread:
            return None
        return f"left out {counted(self._unread, 'serial byte')}: {advice(self._log.options.protocols)}"

    def take(self, packets: Packets, rows: Array, can: list[Batch]) -> Batch:
        """The frames of these rows, in order of time with the `can` frames of the same packets."""
        columns = (packets.interface, packets.time, packets.starts, packets.sizes)
        for interface, time, start, size in zip(*(cells[rows].tolist() for cells in columns), strict=True):
            if size < _HEADER:
                self._out.damage(f"byte {packets.position + start:,}", "a serial packet is shorter than its header")
                continue
            name = packets.interfaces[interface].name
            if name not in self._lines:
                self._lines[name] = Listener(Channel(name, packets.timed), self._log.options.protocols)
            self._packet(name, time, packets.data[start + _EVENT], packets.data[start + _HEADER : start + size])
        for name, line in self._lines.items():
            self._unread += line.decide(self._frames, now=line.undecided >= SAMPLE)
            self._pause(name, int(packets.time[-1]))
        self._can = Batch.concat([self._can, *can])
        waiting = [since for line in self._lines.values() if (since := line.waiting_since) is not None]
        if not waiting or len(self._can) > BATCH_FRAMES:
            return self._release(len(self._can) + 1)
        return self._release(int(np.maximum.accumulate(self._can.time).searchsorted(min(waiting))))

    def _release(self, can_rows: int) -> Batch:
        can, self._can = self._can.split(can_rows)
        return Batch.concat([Batch.zeros(), *merge([(EARLIEST, [self._frames.take()]), (EARLIEST, [can])])])

    def _pause(self, name: str, time: int) -> None:
        if time - self._heard.get(name, time) > _SILENCE:
            self._lines[name].add(Piece(b"", time))

    def _packet(self, name: str, time: int, event: int, data: bytes) -> None:
        line = self._lines[name]
        if event in _LOSSES:
            line.add(Piece(b"", time))
            self._unread += line.decide(self._frames)
            summary = f"Bytes were lost on {name} while recording: {_LOSSES[event]}"
            self._frames.notice("frames_dropped", summary, channel=name, time=time, count=0)
        elif event in _LINE_ERRORS:
            self._log.note(f"port {name} reported {_LINE_ERRORS[event]}; check its baud rate, parity and wiring")
        elif event in _DIRECTIONS and data:
            self._pause(name, time)
            self._heard[name] = time
            line.add(Piece(data, time, _DIRECTIONS[event]))

    def finish(self) -> Batch:
        for line in self._lines.values():
            self._unread += line.decide(self._frames, now=True)
            line.add(Piece(b"", 0))
        return self._release(len(self._can) + 1)
