"""What can go wrong on a J1708 link. `subject` is a request or a transfer, as the start of a sentence."""

from typing import Any

from busscope.dissect import Finding

FAULT = Finding(
    "fault", "fault", "warning", "{device} reports {what}[; it has occurred {again:times}]",
    pid=int, sid=int, fmi=int, occurrences=int, end_inferred=bool, what=str, again=int, unlisted="what again",
)  # fmt: skip
CLEARED = Finding("cleared", "config_changed", "info", "{device} cleared {what}", what=str, unlisted="what")
_ASKED: dict[str, Any] = {"pid": int, "subject": str, "unlisted": "subject"}
IGNORED = Finding("ignored", "timeout", "info", "{subject} got no answer; it may not be supported", **_ASKED)
NO_ANSWER = Finding("no_answer", "timeout", "warning", "{subject} got no answer, though it had before", **_ASKED)
STALLED = Finding(
    "stalled", "timeout", "warning", "{subject} stalled after {got} of {parts:count part}",
    subject=str, got=int, parts=int, unlisted="subject got parts",
)  # fmt: skip
ABORTED = Finding(
    "aborted", "rejected", "warning", "{subject} was aborted by the {side}[ after {got} of {parts:count part}]",
    subject=str, side=str, got=int, parts=int, unlisted="subject side got parts",
)  # fmt: skip
WRONG_SIZE = Finding(
    "wrong_size", "malformed", "warning", "{subject} announced {size:count byte} but carried {got}",
    subject=str, size=int, got=int, unlisted="subject size got",
)  # fmt: skip
WRONG_SEGMENT = Finding(
    "wrong_segment", "protocol_violation", "warning", "{subject} has a segment {number}, but {parts} were announced",
    subject=str, number=int, parts=int, unlisted="subject number parts",
)  # fmt: skip
MALFORMED = Finding("malformed", "malformed", "warning", "{device} sent {what}", what=str, unlisted="what")
BAD_CHECKSUM = Finding(
    "bad_checksum", "checksum_error", "warning",
    "A message failed its checksum; an occasional one is a collision, many point to the wiring",
)  # fmt: skip
