"""The drive profile, CiA 402: its states, commands and objects."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum

from busscope.dissect import Flags
from busscope_plugins.canopen.messages import error_words
from busscope_plugins.canopen.objects import TYPES, Entry

PROFILE = 402
ERROR_CODE, CONTROLWORD, STATUSWORD, MODE, MODE_DISPLAY = 0x603F00, 0x604000, 0x604100, 0x606000, 0x606100
TELLING = frozenset({ERROR_CODE, MODE_DISPLAY, 0x606400, 0x606C00, 0x607A00, 0x60FF00})
"""Objects that show a drive. Hydraulic valves (CiA 408) also have 6040h and 6041h, with other bits."""
WARNING, REMOTE = 1 << 7, 1 << 9
FOLLOWED = {ERROR_CODE: 0xFFFF, MODE_DISPLAY: 0xFF, MODE: 0xFF, CONTROLWORD: 0x8F, STATUSWORD: 0x6F | WARNING | REMOTE}
"""The bits that matter of each object, in the order in which those of one PDO are taken."""


class State(StrEnum):
    NOT_READY = "not_ready_to_switch_on"
    DISABLED = "switch_on_disabled"
    READY = "ready_to_switch_on"
    SWITCHED_ON = "switched_on"
    ENABLED = "operation_enabled"
    QUICK_STOP = "quick_stop_active"
    FAULT_REACTION = "fault_reaction_active"
    FAULT = "fault"


class Command(StrEnum):
    FAULT_RESET = "fault_reset"
    DISABLE_VOLTAGE = "disable_voltage"
    QUICK_STOP = "quick_stop"
    SHUTDOWN = "shutdown"
    SWITCH_ON = "switch_on"
    ENABLE = "enable_operation"


# Each with a mask, and the bits under it.
_STATES = {
    State.NOT_READY: (0x4F, 0x00),
    State.DISABLED: (0x4F, 0x40),
    State.READY: (0x6F, 0x21),
    State.SWITCHED_ON: (0x6F, 0x23),
    State.ENABLED: (0x6F, 0x27),
    State.QUICK_STOP: (0x6F, 0x07),
    State.FAULT_REACTION: (0x4F, 0x0F),
    State.FAULT: (0x4F, 0x08),
}
_COMMANDS = {
    Command.FAULT_RESET: (0x80, 0x80),
    Command.DISABLE_VOLTAGE: (0x02, 0x00),
    Command.QUICK_STOP: (0x06, 0x02),
    Command.SHUTDOWN: (0x07, 0x06),
    Command.SWITCH_ON: (0x0F, 0x07),
    Command.ENABLE: (0x0F, 0x0F),
}
STATES = [next((state for state, (mask, bits) in _STATES.items() if low & mask == bits), None) for low in range(256)]
"""By the low byte of the statusword; None where that is no state."""
COMMANDS = [next(command for command, (mask, bits) in _COMMANDS.items() if low & mask == bits) for low in range(256)]
FAULTY = (State.FAULT, State.FAULT_REACTION)
MODES = {
    0: "no_mode",
    1: "profile_position",
    2: "velocity",
    3: "profile_velocity",
    4: "profile_torque",
    6: "homing",
    7: "interpolated_position",
    8: "cyclic_synchronous_position",
    9: "cyclic_synchronous_velocity",
    10: "cyclic_synchronous_torque",
}
_STATUS_FLAGS = Flags(
    *[None] * 4, "voltage enabled", None, None, "warning", None, "remote", "target reached", "internal limit active"
)
_HALT = 1 << 8


def words(name: str) -> str:
    return name.replace("_", " ")


def _status_words(raw: int) -> str:
    return f"0x{raw:04X}: {', '.join([words(STATES[raw & 0xFF] or 'no valid state'), *_STATUS_FLAGS.names(raw)])}"


def _control_words(raw: int) -> str:
    return f"0x{raw:04X}: {words(COMMANDS[raw & 0xFF])}{', halt' if raw & _HALT else ''}"


def _error_words(raw: int) -> str:
    return f"0x{raw:04X}: {error_words(raw, PROFILE)}" if raw else "0: no error"


_OBJECTS = {
    ERROR_CODE: Entry("Error code", TYPES["UNSIGNED16"], spell=_error_words),
    CONTROLWORD: Entry("Controlword", TYPES["UNSIGNED16"], spell=_control_words),
    STATUSWORD: Entry("Statusword", TYPES["UNSIGNED16"], spell=_status_words),
    MODE: Entry("Mode of operation", TYPES["INTEGER8"], labels=MODES),
    MODE_DISPLAY: Entry("Mode of operation display", TYPES["INTEGER8"], labels=MODES),
    0x604200: Entry("Target velocity (velocity mode)", TYPES["INTEGER16"]),
    0x604400: Entry("Actual velocity (velocity mode)", TYPES["INTEGER16"]),
    0x606400: Entry("Actual position", TYPES["INTEGER32"]),
    0x606C00: Entry("Actual velocity", TYPES["INTEGER32"]),
    0x607100: Entry("Target torque", TYPES["INTEGER16"], "‰"),
    0x607700: Entry("Actual torque", TYPES["INTEGER16"], "‰"),
    0x607800: Entry("Actual current", TYPES["INTEGER16"], "‰"),
    0x607900: Entry("DC link voltage", TYPES["UNSIGNED32"], "mV"),
    0x607A00: Entry("Target position", TYPES["INTEGER32"]),
    0x60F400: Entry("Following error", TYPES["INTEGER32"]),
    0x60FF00: Entry("Target velocity", TYPES["INTEGER32"]),
}


def describe(entries: dict[int, Entry]) -> dict[int, Entry]:
    """`entries` with the profile's objects. Those of an EDS keep their names and types."""
    added = {
        key: replace(own, spell=usual.spell, labels=own.labels or usual.labels) if (own := entries.get(key)) else usual
        for key, usual in _OBJECTS.items()
    }
    return entries | added
