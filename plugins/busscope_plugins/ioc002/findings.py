"""What the IOC-002 plugin can observe."""

from typing import Any

from busscope.dissect import MS, DoubleAnswers, Finding, Unheard, duration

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
OVER_TEMPERATURE = Finding(
    "over_temperature",
    "overload",
    "error",
    "{device} tripped at {temperature_c:.0f} °C ({side} {amperes:.1f} A): over-temperature (inferred); "
    "check its cooling and its load" + _CLEARED,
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
OVERLOAD_LEFT = Finding(
    "overload_left",
    "overload",
    "error",
    "{device} kept its overload flag after the power failure, so its outputs stay off until it gets a clear" + _CLEARED,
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
STARTED_TWICE = Finding(
    "started_twice",
    "id_conflict",
    "warning",
    "{device} announced its start twice within {apart_ms:ms}, so two modules have this number (inferred); "
    "give one of them another",
    apart_ms=float,
    inferred=bool,
)
MALFORMED = Finding("malformed", "malformed", "warning", "{device}: {flaw}", unlisted="flaw", flaw=str)
NEVER_HEARD, HEARD_LATE = Unheard.FINDINGS
(DOUBLE_ANSWERS,) = DoubleAnswers.FINDINGS


def _stopped(device: str, high: list[int], expected: str, missing_ms: float | None, to_the_end: bool | None) -> str:
    """Set-points that came at a steady rate stopped while outputs were high."""
    span = duration((missing_ms or 0) * MS)
    how_long = "" if missing_ms is None else f" for the last {span} of the log" if to_the_end else f" for {span}"
    outputs = f"output{'s' if len(high) > 1 else ''} {', '.join(map(str, high))}"
    return (
        f"{device} got no set-point{how_long} ({expected}), with {outputs} last set high; the manual names no "
        "watchdog, so they stay on (inferred); check the controller"
    )


_GAP: dict[str, Any] = {"period_ms": float, "timeout_ms": float, "learned": bool, "to_node": bool, "id": int}
SET_POINTS_STOPPED = Finding("set_points_stopped", "cycle_gap", "warning", _stopped, unlisted="to_the_end", **_GAP)
