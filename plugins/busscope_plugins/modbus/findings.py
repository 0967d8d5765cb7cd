"""What can go wrong on a Modbus line. `unit` is how a sentence calls a server, and `what` a request."""

from typing import Any

from busscope.dissect import MS, Finding, Role, counted, duration
from busscope_plugins.modbus.messages import BROADCAST

LINE_ADVICE = "check termination, bias and serial settings"
_ASKED: dict[str, Any] = {"function": int, "address": int, "operation": str, "target": str}


def _on_line(name: str, kind: str, wording: str, **values: Any) -> Finding:
    """A fault of the line that met `times` frames. `frames` is `requests to` or `answers of`."""
    return Finding(name, kind, "warning", wording, times=int, unit=str, unlisted="unit", **values)


# Answers that do not come


def _silent(node: int, unit: str, misses: int, answered: bool, garbled: bool, lasted_ms: float | None) -> str:
    """A unit leaves several requests in a row unanswered."""
    if lasted_ms is not None:
        over = f" over {duration(lasted_ms * MS)}" if lasted_ms else ""
        return f"{unit} left {misses:,} requests in a row unanswered{over}, then recovered"
    if garbled:
        return f"{unit} gave no valid answer to {misses:,} requests in a row"
    if answered:
        return f"{unit} stopped answering: {misses:,} requests in a row got nothing back; check its power and wiring"
    advice = "check its power, address, serial settings and wiring, and that the log holds both directions"
    if node == BROADCAST:
        advice = "0 is the broadcast address, which most devices do not answer"
    return f"{unit} answered none of {counted(misses, 'request')}; {advice}"


NO_ANSWER = Finding(
    "no_answer", "timeout", "warning", "{subject} got no [{readable} ]answer",
    **_ASKED, subject=str, readable=str, unlisted="subject readable",
)  # fmt: skip
SILENT = Finding("silent", "timeout", "warning", _silent, **_ASKED, unlisted="unit answered garbled lasted_ms")
LATE = Finding(
    "late", "timeout", "warning", "{unit} answered the {what} too late, after {delay_ms:ms}",
    **_ASKED, unit=str, what=str, delay_ms=float, unlisted="unit what",
)  # fmt: skip
SCANNED = Finding("scanned", "timeout", "info", "{device} did not answer a scan of unit ids", role=Role.PROBE, **_ASKED)

# Answers that are wrong

_REFUSAL = "{unit} {verb} {what} with exception {code} ({name}): {meaning}"
_REFUSED: dict[str, Any] = {**_ASKED, "code": int, **dict.fromkeys(("unit", "verb", "what", "name", "meaning"), str)}
EXCEPTION = Finding("exception", "rejected", "warning", _REFUSAL, unlisted="unit verb what name meaning", **_REFUSED)
PROBED = Finding(
    "probed", "rejected", "warning", "{unit} refused {what} with exception {code} ({name}) in a scan of its registers",
    role=Role.PROBE, unlisted="unit verb what name meaning", **_REFUSED,
)  # fmt: skip
OTHER_ANSWER = Finding(
    "other_answer", "protocol_violation", "warning",
    "{subject} was followed by an answer from {unit} to function {function}",
    subject=str, unit=str, function=int, unlisted="subject unit",
)  # fmt: skip
WRONG_ANSWER = Finding(
    "wrong_answer", "protocol_violation", "warning", "{unit} answered the {what} with {mismatch}",
    unit=str, what=str, mismatch=str, unlisted="unit what mismatch",
)  # fmt: skip
OTHER_ID = _on_line(
    "other_id", "protocol_violation",
    "Requests to {unit} are answered as unit {answers_as} ({times:times}); a standard client discards such answers",
    answers_as=int,
)  # fmt: skip
WRONG_LENGTH = Finding(
    "wrong_length", "malformed", "warning",
    "A frame of {unit} has {size:count data byte}, which fits neither a request nor an answer with function {function}",
    unit=str, size=int, function=int, unlisted="unit",
)  # fmt: skip
DIALECT = Finding(
    "dialect", "malformed", "warning",
    "Frames of {unit} keep passing their checksum but fit no standard request or answer, so they are not judged: it "
    "speaks a dialect of its own, or their sender builds them wrongly. Compare them with its manual",
    unit=str, unlisted="unit",
)  # fmt: skip
BAD_REQUEST = Finding(
    "bad_request", "malformed", "warning", "{subject} has {flaw}", subject=str, flaw=str, unlisted="subject flaw"
)

# The line

BAD_CHECKSUM = _on_line(
    "bad_checksum", "checksum_error",
    "{times:count frame} failed the {check}[ while {unit} was due to answer]; " + LINE_ADVICE, check=str,
)  # fmt: skip
CUT_ANSWER = _on_line(
    "cut_answer", "checksum_error",
    "An answer of {unit} was cut short {times:times}; check for pauses within frames, that the client waits for the "
    "whole answer, and that no other driver is on the line",
)  # fmt: skip
GARBLED = _on_line(
    "garbled", "checksum_error",
    "Bytes came back after {times:count request} to {unit}, but garbled ({sample}): {suspect} (inferred); {advice}",
    sample=str, suspect=str, advice=str,
)  # fmt: skip
DAMAGED_ANSWERS = _on_line(
    "damaged_answers", "checksum_error",
    "{times:count answer} in a row of {unit} began right but failed the CRC: two devices may be answering at once "
    "(inferred); disconnect it and ask its address again, then check its termination and its CRC",
)  # fmt: skip
WRONG_CRC = _on_line(
    "wrong_crc", "checksum_error",
    "{times:count frame} had the same wrong CRC, {sent} instead of {right}: the sender of the {frames} {unit} "
    "computes it wrongly (inferred); check its program, not the wiring",
    sent=str, right=str, frames=str,
)  # fmt: skip
SWAPPED_CRC = _on_line(
    "swapped_crc", "checksum_error",
    "The sender of the {frames} {unit} makes a wrong CRC ({times:times}): its bytes are swapped, {sent} instead of "
    "{right}; have its program send the low byte first",
    sent=str, right=str, frames=str,
)  # fmt: skip
LAST_BYTE_LOST = _on_line(
    "last_byte_lost", "checksum_error",
    "The last byte is lost from {frames} {unit} ({times:times}): their sender releases its RS-485 driver too early "
    "(inferred); have it hold the driver until the last stop bit is out",
    frames=str,
)  # fmt: skip
STRAY_BYTE = _on_line(
    "stray_byte", "malformed",
    "A stray {sample} came before {frames} {unit} ({times:times}): the line floats while nobody drives it (inferred); "
    "check the bias resistors and the common ground",
    sample=str, frames=str,
)  # fmt: skip
CUT_ECHO = _on_line(
    "cut_echo", "checksum_error",
    "What came back after {times:count request} to {unit} was a part of the request itself: the adapter echoes what "
    "it sends (inferred); switch its echo off, or have the client skip it",
)  # fmt: skip
ECHO = Finding(
    "echo", "malformed", "info",
    "The adapter echoes what it sends ({times:times}); a client that does not skip the echo takes it for the answer",
    role=Role.RECORDING, times=int,
)  # fmt: skip
