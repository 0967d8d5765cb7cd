"""The ids of a module, and the project file's `[plus1]` table."""

from __future__ import annotations

from dataclasses import dataclass

from busscope.dissect import MS, IdField, Section, hex_id

N1S = range(16)
N0 = IdField(bit=0, bits=3)
"""The bits of the Rx id that the module's mask can leave open; they carry the requester's N0."""
N0S = range(8)
SHIELD_STEP = 300
"""The shield voltage, in mV, of each step of N1."""
_TX_BASE, _RX_BASE = 0x180, 0x300
CANOPEN_NODE = IdField(bit=0, bits=7)
CANOPEN_PDOS = {_TX_BASE: "TPDO1", _RX_BASE: "RPDO2", 0x400: "RPDO3", 0x480: "TPDO4", 0x500: "RPDO4"}
"""What else the usual ids are, by their part without the CANopen node."""


@dataclass(frozen=True, slots=True)
class Address:
    """The id that a module sends on, and the one it listens to."""

    tx: int
    rx: int | None
    extended: bool = False

    @property
    def node(self) -> int:
        n1, rest = divmod(self.tx - _TX_BASE, 8)
        return n1 if n1 in N1S and not rest and not self.extended else self.tx


PREDEFINED = [Address(_TX_BASE + 8 * n1, _RX_BASE + 8 * n1) for n1 in N1S]
FIXED_DEFAULT = Address(0x400, 0x500)


def n1_of_shield(millivolts: int) -> int:
    return min(millivolts // SHIELD_STEP, N1S[-1])


@dataclass(frozen=True, slots=True)
class Declared:
    address: Address
    name: str | None
    channel: str | None


@dataclass(frozen=True, slots=True)
class Config:
    modules: tuple[Declared, ...]
    answer_timeout: int
    supply: range
    """The supply voltages that are in order, in mV. The manual gives no limits, so by default all are."""

    def on(self, channel: str) -> list[Declared]:
        return [module for module in self.modules if module.channel in (None, channel)]


OPTIONS = {
    "modules": "[[plus1.modules]] with tx_id, rx_id and optionally name, extended and channel: a module's fixed ids",
    "answer_timeout_ms": "How long a request may wait for its answer (default 500; the manual sets no limit)",
    "supply_min_mv": "A supply voltage below this is a power_failure (no limit by default)",
    "supply_max_mv": "A supply voltage above this is a power_failure (no limit by default)",
}


def read_config(section: Section) -> Config:
    modules = []
    taken: dict[tuple[int, bool], list[str | None]] = {}
    for table in section.tables("modules"):
        table.require("tx_id", "rx_id")
        ids = {key: table.integer(key, 0, high=0x1FFFFFFF) for key in ("tx_id", "rx_id")}
        extended, channel = table.flag("extended", max(ids.values()) > 0x7FF), table.text("channel", None)
        for key, can_id in ids.items():
            if can_id > 0x7FF and not extended:
                table.fail(key, f"{hex_id(can_id, True)} needs 29 bits, but extended is false")
            users = taken.setdefault((can_id, extended), [])
            if any(None in (channel, other) or channel == other for other in users):
                table.fail(key, f"{hex_id(can_id, extended)} is already the tx_id or rx_id of a module")
            users.append(channel)
        modules.append(Declared(Address(ids["tx_id"], ids["rx_id"], extended), table.text("name", None), channel))
    low = section.integer("supply_min_mv", 0, high=0xFFFF)
    high = section.integer("supply_max_mv", 0xFFFF, high=0xFFFF)
    if low >= high:
        section.fail("supply_min_mv", f"must be below supply_max_mv, which is {high}")
    timeout = section.integer("answer_timeout_ms", 500, low=1, high=3_600_000) * MS
    return Config(tuple(modules), timeout, range(low, high + 1))
