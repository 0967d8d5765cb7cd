"""What the bus itself shows."""

from typing import Any

from busscope.dissect import Finding, Role

_WIRING = "check wiring, termination and bit rate"
_COUNTERS: dict[str, Any] = {"tx_errors": int, "rx_errors": int}


def _error_frames(what: str) -> str:
    """Error frames, with what went wrong as far as they say."""
    return f"Error frames ({what}); {_WIRING}" if what else f"Error frames on the bus; {_WIRING}"


ERROR_FRAMES = Finding("error_frames", "bus_error", "warning", _error_frames, unlisted="what")
ERROR_WARNING = Finding(
    "error_warning",
    "bus_error",
    "warning",
    "The logging controller reached its warning level: an error counter reached 96",
    **_COUNTERS,
)
ERROR_PASSIVE = Finding(
    "error_passive",
    "error_passive",
    "warning",
    "The logging controller was error-passive: an error counter reached 128",
    **_COUNTERS,
)
BUS_OFF = Finding(
    "bus_off",
    "bus_off",
    "error",
    f"The logging controller went bus-off and saw no traffic meanwhile; {_WIRING}",
    **_COUNTERS,
)
OVERLOAD_FRAMES = Finding(
    "overload_frames",
    "bus_overload",
    "warning",
    "Overload frames: a node asked for a delay, or the bus was disturbed between frames",
)
OVERFLOW = Finding(
    "overflow",
    "frames_dropped",
    "warning",
    "The logging controller's buffer overflowed, so frames are missing from the log",
    role=Role.RECORDING,
)
HIGH_LOAD = Finding(
    "high_load",
    "high_bus_load",
    "warning",
    "Bus load reached {peak_percent:.0f} % over {lasted_ms:ms}; frames with high ids may be delayed",
    unlisted="lasted_ms",
    peak_percent=float,
    lasted_ms=float,
)
