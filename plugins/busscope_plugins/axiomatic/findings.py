"""What can go wrong with a converter. `item` is the frame, value or trouble code that a route should carry."""

from typing import Any

from busscope.dissect import MS, Finding, Severity, duration

DROPPED, LEAKED, MISMATCH = "route_dropped", "route_leaked", "route_mismatch"


def _failure(name: str, kind: str, wording: str, words: str = "", **values: Any) -> Finding:
    """A failure of a route. `words` names the texts in its wording."""
    severity: Severity = "warning" if kind == LEAKED else "error"
    texts: dict[str, Any] = dict.fromkeys(f"item others doubt {words}".split(), str)
    wording += "[; likewise {others}][; {doubt}]"
    unlisted = " ".join([*texts, *(value for value in values if value.endswith("_ms"))])
    return Finding(name, kind, severity, wording, unlisted=unlisted, route=str, **texts, **values)


FRAME_DROPPED = _failure(
    "frame_dropped", DROPPED, "Frame {item} was not forwarded from {route} within {limit_ms:ms}", id=int, limit_ms=float
)
FRAME_CHANGED = _failure(
    "frame_changed", MISMATCH, "Frame {item} was changed on its way from {route}: {change}", "change", id=int
)
FRAME_LEAKED = _failure("frame_leaked", LEAKED, "Frame {item} got from {route} although the filters block it", id=int)

VALUE_DROPPED = _failure(
    "value_dropped", DROPPED, "{item} was not forwarded: {went_in}, but {place} was not sent within {limit_ms:ms}",
    "went_in place", limit_ms=float,
)  # fmt: skip
VALUE_STUCK, VALUE_WRONG = (
    _failure(name, kind, wording, "went_in holds", input=float, expected=float, output=float)
    for name, kind, wording in (
        ("value_stuck", DROPPED, "{item} is stuck: {went_in}, but {holds}"),
        ("value_wrong", MISMATCH, "{item} is wrong: {went_in}, but {holds}"),
    )
)

CONSTANT_WRONG = _failure(
    "constant_wrong", MISMATCH, "{item} is wrong: it is set to {input:g}, but {holds}", "holds",
    input=float, expected=float, output=float,
)  # fmt: skip
BYTES_DROPPED = _failure(
    "bytes_dropped", DROPPED,
    "Bytes {sample} ({item}) were not forwarded from {route} within {limit_ms:ms}; check that the RS485 port is in raw "
    "mode, and its start and end characters",
    "sample", limit_ms=float,
)  # fmt: skip

CODE_DROPPED = _failure(
    "code_dropped", DROPPED, "{item} did not reach {place} within {limit_ms:ms}", "place", limit_ms=float
)
CODE_CHANGED = _failure(
    "code_changed", MISMATCH, "{item} was changed on its way to {place}: it came out with {change}", "place change"
)
CODE_LINGERS = _failure(
    "code_lingers", MISMATCH, "{item} is still active in {place}, {late_ms:ms} after it cleared", "place", late_ms=float
)
CODE_LEAKED = _failure("code_leaked", LEAKED, "{item} reached {place} although no rule forwards it", "place")

LISTED_CODE = Finding(
    "listed_code", "fault", "warning", "The converter's {block} registers list {item} from {sender}",
    block=str, item=str, sender=str, unlisted="block item sender",
    spn=int, fmi=int, source=int, code=int, register=int, manufacturer=int,
)  # fmt: skip
RESET = Finding(
    "reset", "restart", "warning", "{who} was told to {action}; {consequence}",
    register=int, bootloader=bool, who=str, action=str, consequence=str, unlisted="who action consequence",
)  # fmt: skip

# The converter as a whole


def _standstill(lasted_ms: float | None) -> str:
    """Inputs come, and no route gives any output."""
    how_long = "" if lasted_ms is None else f" for {duration(lasted_ms * MS)}"
    return f"The converter forwarded nothing on any route{how_long}; check its supply, then its settings"


STANDSTILL = Finding("standstill", DROPPED, "error", _standstill)
RESTARTED = Finding(
    "restarted", "restart", "error",
    "The converter forwarded nothing for {lasted_ms:ms}, then announced itself as {ports}: it restarted (inferred); "
    "check its supply, which must stay above 8 V",
    lasted_ms=float, ports=str, inferred=bool,
)  # fmt: skip
CAN_SIDE_LOST = Finding(
    "can_side_lost", "fault", "warning",
    "The converter refuses Modbus reads since its CAN bus {bus} failed[ (no frame in the {silent_ms:ms} before)], as "
    'it does when set to "React to CAN bus error" (inferred); check that bus, not the Modbus line',
    bus=str, silent_ms=float, inferred=bool,
)  # fmt: skip

# Its settings

ZERO_SCALING = Finding(
    "zero_scaling", "misconfigured", "warning",
    "{device}: {value} is to go {way} Modbus, but nothing is routed with 0.0 in {objects}; set the Modbus maximum and "
    "resolution, as floats, and save",
    value=str, way=str, objects=str, unlisted="way",
)  # fmt: skip
NOT_RAW_MODE = Finding(
    "not_raw_mode", "misconfigured", "warning",
    "{device}: {value} is to go straight to RS485, but that port is in Modbus mode; set 5557:00 to 1, and save",
    value=str,
)  # fmt: skip
NO_ROOM_FOR_PARITY = Finding(
    "no_room_for_parity", "misconfigured", "warning",
    "{device}: the RS485 port has parity and a word of 8 bits, which leaves 7 for data; set 5610:02 to 9 bits",
)  # fmt: skip
SETTINGS_LOST = Finding(
    "settings_lost", "misconfigured", "warning",
    "{device} restarted with {settings:count setting} not saved ({objects}), so it has lost that set-up (inferred); "
    'write it again, then "save" to 1010:01',
    settings=int, objects=str, inferred=bool,
)  # fmt: skip
OTHER_BAUD_RATE = Finding(
    "other_baud_rate", "misconfigured", "warning",
    "{device} was set to {rate} and later fell silent: it probably restarted at that rate (inferred); listen at "
    "{rate}, or set it back through its J1939 port",
    rate=str, inferred=bool,
)  # fmt: skip
