"""Trouble codes in a form common to DM1, PID 194, EMCY and the Modbus blocks, and the rules that forward them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from busscope.dissect import Section
from busscope_plugins.axiomatic.endpoints import sender
from busscope_plugins.axiomatic.ports import Port, Timing, read_port, read_timing
from busscope_plugins.axiomatic.registers import MODBUS_ERRORS, Block, Code

_KEYS = {
    "j1939": (("spn", 0x7FFFF), ("fmi", 31)),
    "j1587": (("pid", 1023), ("fmi", 15)),
    "canopen": (("code", 0xFFFF), ("register", 0xFF)),
}
LAMPS = ("protect", "amber", "red", "malfunction")
"""In the order of their pairs of bits in a DM1."""


class Pattern(NamedTuple):
    """A code as the project file gives it; None is any value for an input, and a copy for an output."""

    number: int | None = None
    mode: int | None = None
    extra: int | None = None


class CodeRoute(NamedTuple):
    source: Port
    target: Port
    wanted: Pattern
    sent: Pattern
    timing: Timing
    sticky: bool
    block: Block | None
    lamp: str | None = None

    def accepts(self, code: Code) -> bool:
        number, mode, _ = self.wanted
        return self.source.node in (None, code.node) and number in (None, code.number) and mode in (None, code.mode)

    def translate(self, code: Code) -> Pattern | None:
        """What should come out for `code`, with None for what is not known; None if the output cannot hold it."""
        if self.block:
            return Pattern(code.number, code.mode, code.extra)
        if self.target.protocol == "canopen":
            return self.sent
        number = code.number if self.sent.number is None else self.sent.number
        copied = None if self.source.protocol in ("canopen", "modbus") else code.mode
        mode = copied if self.sent.mode is None else self.sent.mode
        if self.target.protocol == "j1587":  # PID 194 has nine bits for the number and four for the FMI
            return Pattern(number, mode if mode is not None and mode < 16 else None) if number < 512 else None
        return Pattern(number, mode)


def read_code_route(entry: Section, shared: Section, ports: Sequence[Port]) -> CodeRoute:
    entry.require("from", "to")
    inlet, outlet = entry.table("from"), entry.table("to")
    source, target = read_port(inlet), sender(read_port(outlet), ports)
    if source.protocol == "modbus":
        inlet.require("error")
        if target.protocol not in ("j1939", "canopen"):
            outlet.fail("protocol", "a Modbus error raises a code on j1939 or canopen")
        wanted = Pattern(MODBUS_ERRORS.index(inlet.text("error", "", choices=MODBUS_ERRORS)))
    else:
        wanted = _pattern(inlet, source.protocol)
    if target.node is None:
        entry.fail("to", "needs the `node` that the converter sends as, here or in [[axiomatic.ports]]")
    if source == target:
        entry.fail("to", "is the same device as `from`")
    block, sent = None, Pattern()
    if target.protocol == "modbus":
        if source.protocol == "j1587":
            outlet.fail("protocol", "the converter has Modbus registers for DM1 and EMCY only")
        outlet.require("address")
        start, slots = outlet.integer("address", 0, high=1024), outlet.integer("slots", 16, low=1, high=32)
        block = Block(target, source.protocol == "canopen", start, slots, source.channel)
    else:
        if {"canopen", "modbus"} & {source.protocol, target.protocol}:  # only SPNs and PIDs are copies of each other
            outlet.require(_KEYS[target.protocol][0][0])
        sent = _pattern(outlet, target.protocol)
        if target.protocol == "canopen":
            sent = sent._replace(extra=outlet.integer("manufacturer", None, high=0xFFFFFFFF))
    timing = read_timing(entry, Section({}), 3000, shared.integer("clock_tolerance_ms", 50))
    lamp = outlet.text("lamp", None, choices=LAMPS) if target.protocol == "j1939" else None
    return CodeRoute(source, target, wanted, sent, timing, entry.flag("sticky", False), block, lamp)


def _pattern(section: Section, protocol: str) -> Pattern:
    return Pattern(*(section.integer(key, None, high=high) for key, high in _KEYS[protocol]))
