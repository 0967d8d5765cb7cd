"""What the IOC-002 plugin can observe."""

from typing import Any

from busscope.dissect import Finding

_CLEARED = "[; cleared {clears:times} and {outcome}]"
_TRIP: dict[str, Any] = {"sink_ma": float, "source_ma": float, "temperature_c": float, "clears": int, "outcome": str}

OVERLOAD = Finding(
    "overload",
    "overload",
    "error",
    "{device} overloaded ({side} {amperes:.1f} A, {temperature_c:.0f} °C)" + _CLEARED,
    unlisted="side amperes outcome",
    side=str,
    amperes=float,
    **_TRIP,
)
OVERLOAD_BY_SUPPLY = Finding(
    "overload_by_supply",
    "overload",
    "error",
    "{device} set its overload flag because of the power failure" + _CLEARED,
    unlisted="outcome",
    **_TRIP,
)
REPEATED_CLEARS = Finding(
    "repeated_clears",
    "protocol_violation",
    "error",
    "{device}'s overload was cleared {clears:times} without removing its cause; "
    "repeating that can damage the module or its load",
    clears=int,
)
POWER_FAILURE = Finding(
    "power_failure",
    "power_failure",
    "error",
    "{device} supply failed ({volts:.1f} V): outputs float and inputs are not reported",
    unlisted="volts",
    volts=float,
    supply_mv=float,
)
STARTED = Finding("started", "restart", "info", "{device} started")
RESTARTED = Finding("restarted", "restart", "warning", "{device} restarted (power-up, reset or watchdog)")
MALFORMED = Finding("malformed", "malformed", "warning", "{device}: {flaw}", unlisted="flaw", flaw=str)
