"""The five messages of the IOC-002 (manual section 4). Ids are 0x1F?#FFFF, where # is the module number."""

from functools import lru_cache
from typing import Any, NamedTuple

from busscope.dissect import Field, Flags, IdField, Layout

INPUTS, SET_POINT, STATUS, CLEAR, STARTUP = 0x1FF, 0x1FE, 0x1FD, 0x1FC, 0x1FB
MESSAGE, MODULE, _FILLER = IdField(bit=20, bits=9), IdField(bit=16, bits=4), IdField(bit=0, bits=16)
MODULES = range(8)
INPUT_NAMES = [f"input_{n}" for n in range(1, 9)]
OUTPUT_NAMES = {n: f"output_{n}" for n in range(1, 9)}
INPUT_BITS = Flags(*INPUT_NAMES)
_OUTPUT, _LEVEL = Field("output", byte=0, bits=4), Field("level", byte=0, bit=4, bits=4)
LEVELS = {0: "low", 1: "high"}
FLOATING = "floating"

LAYOUTS = {
    INPUTS: Layout("inputs", INPUT_BITS, "Digital inputs, 1 at 24 V; sent on a change or when polled"),
    SET_POINT: Layout("set_point", about="One byte per output; gives output_1 to output_8 as low, high or floating"),
    STATUS: Layout(
        "status",
        [
            Field("sink_current", byte=0, bits=16, unit="mA"),
            Field("source_current", byte=2, bits=16, unit="mA"),
            Field("supply_voltage", byte=4, bits=16, unit="mV"),
            Field("temperature", byte=6, signed=True, unit="°C"),
            *Flags("overload", "power_failure", byte=7),
        ],
        "Sent when a limit is crossed either way, or when polled",
    ),
    CLEAR: Layout("clear_overload", about="Re-enables the outputs"),
    STARTUP: Layout("startup", about="Sent after power-up, reset or watchdog"),
}
HOT_TEMPERATURE = Field("temperature", byte=6, unit="°C")
HOT_STATUS = Layout("status", [HOT_TEMPERATURE if f.name == "temperature" else f for f in LAYOUTS[STATUS].fields])
LENGTHS = {INPUTS: range(1, 2), SET_POINT: range(1, 9), STATUS: range(8, 9), CLEAR: range(1), STARTUP: range(1)}
POLLED = (INPUTS, STATUS)
TO_MODULE = (SET_POINT, CLEAR)


def is_hot(temperature: Any) -> Any:
    """The manual gives the byte no sign. Read as signed, these values would be colder than -56 °C."""
    return (temperature >= 128) & (temperature < 200)


class Status(NamedTuple):
    sink_current: float
    source_current: float
    supply_voltage: float
    temperature: float
    overload: float
    power_failure: float


@lru_cache(maxsize=1024)
def status_of(data: bytes) -> Status:
    layout = HOT_STATUS if is_hot(HOT_TEMPERATURE.raw(data)) else LAYOUTS[STATUS]
    return Status(*(value or 0.0 for value in layout.values(data).values()))


@lru_cache(maxsize=1024)
def set_points(data: bytes) -> list[tuple[int, int]]:
    """The output and the level that each byte names."""
    return [(_OUTPUT.raw(bytes([byte])) or 0, _LEVEL.raw(bytes([byte])) or 0) for byte in data]


def is_ioc002(can_id: int) -> bool:
    """Whether an extended id is one of the five messages."""
    return _FILLER.of(can_id) == 0xFFFF and MESSAGE.of(can_id) in LAYOUTS and MODULE.of(can_id) in MODULES
