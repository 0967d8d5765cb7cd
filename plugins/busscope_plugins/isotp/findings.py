"""All that this plugin can observe."""

from typing import Any

from busscope.dissect import Finding

# Transport

_BROKE_OFF: dict[str, Any] = {"unlisted": "subject", "subject": str}
_PROGRESS: dict[str, Any] = {"unlisted": "subject done size", "subject": str, "done": int, "size": int}
_STALLED = "{subject} stalled after {done} of {size} bytes"

NOT_ISOTP = Finding(
    "not_isotp", "malformed", "warning", "A frame on diagnostic id {can_id} is not valid ISO-TP",
    unlisted="can_id", can_id=str,
)  # fmt: skip
OVERFLOW = Finding(
    "overflow", "protocol_violation", "warning", "{subject} broke off: the receiver had no room for it", **_BROKE_OFF
)
FRAMES_MISSING = Finding(
    "frames_missing", "protocol_violation", "info",
    "{subject} broke off: frames are missing, perhaps only from the log", **_BROKE_OFF,
)  # fmt: skip
OUT_OF_SEQUENCE = Finding(
    "out_of_sequence", "protocol_violation", "warning", "{subject} broke off: its frames came out of sequence",
    **_BROKE_OFF,
)  # fmt: skip
STALLED = Finding("stalled", "timeout", "warning", _STALLED, **_PROGRESS)
NO_FLOW_CONTROL = Finding(
    "no_flow_control", "timeout", "warning", _STALLED + ": the receiver sent no flow control", **_PROGRESS
)

# Requests

REFUSED = Finding(
    "refused", "rejected", "warning", "{device} refused {request}: {reason} (0x{nrc:02X})",
    unlisted="request reason", request=str, reason=str, nrc=int,
)  # fmt: skip
UNANSWERED = Finding("unanswered", "timeout", "warning", "{subject} got no answer", unlisted="subject", subject=str)
LEFT_PENDING = Finding(
    "left_pending", "timeout", "warning", '{subject} got no answer after "response pending"',
    unlisted="subject", subject=str,
)  # fmt: skip

# What answers tell

TROUBLE_CODE = Finding(
    "trouble_code", "fault", "warning", "{device} reports trouble code {dtc} ({state})",
    unlisted="state", dtc=str, status=int, state=str,
)  # fmt: skip
CLEARED = Finding("codes_cleared", "config_changed", "info", "{device} cleared its trouble codes")
RESET = Finding("reset", "restart", "info", "{device} accepted a reset from the tester")
WRITTEN = Finding(
    "identifier_written", "config_changed", "info", "{device}: identifier {identifier} written[ with {value}]",
    unlisted="identifier value", identifier=str, value=str,
)  # fmt: skip
