"""What every kind of route shares: the converter's ports, time limits, and J1939's id layout."""

from typing import NamedTuple, TypeVar

from busscope.dissect import MS, SECOND, Array, Section

NODES = {"j1939": (0, 253), "canopen": (1, 127), "modbus": (1, 255), "j1587": (0, 255)}
"""The protocols, with their lowest and highest address."""
SERIAL = ("modbus", "j1587")
ADDRESS_CLAIM = 0xEE00
HOUR_MS = 3_600_000
REBOOT = 5 * SECOND
"""How long a restart explains failures. The manual gives no figure."""

_Id = TypeVar("_Id", int, Array)
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_KEPT = 16_384


class Port(NamedTuple):
    """A place on a bus. `node` is None for any device."""

    channel: str
    protocol: str
    node: int | None

    def __str__(self) -> str:
        word = {"j1939": "address", "canopen": "node", "modbus": "unit", "j1587": "MID"}[self.protocol]
        return self.channel if self.node is None else f"{word} {self.node} on {self.channel}"


class Timing(NamedTuple):
    latency: int
    """How long the converter may take."""
    skew: int
    """How much earlier than its input an output may be logged."""


class Sample(NamedTuple):
    """When something was seen, and in which frame."""

    time: int
    frame: int


def read_port(section: Section) -> Port:
    section.require("channel", "protocol")
    protocol = section.text("protocol", "", choices=NODES)
    low, high = NODES[protocol]
    return Port(section.text("channel", ""), protocol, section.integer("node", None, low=low, high=high))


def read_timing(entry: Section, shared: Section, latency_ms: int, skew_ms: int) -> Timing:
    """The entry's own limits, else those under `[axiomatic]`, else the defaults given."""
    for section in (shared, entry):
        latency_ms = section.integer("max_latency_ms", latency_ms, low=1, high=HOUR_MS)
        skew_ms = section.integer("clock_tolerance_ms", skew_ms, high=HOUR_MS)
    return Timing(latency_ms * MS, skew_ms * MS)


def carries_pgn(can_id: _Id, pgn: int) -> _Id:
    """Whether 29-bit ids carry `pgn`. Below 0xF000 a low byte other than zero names the destination."""
    addressed = pgn & 0xFF00 < 0xF000 and not pgn & 0xFF
    carried: _Id = can_id >> 8 & (0x3FF00 if addressed else 0x3FFFF) == pgn
    return carried


def remember(known: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """Store into a dictionary that forgets its older half when it is full."""
    if len(known) >= _KEPT:
        for old in list(known)[: _KEPT // 2]:
            del known[old]
    known[key] = value
