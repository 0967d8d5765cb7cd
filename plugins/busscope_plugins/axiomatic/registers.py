"""The converter's own Modbus registers: the special ones (Table 1) and the DM1 and EMCY blocks (Tables 3 and 4)."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from busscope_plugins.axiomatic.ports import Port

EXCEPTIONS = {4: "it may be set to answer so while a CAN bus has an error; check its CAN side"}
"""Section 1.1 names no code for that; 4 is the one for a failure of the device."""


class Command(NamedTuple):
    register: str
    value: int
    action: str
    consequence: str


COMMANDS = {
    0xFFFF: Command("software_reset", 0x7273, "reset", "it forwards nothing while it restarts"),
    0xFFFE: Command("start_bootloader", 0x626C, "start its bootloader", "it forwards nothing until it is restarted"),
    0xFFFD: Command(
        "erase_bootloader_data",
        0x6562,
        "start its bootloader and erase the bootloader's data",
        "it forwards nothing until it is restarted, and the bootloader has its default settings",
    ),
}
MODBUS_ERRORS = ("read", "write", "communication")
"""Of the converter as a client; each can raise a trouble code (section 1.11). Its place here is its number."""
_DM1 = ("spn_low", "spn_high", "fmi", "source_and_count")
_EMCY = ("error_code", "error_register", "manufacturer_low", "manufacturer_high", "node_id")


class Code(NamedTuple):
    """A trouble code of any protocol."""

    node: int | None
    """Who has the fault."""
    number: int
    """The SPN, PID or EMCY error code."""
    mode: int
    """The FMI or the EMCY's error register."""
    extra: int | None = None
    """The EMCY's manufacturer code."""
    occurrences: int | None = None


def code_name(protocol: str, number: int | None, mode: int | None, extra: int | None = None) -> str:
    if protocol == "modbus":
        return f"A Modbus {MODBUS_ERRORS[number or 0]} error"
    if protocol != "canopen":
        return f"{'SPN' if protocol == 'j1939' else 'PID'} {number}" + ("" if mode is None else f" FMI {mode}")
    parts = [] if mode is None else [f"register 0x{mode:02X}"]
    parts += [f"manufacturer code 0x{extra:X}"] if extra else []
    return f"EMCY 0x{number:04X}" + (f" ({', '.join(parts)})" if parts else "")


class Block(NamedTuple):
    """Holding registers that list trouble codes."""

    port: Port
    emcy: bool
    start: int
    slots: int
    source: str
    """The channel that the codes come from."""

    @property
    def prefix(self) -> str:
        return "emcy" if self.emcy else "dm1"

    @property
    def columns(self) -> Sequence[str]:
        return _EMCY if self.emcy else _DM1

    def addresses(self, slot: int) -> range:
        first = self.start + slot * len(self.columns)
        return range(first, first + len(self.columns))

    def decode(self, words: Sequence[int]) -> Code | None:
        """One slot's code; None if it is empty."""
        if self.emcy:
            code, register, low, high, node = words
            return Code(node, code, register, high << 16 | low) if code else None
        low, high, fmi, both = words
        return Code(both >> 8, high << 16 | low, fmi, None, both & 0xFF) if low or high else None

    def signals(self, code: Code) -> dict[str, int | None]:
        if self.emcy:
            return {"code": code.number, "register": code.mode, "manufacturer": code.extra, "node": code.node}
        return {"spn": code.number, "fmi": code.mode, "source": code.node, "count": code.occurrences}


def words_of(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f">{len(data) // 2}H", data)


def register_names(blocks: Iterable[Block]) -> dict[tuple[str, int], dict[str, Any]]:
    """The registers of one unit, in the form that the Modbus plugin takes."""
    names: dict[tuple[str, int], dict[str, Any]] = {
        ("holding", address): {"name": command.register, "labels": {command.value: command.action}}
        for address, command in COMMANDS.items()
    }
    for block in blocks:
        for slot in range(block.slots):
            for address, column in zip(block.addresses(slot), block.columns, strict=True):
                names["holding", address] = {"name": f"{block.prefix}_{slot + 1}_{column}"}
    return names
