"""The built-in mappings between J1939 and J1587 (Table 15, with its misprints put right), as signal routes."""

from collections.abc import Sequence
from typing import NamedTuple

from busscope.dissect import Field, Section
from busscope_plugins.axiomatic.endpoints import Endpoint, Scaling, SignalRoute, read_period, sender
from busscope_plugins.axiomatic.ports import Port, read_port, read_timing

# From the J1939 unit to the J1587 unit: factor and offset.
_SAME, _FAHRENHEIT, _KILOPASCAL, _PER_SECOND = (1.0, 0.0), (1.8, 32.0), (1000.0, 0.0), (1 / 3600, 0.0)


class _Side(NamedTuple):
    key: int
    byte: int
    bits: int
    resolution: float
    offset: float = 0.0
    signed: bool = False


# The table's minima and maxima are the valid ranges of the fields, so they are not repeated here.
_TABLE = (
    ("Throttle position", "%", _Side(0xFEF2, 6, 8, 0.4), _Side(51, 0, 8, 0.4), _SAME),
    ("Engine oil pressure", "kPa", _Side(0xFEEF, 3, 8, 4), _Side(100, 0, 8, 3.45), _SAME),
    ("Engine coolant pressure", "kPa", _Side(0xFEEF, 6, 8, 2), _Side(109, 0, 8, 0.862), _SAME),
    ("Engine boost pressure", "kPa", _Side(0xFEF6, 1, 8, 2), _Side(102, 0, 8, 0.862), _SAME),
    ("Intake manifold temperature", "°C", _Side(0xFEF6, 2, 8, 1, -40), _Side(105, 0, 8, 1), _FAHRENHEIT),
    ("Barometric pressure", "kPa", _Side(0xFEF5, 0, 8, 0.5), _Side(108, 0, 8, 0.431), _SAME),
    ("Engine coolant temperature", "°C", _Side(0xFEEE, 0, 8, 1, -40), _Side(110, 0, 8, 1), _FAHRENHEIT),
    ("Engine oil temperature", "°C", _Side(0xFEEE, 2, 16, 1 / 32, -273), _Side(175, 0, 16, 0.25, 0, True), _FAHRENHEIT),
    ("Injector timing rail pressure", "MPa", _Side(0xFEDB, 4, 16, 1 / 256), _Side(156, 0, 16, 0.689), _KILOPASCAL),
    ("Injector metering rail pressure", "MPa", _Side(0xFEDB, 2, 16, 1 / 256), _Side(157, 0, 16, 0.689), _KILOPASCAL),
    ("Battery voltage", "V", _Side(0xFEF7, 4, 16, 0.05), _Side(168, 0, 16, 0.05), _SAME),
    ("Fuel rate", "L/h", _Side(0xFEF2, 0, 16, 0.05), _Side(183, 0, 16, 16.428e-6), _PER_SECOND),
    ("Engine speed", "rpm", _Side(0xF004, 3, 16, 0.125), _Side(190, 0, 16, 0.25), _SAME),
    ("Percent engine torque", "%", _Side(0xF004, 2, 8, 1, -125), _Side(513, 0, 16, 0.25), _SAME),
    ("Total engine hours", "h", _Side(0xFEE5, 0, 32, 0.05), _Side(247, 0, 32, 0.05), _SAME),
    ("Total engine revolutions", "r", _Side(0xFEE5, 4, 32, 1000), _Side(249, 0, 32, 1000), _SAME),
    ("Time, seconds", "s", _Side(0xFEE6, 0, 8, 0.25), _Side(251, 0, 8, 0.25), _SAME),
    ("Time, minutes", "min", _Side(0xFEE6, 1, 8, 1), _Side(251, 1, 8, 1), _SAME),
    ("Time, hours", "h", _Side(0xFEE6, 2, 8, 1), _Side(251, 2, 8, 1), _SAME),
    ("Date, day", "", _Side(0xFEE6, 4, 8, 0.25), _Side(252, 0, 8, 0.25), _SAME),
    ("Date, month", "", _Side(0xFEE6, 3, 8, 1), _Side(252, 1, 8, 1), _SAME),
    ("Date, year", "", _Side(0xFEE6, 5, 8, 1, 1985), _Side(252, 2, 8, 1, 1985), _SAME),
)
_LAST_PID = 511
"""J1587 has two pages. Table 15 names PID 513, which is followed if it shows but never demanded."""


def read_mappings(entry: Section, shared: Section, ports: Sequence[Port]) -> list[SignalRoute]:
    entry.require("from", "to")
    source, target = read_port(entry.table("from")), sender(read_port(entry.table("to")), ports)
    if {source.protocol, target.protocol} != {"j1939", "j1587"}:
        entry.fail("to", f"the built-in mappings join j1939 and j1587, not {source.protocol} and {target.protocol}")
    if target.node is None:
        entry.fail("to", "needs the `node` that the converter sends as, here or in [[axiomatic.ports]]")
    if source.protocol == "j1939" and source.node is None:
        source = source._replace(node=0)  # section 1.15
    timing, period = read_timing(entry, shared, 500, 50), read_period(entry)
    routes = []
    for name, unit, j1939, j1587, (factor, shift) in _TABLE:
        j1587 = j1587._replace(resolution=j1587.resolution / factor, offset=(j1587.offset - shift) / factor)
        sides = {"j1939": j1939, "j1587": j1587}
        ends = _input(source, sides[source.protocol]), _output(target, sides[target.protocol])
        demanded = target.protocol == "j1939" or j1587.key <= _LAST_PID
        routes.append(SignalRoute(name, *ends, timing, period, unit=unit, built_in=True, demanded=demanded))
    return routes


def _field(side: _Side) -> Field:
    return Field("", byte=side.byte, bits=side.bits, signed=side.signed)


def _input(port: Port, side: _Side) -> Endpoint:
    return Endpoint(port, side.key, _field(side), Scaling(side.resolution, side.offset))


def _output(port: Port, side: _Side) -> Endpoint:
    size = 1 << side.bits
    limits = (-size // 2, size // 2 - 1) if side.signed else (0, size - 1)
    if port.protocol == "j1939":
        limits = (0, (0xFB << side.bits - 8) - 1)
    return Endpoint(port, side.key, _field(side), Scaling(1 / side.resolution, -side.offset / side.resolution, limits))
