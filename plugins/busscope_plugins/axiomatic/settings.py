"""The settings of a converter as SDO transfers show them, and those that keep it from working."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from busscope.dissect import SECOND, ActiveFaults, Event, Finding, Frame, Tracker
from busscope_plugins.axiomatic import findings
from busscope_plugins.axiomatic.objects import CAN_RATES, object_dictionary
from busscope_plugins.axiomatic.ports import Port

Key = tuple[int, int]
"""An index and a sub-index."""

BAUD_RATE, NODE_ID = (0x5B50, 0), (0x5B51, 0)
_STORE, _RESTORE = 0x1010, 0x1011
_ITS_OWN = (1, 3, 4)
"""The sub-indexes of both that cover all, the application's or the manufacturer's objects."""
_RS485_MODE, _DATA_BITS, _PARITY, _ASCII = (0x5557, 0), (0x5610, 2), (0x5610, 3), (0x5610, 5)
_RAW_FORWARDING = 2
_NOT_KEPT = (0x5600, 0x5601)
"""J1939's settings save themselves (section 4.1.5)."""
_SET_UP_AGAIN = 10 * SECOND
"""A master that sets the converter up at every boot has done so by then."""


class Slot(NamedTuple):
    """One of the 64 values that PDOs carry each way."""

    received: bool
    message: int
    sub: int

    @property
    def value(self) -> Key:
        return (0x2000 if self.received else 0x2100) + self.message, self.sub

    @property
    def selector(self) -> Key:
        """Its destination (Table 12) or source (Table 7)."""
        return (0x4010 if self.received else 0x4020) + self.message, self.sub

    def modbus(self, what: str) -> Key:
        step = {"type": 0, "address": 1, "maximum": 3, "minimum": 4, "resolution": 5, "offset": 6}[what]
        return (0x2300 if self.received else 0x2400) + 0x10 * self.message + step, self.sub

    def __str__(self) -> str:
        return f"{'RX' if self.received else 'TX'} data {self.message} value {self.sub}"


def address(key: Key) -> str:
    return f"{key[0]:04X}:{key[1]:02X}"


@dataclass(slots=True)
class _Loss:
    event: Event
    keys: set[Key]


