"""PID 194: each active diagnostic code is a `fault` span."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from busscope.dissect import SECOND, ActiveFaults, Frame, Payload, Severity, Tracker
from busscope_plugins.j1587 import findings
from busscope_plugins.j1587.names import FAILURE_MODES, sid_name
from busscope_plugins.j1587.parameters import DIAGNOSTICS, LAMPS, PARAMETERS, pid_name

_COUNTED, _INACTIVE, _PAGE_1, _IS_SID = 0x80, 0x40, 0x20, 0x10
_OVERDUE = 20 * SECOND
"""A device need not list all its codes in one message, but is taken to repeat each within this time."""
_MAX_CODES = 128


class Code(NamedTuple):
    is_sid: bool
    number: int
    fmi: int
    active: bool
    count: int | None  # type: ignore[assignment]

    @classmethod
    def of(cls, number: int, flags: int, count: int | None = None) -> Code:
        page = 0 if flags & _PAGE_1 else 256
        return cls(bool(flags & _IS_SID), page + number, flags & 0xF, not flags & _INACTIVE, count)

    def words(self, mid: int) -> str:
        what = sid_name(mid, self.number) if self.is_sid else pid_name(self.number)
        return f"{what}, FMI {self.fmi} ({FAILURE_MODES[self.fmi]})"


def codes_in(data: bytes) -> tuple[list[Code], bool]:
    """The whole codes in PID 194's data, and whether they are all of it."""
    codes, at = [], 0
    while at + 1 < len(data) and (stop := at + 2 + bool(data[at + 1] & _COUNTED)) <= len(data):
        codes.append(Code.of(data[at], data[at + 1], data[at + 2] if stop - at == 3 else None))
        at = stop
    return codes, at == len(data)


_Key = tuple[bool, int, int]


@dataclass(slots=True)
class _Device:
    faults: ActiveFaults[_Key] = field(default_factory=lambda: ActiveFaults(_MAX_CODES))
    omitted: dict[_Key, int] = field(default_factory=dict)
    """For active faults: when the device began to send lists without them."""
    inactive: dict[_Key, str] = field(default_factory=dict)
    splits_lists: bool = False
    red_lamp: bool = False
    latest: bytes | None = None
    codes: list[Code] = field(default_factory=list)


class Diagnostics:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._devices: defaultdict[int, _Device] = defaultdict(_Device)

    def listed(self, frame: Frame, mid: int, data: bytes) -> None:
        tracker, device = self._tracker, self._devices[mid]
        self._close_omitted(device, tracker.now - _OVERDUE)
        if data != device.latest:
            device.codes, whole = codes_in(data)
            device.latest = data if whole else None
            if not whole:
                what = "a list of diagnostic codes that ends inside a code"
                findings.MALFORMED.instant(tracker, node=mid, frame=frame, what=what)
            self._compare(frame, mid, device, whole)
        active = sum(code.active for code in device.codes)
        tracker.signal(frame, "diagnostic_codes", "active_codes", active, node=mid)
        tracker.publish("j1587.faults", Payload(frame, mid, DIAGNOSTICS, data, details={"codes": list(device.codes)}))

    def lamps(self, mid: int, data: bytes) -> None:
        """PID 44. Faults under the red lamp are errors."""
        device = self._devices[mid]
        for lamp, lit, _ in PARAMETERS[LAMPS].read(data):
            self._tracker.state(mid, lamp.name, "error" if lit is None else "on" if lit else "off")
        device.red_lamp = PARAMETERS[LAMPS]["red_lamp"].raw(data) == 1
        for fault in device.faults.values() if device.red_lamp else ():
            fault.update(severity="error")

    def _compare(self, frame: Frame, mid: int, device: _Device, whole: bool) -> None:
        for code in device.codes:
            (self._active if code.active else self._inactive)(frame, mid, device, code)
        listed = {code[:3] for code in device.codes}
        for key in list(device.faults) if whole else ():
            if not listed:
                device.faults.pop(key).close(time=device.omitted.pop(key, None))
            elif key not in listed:
                device.omitted.setdefault(key, frame.time)
        details = self._tracker.device(mid).details
        if device.inactive or "inactive_codes" in details:
            details["inactive_codes"] = list(device.inactive.values())

    def _active(self, frame: Frame, mid: int, device: _Device, code: Code) -> None:
        key = code[:3]
        device.inactive.pop(key, None)
        values: dict[str, Any] = {"occurrences": code.count, "again": code.count if (code.count or 0) > 1 else None}
        device.splits_lists |= device.omitted.pop(key, None) is not None
        if key not in device.faults:
            values |= {"sid" if code.is_sid else "pid": code.number, "fmi": code.fmi, "what": code.words(mid)}
            severity: Severity = "error" if device.red_lamp else "warning"
            device.faults.add(
                key, findings.FAULT.begin(self._tracker, node=mid, frame=frame, severity=severity, **values)
            )
        elif code.count is not None:
            device.faults[key].update(**values)

    def _inactive(self, frame: Frame, mid: int, device: _Device, code: Code) -> None:
        device.faults.close(code[:3])
        device.omitted.pop(code[:3], None)
        if len(device.inactive) < _MAX_CODES:
            device.inactive[code[:3]] = code.words(mid)

    def _close_omitted(self, device: _Device, before: int) -> None:
        for key, since in list(device.omitted.items()):
            if since <= before:
                del device.omitted[key]
                if fault := device.faults.pop(key, None):
                    fault.update(end_inferred=True)
                    fault.close(time=since)

    def finish(self) -> None:
        for device in self._devices.values():
            self._close_omitted(device, self._tracker.now - _OVERDUE * device.splits_lists)
