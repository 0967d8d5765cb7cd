"""What a request asks for, in figures and in words, and what its answer must look like."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from busscope.dissect import counted
from busscope_plugins.modbus import messages
from busscope_plugins.modbus.messages import BIT_TABLES, FUNCTIONS, TABLES, Function

_COIL_STATES = {b"\xff\x00": "on", b"\x00\x00": "off"}
_FORCE_LISTEN_ONLY = b"\x00\x04"


class Block(NamedTuple):
    """A run of coils or registers, whose values start at byte `place` of the message that carries them."""

    table: str
    address: int
    quantity: int
    place: int

    @property
    def size(self) -> int:
        return (self.quantity + 7) // 8 if self.table in BIT_TABLES else 2 * self.quantity

    @property
    def addresses(self) -> str:
        return f"{self.address}-{self.address + self.quantity - 1}" if self.quantity > 1 else str(self.address)

    def __str__(self) -> str:
        return f"{TABLES[self.table]}{'s' * (self.quantity > 1)} {self.addresses}"


@dataclass(frozen=True, slots=True, eq=False)
class Request:
    body: bytes
    function: Function
    what: str
    """As part of a sentence: `read of holding registers 0-9`."""
    target: str | None = None
    read: Block | None = None
    written: Block | None = None
    data: bytes | None = None
    """The values written, or the data of a function that is kept raw."""
    flaw: str | None = None

    @property
    def address(self) -> int | None:
        block = self.read or self.written
        return block.address if block else None

    @property
    def needs_answer(self) -> bool:
        """False for a broadcast, and for the one diagnostic that is never answered."""
        if self.function.code == messages.DIAGNOSTICS and self.body[2:4] == _FORCE_LISTEN_ONLY:
            return False
        return self.body[0] != messages.BROADCAST or self.read is not None

    def is_cut_answer(self, data: bytes) -> bool:
        """Whether `data` starts as the RTU answer to this read would, and ends too soon."""
        return self.read is not None and list(data[:3]) == [*self.body[:2], self.read.size] and len(data) < data[2] + 5

    def mismatch(self, answer: bytes) -> str | None:
        """How a well-formed answer of the same function fails to fit, if it does."""
        if self.read:
            if answer[2] != self.read.size:
                return f"{counted(answer[2], 'data byte')} instead of {self.read.size}"
        elif self.function.echoed or self.function.writes:
            expected = self.body[2:] if self.function.echoed else self.body[2:6]
            if answer[2:] != expected:
                return f"{answer[2:].hex(' ').upper()} instead of repeating {expected.hex(' ').upper()}"
        return None


@lru_cache(maxsize=4096)
def parse(body: bytes, function: Function) -> Request:
    """The request in `body`, which has its function's shape. Clients repeat themselves, hence the cache."""
    if not (function.reads or function.writes):
        what = f"{function.name.replace('_', ' ')} request"
        if function is not FUNCTIONS.get(function.code):
            what = f"request with vendor function {function.code} (0x{function.code:02X})"
        target = f"holding {int.from_bytes(body[2:4])}" if function is FUNCTIONS[messages.MASK_WRITE] else None
        return Request(body, function, what, target, data=body[2:] or None)
    address, quantity = struct.unpack_from(">HH", body, 2)
    if not function.writes:
        read = Block(function.reads or "", address, quantity, 3)
        return Request(body, function, f"read of {read}", _target(read), read)
    if function.echoed:
        return _single_write(body, function, Block(function.writes, address, 1, 4))
    if function.reads:
        read = Block(function.reads, address, quantity, 3)
        address, quantity = struct.unpack_from(">HH", body, 6)
        return _multiple_write(body, function, Block(function.writes, address, quantity, 11), read)
    return _multiple_write(body, function, Block(function.writes, address, quantity, 7), None)


def _target(block: Block) -> str:
    return f"{block.table} {block.addresses}"


def register_write(register: str, data: bytes) -> str:
    return f"write of {int.from_bytes(data)} to {register}"


def _single_write(body: bytes, function: Function, block: Block) -> Request:
    data, target = body[4:], _target(block)
    if function.code == messages.WRITE_REGISTER:
        return Request(body, function, register_write(str(block), data), target, None, block, data)
    if state := _COIL_STATES.get(data):
        return Request(body, function, f"write of {block} ({state})", target, None, block, data)
    flaw = f"the value {data.hex().upper()}, where only FF00 and 0000 are allowed"
    return Request(body, function, f"write of {block}", target, None, block, data, flaw)


def _multiple_write(body: bytes, function: Function, block: Block, read: Block | None) -> Request:
    data, what = body[block.place :], f"write of {block}" + (f" and read of {read}" if read else "")
    flaw = None if len(data) == block.size else f"{counted(len(data), 'data byte')} instead of {block.size}"
    return Request(body, function, what, _target(read or block), read, block, data, flaw)
