"""What can go wrong with a converter. `item` is the frame, value or trouble code that a route should carry."""

from typing import Any

from busscope.dissect import Finding, Severity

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
