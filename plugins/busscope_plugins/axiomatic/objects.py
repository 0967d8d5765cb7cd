"""The object dictionary of the AX140200 and AX140321, in the form that the CANopen plugin takes."""

from collections.abc import Iterator
from functools import cache
from typing import Any

NAME = "Axiomatic protocol converter"
PRODUCTS = {0xAA140200: "AX140200", 0xAA140321: "AX140321"}
IDENTITIES = [(0x55, product) for product in PRODUCTS]

_Entries = Iterator[tuple[tuple[int, int], dict[str, Any]]]
_U8, _U16, _U32, _REAL = "UNSIGNED8", "UNSIGNED16", "UNSIGNED32", "REAL32"

# Sections 4.1.12 and 4.1.14 give the COB-IDs of node 10; these are without the node id.
_RPDO_IDS = (0x200, 0x300, 0x400, 0x500, *range(0x210, 0x280, 0x10), *range(0x290, 0x2E0, 0x10))
_TPDO_IDS = (0x180, 0x280, 0x380, 0x480, *range(0x390, 0x400, 0x10), *range(0x410, 0x460, 0x10))
_NO_REMOTE_REQUEST = 0x40000000


def _listed(names: str) -> dict[int, str]:
    return dict(enumerate(names.split("|")))


_J1939_INPUTS = {4 + n: f"J1939 input signal {n}" for n in range(1, 33)}
_SOURCES = (
    _listed("CANopen data (no routing)|local Modbus data|remote Modbus data|none|none") | _J1939_INPUTS
)  # Table 7
_MODBUS_TYPES = _listed(  # Table 8
    "coil|discrete input|holding register|input register|32-bit holding register|32-bit input register"
    "|float holding register|float input register"
)
_TRIGGERS = _listed("PDO timers only|CANopen PDO reception|J1939 PGN reception|Modbus message reception")  # Table 9
_DESTINATIONS = _listed("local variable only|local Modbus data|direct RS485 forwarding")  # Table 12
_DATA_TYPES = _listed("null|boolean|integer8|integer16|integer32|unsigned8|unsigned16|unsigned32|real32|bitfield")
_CIA_TYPES = _listed(
    "UNSIGNED32|BOOLEAN|INTEGER8|INTEGER16|INTEGER32|UNSIGNED8|UNSIGNED16|UNSIGNED32|REAL32|UNSIGNED32"
)
CAN_RATES = {n: f"{rate} kbit/s" for n, rate in enumerate((1000, 800, 500, 250, 125, 100, 50, 20, 10))}
_J1939_RATES = {0x30746573: "250 kbit/s", 0x31746573: "500 kbit/s", 0x32746573: "1000 kbit/s"}  # "set0" to "set2"
_RS485_RATES = {n: f"{rate} bit/s" for n, rate in enumerate((1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200))}
_CONTINUOUS = {0xFFFFFFFF: "continuous"}
_SCRIPT: tuple[tuple[str, dict[str, Any]], ...] = (  # Table 16
    ("message id", {"labels": {0x600 + node: f"0x{0x600 + node:03X} (node {node})" for node in range(1, 128)}}),
    ("message length", {"unit": "bytes"}),
    ("delay", {"unit": "ms"}),
    ("status", {"labels": _listed("not in use|in use")}),
    ("data mapping", {"labels": _listed("none|outgoing data|incoming data")}),
    ("data start byte", {}),
    ("data length", {"unit": "bytes"}),
    ("type", {"labels": _listed("not configured|SDO|PDO|proprietary")}),
    ("transmit count", {"labels": _CONTINUOUS}),
    ("transmit reload value", {"labels": _CONTINUOUS}),
    ("data destination or source", {"labels": {0: "master data objects"}}),
    ("receive auto-reset", {"unit": "ms"}),
)


@cache
def object_dictionary() -> dict[tuple[int, int], dict[str, Any]]:
    return dict((*_communication(), *_pdo_data(), *_routing(), *_emergencies(), *_interfaces(), *_scripts()))


