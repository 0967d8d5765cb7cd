"""Function codes and the shapes of their requests and answers (Modbus Application Protocol V1.1b3, sections 6 and 7).

A `body` is a message without its framing: the unit id, the function code and the data.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from busscope.dissect import Field, Layout

BROADCAST = 0
LAST_UNIT = 247
EXCEPTION_BIT = 0x80
WRITE_COIL, WRITE_REGISTER, DIAGNOSTICS, WRITE_COILS, WRITE_REGISTERS = 5, 6, 8, 15, 16
MASK_WRITE, READ_WRITE, ENCAPSULATED = 22, 23, 43
DEVICE_IDENTIFICATION = 0x0E
RARE = frozenset((7, 11, 12, 17, 20, 21, 22, 24))
"""Standard functions whose codes some vendors use for their own."""

TABLES = {"coil": "coil", "discrete": "discrete input", "input": "input register", "holding": "holding register"}
BIT_TABLES = ("coil", "discrete")

EXCEPTIONS = {
    1: ("illegal function", "it does not support this function, or not in its present state"),
    2: ("illegal data address", "check the address and count against its register map"),
    3: ("illegal data value", "it does not accept the count or a value"),
    4: ("server device failure", "it hit an internal error"),
    5: ("acknowledge", "it accepted the request and needs more time"),
    6: ("server device busy", "the request must be repeated later"),
    7: ("negative acknowledge", "it cannot carry out the programming request"),
    8: ("memory parity error", "its file memory failed a check"),
    10: ("gateway path unavailable", "the gateway is misconfigured or overloaded"),
    11: ("gateway target failed to respond", "the device behind the gateway is absent or silent"),
}
ACKNOWLEDGE = 5
UNSUPPORTED = (1, 2, 3)
"""The exceptions with which a unit says that it has no such thing."""
EXCEPTION = Layout(
    "exception",
    [Field("exception_code", byte=2, labels={code: name for code, (name, _) in EXCEPTIONS.items()})],
    "A refusal: the function code with its top bit set",
)
DAMAGED = Layout("damaged", about="A frame that fails its CRC or LRC, or fits neither a request nor an answer")
ECHO = Layout("echo", about="The logger's own request, heard back through its adapter")

Shape = Callable[[bytes], bool]


def _sized(size: int) -> Shape:
    return lambda body: len(body) == size


def _counted(place: int) -> Shape:
    """The byte at `place` counts the bytes after it."""
    return lambda body: len(body) > place and body[place] == len(body) - place - 1


def _any(body: bytes) -> bool:
    return True


def _encapsulated_request(body: bytes) -> bool:
    return len(body) == 5 or (len(body) > 2 and body[2] != DEVICE_IDENTIFICATION)


def _encapsulated_answer(body: bytes) -> bool:
    return len(body) >= 8 or (len(body) > 2 and body[2] != DEVICE_IDENTIFICATION)


@dataclass(slots=True, eq=False)
class Function:
    code: int
    name: str
    """The `operation` of its transactions."""
    fits_request: Shape = _any
    fits_answer: Shape = _any
    reads: str | None = None
    writes: str | None = None
    echoed: bool = False
    """The answer repeats the request."""
    request: Layout = field(init=False)
    answer: Layout = field(init=False)

    def __post_init__(self) -> None:
        self.request = Layout(f"{self.name}_request", about=self._about(self.writes))
        self.answer = Layout(f"{self.name}_response", about=self._about(self.reads))

    def _about(self, table: str | None) -> str:
        return f"Function {self.code}" + (f"; gives {table}_ADDRESS, or the project file's names" if table else "")


FUNCTIONS = {
    known.code: known
    for known in (
        Function(1, "read_coils", _sized(6), _counted(2), reads="coil"),
        Function(2, "read_discrete_inputs", _sized(6), _counted(2), reads="discrete"),
        Function(3, "read_holding_registers", _sized(6), _counted(2), reads="holding"),
        Function(4, "read_input_registers", _sized(6), _counted(2), reads="input"),
        Function(WRITE_COIL, "write_single_coil", _sized(6), _sized(6), writes="coil", echoed=True),
        Function(WRITE_REGISTER, "write_single_register", _sized(6), _sized(6), writes="holding", echoed=True),
        Function(7, "read_exception_status", _sized(2), _sized(3)),
        Function(DIAGNOSTICS, "diagnostics"),
        Function(11, "get_comm_event_counter", _sized(2), _sized(6)),
        Function(12, "get_comm_event_log", _sized(2), _counted(2)),
        Function(WRITE_COILS, "write_multiple_coils", _counted(6), _sized(6), writes="coil"),
        Function(WRITE_REGISTERS, "write_multiple_registers", _counted(6), _sized(6), writes="holding"),
        Function(17, "report_server_id", _sized(2), _counted(2)),
        Function(20, "read_file_record", _counted(2), _counted(2)),
        Function(21, "write_file_record", _counted(2), _counted(2), echoed=True),
        Function(MASK_WRITE, "mask_write_register", _sized(8), _sized(8), echoed=True),
        Function(READ_WRITE, "read_write_registers", _counted(10), _counted(2), reads="holding", writes="holding"),
        Function(24, "read_fifo_queue", _sized(4), lambda body: len(body) >= 6),
        Function(ENCAPSULATED, "read_device_identification", _encapsulated_request, _encapsulated_answer),
    )
}
LAYOUTS = (*(m for known in FUNCTIONS.values() for m in (known.request, known.answer)), EXCEPTION, DAMAGED, ECHO)


@cache
def function_of(code: int) -> Function:
    """A standard function, or a vendor's, whose data may have any shape."""
    return FUNCTIONS.get(code) or vendor_function(code)


@cache
def vendor_function(code: int) -> Function:
    return Function(code, f"function_{code}")


_OBJECTS = ("vendor", "product_code", "revision", "vendor_url", "product_name", "model_name", "application_name")


def identification(body: bytes) -> dict[str, str]:
    """The objects that an answer to function 43/14 holds whole."""
    objects, place = {}, 8
    while place + 2 <= len(body) and (stop := place + 2 + body[place + 1]) <= len(body):
        name = _OBJECTS[body[place]] if body[place] < len(_OBJECTS) else f"object_{body[place]}"
        objects[name], place = text_of(body[place + 2 : stop]), stop
    return objects


def text_of(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("utf-8", "backslashreplace").strip()
