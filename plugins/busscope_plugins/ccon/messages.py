"""The identifier (manual 3.1), the function codes (3.2) and the messages of fixed layout (3.4)."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from busscope.dissect import MS, Field, IdField, Layout

ID_CHECK, RESET, RESTORE, IO, HEARTBEAT = 0x07, 0x08, 0x09, 0x10, 0x1F
HEARTBEAT_TIMEOUT, REPORT_PERIOD, POWER_ON_VALUE, SAFE_VALUE = 0x20, 0x21, 0x60, 0x61
NAME, VERSION, PROTOCOL_VERSION, IO_TYPES = 0xF0, 0xF1, 0xF2, 0xF3

ACK = 1 << 24
"""The id's highest bit, so the ids of answers and reports are those from this one up."""
FUNCTION, NODE, IO_TYPE = IdField(bit=16, bits=8), IdField(bit=8, bits=8), IdField(bit=0, bits=4)
LAST_PACKAGE, PACKAGE = IdField(bit=6, bits=2), IdField(bit=4, bits=2)
HOST = 0xFE
HIGHEST_NODE = 99
HEARTBEAT_ID = 0x001FFE00
SHORTEST_TIME = 10 * MS
DEFAULT_TIMEOUT = 100 * MS


class Io(IntEnum):
    """The I/O types, in the order in which "all I/O" data holds them."""

    ALL = 0
    DO = 1
    DI = 2
    AO = 3
    AI = 4
    PWM = 5
    COUNTER = 6


KINDS = tuple(Io)[1:]
IO_NAMES = ("all_io", "do", "di", "ao", "ai", "pwm", "counter")
IO_WORDS = ("all I/O", "DO", "DI", "AO", "AI", "PWM", "counter")

MODELS = {"CAN-2053": (0, 16, 0, 0, 0, 0), "CAN-2054": (8, 8, 0, 0, 0, 0), "CAN-2057": (16, 0, 0, 0, 0, 0)}
"""Channel counts, as function F3h gives them."""

_ANY = range(33)
_OUTPUTS = (Io.ALL, Io.DO, Io.AO, Io.PWM)


@dataclass(frozen=True, slots=True)
class Function:
    name: str
    words: str
    lengths: range = _ANY
    types: Container[int] = range(len(Io))
    models: Container[str] = ()
    """The models of tables 3-3 to 3-5 that support it."""
    settable: bool = True
    readable: bool = True


def _identity(name: str, words: str, lengths: range) -> Function:
    return Function(name, words, lengths, (Io.ALL,), MODELS, settable=False)


FUNCTIONS = {
    ID_CHECK: Function("id_check", "id check", range(8, 9), (Io.ALL,), MODELS, readable=False),
    RESET: Function("reset", "reset", readable=False),
    RESTORE: Function("restore_defaults", "restore of defaults", readable=False),
    IO: Function("io", "I/O", _ANY[1:], models=MODELS),
    HEARTBEAT: Function("host_heartbeat", "host heartbeat", range(1, 2), (Io.ALL,), MODELS, readable=False),
    HEARTBEAT_TIMEOUT: Function("heartbeat_timeout", "heartbeat timeout", range(4, 5), (Io.ALL,), MODELS),
    REPORT_PERIOD: Function("report_period", "report period", range(4, 5), models=MODELS),
    0x30: Function("ai_range", "AI range"),
    0x31: Function("ai_high_alarm", "AI high alarm"),
    0x32: Function("ai_low_alarm", "AI low alarm"),
    0x40: Function("ao_range", "AO range"),
    0x41: Function("ao_high_alarm", "AO high alarm"),
    0x42: Function("ao_low_alarm", "AO low alarm"),
    0x50: Function("di_latch", "DI latch"),
    POWER_ON_VALUE: Function("power_on_value", "power-on value", _ANY[1:], _OUTPUTS, ("CAN-2054", "CAN-2057")),
    SAFE_VALUE: Function("safe_value", "safe value", _ANY[1:], _OUTPUTS, ("CAN-2054", "CAN-2057")),
    **{code: Function(f"pwm_{code:02x}", f"PWM function {code:02X}h") for code in range(0x70, 0x80)},
    **{code: Function(f"rtd_{code:02x}", f"RTD function {code:02X}h") for code in range(0x80, 0x90)},
    NAME: _identity("module_name", "name", _ANY[1:]),
    VERSION: _identity("module_version", "version", range(8, 9)),
    PROTOCOL_VERSION: _identity("protocol_version", "protocol version", range(8, 9)),
    IO_TYPES: _identity("io_types", "I/O types", range(6, 7)),
}

