"""The predefined connection set of CiA 301, the fixed layouts, and codes in words."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from busscope.dissect import Field, Flags, IdField, Layout

NODE = IdField(bit=0, bits=7)
NODES = range(1, 128)
SDO_RESPONSES, SDO_REQUESTS, HEARTBEATS = 0x580, 0x600, 0x700
LSS_RESPONSES, LSS_REQUESTS = 0x7E4, 0x7E5


class Service(IntEnum):
    NMT = 1
    SYNC = 2
    EMCY = 3
    TIME = 4
    PDO = 5
    SDO = 6
    HEARTBEAT = 7
    LSS = 8


class Role(NamedTuple):
    """What an id is for."""

    service: Service
    message: str
    node: int | None = None
    from_node: bool = True


def pdo_role(node: int, number: int, transmit: bool) -> Role:
    return Role(Service.PDO, f"{'t' if transmit else 'r'}pdo{number}", node, transmit)


def default_id(node: int, number: int, transmit: bool) -> int:
    return 0x100 * number + (0x80 if transmit else 0x100) + node


_BROADCASTS = {
    0x000: Role(Service.NMT, "nmt"),
    0x080: Role(Service.SYNC, "sync"),
    0x100: Role(Service.TIME, "time"),
    LSS_RESPONSES: Role(Service.LSS, "lss_response"),
    LSS_REQUESTS: Role(Service.LSS, "lss_request"),
}
_FUNCTIONS = {
    0x080: (Service.EMCY, "emcy"),
    SDO_RESPONSES: (Service.SDO, "sdo_response"),
    SDO_REQUESTS: (Service.SDO, "sdo_request"),
    HEARTBEATS: (Service.HEARTBEAT, "heartbeat"),
}


def sdo_role(node: int, request: bool, channel: int) -> Role:
    """One of the two ids of a further SDO channel, numbered from 2."""
    return Role(Service.SDO, f"sdo_{'request' if request else 'response'}_{channel}", node, not request)


def predefined(can_id: int) -> Role | None:
    """The role of an 11-bit id in the predefined connection set."""
    base, node = NODE.put(0, can_id), NODE.of(can_id)
    if can_id in _BROADCASTS or not node:
        return _BROADCASTS.get(can_id)
    if base in _FUNCTIONS:
        return Role(*_FUNCTIONS[base], node, base != SDO_REQUESTS)
    return pdo_role(node, (base - 0x80) >> 8, bool(base & 0x80)) if 0x180 <= base <= 0x500 else None


BOOT_UP, STOPPED, OPERATIONAL, PRE_OPERATIONAL = 0, "stopped", "operational", "pre_operational"
STATES = {BOOT_UP: "initialising", 4: STOPPED, 5: OPERATIONAL, 127: PRE_OPERATIONAL}
COMMANDS = {1: "start", 2: "stop", 128: "enter_pre_operational", 129: "reset_node", 130: "reset_communication"}
RESET_COMMUNICATION = 130
COMMANDED_STATES = {1: OPERATIONAL, 2: STOPPED, 128: PRE_OPERATIONAL}

ERROR_REGISTER = Flags(None, "current", "voltage", "temperature", "communication", "profile", "reserved", "vendor")
"""Bit 0 is set with every error."""
ERRORS = {
    0x0000: "error reset",
    0x1000: "generic error",
    0x2000: "current fault",
    0x2100: "input current fault",
    0x2200: "internal current fault",
    0x2300: "output current fault",
    0x3000: "voltage fault",
    0x3100: "mains voltage fault",
    0x3200: "internal voltage fault",
    0x3300: "output voltage fault",
    0x4000: "temperature fault",
    0x4100: "ambient temperature fault",
    0x4200: "device temperature fault",
    0x5000: "hardware fault",
    0x6000: "software fault",
    0x6100: "internal software fault",
    0x6200: "user software fault",
    0x6300: "data set fault",
    0x7000: "fault in an additional module",
    0x8000: "monitoring fault",
    0x8100: "communication fault",
    0x8110: "CAN overrun, messages lost",
    0x8120: "CAN controller is error-passive",
    0x8130: "heartbeat or life guarding error",
    0x8140: "recovered from bus-off",
    0x8150: "CAN id collision",
    0x8200: "protocol error",
    0x8210: "PDO too short to process",
    0x8220: "PDO too long",
    0x8230: "multiplexed PDO names no available object",
    0x8240: "unexpected SYNC length",
    0x8250: "RPDO timeout",
    0x9000: "external fault",
    0xF000: "fault in an additional function",
    0xFF00: "device-specific fault",
}
HEARTBEAT_ERROR, RPDO_TIMEOUT, PDO_LENGTH_ERRORS = 0x8130, 0x8250, (0x8210, 0x8220)

_PROFILE_ERRORS = {
    401: {
        0x2310: "output overload",
        0x2320: "short circuit at an output",
        0x2330: "load dump at an output",
        0x3110: "supply voltage too high",
        0x3120: "supply voltage too low",
        0x3210: "internal voltage too high",
        0x3220: "internal voltage too low",
        0x3310: "output voltage too high",
        0x3320: "output voltage too low",
    },
    402: {
        0x2220: "continuous internal overcurrent",
        0x2310: "continuous output overcurrent",
        0x2320: "short circuit or earth leakage at the output",
        0x2330: "earth leakage at the output",
        0x2340: "short circuit between motor phases",
        0x3110: "mains voltage too high",
        0x3120: "mains voltage too low",
        0x3130: "a mains phase has failed",
        0x3210: "DC link voltage too high",
        0x3220: "DC link voltage too low",
        0x4110: "ambient temperature too high",
        0x4210: "device temperature too high",
        0x4310: "drive temperature too high",
        0x6010: "reset by the watchdog",
        0x6320: "parameter error",
        0x7121: "motor blocked",
        0x7122: "motor or commutation fault",
        0x7300: "sensor fault",
        0x7305: "fault of incremental sensor 1",
        0x7310: "speed sensor fault",
        0x7320: "position sensor fault",
        0x7500: "communication fault",
        0x8311: "excess torque",
        0x8400: "fault of the speed controller",
        0x8500: "fault of the position controller",
        0x8611: "following error",
        0x8612: "reference limit",
    },
}


def error_words(code: int, profile: int) -> str:
    """An emergency error code by its name in the device profile or the standard, else by that of its class."""
    classes = (code & mask for mask in (0xFFFF, 0xFF00, 0xF000))
    general = next((ERRORS[known] for known in classes if known and known in ERRORS), "unknown error")
    return _PROFILE_ERRORS.get(profile, {}).get(code, general)


ABORT_TIMEOUT, BAD_COMMAND, NO_OBJECT, NO_SUB_INDEX = 0x05040000, 0x05040001, 0x06020000, 0x06090011
NOT_MAPPABLE, WRONG_STATE, WRONG_LENGTH = 0x06040041, 0x08000022, (0x06070010, 0x06070012, 0x06070013)
UNSUPPORTED = (NO_OBJECT, NO_SUB_INDEX, 0x06010000, 0x06010001, 0x08000024)
"""What a node may say to a read of something that it does not have."""
ABORTS = {
    0x00000000: "no reason given",
    0x05030000: "toggle bit did not alternate",
    ABORT_TIMEOUT: "timed out",
    BAD_COMMAND: "command not valid or unknown",
    0x05040002: "invalid block size",
    0x05040003: "invalid sequence number",
    0x05040004: "CRC error",
    0x05040005: "out of memory",
    0x06010000: "unsupported access",
    0x06010001: "object is write-only",
    0x06010002: "object is read-only",
    NO_OBJECT: "object does not exist",
    NOT_MAPPABLE: "object cannot be mapped to a PDO",
    0x06040042: "mapping would exceed the PDO length",
    0x06040043: "parameters are incompatible",
    0x06040047: "internal incompatibility in the device",
    0x06060000: "hardware error",
    0x06070010: "length does not match the data type",
    0x06070012: "too long for the data type",
    0x06070013: "too short for the data type",
    NO_SUB_INDEX: "sub-index does not exist",
    0x06090030: "value is not valid",
    0x06090031: "value too high",
    0x06090032: "value too low",
    0x06090036: "maximum is less than minimum",
    0x060A0023: "no SDO connection available",
    0x08000000: "general error",
    0x08000020: "data cannot be transferred or stored",
    0x08000021: "not possible under local control",
    WRONG_STATE: "not possible in the device's present state",
    0x08000023: "no object dictionary",
    0x08000024: "no data available",
}

LSS_COMMANDS = {
    0x04: "switch_state_global",
    0x11: "configure_node_id",
    0x13: "configure_bit_timing",
    0x15: "activate_bit_timing",
    0x17: "store_configuration",
    0x40: "select_vendor_id",
    0x41: "select_product_code",
    0x42: "select_revision",
    0x43: "select_serial_number",
    0x44: "selected",
    0x46: "identify_vendor_id",
    0x47: "identify_product_code",
    0x48: "identify_revision_low",
    0x49: "identify_revision_high",
    0x4A: "identify_serial_number_low",
    0x4B: "identify_serial_number_high",
    0x4C: "identify_unconfigured",
    0x4F: "identified",
    0x50: "identified_unconfigured",
    0x51: "fastscan",
    0x5A: "inquire_vendor_id",
    0x5B: "inquire_product_code",
    0x5C: "inquire_revision",
    0x5D: "inquire_serial_number",
    0x5E: "inquire_node_id",
}

_STATE = Field("state", byte=0, bits=7, labels=STATES)
_LSS = (Field("command", byte=0, labels=LSS_COMMANDS), Field("value", byte=1, bits=32))
LAYOUTS = {
    layout.name: layout
    for layout in (
        Layout("nmt", [Field("command", byte=0, labels=COMMANDS), Field("node_id", byte=1, labels={0: "all"})], "000h"),
        Layout("sync", [Field("counter", byte=0)], "080h; the counter is optional"),
        Layout(
            "emcy",
            [
                Field("error_code", byte=0, bits=16, labels=ERRORS),
                Field("error_register", byte=2),
                Field("vendor_data", byte=3, bits=40),
            ],
            "080h + node",
        ),
        Layout(
            "time",
            [Field("time_of_day", byte=0, bits=28, unit="ms"), Field("days_since_1984", byte=4, bits=16, unit="d")],
            "100h",
        ),
        Layout(
            "sdo_response", about="580h + node; each number or string read or written is a signal of the message `sdo`"
        ),
        Layout("sdo_request", about="600h + node"),
        Layout("boot_up", about="700h + node, with state 0"),
        Layout("heartbeat", [_STATE], "700h + node"),
        Layout("guard_request", about="A remote frame on 700h + node"),
        Layout("guard_reply", [_STATE, Field("toggle", byte=0, bit=7, bits=1)], "The answer to a guard request"),
        Layout("lss_response", _LSS, "7E4h"),
        Layout("lss_request", _LSS, "7E5h"),
    )
}
