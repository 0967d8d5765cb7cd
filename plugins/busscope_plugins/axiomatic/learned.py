"""The routes between CANopen and Modbus that a converter's settings describe (sections 1.8, 1.10 and 1.11)."""

from __future__ import annotations

from collections.abc import Iterator

from busscope.dissect import MS, Field
from busscope_plugins.axiomatic.codes import CodeRoute, Pattern
from busscope_plugins.axiomatic.endpoints import BIT_TABLES, Endpoint, Scaling, SignalRoute, typed
from busscope_plugins.axiomatic.ports import Port, Timing
from busscope_plugins.axiomatic.registers import Block
from busscope_plugins.axiomatic.settings import Settings, Slot

_TABLES = ("coil", "discrete", "holding", "input")
"""Table 8's types of one register. For the wider ones the manual gives no word order."""
_TYPES = {1: "uint8", 2: "int8", 3: "int16", 4: "int32", 5: "uint8", 6: "uint16", 7: "uint32", 8: "float32"}
_DEFAULT_TYPE, _LOCAL_MODBUS = 7, 1
_FORWARD_EMCYS, _FROM_NODE, _INTO_ADDRESS = (0x2A03, 0), (0x2A04, 0), (0x2A05, 0)
_MONITORED, _ALL_OF_A_NODE = 1, 2
_SKEW = 50 * MS


def signal_routes(settings: Settings, modbus: Port) -> Iterator[SignalRoute]:
    """Those whose settings are known, but for a minimum, offset or data type, which may be the factory's."""
    for slot in settings.slots():
        register = _register(settings, slot, modbus)
        kind = _TYPES.get(settings.values.get((slot.value[0], 5), _DEFAULT_TYPE))
        if settings.values[slot.selector] == _LOCAL_MODBUS and register and kind:
            value = Endpoint(settings.port, slot.value[0] << 8 | slot.sub, typed(kind), Scaling())
            source, target = (value, register) if slot.received else (register, value)
            # The value may be in no PDO, so only what does come out is judged.
            yield SignalRoute(str(slot), source, target, Timing(500 * MS, _SKEW), None, demanded=False)


def _register(settings: Settings, slot: Slot, port: Port) -> Endpoint | None:
    kind, place = (settings.values.get(slot.modbus(what)) for what in ("type", "address"))
    high, resolution = (settings.real(slot.modbus(what)) for what in ("maximum", "resolution"))
    low, offset = (settings.real(slot.modbus(what)) or 0.0 for what in ("minimum", "offset"))
    if kind is None or kind >= len(_TABLES) or place is None or not (high and resolution and low < high):
        return None
    table = _TABLES[kind]
    field = (
        Field("", byte=0, bits=1) if table in BIT_TABLES else typed("int16" if low < 0 else "uint16", big_endian=True)
    )
    factors = (1 / resolution, -offset / resolution) if slot.received else (resolution, offset)
    return Endpoint(port, place, field, Scaling(*factors, (low, high)), table)


def code_routes(settings: Settings, modbus: Port) -> Iterator[CodeRoute]:
    values, channel = settings.values, settings.port.channel
    if _INTO_ADDRESS not in values:
        return
    wanted: list[tuple[int | None, Pattern]] = []
    if values.get(_FORWARD_EMCYS) == _ALL_OF_A_NODE:
        wanted = [(values.get(_FROM_NODE), Pattern())]
    elif values.get(_FORWARD_EMCYS) == _MONITORED:
        listed = [[values.get((index, sub)) for index in (0x2A00, 0x2A01, 0x2A02)] for sub in range(1, 17)]
        wanted = [(node, Pattern(code, register)) for code, register, node in listed if code and register is not None]
    block = Block(modbus, True, values[_INTO_ADDRESS], 16, channel)
    for node, pattern in wanted:
        if node:
            source = Port(channel, "canopen", node)
            yield CodeRoute(source, modbus, pattern, Pattern(), Timing(3000 * MS, _SKEW), False, block)
