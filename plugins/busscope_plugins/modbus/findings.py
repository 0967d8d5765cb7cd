"""What can go wrong on a Modbus line. `unit` is how a sentence calls a server, and `what` a request."""

from busscope.dissect import MS, Finding, counted, duration
from busscope_plugins.modbus.messages import BROADCAST

LINE_ADVICE = "check termination, bias and serial settings"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _silent(node: int, unit: str, misses: int, answered: bool, lasted_ms: float | None) -> str:
    """A unit leaves several requests in a row unanswered."""
    unit = _capital(unit)
    if lasted_ms is not None:
        return f"{unit} left {misses:,} requests in a row unanswered over {duration(lasted_ms * MS)}, then recovered"
    if answered:
        return f"{unit} stopped answering: {misses:,} requests in a row timed out; check its power and wiring"
    advice = "check its address, serial settings and wiring, and that the log holds both directions"
    if node == BROADCAST:
        advice = "0 is the broadcast address, which most devices do not answer"
    return f"{unit} answered none of {counted(misses, 'request')}; {advice}"


NO_ANSWER = Finding(
    "no_answer", "timeout", "warning", "{subject} got no [{readable} ]answer",
    function=int, address=int, subject=str, readable=str, unlisted="subject readable",
)  # fmt: skip
SILENT = Finding(
    "silent", "timeout", "warning", _silent, function=int, address=int, unlisted="unit misses answered lasted_ms"
)
LATE = Finding(
    "late", "timeout", "warning", "{unit} answered the {what} too late, after {delay_ms:ms}",
    function=int, address=int, unit=str, what=str, delay_ms=float, unlisted="unit what delay_ms",
)  # fmt: skip
EXCEPTION = Finding(
    "exception", "rejected", "warning", "{unit} {verb} {what} with exception {code} ({name}): {meaning}",
    function=int, code=int, address=int, unit=str, verb=str, what=str, name=str, meaning=str,
    unlisted="unit verb what name meaning",
)  # fmt: skip
BAD_CHECKSUM = Finding(
    "bad_checksum", "checksum_error", "warning",
    "A frame failed its {check}[ while {unit} was due to answer]; " + LINE_ADVICE,
    check=str, unit=str, unlisted="check unit",
)  # fmt: skip
CUT_ANSWER = Finding(
    "cut_answer", "checksum_error", "warning",
    "An answer of {unit} was cut short, so it failed its CRC; "
    "check for pauses within frames, and that no other driver is on the line",
    unit=str, unlisted="unit",
)  # fmt: skip
WRONG_LENGTH = Finding(
    "wrong_length", "malformed", "warning",
    "A frame of {unit} has {size:count data byte}, which fits neither a request nor an answer with function {function}",
    unit=str, size=int, function=int, unlisted="unit size function",
)  # fmt: skip
BAD_REQUEST = Finding(
    "bad_request", "malformed", "warning", "{subject} has {flaw}", subject=str, flaw=str, unlisted="subject flaw"
)
OTHER_ANSWER = Finding(
    "other_answer", "protocol_violation", "warning",
    "{subject} was followed by an answer from {unit} to function {function}",
    subject=str, unit=str, function=int, unlisted="subject unit function",
)  # fmt: skip
WRONG_ANSWER = Finding(
    "wrong_answer", "protocol_violation", "warning", "{unit} answered the {what} with {mismatch}",
    unit=str, what=str, mismatch=str, unlisted="unit what mismatch",
)  # fmt: skip
