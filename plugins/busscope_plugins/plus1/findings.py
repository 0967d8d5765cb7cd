"""What the PLUS+1 plugin can observe. `module` is a module's number with the name that the project file gives it."""

from typing import Any

from busscope.dissect import DoubleAnswers, Finding, Unheard, Wear

_SETTING: dict[str, Any] = {"module": str, "setting": str, "value": object, "text": str}


def _supply(module: str, supply_mv: int, limit_mv: int) -> str:
    """The supply voltage is outside the limits that the project file gives."""
    moved, side = ("fell", "below") if supply_mv < limit_mv else ("rose", "above")
    return f"{module} supply {moved} to {supply_mv / 1000:.1f} V, {side} its limit of {limit_mv / 1000:g} V"


def _two_modules(module: str, shields_mv: list[int]) -> str:
    """Two modules send on one id: their supply messages take turns."""
    low, high = shields_mv
    shields = f", with shield voltages of {low} and {high} mV" if low != high else ""
    return (
        f"{module} is two modules on one id (inferred): its supply message comes twice in each cycle{shields}; "
        "both obey its commands, so check their shield voltages or stored addresses"
    )


def _temporary_lost(module: str, pins: list[str]) -> str:
    """A module was away, and the set-up that a power cycle erases was not sent again."""
    return (
        f"{module} is back, but its temporary set-up of {', '.join(pins)} was not sent again: if it lost power, "
        "that set-up is gone (inferred); have the controller repeat SUBCMD 19, or store the set-up"
    )


TWO_MODULES = Finding("two_modules", "id_conflict", "error", _two_modules, unlisted="module", inferred=bool)
SHARED_ID = Finding(
    "shared_id",
    "id_conflict",
    "error",
    "Id {id} of PLUS+1 {module} is also used by {other}, for frames of {length:count byte} (inferred); "
    "give one of them another address",
    unlisted="module",
    module=str,
    other=str,
    id=str,
    length=int,
    inferred=bool,
)
TEMPORARY_LOST = Finding(
    "temporary_set_up_lost", "restart", "warning", _temporary_lost, unlisted="module", inferred=bool
)
OTHER_BAUD_RATE = Finding(
    "other_baud_rate",
    "config_changed",
    "error",
    "{module} fell silent after it was set to {baud_rate:,} bit/s, which it takes at its next power-up (inferred); "
    "connect to it at that rate and set it back",
    unlisted="module",
    module=str,
    baud_rate=int,
    inferred=bool,
)
BUS_OFF_RECOVERY = Finding(
    "bus_off_recovery",
    "fault",
    "error",
    "{module} was away for {lasted_ms:ms} and retries every {recovery_ms:ms} after a bus-off, so it went bus-off "
    "(inferred); check its wiring, the termination, and for a second sender on its id",
    unlisted="module",
    module=str,
    lasted_ms=float,
    recovery_ms=float,
    inferred=bool,
)
SENSOR_SUPPLY = Finding(
    "sensor_supply_collapsed",
    "power_failure",
    "error",
    "{module} sensor supply is down to {volts:.1f} V[ from {before:.1f} V], so the inputs that it feeds are wrong; "
    "check the sensors and their wiring for a short to ground",
    unlisted="module volts before",
    module=str,
    volts=float,
    before=float,
    sensor_mv=int,
)
COMMANDS_BEGAN_LATE = Finding(
    "commands_began_late",
    "heartbeat_lost",
    "warning",
    "{module} got no command for the first {lasted_ms:ms} in which it was heard, so its outputs were at their defaults "
    "(inferred); unless the controller was just starting, check why it stalled",
    unlisted="module",
    module=str,
    lasted_ms=float,
    inferred=bool,
)
SUPPLY_OUTSIDE = Finding("supply_outside_limits", "power_failure", "warning", _supply, unlisted="module limit_mv")
OUTPUT_FAULT = Finding(
    "output_fault",
    "fault",
    "error",
    "{module} {pin} reports status {status} at {current_ma:g} mA, taken to be a fault; check its load and wiring",
    unlisted="module pin",
    module=str,
    pin=str,
    output=str,
    status=int,
    current_ma=float,
)
SETTING_WRITTEN = Finding(
    "setting_written", "config_changed", "info", "{module}: {setting} set to {text}", unlisted="module text", **_SETTING
)
SETTING_DIFFERS = Finding(
    "setting_differs",
    "config_changed",
    "info",
    "{module} reports {setting} as {text}, which is not what was seen before",
    unlisted="module text",
    **_SETTING,
)
CRC_CHANGED = Finding(
    "crc_changed",
    "config_changed",
    "info",
    "{module}'s configuration CRC changed from 0x{old:04X} to {text}[ though {oddity}]",
    unlisted="module text old oddity",
    old=int,
    oddity=str,
    **_SETTING,
)
STORAGE_WRITTEN, STORAGE_WEARING, STORAGE_WORN = Wear.FINDINGS
NEVER_HEARD, HEARD_LATE = Unheard.FINDINGS
(DOUBLE_ANSWERS,) = DoubleAnswers.FINDINGS
MOVED = Finding(
    "moved",
    "config_changed",
    "info",
    "{module} left its address to become {other}",
    unlisted="module other",
    module=str,
    other=str,
    moved_to=int,
)
ADDRESS_IN_USE = Finding(
    "address_in_use",
    "id_conflict",
    "error",
    "{module} was given the address of {other}, which is in use",
    unlisted="module other",
    module=str,
    other=str,
    address=int,
)
REJECTED = Finding(
    "rejected", "rejected", "warning", "{what}: {reason}", unlisted="what reason", what=str, reason=str, error=int
)
NO_ANSWER = Finding(
    "no_answer",
    "timeout",
    "warning",
    "{subject} got no answer[; its mask {mask} shuts out a controller with N0 {n0}]",
    unlisted="subject mask n0",
    subject=str,
    mask=int,
    n0=int,
)
RATE_NOT_KEPT = Finding(
    "rate_not_kept",
    "protocol_violation",
    "warning",
    "{module} sends {message} every {interval_ms:ms} instead of the {period_ms:ms} it was set to; "
    "it may have restarted and lost its timing",
    unlisted="module message interval_ms period_ms",
    module=str,
    message=str,
    interval_ms=float,
    period_ms=float,
)
MALFORMED = Finding(
    "malformed",
    "malformed",
    "warning",
    "{module} {verb} {flaw}",
    unlisted="module verb flaw",
    module=str,
    verb=str,
    flaw=str,
)