def _one(index: int, sub: int, name: str, kind: str, **more: Any) -> _Entries:
    yield (index, sub), {"name": name, "type": kind, **more}


def _array(index: int, size: int, name: str, kind: str, **more: Any) -> _Entries:
    """`name` has a place for the sub-index."""
    yield from _size(index, name.format("n"))
    for sub in range(1, size + 1):
        yield from _one(index, sub, name.format(sub), kind, **more)


def _size(index: int, name: str) -> _Entries:
    return _one(index, 0, f"{name}: number of entries", _U8)


def _communication() -> _Entries:
    yield from _one(0x1002, 0, "Manufacturer debug information", _U32)
    yield from _one(0x1018, 2, "Product code", _U32, labels=PRODUCTS)
    for sub, group in enumerate(("all", "communication", "application", "manufacturer"), 1):
        yield from _one(0x1010, sub, f"Store {group} parameters", _U32, labels={0x65766173: "save"})
        yield from _one(0x1011, sub, f"Restore {group} parameters", _U32, labels={0x64616F6C: "load"})
    yield from _one(0x1020, 1, "Configuration date", _U32)
    yield from _one(0x1020, 2, "Configuration time", _U32)
    reactions = _listed("pre-operational|no change|stopped")
    for sub, fault in enumerate(("communication", "DI", "AI", "DO", "AO", "other"), 1):
        yield from _one(0x1029, sub, f"State after {fault} faults", _U8, labels=reactions)
    for parameters, ids, data in ((0x1400, _RPDO_IDS, 0x2000), (0x1800, _TPDO_IDS, 0x2100)):
        for n, cob_id in enumerate(ids):
            yield (parameters + n, 1), {"default": _NO_REMOTE_REQUEST | cob_id, "add_node": True}
            yield (parameters + 0x200 + n, 0), {"default": 1}
            yield (parameters + 0x200 + n, 1), {"default": (data + n) << 16 | 0x0120}
    for n in range(16):
        yield (0x1800 + n, 2), {"default": 0xFE}


def _pdo_data() -> _Entries:
    for way, data, scaler, scaled in (("RX", 0x2000, 0x2200, 0x3000), ("TX", 0x2100, 0x2220, 0x3100)):
        for n in range(16):
            name, signal = f"{way} data {n}", f"{way.lower()}_data_{n}"
            values = [(data + n, sub) for sub in range(1, 5)]
            yield from _size(data + n, name)
            yield from _size(scaled + n, f"{way} scaled data {n}")
            for sub in range(1, 5):
                value = f"{name} value {sub}"
                yield from _one(data + n, sub, value, _U32, signal=f"{signal}_{sub}", setting=False)
                yield from _one(
                    scaled + n, sub, f"{value}, scaled", _U32, signal=f"{signal}_{sub}_scaled", setting=False
                )
            yield from _one(data + n, 5, f"{name} type", _U32, labels=_DATA_TYPES, types=_CIA_TYPES, of=values)
            yield from _one(data + n, 6, f"{name} bit mask", _U32, hexadecimal=True)
            yield from _array(scaler + n, 4, f"{name} value {{}} scaling factor", _REAL)
            yield from _array(scaler + 0x10 + n, 4, f"{name} value {{}} scaling offset", _REAL)
    for n in range(4):
        yield from _one(0x2180 + n, 0, f"TX bit data {n}", _U8, signal=f"tx_bit_data_{n}", setting=False)
        yield from _size(0x4120 + n, f"TX bit data {n} sources")
        for bit in range(8):
            yield from _one(0x4120 + n, bit + 1, f"TX bit data {n} bit {bit} source", _U8, labels=_J1939_INPUTS)