class Settings:
    """`port` is the converter's CANopen port."""

    def __init__(self, tracker: Tracker, port: Port) -> None:
        self._tracker, self.port = tracker, port
        self.values: dict[Key, int] = {}
        self._stored: dict[Key, int] = {}
        self._unsaved: dict[Key, None] = {}
        self._conflicts: ActiveFaults[Hashable] = ActiveFaults()
        self._in_effect: set[Hashable] = set()
        self._loss: _Loss | None = None
        self._new_rate: tuple[Frame, str] | None = None
        self._other_rate: Event | None = None

    def real(self, key: Key) -> float | None:
        return struct.unpack("<f", self.values[key].to_bytes(4, "little"))[0] if key in self.values else None

    def slots(self) -> Iterator[Slot]:
        """Those whose source or destination is known."""
        return (
            Slot(index < 0x4020, index & 0xF, sub) for index, sub in self.values if 0x4010 <= index < 0x4030 and sub
        )

    def uses_modbus(self, slot: Slot) -> bool:
        return self.values[slot.selector] in ((1,) if slot.received else (1, 2))

    def take(self, frame: Frame, key: Key, value: int, *, write: bool) -> bool:
        """An SDO transfer succeeded. Whether a setting has changed."""
        if write and key[0] in (_STORE, _RESTORE) and key[1] in _ITS_OWN:
            self._stored, self._unsaved = dict(self.values) if key[0] == _STORE else {}, {}
            return False
        if key[0] < 0x2000 or not (about := object_dictionary().get(key)) or not about.get("setting", True):
            return False
        old, self.values[key] = self.values.get(key), value
        if not write and key not in self._unsaved:
            self._stored[key] = value
        elif write and value != self._stored.get(key) and key[0] not in _NOT_KEPT:
            self._unsaved[key] = None
        if write and key == BAUD_RATE:
            self._new_rate = (
                (frame, CAN_RATES[value]) if value in CAN_RATES and value != self._stored.get(key) else None
            )
        if write and self._loss:
            self._restored(self._loss, key)
        if value != old:
            self._check(frame)
        return value != old

    def used(self, key: Key) -> None:
        """A PDO has carried that value, so that a conflict over it is more than a step in setting up."""
        if key in self._conflicts:
            self._in_effect.add(key)

    def booted(self, frame: Frame) -> None:
        lost = [key for key in self._unsaved if key not in (BAUD_RATE, NODE_ID)]
        self.values, self._unsaved, self._new_rate = dict(self._stored), {}, None
        if self._other_rate:
            self._other_rate.withdraw()  # it is heard after all
            self._other_rate = None
        self._check(frame)
        self._in_effect = set(self._conflicts)
        if lost:
            objects = ", ".join(map(address, lost[:4])) + " and others" * (len(lost) > 4)
            event = findings.SETTINGS_LOST.instant(
                self._tracker,
                frame=frame,
                fold=False,
                **self._place,
                settings=len(lost),
                objects=objects,
                inferred=True,
            )
            self._loss = _Loss(event, set(lost))

    def fell_silent(self, loss: Event) -> None:
        if self._new_rate and not self._other_rate and not loss.cause:
            frame, rate = self._new_rate
            self._other_rate = findings.OTHER_BAUD_RATE.begin(
                self._tracker, frame=frame, time=loss.time, **self._place, rate=rate, inferred=True
            )
            loss.update(cause=self._other_rate)

    def unknown_scaling(self) -> list[Slot]:
        """The values that go by Modbus, for which the log does not show that both scaling objects are set."""
        return [
            slot
            for slot in self.slots()
            if self.uses_modbus(slot)
            and slot.value not in self._conflicts
            and not (self.real(slot.modbus("maximum")) and self.real(slot.modbus("resolution")))
        ]

    @property
    def _place(self) -> dict[str, Any]:
        return self.port._asdict()

    def _restored(self, loss: _Loss, key: Key) -> None:
        loss.keys.discard(key)
        if self._tracker.now - loss.event.time > _SET_UP_AGAIN:
            self._loss = None
        elif not loss.keys:
            loss.event.withdraw()
            self._loss = None

    def _check(self, frame: Frame) -> None:
        found = {key: (finding, values) for key, finding, values in self._find_conflicts()}
        for key in self._conflicts.keys() - found.keys() - self._in_effect:
            self._conflicts.pop(key).withdraw()
        self._conflicts.keep(found)
        self._in_effect &= found.keys()
        for key, (finding, values) in found.items():
            if (known := self._conflicts.get(key)) and known.finding is finding:
                known.update(**values)
            else:
                self._conflicts.add(key, finding.begin(self._tracker, frame=frame, **self._place, **values))

    def _find_conflicts(self) -> Iterator[tuple[Hashable, Finding, dict[str, Any]]]:
        for slot in self.slots():
            zeros = [address(key) for key in map(slot.modbus, ("maximum", "resolution")) if self.real(key) == 0]
            if zeros and self.uses_modbus(slot):
                way = "to" if slot.received else "from"
                yield (
                    slot.value,
                    findings.ZERO_SCALING,
                    {"value": str(slot), "way": way, "objects": " and ".join(zeros)},
                )
            elif slot.received and self.values[slot.selector] == _RAW_FORWARDING and self.values.get(_RS485_MODE) == 0:
                yield slot.value, findings.NOT_RAW_MODE, {"value": str(slot)}
        # Modbus ASCII has seven data bits, so that eight hold the parity too.
        if self.values.get(_PARITY) and self.values.get(_DATA_BITS) == 0 and not self.values.get(_ASCII):
            yield _PARITY, findings.NO_ROOM_FOR_PARITY, {}
