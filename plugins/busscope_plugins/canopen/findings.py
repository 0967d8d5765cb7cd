"""All that this plugin can observe."""

from typing import Any

from busscope.dissect import MS, Finding, counted, duration


def _unlisted(**values: type) -> dict[str, Any]:
    return {"unlisted": " ".join(values), **values}


# Network management


def _restarted(node: int, state: str | None, silence_ms: float | None, left_idle: bool | None) -> str:
    """A boot-up that no command called for."""
    when = f" while {state}" if state else ""
    when += f", {duration(round(silence_ms * MS))} after its last heartbeat" if silence_ms else ""
    after = ". It was not started again" if left_idle else ""
    return f"Node {node} restarted with no reset command{when}: check its supply and its watchdog{after}"


def _fell(node: int, state: str, inferred: bool) -> str:
    """A node left the operational state by itself."""
    how = " just after its start (inferred: it sent PDOs, but no heartbeat showed it running)" if inferred else ""
    return f"Node {node} fell from operational to {state} with no NMT command{how}"


def _guarding_lost(node: int, heard: bool, requests: int, over: bool | None, lasted_ms: float | None) -> str:
    """Guard requests go unanswered."""
    if not over:
        return f"Node {node} {'stopped answering' if heard else 'does not answer'} node guarding"
    lasted = "" if lasted_ms is None else f" in {duration(round(lasted_ms * MS))}"
    return f"Node {node} missed {counted(requests, 'guard request')}{lasted}"


BOOTED = Finding("booted", "restart", "info", "Node {node} booted", commanded=bool)
RESET = Finding("reset", "restart", "info", "Node {node} restarted on command", commanded=bool)
RESTARTED = Finding(
    "restarted", "restart", "warning", _restarted, unlisted="state silence_ms left_idle", commanded=bool
)
FELL = Finding("left_operational", "state_changed", "warning", _fell, unlisted="state inferred")
NOT_STARTED = Finding(
    "not_started", "not_started", "warning", "Node {node} is still {state} after the command to start",
    **_unlisted(state=str),
)  # fmt: skip
GUARDING_LOST = Finding("guarding_lost", "heartbeat_lost", "error", _guarding_lost, unlisted="heard over lasted_ms")
GUARD_TOGGLE = Finding(
    "guard_toggle", "protocol_violation", "warning", "Node {node} did not alternate the toggle bit of its guard reply"
)
BAD_COMMAND = Finding(
    "bad_nmt_command", "malformed", "warning", "NMT frame that is no valid command: {data}", **_unlisted(data=str)
)
BAD_STATE = Finding("bad_nmt_state", "malformed", "warning", "Node {node} sent a heartbeat with no valid NMT state")
SHORT_TIME = Finding(
    "short_time", "malformed", "info", "TIME is sent with {length:count byte} instead of 6, so it has no date",
    **_unlisted(length=int),
)  # fmt: skip

# Emergencies

EMERGENCY = Finding(
    "emergency", "fault", "error",
    "Node {node} reports: {meaning} (EMCY 0x{error_code:04X}[; error register: {flags}][; vendor data {more}])",
    error_code=int, error_register=int, vendor_data=str, **_unlisted(meaning=str, flags=str, more=str),
)  # fmt: skip
EMPTY_EMERGENCY = Finding("empty_emergency", "malformed", "info", "Node {node} sent an EMCY with no error code")

# PDO

REMAPPED = Finding(
    "pdo_remapped", "config_changed", "info", "Node {node}: {pdo} on {can_id} now carries {objects}",
    **_unlisted(pdo=str, can_id=str, objects=str),
)  # fmt: skip
SHORT_PDO = Finding(
    "short_pdo", "malformed", "warning",
    "{pdo} of node {node} has {length:count byte} but its mapping needs {needed}; the mapping in use may be another",
    **_unlisted(pdo=str, length=int, needed=int),
)  # fmt: skip
PDO_PAUSED = Finding(
    "pdo_paused", "cycle_gap", "info",
    "{subject} paused (usually every {period_ms:ms}); it may be sent only when its data changes",
    **_unlisted(subject=str, period_ms=float),
)  # fmt: skip

# SDO


def _written(node: int, object: str, name: str | None, value: str) -> str:
    """A setting was written."""
    return f"Node {node}: {name} set to {value} ({object})" if name else f"Node {node}: {object} set to {value}"


def _unanswered(subject: str, done: int | None, stopped: bool, answer_ms: float | None) -> str:
    """A request got no answer in time, or a transfer stalled."""
    outcome = "got no answer" if answer_ms is None else f"was answered only after {duration(round(answer_ms * MS))}"
    if done is not None:
        outcome = f"stalled after {counted(done, 'byte')}" if done else "stalled before any data came"
    return f"{subject} {outcome}{'; a stopped node serves no SDO' if stopped else ''}"


_REASON = "{reason} (0x{abort_code:08X})"
_ABORT: dict[str, Any] = {"object": str, "abort_code": int, "by": str, **_unlisted(subject=str, reason=str)}
_TRANSFER: dict[str, Any] = {"object": str, **_unlisted(subject=str, announced=int, delivered=int)}

WRITTEN = Finding("setting_written", "config_changed", "info", _written, unlisted="name value")
SDO_TIMEOUT = Finding(
    "sdo_timeout", "timeout", "warning", _unanswered, unlisted="subject done stopped answer_ms", object=str
)
SEARCH = Finding("node_search", "timeout", "info", "A search for nodes found none at {ids} ids", **_unlisted(ids=int))
REFUSED = Finding("sdo_refused", "rejected", "warning", "{subject} was refused: " + _REASON, **_ABORT)
REFUSED_BOOTING = Finding(
    "sdo_refused_after_reset", "rejected", "info", "{subject} was refused after a reset: " + _REASON, **_ABORT
)
CLIENT_ABORT = Finding(
    "sdo_client_abort", "rejected", "warning", "{subject} was aborted by the client: " + _REASON, **_ABORT
)
STRAY_ABORT = Finding(
    "sdo_stray_abort", "rejected", "info", "Node {node} aborted a transfer of {object}: " + _REASON, **_ABORT
)
SHORT_SDO = Finding(
    "short_sdo", "malformed", "warning", "Node {node}: SDO frame of {length:count byte} instead of 8",
    **_unlisted(length=int),
)  # fmt: skip
WRONG_CRC = Finding(
    "sdo_crc", "checksum_error", "warning", "{subject}: the data in the log does not match the transfer's CRC",
    **_TRANSFER,
)  # fmt: skip
WRONG_SIZE = Finding(
    "sdo_size", "protocol_violation", "info", "{subject} announced {announced:count byte} and delivered {delivered:,}",
    **_TRANSFER,
)  # fmt: skip
SDO_TOGGLE = Finding(
    "sdo_toggle", "protocol_violation", "warning", "{subject}: the toggle bit did not alternate", **_TRANSFER
)
TWO_IDENTITIES = Finding(
    "two_identities", "id_conflict", "error",
    "Two devices with different identities answer as node {node}: give one of them another id",
)  # fmt: skip

# LSS

BAD_LSS = Finding("bad_lss", "malformed", "warning", "LSS frame with an unknown command or fewer than 8 bytes")
LSS_ACCEPTED = Finding("lss_accepted", "config_changed", "info", "{subject} was accepted", **_unlisted(subject=str))
LSS_REFUSED = Finding(
    "lss_refused", "rejected", "warning", "{subject} was refused: {reason}", **_unlisted(subject=str, reason=str)
)