def _routing() -> _Entries:
    for n in range(16):
        for way, index in (("RX", 0x2300 + 0x10 * n), ("TX", 0x2400 + 0x10 * n)):
            name = f"{way} data {n} value {{}} Modbus"
            yield from _array(index, 4, f"{name} type", _U8, labels=_MODBUS_TYPES)
            yield from _array(index + 1, 4, f"{name} address", _U32)
            for step, what in enumerate(("maximum", "minimum", "resolution", "offset"), 3):
                yield from _array(index + step, 4, f"{name} {what}", _REAL)
        yield from _array(0x4010 + n, 4, f"RX data {n} value {{}} destination", _U8, labels=_DESTINATIONS)
        yield from _array(0x4020 + n, 4, f"TX data {n} value {{}} source", _U8, labels=_SOURCES)
    yield from _array(0x4000, 16, "TPDO {} trigger", _U8, labels=_TRIGGERS)
    yield from _array(0x4001, 16, "TPDO {} trigger parameter", _U8)


def _emergencies() -> _Entries:
    yield from _array(0x2A00, 16, "Monitored EMCY {} code", _U16, hexadecimal=True)
    yield from _array(0x2A01, 16, "Monitored EMCY {} error register", _U8, hexadecimal=True)
    yield from _array(0x2A02, 16, "Monitored EMCY {} node", _U8)
    yield from _one(
        0x2A03, 0, "EMCY forwarding to Modbus", _U8, labels=_listed("off|monitored EMCYs|all from one node")
    )
    yield from _one(0x2A04, 0, "Node whose EMCYs go to Modbus", _U8)
    yield from _one(0x2A05, 0, "Modbus address of forwarded EMCYs", _U16)
    yield from _array(0x4100, 16, "Outgoing EMCY {} data source", _U8)
    yield from _array(0x4101, 16, "Outgoing EMCY {} code and register", _U32, hexadecimal=True)
    yield from _array(0x4102, 16, "Outgoing EMCY {} manufacturer code", _U32, hexadecimal=True)
    yield from _array(0x4103, 16, "Outgoing EMCY {} node", _U8)


def _interfaces() -> _Entries:
    modes = _listed("wait for NMT commands|start operational|start operational and start the other nodes")
    yield from _one(0x5555, 0, "Start-up mode", _U8, labels=modes)
    yield from _one(0x5556, 0, "Delay before starting the other nodes", _U16, unit="ms")
    yield from _one(0x5557, 0, "RS485 interface mode", _U8, labels=_listed("Modbus|raw data"))
    yield from _one(0x5600, 0, "J1939 baud rate", _U32, labels=_J1939_RATES)
    yield from _one(0x5601, 0, "Current J1939 baud rate", _U16, unit="kbit/s")
    yield from _size(0x5610, "RS485 settings")
    yield from _one(0x5610, 1, "RS485 baud rate", _U8, labels=_RS485_RATES | {8: "custom (5611h)"})
    yield from _one(0x5610, 2, "RS485 data bits", _U8, labels=_listed("8 bits|9 bits"))
    yield from _one(0x5610, 3, "RS485 parity", _U8, labels=_listed("none|odd|even"))
    yield from _one(0x5610, 4, "RS485 stop bits", _U8, labels=_listed("0.5 bits|1 bit|1.5 bits|2 bits"))
    yield from _one(0x5610, 5, "Modbus framing", _U8, labels=_listed("RTU|ASCII"))
    yield from _one(0x5611, 0, "RS485 custom baud rate", _U32, unit="bit/s")
    yield from _one(0x5B50, 0, "CANopen baud rate", _U8, labels=CAN_RATES)
    yield from _one(0x5B51, 0, "CANopen node id", _U8, node_id=True)


def _scripts() -> _Entries:
    yield from _array(0x2800, 16, "Master RX data {}", _U32, setting=False)
    yield from _array(0x2900, 16, "Master TX data {}", _U32, setting=False)
    for index, what in enumerate(("mask", "right shift", "left shift"), 0x2901):
        yield from _array(index, 16, f"Master TX data {{}} {what}", _U32)
    for n in range(16):
        yield from _size(0x5A00 + n, f"Master script {n}")
        for sub, (what, more) in enumerate(_SCRIPT, 1):
            yield from _one(0x5A00 + n, sub, f"Master script {n} {what}", _U32, **more)
        yield from _array(0x5B00 + n, 8, f"Master script {n} data byte {{}}", _U8)
