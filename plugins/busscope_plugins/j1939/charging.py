"""GB/T 27930: a DC charger and a vehicle's battery management system, at fixed addresses on J1939's transport."""

from __future__ import annotations

from typing import NamedTuple

from busscope.dissect import SECOND, Field, Frame, Layout, Tracker
from busscope_plugins.j1939 import findings
from busscope_plugins.j1939.messages import Id

CHARGER, BATTERY = 0x56, 0xF4
PARTNERS = {CHARGER: BATTERY, BATTERY: CHARGER}
ROLES = {CHARGER: "Charger", BATTERY: "Battery management system"}
_REPEATS = 2 * SECOND
"""A message that comes again within this time is part of the same announcement."""


class Message(NamedTuple):
    sender: int
    length: int
    layout: Layout
    phase: str | None
    """The phase that it belongs to, if it tells."""


def _message(name: str, sender: int, length: int, phase: str | None, about: str, *fields: Field) -> Message:
    return Message(sender, length, Layout(name, fields, f"GB/T 27930: {about}"), phase)


def _volts(name: str, byte: int) -> Field:
    return Field(name, byte=byte, bits=16, scale=0.1, unit="V")


def _amperes(name: str, byte: int) -> Field:
    return Field(name, byte=byte, bits=16, scale=0.1, offset=-400, unit="A")  # negative while charging


_READY = Field("ready", byte=0, labels={0: "no", 0xAA: "yes"}, unavailable=range(255, 256))
_MODE = Field("mode", byte=4, labels={1: "constant voltage", 2: "constant current"})
_LIMITS = _volts("max_voltage", 0), _volts("min_voltage", 2), _amperes("max_current", 4)
_OUTPUT = _volts("voltage", 0), _amperes("current", 2)
BST, CST, BEM, CEM = 0x1900, 0x1A00, 0x1E00, 0x1F00
MESSAGES = {
    0x2600: _message("CHM", CHARGER, 3, "handshake", "charger handshake"),
    0x2700: _message("BHM", BATTERY, 2, None, "battery handshake", _volts("max_voltage", 0)),
    0x0100: _message("CRM", CHARGER, 8, "recognition", "charger recognition"),
    0x0200: _message("BRM", BATTERY, 49, None, "battery and vehicle identification"),
    0x0600: _message("BCP", BATTERY, 13, None, "battery charging parameters"),
    0x0700: _message("CTS", CHARGER, 7, None, "charger time"),
    0x0800: _message("CML", CHARGER, 8, "configuration", "charger limits", *_LIMITS),
    0x0900: _message("BRO", BATTERY, 1, None, "battery ready", _READY),
    0x0A00: _message("CRO", CHARGER, 1, None, "charger ready", _READY),
    0x1000: _message("BCL", BATTERY, 5, "charging", "battery demand", *_OUTPUT, _MODE),
    0x1100: _message("BCS", BATTERY, 9, None, "battery charge", *_OUTPUT, Field("state_of_charge", byte=6, unit="%")),
    0x1200: _message("CCS", CHARGER, 7, None, "charger output", *_OUTPUT),
    0x1300: _message("BSM", BATTERY, 7, None, "battery status"),
    0x1500: _message("BMV", BATTERY, 0, None, "cell voltages"),
    0x1600: _message("BMT", BATTERY, 0, None, "battery temperatures"),
    0x1700: _message("BSP", BATTERY, 0, None, "reserved"),
    BST: _message("BST", BATTERY, 4, "stopping", "the battery stops the charge"),
    CST: _message("CST", CHARGER, 4, "stopping", "the charger stops the charge"),
    0x1C00: _message("BSD", BATTERY, 7, None, "battery statistics", Field("state_of_charge", byte=0, unit="%")),
    0x1D00: _message("CSD", CHARGER, 8, "ended", "charger statistics"),
    BEM: _message("BEM", BATTERY, 4, None, "the battery waited in vain"),
    CEM: _message("CEM", CHARGER, 4, None, "the charger waited in vain"),
}
CYCLIC = (0x1000, 0x1200, 0x1300)
"""Those that run until a stop is announced. The others end when their phase does."""

# Two bits each, of which 01 means yes; by the place of the pair.
_REASONS = {
    BST: {0: "state of charge reached", 1: "total voltage reached", 2: "cell voltage reached", 3: "charger stopped"},
    CST: {0: "set condition reached", 1: "stopped by hand", 3: "battery stopped"},
}
_FAULTS = {
    BST: {
        4: "insulation fault",
        5: "output connector too hot",
        6: "component or connector too hot",
        7: "charging connector fault",
        8: "battery too hot",
        9: "high-voltage relay fault",
        10: "voltage fault at check point 2",
        11: "other fault",
        12: "current too high",
        13: "voltage abnormal",
    },
    CST: {
        2: "fault",
        4: "charger too hot",
        5: "charging connector fault",
        6: "too hot inside",
        7: "energy cannot be delivered",
        8: "emergency stop",
        9: "other fault",
        12: "current mismatch",
        13: "voltage abnormal",
    },
    BEM: {0: "CRM", 1: "CRM with recognition", 4: "CML", 5: "CRO", 8: "CCS", 9: "CST", 12: "CSD"},
    CEM: {0: "BRM", 4: "BCP", 5: "BRO", 8: "BCS", 9: "BCL", 10: "BST", 12: "BSD"},
}


def message(parts: Id) -> Message | None:
    known = MESSAGES.get(parts.pgn)
    return known if known and (parts.source, parts.destination) == (known.sender, PARTNERS[known.sender]) else None


def layout(parts: Id) -> Layout | None:
    return known.layout if (known := message(parts)) else None


class Session:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._phase: str | None = None
        self._told: dict[tuple[int, bytes], int] = {}

    def follow(self, frame: Frame, parts: Id) -> None:
        known = message(parts)
        if known is None:
            return
        if parts.pgn in _FAULTS:
            self._announced(frame, parts)
        late = (self._phase, known.phase) in (("stopping", "charging"), ("ended", "stopping"))  # crossed on the wire
        if known.phase not in (None, self._phase) and not late:
            self._phase = known.phase
            self._tracker.state(CHARGER, "phase", known.phase)

    def _announced(self, frame: Frame, parts: Id) -> None:
        tracker, pgn, node, data = self._tracker, parts.pgn, parts.source, frame.data[:4]
        self._told = {key: time for key, time in self._told.items() if frame.time - time <= _REPEATS}
        repeated, self._told[pgn, data] = (pgn, data) in self._told, frame.time
        if repeated:
            return
        bits = int.from_bytes(data, "little")
        reasons, faults = (
            ", ".join(words for place, words in table.get(pgn, {}).items() if bits >> 2 * place & 3 == 1)
            for table in (_REASONS, _FAULTS)
        )
        if pgn in (BEM, CEM):
            if faults:
                findings.CHARGE_TIMEOUT.instant(tracker, node=node, frame=frame, messages=faults)
            return
        cause = findings.CHARGE_FAULT.instant(tracker, node=node, frame=frame, faults=faults) if faults else None
        if self._phase not in ("stopping", "ended"):
            who, name = tracker.node_name(node), MESSAGES[pgn].layout.name
            findings.CHARGE_STOPPED.instant(tracker, frame=frame, cause=cause, who=who, message=name, reason=reasons)
