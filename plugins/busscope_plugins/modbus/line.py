"""The serial line itself: takes the framing off valid messages, and reports the rest."""

from __future__ import annotations

import re

from busscope.dissect import Event, Frame, JunkBytes, Tracker
from busscope_plugins.modbus import findings
from busscope_plugins.modbus.framing import crc16, lrc
from busscope_plugins.modbus.requests import Request
from busscope_plugins.modbus.units import Unit

_ASCII = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,})\r?\n?")


class Line:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.junk = JunkBytes(
            tracker, noun="frame", longest=256, advice=f"(noise or cut frames); {findings.LINE_ADVICE}"
        )

    def read(self, frame: Frame) -> bytes | None:
        """The message's body, or None if it fails its check."""
        self.junk.heard()
        data = frame.data
        if match := _ASCII.fullmatch(data):
            decoded = bytes.fromhex(match[1].decode())
            return None if lrc(decoded) else decoded[:-1]
        return None if len(data) < 4 or crc16(data) else data[:-2]

    def bad_checksum(self, frame: Frame, awaited: Unit | None, request: Request | None) -> Event:
        """The frame's own unit id cannot be trusted, so the finding names the unit whose answer was due."""
        node, unit = (awaited.id, awaited.name) if awaited else (None, None)
        if awaited and request and request.is_cut_answer(frame.data):
            return findings.CUT_ANSWER.instant(self._tracker, node=node, frame=frame, unit=unit)
        check = "LRC" if _ASCII.fullmatch(frame.data) else "CRC"
        return findings.BAD_CHECKSUM.instant(self._tracker, node=node, frame=frame, check=check, unit=unit)

    def misshapen(self, frame: Frame, body: bytes, unit: Unit) -> Event:
        return findings.WRONG_LENGTH.instant(
            self._tracker, node=unit.id, frame=frame, unit=unit.name, size=len(body) - 2, function=body[1]
        )
