"""The parts of an id, and the parameter groups that run the network (J1939-21, -73 and -81)."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from busscope.dissect import Array, Field, IdField, Layout
from busscope_plugins.j1939.parameters import PARAMETERS

PRIORITY, GROUP = IdField(bit=26, bits=3), IdField(bit=16, bits=10)
"""`GROUP` is the PGN without its low byte."""
DESTINATION, SOURCE = IdField(bit=8, bits=8), IdField(bit=0, bits=8)
NULL, GLOBAL = 254, 255
USUAL_PRIORITY = 6
PAGE = 0x10000
"""The data page bit of a PGN; the extended data page is the bit above."""

ACK, REQUEST, TP_DT, TP_CM, ADDRESS_CLAIM, COMMANDED_ADDRESS = 0xE800, 0xEA00, 0xEB00, 0xEC00, 0xEE00, 0xFED8
ETP_DT, ETP_CM = 0xC700, 0xC800
DM1, DM2, DM3, DM11 = 0xFECA, 0xFECB, 0xFECC, 0xFED3
SOFTWARE, COMPONENT, VIN, ECU_ID, DRIVER_ID = 0xFEDA, 0xFEEB, 0xFEEC, 0xFDC5, 0xFE6B
ISO_TP = (0xDA00, 0xDB00)
RTS, CTS, END_OF_MESSAGE, BAM, ABORT = 16, 17, 19, 32, 255
CONTROLS = {RTS: "RTS", CTS: "CTS", END_OF_MESSAGE: "end of message", BAM: "BAM", ABORT: "abort"}
ETP_RTS, ETP_CTS, ETP_OFFSET, ETP_END = 20, 21, 22, 23
ETP_CONTROLS = {ETP_RTS: "RTS", ETP_CTS: "CTS", ETP_OFFSET: "offset", ETP_END: "end of message", ABORT: "abort"}
ACKNOWLEDGEMENTS = {0: "ACK", 1: "NACK", 2: "access denied", 3: "busy"}
ABORT_REASONS = {
    1: "already in a session",
    2: "resources needed elsewhere",
    3: "timeout",
    4: "CTS during data transfer",
    5: "too many retransmissions",
    6: "unexpected data packet",
    7: "bad sequence number",
    8: "duplicate sequence number",
    9: "message too large",
}
ETP_ABORT_REASONS = ABORT_REASONS | {
    9: "unexpected offset",
    10: "offset for another group",
    11: "offset for more packets than the CTS allowed",
    12: "bad offset",
    14: "CTS for another group",
    15: "CTS for more packets than the message has",
}
LAMPS = {"malfunction_lamp": 6, "red_stop_lamp": 4, "amber_warning_lamp": 2, "protect_lamp": 0}
"""The lowest bit of each in the first byte of DM1 and DM2."""


class Id(NamedTuple):
    priority: int
    pgn: int
    destination: int
    source: int


@lru_cache(4096)
@lru_cache(1 << 14)
def split_id(can_id: int) -> Id:
    pgn = group_of(can_id >> 8)
    return Id(PRIORITY.of(can_id), pgn, GLOBAL if pgn & 0xF000 == 0xF000 else DESTINATION.of(can_id), SOURCE.of(can_id))


def node_of(address: int) -> int | None:
    return address if address < NULL else None


def join_id(parts: Id) -> int:
    priority, pgn, destination, source = parts
    return priority << 26 | (pgn if pgn & 0xF000 == 0xF000 else pgn | destination) << 8 | source


def group_of(number: int) -> int:
    """The PGN in a three-byte field, where some devices leave a destination in the low byte."""
    return number & (0x3FFFF if number & 0xF000 == 0xF000 else 0x3FF00)


def groups_of(numbers: Array) -> Array:
    """`group_of` for an array."""
    return np.where(numbers & 0xF000 == 0xF000, numbers & 0x3FFFF, numbers & 0x3FF00)


def pgn_at(data: bytes, byte: int) -> int:
    return group_of(int.from_bytes(data[byte : byte + 3], "little"))


_LAMP_FIELDS = [
    Field(name, byte=0, bit=bit, bits=2, labels={0: "off", 1: "on"}, unavailable=range(3, 4))
    for name, bit in LAMPS.items()
]
NAME = Layout(
    "address_claim",
    [
        Field("identity_number", byte=0, bits=21),
        Field("manufacturer_code", byte=2, bit=5, bits=11),
        Field("ecu_instance", byte=4, bits=3),
        Field("function_instance", byte=4, bit=3, bits=5),
        Field("function", byte=5),
        Field("vehicle_system", byte=6, bit=1, bits=7),
        Field("vehicle_system_instance", byte=7, bits=4),
        Field("industry_group", byte=7, bit=4, bits=3),
        Field("arbitrary_address_capable", byte=7, bit=7, bits=1),
    ],
    "The sender's NAME; from address 254, it could not claim an address",
)
REQUESTED, CARRIED = Field("pgn", byte=0, bits=24), Field("pgn", byte=5, bits=24)
NETWORK = {
    REQUEST: Layout("request", [REQUESTED], "Asks one device, or all, for a parameter group"),
    ACK: Layout(
        "acknowledgement",
        [
            Field("control", byte=0, labels=ACKNOWLEDGEMENTS),
            Field("address", byte=4, unavailable=range(255, 256)),
            CARRIED,
        ],
        "The answer to a request that gives no data",
    ),
    TP_CM: Layout(
        "TP.CM",
        [
            Field("control", byte=0, labels=CONTROLS),
            Field("size", byte=1, bits=16, when=("control", {RTS, END_OF_MESSAGE, BAM})),
            Field("packets", byte=3, when=("control", {RTS, END_OF_MESSAGE, BAM})),
            Field("packets_allowed", byte=1, when=("control", {CTS})),
            Field("next_packet", byte=2, when=("control", {CTS})),
            Field("reason", byte=1, labels=ABORT_REASONS, when=("control", {ABORT})),
            CARRIED,
        ],
        "Opens, paces and ends a multi-packet transfer",
    ),
    TP_DT: Layout("TP.DT", [Field("sequence", byte=0)], "Seven bytes of a transfer"),
    ETP_CM: Layout(
        "ETP.CM",
        [
            Field("control", byte=0, labels=ETP_CONTROLS),
            Field("size", byte=1, bits=32, when=("control", {ETP_RTS, ETP_END})),
            Field("packets", byte=1, when=("control", {ETP_CTS, ETP_OFFSET})),
            Field("next_packet", byte=2, bits=24, when=("control", {ETP_CTS})),
            Field("offset", byte=2, bits=24, when=("control", {ETP_OFFSET})),
            Field("reason", byte=1, labels=ETP_ABORT_REASONS, when=("control", {ABORT})),
            CARRIED,
        ],
        "Opens, paces and ends a transfer of more than 1,785 bytes (ISO 11783-3)",
    ),
    ETP_DT: Layout("ETP.DT", [Field("sequence", byte=0)], "Seven bytes of an extended transfer"),
    ADDRESS_CLAIM: NAME,
}
DIAGNOSTICS = {
    DM1: Layout("DM1", _LAMP_FIELDS, "Lamps and active faults"),
    DM2: Layout("DM2", _LAMP_FIELDS, "Lamps and previously active faults"),
    DM3: Layout("DM3", about="Requested to clear the previously active faults"),
    DM11: Layout("DM11", about="Requested to clear the active faults"),
    SOFTWARE: Layout("SOFT", about="Software identification"),
    COMPONENT: Layout("CI", about="Component identification: make, model, serial number and unit number"),
    VIN: Layout("VI", about="Vehicle identification number"),
    ECU_ID: Layout("ECUID", about="ECU identification: part number, serial number, location, type and manufacturer"),
    DRIVER_ID: Layout("DI", about="Driver identification"),
    COMMANDED_ADDRESS: Layout("commanded_address", [Field("new_address", byte=8)], "Tells a NAME to take an address"),
}
WITH_ONE_FAULT = {
    (pgn, high): Layout(
        DIAGNOSTICS[pgn].name,
        [
            *_LAMP_FIELDS,
            Field("spn", byte=2, bits=16, offset=high << 16),
            Field("fmi", byte=4, bits=5),
            Field("occurrences", byte=5, bits=7, unavailable=range(127, 128)),
        ],
    )
    for pgn in (DM1, DM2)
    for high in range(8)
}
"""By PGN and the top three bits of the SPN, which lie apart from the rest."""
LAYOUTS = NETWORK | DIAGNOSTICS | PARAMETERS

SPORADIC = {*NETWORK, *DIAGNOSTICS, *ISO_TP, 0x0000, 0x0100, 0x0400, 0xD600, 0xD700, 0xD800, 0xD900}
SPORADIC |= {0xDF00, 0xE600, 0xE700}
"""Groups that may run steadily and then stop with nothing wrong: diagnostics, the commands TSC1, TC1 and XBR, memory
access, ISO 11783's terminal. DM1 is timed apart: a second fault moves it to a transfer."""

_NAMES = {
    0xD700: "DM16",
    0xD800: "DM15",
    0xD900: "DM14",
    0xDA00: "ISO-TP physical",
    0xDB00: "ISO-TP functional",
    0xDF00: "DM13",
    0xEF00: "PropA",
    0x1EF00: "PropA2",
    0xFECD: "DM4",
    0xFECE: "DM5",
    0xFECF: "DM6",
    0xFED4: "DM12",
    0xFEE1: "RC",
}


def message_name(pgn: int) -> str:
    if pgn in LAYOUTS:
        return LAYOUTS[pgn].name
    return _NAMES.get(pgn) or (f"PropB_{pgn & 0xFF:02X}" if pgn >> 8 == 0xFF else f"PGN {pgn}")
