"""The project file's `[modbus]` table, and the register names that other plugins offer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from busscope.dissect import MS, Section
from busscope_plugins.modbus.messages import BIT_TABLES, TABLES

WORDS = {"uint16": 1, "int16": 1, "uint32": 2, "int32": 2, "float32": 2, "uint64": 4, "int64": 4, "float64": 4}
"""How many registers a value of each numeric type takes."""
_WORD_ORDERS = ("high_first", "low_first")

OPTIONS = {
    "answer_timeout_ms": "How long the client waits for an answer (default 1000)",
    "devices": "An array of tables, one for each device or kind of device",
    "devices.unit_id": "Its unit id; without one, the entry describes every unit that has no entry of its own",
    "devices.name": "What findings call it",
    "devices.channel": "The serial channel that it is on (default: any)",
    "devices.word_order": "high_first (default) or low_first: which register of a wide value comes first",
    "devices.registers": "An array of tables, one for each value",
    "devices.registers.name": "The signal's name",
    "devices.registers.table": "holding (default), input, coil or discrete",
    "devices.registers.address": "As on the wire, from 0: register 40001 is holding address 0",
    "devices.registers.type": f"{', '.join(WORDS)} or text (default uint16)",
    "devices.registers.length": "For text, the number of registers",
    "devices.registers.bit": "Only this bit of the register, 0 to 15",
    "devices.registers.word_order": "Overrides the device's",
    "devices.registers.scale": "value = raw * scale + offset",
    "devices.registers.offset": "See scale",
    "devices.registers.unit": "The value's unit",
    "devices.registers.labels": 'Names of raw values: { 0 = "stopped", 1 = "running" }',
}


@dataclass(frozen=True, slots=True)
class Register:
    """A named value in one coil or in `words` registers."""

    name: str
    type: str = "uint16"
    words: int = 1
    low_first: bool = False
    bit: int | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    labels: Mapping[int, str] = field(default_factory=dict)


RegisterMap = dict[tuple[str, int], list[Register]]
"""By table and first address."""


@dataclass(frozen=True, slots=True)
class Description:
    name: str | None
    registers: RegisterMap
    exceptions: Mapping[int, str] = field(default_factory=dict)
    """What an exception means with this device."""


class Config:
    def __init__(self, section: Section) -> None:
        self.answer_timeout = section.integer("answer_timeout_ms", 1000, low=1, high=3_600_000) * MS
        self._devices: dict[tuple[str | None, int | None], Description] = {}
        for device in section.tables("devices"):
            key = device.text("channel", None), device.integer("unit_id", None, high=255)
            if key in self._devices:
                device.fail("unit_id", "an earlier entry describes the same unit")
            self._devices[key] = Description(device.text("name", None), _registers(device))

    def describe(self, channel: str, unit: int, offers: Iterable[Mapping[str, Any]]) -> Description:
        """What is known of a unit. The project file wins over offers, register by register."""
        keys = ((channel, unit), (None, unit), (channel, None), (None, None))
        own = next((self._devices[key] for key in keys if key in self._devices), Description(None, {}))
        name, registers, exceptions = own.name, dict(own.registers), own.exceptions
        taken = {(table, at + n) for (table, at), named in registers.items() for r in named for n in range(r.words)}
        for offer in offers:
            if any(key in keys[:2] for key in map(tuple, offer["units"])):
                name, exceptions = name or offer.get("name"), offer.get("exceptions", exceptions)
                for key, entry in offer["registers"].items():
                    if key not in taken:
                        registers.setdefault(key, [_offered(entry)])
        return Description(name, registers, exceptions)


def _offered(entry: Mapping[str, Any]) -> Register:
    kind, scale, labels = entry.get("type") or "uint16", entry.get("scale") or 1.0, entry.get("labels") or {}
    return Register(entry["name"], kind, WORDS[kind], scale=scale, unit=entry.get("unit"), labels=labels)


def _registers(device: Section) -> RegisterMap:
    word_order = device.text("word_order", _WORD_ORDERS[0], choices=_WORD_ORDERS)
    registers: RegisterMap = {}
    names: set[str] = set()
    for entry in device.tables("registers"):
        entry.require("name", "address")
        table, address = entry.text("table", "holding", choices=TABLES), entry.integer("address", 0, high=0xFFFF)
        name = entry.text("name", "")
        if not name or name in names:
            entry.fail("name", f"{name!r} is used twice in this device" if name else "must not be empty")
        names.add(name)
        register = Register(name, labels=_labels(entry)) if table in BIT_TABLES else _register(entry, name, word_order)
        if address + register.words > 0x10000:
            entry.fail("address", f"a value of {register.words} registers does not fit at {address}")
        registers.setdefault((table, address), []).append(register)
    return registers


def _register(entry: Section, name: str, word_order: str) -> Register:
    kind = entry.text("type", "uint16", choices=[*WORDS, "text"])
    if kind == "text":
        entry.require("length")
        return Register(name, kind, entry.integer("length", 1, low=1, high=125))
    bit = entry.integer("bit", None, high=15)
    if bit is not None and kind != "uint16":
        entry.fail("bit", f"picks a bit of one register, so it cannot go with type {kind}")
    low_first = entry.text("word_order", word_order, choices=_WORD_ORDERS) == "low_first" and WORDS[kind] > 1
    scale, offset = entry.number("scale", 1.0), entry.number("offset", 0.0)
    return Register(name, kind, WORDS[kind], low_first, bit, scale, offset, entry.text("unit", None), _labels(entry))


def _labels(entry: Section) -> dict[int, str]:
    table, labels = entry.table("labels"), {}
    for key in table.names():
        try:
            raw = int(key, 16 if "x" in key.lower() else 10)
        except ValueError:
            table.fail(key, "must be a whole number: the raw value that the label names")
        labels[raw] = table.text(key, "")
    return labels
