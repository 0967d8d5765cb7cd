"""The two ends of a signal route: where the value sits in each protocol, and the manual's scaling (1.3 to 1.6)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from busscope.dissect import MS, Field, Section
from busscope_plugins.axiomatic.ports import HOUR_MS, SERIAL, Port, Timing, read_port, read_timing

_TYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32")
_MODBUS_TYPES = ("uint16", "int16", "uint32", "int32", "float32")
BIT_TABLES = ("coil", "discrete")
_UNLIMITED = (-math.inf, math.inf)


class Scaling(NamedTuple):
    """`value * factor + offset`, then limited."""

    factor: float = 1.0
    offset: float = 0.0
    limits: tuple[float, float] = _UNLIMITED

    def apply(self, value: float) -> float:
        return min(max(value * self.factor + self.offset, self.limits[0]), self.limits[1])


class Endpoint(NamedTuple):
    port: Port
    key: int
    """The PGN or 11-bit id, `index << 8 | subindex`, register address or PID."""
    field: Field
    scaling: Scaling
    """From the wire to the converter's own variable for an input; the other way for an output."""
    table: str = ""
    """Modbus: the table, or `latest address` or `latest data`. J1939: `standard` for an 11-bit id."""
    may_limit: tuple[float, float] = _UNLIMITED
    """Limits on the converter's variable that the manual names but leaves out of its equations."""

    def __str__(self) -> str:
        if self.port.protocol == "j1939":
            place = f"id 0x{self.key:03X}" if self.table else f"PGN 0x{self.key:04X}"
        elif self.port.protocol == "canopen":
            place = f"object {self.key >> 8:04X}:{self.key & 0xFF:02X}"
        elif self.port.protocol == "j1587":
            place = f"PID {self.key}"
        elif self.table.startswith("latest"):
            place = f"the {self.table} written"
        else:
            kind = {"coil": "coil", "discrete": "discrete input"}.get(self.table, f"{self.table} register")
            place = f"{kind} {self.key}"
        return f"{place} {'on' if self.port.node is None else 'of'} {self.port}"


class SignalRoute(NamedTuple):
    name: str
    source: Endpoint
    target: Endpoint
    timing: Timing
    period: int | None
    """The output's transmission rate: 0 if each input triggers it, None if not known."""
    reset: int = 0
    """The input's auto-reset time, or 0."""
    tolerance: float = 0.0
    unit: str = ""
    built_in: bool = False
    demanded: bool = True
    """Whether the lack of any output is a finding."""
    constant: float | None = None
    """What the output is set to, if it has no input (section 1.22). `source` is then the output too."""

    def expected(self, value: float) -> tuple[float, ...]:
        """The raw outputs that may stand for the converter's variable `value`; the manual's own comes first."""
        field, results = self.target.field, []
        limited = value
        for low, high in (self.source.may_limit, self.target.may_limit):
            limited = min(max(limited, low), high)
        for raw in map(self.target.scaling.apply, (value, limited)):
            if field.floating or not math.isfinite(raw):
                results.append(raw)
                continue
            size = 1 << field.bits
            lowest = -size // 2 if field.signed else 0
            # What does not fit its field may saturate or wrap; the manual does not say.
            results += [min(max(raw, lowest), lowest + size - 1), (raw - lowest) % size + lowest]
        return tuple(results)

    def agrees(self, raw: float, expected: Sequence[float]) -> bool:
        """Allows for rounding either way, and for the converter's single-precision arithmetic."""
        field = self.target.field
        if field.floating:
            step, precision = 1e-6, 2.0**-10 if field.bits == 16 else 2.0**-20
        else:
            exact = field.bits <= 4 or self.source.scaling[:2] == self.target.scaling[:2] == (1, 0)
            step, precision = 0.99 if exact else 1.0, 2.0**-22
        return any(abs(raw - one) <= step + self.tolerance + abs(one) * precision for one in expected)


def read_signal(entry: Section, shared: Section, ports: Sequence[Port]) -> SignalRoute:
    if (constant := entry.number("constant", None)) is not None:
        return _constant(entry, constant, ports)
    entry.require("from", "to")
    source, target = _endpoint(entry.table("from"), output=False), _endpoint(entry.table("to"), output=True)
    target = target._replace(port=sender(target.port, ports))
    if source[:2] == target[:2] and source.table == target.table:
        entry.fail("to", "is the same message as `from`; tell them apart by `node`")
    serial = source.port.protocol in SERIAL or target.port.protocol in SERIAL
    timing = read_timing(entry, shared, *((500, 50) if serial else (100, 5)))
    if (tolerance := entry.number("tolerance", 0.0)) < 0:
        entry.fail("tolerance", f"must not be negative, not {tolerance:g}")
    reset = entry.integer("reset_ms", 0, high=HOUR_MS) * MS
    name, unit = entry.text("name", f"The value of {source}"), entry.text("unit", "")
    return SignalRoute(name, source, target, timing, read_period(entry), reset, tolerance, unit)


