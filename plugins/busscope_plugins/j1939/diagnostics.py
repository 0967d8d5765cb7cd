"""Fault codes and lamps (J1939-73), and the identification texts (J1939-71)."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from busscope.dissect import MS, SECOND, ActiveFaults, Event, Frame, Payload, counted
from busscope_plugins.j1939 import messages
from busscope_plugins.j1939.findings import FAULT, TWO_DM1S
from busscope_plugins.j1939.messages import LAMPS, LAYOUTS
from busscope_plugins.j1939.names import FAILURE_MODES, suspect
from busscope_plugins.j1939.reporter import Reporter

TEXTS = {
    messages.VIN: ("vin",),
    messages.COMPONENT: ("make", "model", "serial_number", "unit_number"),
    messages.ECU_ID: ("ecu_part_number", "ecu_serial_number", "ecu_location", "ecu_type", "ecu_manufacturer"),
    messages.DRIVER_ID: ("driver_1", "driver_2"),
    messages.SOFTWARE: ("software",),
}
_LAMP_STATES = ("off", "on", "error", None)
_LISTED = 5
_TURNS, _JITTER = 8, 100 * MS
"""This many DM1s, of two contents that take turns and each keep the one-second cycle, have two senders."""


class Dtc(NamedTuple):
    spn: int
    fmi: int
    occurrences: int
    legacy: bool
    """The conversion bit is set: the SPN is in one of three older bit orders, and nothing says which."""


def codes(data: bytes) -> list[Dtc]:
    """The fault codes of a DM1 or DM2, without the zeros or ones that stand for none."""
    found = []
    for start in range(2, len(data) - 3, 4):
        low, middle, mixed, last = data[start : start + 4]
        spn, fmi = low | middle << 8 | mixed >> 5 << 16, mixed & 0x1F
        if spn and (spn, fmi) != (0x7FFFF, 31):
            found.append(Dtc(spn, fmi, last & 0x7F, last > 0x7F and last != 0xFF))
    return found


def texts(pgn: int, data: bytes) -> dict[str, str]:
    """The non-empty fields of an identification message."""
    if pgn == messages.SOFTWARE:
        data = data[1:]  # the number of fields, which devices often get wrong
    parts = [_text(part) for part in data.split(b"*")]
    if pgn == messages.SOFTWARE:
        parts = [", ".join(filter(None, parts))]
    return {name: part for name, part in zip(TEXTS[pgn], parts, strict=False) if part}


def _text(data: bytes) -> str:
    return "".join(chr(c) if 32 <= c < 127 else f"\\x{c:02x}" for c in data.strip(b"\0\xff "))


def gist(pgn: int, data: bytes) -> str:
    """What a message says in a few words, for the summary of its transaction."""
    if pgn in TEXTS:
        return ", ".join(texts(pgn, data).values()) or "empty"
    if pgn not in (messages.DM1, messages.DM2):
        return counted(len(data), "byte")
    found = codes(data)
    listed = ", ".join(f"SPN {dtc.spn} FMI {dtc.fmi}" for dtc in found[:_LISTED])
    return (listed or "no faults") + (f" and {len(found) - _LISTED} more" if len(found) > _LISTED else "")


@dataclass(slots=True)
class _Unit:
    active: bytes | None = None
    lit: set[str] = field(default_factory=set)
    cleared: int | None = None
    stored: list[Dtc] | None = None
    dtcs: list[tuple[int, int, int]] = field(default_factory=list)
    faults: ActiveFaults[tuple[int, int]] = field(default_factory=ActiveFaults)
    changes: deque[tuple[int, bytes, list[Event]]] = field(default_factory=lambda: deque(maxlen=_TURNS))
    """The latest DM1s that differed from the one before, each with the faults that it ended."""
    conflict: Event | None = None

    def takes_turns(self) -> bool:
        pairs = list(zip(self.changes, list(self.changes)[2:], strict=False))
        steady = all(one[1] == other[1] and abs(other[0] - one[0] - SECOND) <= _JITTER for one, other in pairs)
        return steady and len(self.changes) == _TURNS


class Diagnostics:
    def __init__(self, tracker: Reporter) -> None:
        self._tracker = tracker
        self._units: defaultdict[int, _Unit] = defaultdict(_Unit)

    def active(self, frame: Frame, node: int, data: bytes) -> None:
        """A DM1. One that equals the node's last changes nothing, so callers may leave such repeats out."""
        unit = self._units[node]
        if data != unit.active:
            self._change(frame, node, unit, data)
        if self._tracker.subscribed("j1939.dm1"):
            details = {"dtcs": list(unit.dtcs), "lamps": data[0]}
            self._tracker.publish("j1939.dm1", Payload(frame, node, messages.DM1, data, None, details))

    def repeats(self, node: int, data: bytes) -> bool:
        """Whether this DM1 would change nothing and interest nobody."""
        unit = self._units[node]
        return data == unit.active and not unit.conflict and not self._tracker.subscribed("j1939.dm1")

    def cleared(self, node: int) -> int | None:
        """When the node's last fault went, if it had any and has none now."""
        return self._units[node].cleared

    def _change(self, frame: Frame, node: int, unit: _Unit, data: bytes) -> None:
        before, ended = unit.active or b"", list(unit.faults.values())
        unit.changes.append((frame.time, data, ended))
        if not unit.conflict and unit.takes_turns():
            for event in (event for _, _, events in unit.changes for event in events if event.end is not None):
                event.withdraw()
            unit.conflict = TWO_DM1S.begin(
                self._tracker, node=node, frame=frame, time=unit.changes[0][0], inferred=True
            )
        if unit.conflict:  # the faults of both hold
            self._update(frame, node, unit, data, codes(before))
            self._tracker.at(frame.time + 3 * SECOND, partial(self._alone, frame, node, unit))
        else:
            self._update(frame, node, unit, data, [])
        ended[:] = [event for event in ended if event.end is not None]

    def _alone(self, frame: Frame, node: int, unit: _Unit) -> None:
        if unit.conflict and unit.changes[-1][0] == frame.time:
            unit.conflict.close()
            unit.conflict = None
            self._update(frame, node, unit, unit.changes[-1][1], [])

    def _update(self, frame: Frame, node: int, unit: _Unit, data: bytes, others: list[Dtc]) -> None:
        tracker = self._tracker
        lamps = {name: _LAMP_STATES[data[0] >> bit & 3] for name, bit in LAMPS.items()}
        for name, state in lamps.items():
            tracker.state(node, name, state)
        present = {(dtc.spn, dtc.fmi): dtc for dtc in codes(data)}
        if present or unit.faults:
            unit.cleared = None if present else frame.time
        unit.faults.keep({*present, *(dtc[:2] for dtc in others)})
        lit = {name for name, state in lamps.items() if state == "on"}
        # Lamps belong to the device. One that lights with a new fault is not put down to the older ones.
        lit_later = lit - unit.lit if present.keys() <= unit.faults.keys() else set()
        for key, dtc in present.items():
            if key not in unit.faults:
                values: dict[str, Any] = {"spn": dtc.spn, "fmi": dtc.fmi, "active_at_start": unit.active is None}
                unit.faults.add(key, FAULT.begin(tracker, node=node, frame=frame, code=self._code(dtc), **values))
            fault = unit.faults[key]
            own = {*fault.details.get("lamps", lit), *lit_later}
            fault.update(
                severity="error" if "red_stop_lamp" in own else None,
                occurrences=None if dtc.occurrences == 127 else dtc.occurrences,
                lamps=[name for name in LAMPS if name in own],
                code=self._code(dtc),
                legacy=dtc.legacy,
            )
        unit.active, unit.lit, unit.dtcs = data, lit, [dtc[:3] for dtc in present.values()]

    def _code(self, dtc: Dtc) -> str:
        name = self._tracker.config.spns.get(dtc.spn) or (None if dtc.legacy else suspect(dtc.spn))
        words = ": ".join(filter(None, (name, FAILURE_MODES.get(dtc.fmi))))
        return f"SPN {dtc.spn} FMI {dtc.fmi}" + (f" ({words})" if words else "")

    def stored(self, frame: Frame, node: int, data: bytes) -> None:
        """A DM2. Its faults are history, so they go to the device's details and are no `fault` spans."""
        unit, found = self._units[node], codes(data)
        if found != unit.stored:
            unit.stored = found
            self._tracker.device(node).details["previous_faults"] = [self._code(dtc) for dtc in found]

    def identify(self, frame: Frame, node: int, pgn: int, data: bytes) -> None:
        fields = texts(pgn, data)
        if pgn != messages.DRIVER_ID:
            self._tracker.device(node).details.update(fields)
        for name, text in fields.items():
            self._tracker.signal(frame, LAYOUTS[pgn].name, name, None, node=node, label=text)
