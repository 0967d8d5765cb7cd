"""What the PLUS+1 plugin can observe. `module` is a module's number with the name that the project file gives it."""

from typing import Any

from busscope.dissect import Finding

_SETTING: dict[str, Any] = {"module": str, "setting": str, "value": object, "text": str}
_WEAR: dict[str, Any] = {"module": str, "setting": str, "writes": int}
_WRITTEN = "{module}: {setting} written {writes:times} in this log; it lasts 10,000 writes"


def _supply(module: str, supply_mv: int, limit_mv: int) -> str:
    """The supply voltage is outside the limits that the project file gives."""
    moved, side = ("fell", "below") if supply_mv < limit_mv else ("rose", "above")
    return f"{module} supply {moved} to {supply_mv / 1000:.1f} V, {side} its limit of {limit_mv / 1000:g} V"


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
STORAGE_WRITTEN = Finding("storage_written", "config_changed", "info", _WRITTEN, unlisted="module", **_WEAR)
STORAGE_WORN = Finding(
    "storage_worn",
    "protocol_violation",
    "error",
    _WRITTEN + " and may no longer hold its data",
    unlisted="module",
    **_WEAR,
)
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