def _constant(entry: Section, constant: float, ports: Sequence[Port]) -> SignalRoute:
    entry.require("to")
    if "from" in entry:
        entry.fail("from", "a constant has no input")
    target = _endpoint(entry.table("to"), output=True)
    target = target._replace(port=sender(target.port, ports))
    name, source = entry.text("name", f"The constant in {target}"), target._replace(scaling=Scaling())
    return SignalRoute(name, source, target, Timing(0, 0), None, unit=entry.text("unit", ""), constant=constant)


def read_period(entry: Section) -> int | None:
    period = entry.integer("period_ms", None, high=HOUR_MS)
    return None if period is None else period * MS


def sender(port: Port, ports: Sequence[Port]) -> Port:
    """An output's port, with the converter's own address if it names none."""
    return next((own for own in ports if port.node is None and own[:2] == port[:2]), port)


def _endpoint(section: Section, *, output: bool) -> Endpoint:
    port = read_port(section)
    resolution, offset = section.number("resolution", 1.0), section.number("offset", 0.0)
    if resolution == 0:
        section.fail("resolution", "must not be 0")
    if port.protocol == "canopen":  # 1.4: the same equation both ways, and no limits
        return Endpoint(port, *_canopen(section), Scaling(resolution, offset))
    limits = section.number("min", -math.inf), section.number("max", math.inf)
    if limits[0] >= limits[1]:
        section.fail("max", f"must be above min ({limits[0]:g}), not {limits[1]:g}")
    if port.protocol == "j1939":  # 1.3: minimum and maximum cancel out, except for the minimum of an output
        key, field, table = _j1939(section)
        minimum = limits[0] if "min" in section else 0.0
        scaling = Scaling(1 / resolution, (minimum - offset) / resolution) if output else Scaling(resolution, offset)
        return Endpoint(port, key, field, scaling, table, _UNLIMITED if limits == (0, 1) else limits)
    if port.protocol == "j1587":  # 1.6: an output's offset is added after scaling
        section.require("pid")
        field = typed(section.text("type", "uint8", choices=_TYPES), byte=section.integer("byte", 0, high=254))
        scaling = Scaling(1 / resolution if output else resolution, offset, limits)
        return Endpoint(port, section.integer("pid", 0, high=1023), field, scaling)
    key, field, table = _modbus(section, output)
    factors = (1 / resolution, -offset / resolution) if output else (resolution, offset)
    return Endpoint(port, key, field, Scaling(*factors, limits), table)


def typed(kind: str, *, byte: int = 0, big_endian: bool = False) -> Field:
    bits = int("".join(filter(str.isdigit, kind)))
    return Field(kind, byte=byte, bits=bits, signed=kind[0] == "i", floating=kind[0] == "f", big_endian=big_endian)


def _j1939(section: Section) -> tuple[int, Field, str]:
    standard = section.integer("id", None, high=0x7FF)
    if standard is None:
        section.require("pgn")
    elif "pgn" in section or "node" in section:
        section.fail("id", "an 11-bit id has neither `pgn` nor `node`")
    byte, bit = section.integer("byte", 0, high=7), section.integer("bit", 0, high=7)
    bits = section.integer("bits", 8, low=1, high=32)
    if 8 * byte + bit + bits > 64:
        section.fail("bits", f"{bits} bits from byte {byte}, bit {bit} do not fit into 8 bytes")
    motorola = section.text("byte_order", "intel", choices=("intel", "motorola")) == "motorola"
    field = Field("", byte=byte, bit=(bit + bits - 1) % 8 if motorola else bit, bits=bits, big_endian=motorola)
    return (section.integer("pgn", 0, high=0x3FFFF), field, "") if standard is None else (standard, field, "standard")


def _canopen(section: Section) -> tuple[int, Field]:
    section.require("index")
    key = section.integer("index", 0, high=0xFFFF) << 8 | section.integer("subindex", 0, high=0xFF)
    if (bit := section.integer("bit", None, high=31)) is not None:
        return key, Field("", byte=bit // 8, bit=bit % 8, bits=1)
    return key, typed(section.text("type", "uint32", choices=_TYPES))


def _modbus(section: Section, output: bool) -> tuple[int, Field, str]:
    if not output and (latest := section.text("latest", None, choices=("address", "data"))):
        return 0, typed("uint16", big_endian=True), f"latest {latest}"
    section.require("address")
    address = section.integer("address", 0, high=0xFFFF)
    table = section.text("table", "holding", choices=(*BIT_TABLES, "input", "holding"))
    if table in BIT_TABLES:
        return address, Field("", byte=0, bits=1), table
    kind = section.text("type", "uint16", choices=_MODBUS_TYPES)
    order = section.text("word_order", "high_first", choices=("high_first", "low_first"))
    return address, typed(kind, big_endian=order == "high_first"), table