_FIELDS = {
    ID_CHECK: [Field("serial", byte=0, bits=64)],
    HEARTBEAT_TIMEOUT: [Field("heartbeat_timeout", byte=0, bits=32, unit="ms")],
    REPORT_PERIOD: [Field("report_period", byte=0, bits=32, unit="ms")],
    IO_TYPES: [Field(f"{IO_NAMES[kind]}_channels", byte=kind - 1) for kind in KINDS],
}
_ABOUT = {
    ID_CHECK: "sent twice by a booting module; with the ack bit it is id_conflict",
    IO: "all_io, do, di, ao, ai, pwm or counter; gives do_0, di_0 and so on, as the module's I/O types say",
    HEARTBEAT: "keeps the modules out of their safe state",
    HEARTBEAT_TIMEOUT: "10 ms or more; 100 by default",
    REPORT_PERIOD: "per I/O type; 0 stops the automatic reports",
    POWER_ON_VALUE: "gives power_on_value",
    SAFE_VALUE: "gives safe_value",
    NAME: "gives name",
    VERSION: "gives version and date",
    PROTOCOL_VERSION: "gives version and date",
    IO_TYPES: "the number of channels of each type",
}
LAYOUTS = tuple(
    Layout(function.name, _FIELDS.get(code, ()), f"{code:02X}h: {_ABOUT.get(code, 'the manual gives no layout')}")
    for code, function in FUNCTIONS.items()
    if not 0x70 <= code < 0x90
)


class Address(NamedTuple):
    """What a CAN id says, with the names that follow from it."""

    ack: bool
    code: int
    node: int
    packages: int
    place: int
    """The package's index."""
    io: int
    key: int
    """The same for a request and its answer, in all their packages."""
    function: Function | None
    """None for a reserved code."""
    target: str
    words: str
    """How a sentence calls the target."""

    @property
    def message(self) -> str:
        """The name of its data frames."""
        if self.code == ID_CHECK:
            return "id_conflict" if self.ack else "id_check"
        plain = self.ack or self.function is None or self.code in (HEARTBEAT, RESET, RESTORE)
        return self.target if plain else f"set_{self.target}"


@lru_cache(maxsize=4096)
def address(can_id: int) -> Address:
    code, io = FUNCTION.of(can_id), IO_TYPE.of(can_id)
    function = FUNCTIONS.get(code)
    io_name, io_words = (IO_NAMES[io], IO_WORDS[io]) if io < len(Io) else (f"type_{io}", f"I/O type {io}")
    if function is None:
        target, words = f"reserved_{code:02x}", f"reserved function {code:02X}h"
    elif code == IO:
        target, words = io_name, io_words
    elif (code == REPORT_PERIOD and io != Io.ALL) or (code in (POWER_ON_VALUE, SAFE_VALUE) and io != Io.DO):
        target, words = f"{io_name}_{function.name}", f"{io_words} {function.words}"
    else:
        target, words = function.name, function.words
    key = FUNCTION.put(code, NODE.put(NODE.of(can_id), io))
    packages, place = LAST_PACKAGE.of(can_id) + 1, PACKAGE.of(can_id)
    return Address(can_id >= ACK, code, NODE.of(can_id), packages, place, io, key, function, target, words)


@lru_cache(maxsize=256)
def fixed_layout(code: int, message: str) -> Layout | None:
    return Layout(message, _FIELDS[code]) if code in _FIELDS else None


def flaw(where: Address, remote: bool, data: bytes) -> str | None:
    """What makes a whole message unusable, whichever module it is for."""
    function = where.function
    if function is None:
        return where.words
    if where.io >= len(Io):
        return f"reserved I/O type {where.io} in function {where.code:02X}h"
    if where.io not in function.types:
        return f"I/O type {IO_WORDS[where.io]} in function {where.code:02X}h ({function.words}), which has no such type"
    if where.code == HEARTBEAT and (where.ack or where.node != HOST or where.packages > 1):
        return f"host heartbeat on an id other than 0x{HEARTBEAT_ID:08X}"
    if remote:
        if where.ack:
            return f"remote frame with the ack bit ({where.words})"
        return None if function.readable else f"remote frame for the {where.words}, which cannot be queried"
    if not (where.ack or function.settable):
        return f"data frame for the {where.words}, which can only be queried with a remote frame"
    if len(data) not in function.lengths:
        expected = function.lengths[0] if len(function.lengths) == 1 else "1 or more"
        return f"{where.words} message of length {len(data)} instead of {expected}"
    if where.code == HEARTBEAT and data[0]:
        return "host heartbeat with a data byte other than 00h"
    return None


def text(data: bytes) -> str:
    """ASCII from a module, with anything else escaped."""
    return "".join(chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}" for byte in data.rstrip(b"\0 "))


def version(data: bytes) -> tuple[str, str]:
    """The version and its date: `31 32 33 34 14 0D 07 19` is 12.34 of 2013-07-25."""
    digits = text(data[:4])
    number = f"{int(digits[:2])}.{digits[2:]}" if len(digits) == 4 and digits.isdigit() else digits
    return number, f"{data[4] * 100 + data[5]:04}-{data[6]:02}-{data[7]:02}"


def bits(data: bytes) -> str:
    """Digital channels as one number, channel 0 lowest."""
    return f"0x{data[::-1].hex().upper()}"


def model_of(name: str) -> str | None:
    """The manual's model that calls itself `name`, such as `CAN2054`."""
    return next((model for model in MODELS if model.replace("-", "") == name.replace("-", "")), None)
