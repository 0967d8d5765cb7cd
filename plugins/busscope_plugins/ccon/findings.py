"""What the CCON plugin can observe."""

from busscope.dissect import DoubleAnswers, Finding, Unheard, Wear

STARTED = Finding("started", "restart", "info", "{device} started", serial=bytes)
RESET = Finding("reset", "restart", "info", "{device} restarted as commanded", serial=bytes)
RESTARTED = Finding("restarted", "restart", "warning", "{device} restarted: check its supply", serial=bytes)
SECOND_STARTED = Finding(
    "second_started", "restart", "info", "A second module with node id {node} started", serial=bytes
)
CANNOT_BOOT = Finding(
    "cannot_boot",
    "id_conflict",
    "error",
    "Two modules have node id {node}: the one that was starting cannot boot; set its rotary switches",
    serial=bytes,
)
ID_CONFLICT = Finding(
    "id_conflict",
    "id_conflict",
    "error",
    "Two modules have node id {node}; set the rotary switches of one to a free id",
    serial=bytes,
)
BOOTED_TOGETHER = Finding(
    "booted_together",
    "id_conflict",
    "error",
    "Two modules with node id {node} started together (their id checks overlap); only a running module answers a "
    "check, so both came up (inferred); set the rotary switches of one to a free id",
    serial=bytes,
    other_serial=bytes,
    inferred=bool,
)
REPORTS_IN_TURNS = Finding(
    "reports_in_turns",
    "id_conflict",
    "error",
    "Two running modules have node id {node} (inferred): two different I/O reports take turns, each once a second; "
    "set the rotary switches of one to a free id",
    inferred=bool,
)
NODE_ZERO = Finding(
    "node_zero",
    "protocol_violation",
    "warning",
    "{what} node id 0, which is for firmware updates; check the rotary switches and the host's list of nodes",
    unlisted="what",
    what=str,
)
NO_HEARTBEAT = Finding(
    "no_heartbeat",
    "heartbeat_lost",
    "error",
    "The host sends commands but no heartbeat, and node {module} drops what is written to its outputs; "
    "have the host send 0x001FFE00 more often than the module's timeout (100 ms by default)",
    module=int,
)
HEARTBEAT_BEGAN_LATE = Finding(
    "heartbeat_began_late",
    "heartbeat_lost",
    "warning",
    "Host heartbeat missing for the first {lasted_ms:ms} in which modules were heard, which locks their outputs at "
    "the safe value; unless the host was just starting, check why it stalled",
    lasted_ms=float,
    inferred=bool,
)
HALTED = Finding(
    "halted",
    "safe_state",
    "error",
    "{outcome}: another running module has the same node id",
    unlisted="outcome",
    outcome=str,
    safe_value=int,
    inferred=bool,
)
WRITES_IGNORED = Finding(
    "writes_ignored",
    "rejected",
    "warning",
    "{device} ignored {writes:count output write} while locked in its safe state (the last was {written})",
    unlisted="writes written",
    writes=int,
    written=str,
    inferred=bool,
)
OUTPUTS_KEPT = Finding(
    "outputs_kept",
    "rejected",
    "warning",
    "{device} kept its outputs at {reported} when {written} was written[; {hint}]",
    unlisted="reported written hint",
    reported=str,
    written=str,
    hint=str,
)
NOT_ACCEPTED = Finding(
    "not_accepted",
    "rejected",
    "warning",
    "{subject} was not accepted: the module answered {answer}",
    unlisted="subject answer",
    subject=str,
    answer=str,
)
NO_ANSWER = Finding(
    "no_answer", "timeout", "warning", "{subject} got no answer{hint}", unlisted="subject hint", subject=str, hint=str
)
PACKAGES_MISSING = Finding(
    "packages_missing",
    "timeout",
    "warning",
    "The {subject} lacks {missing}",
    unlisted="subject missing",
    subject=str,
    missing=str,
)
SETTING_CHANGED = Finding(
    "setting_changed",
    "config_changed",
    "info",
    "{device} {words} {value}[ (was {old})][, from {effective}]",
    unlisted="words old effective",
    words=str,
    setting=str,
    value=str,
    old=str,
    effective=str,
)
DEFAULTS_RESTORED = Finding("defaults_restored", "config_changed", "info", "{device} restored its default settings")
IMPOSSIBLE = Finding(
    "impossible_command",
    "protocol_violation",
    "warning",
    "{subject} cannot work: {reason}",
    unlisted="subject reason",
    subject=str,
    reason=str,
)
HEARTBEAT_TOO_SLOW = Finding(
    "heartbeat_too_slow",
    "protocol_violation",
    "warning",
    "The host heartbeat comes only every {period_ms:ms}, too slowly for a timeout of {timeout_ms:ms}: "
    "send it faster or raise the timeout (20h)",
    unlisted="timeout_ms",
    period_ms=float,
    timeout_ms=float,
)
HEARTBEAT_SLOWED = Finding(
    "heartbeat_slowed",
    "protocol_violation",
    "warning",
    "The host heartbeat comes only every {period_ms:ms}; the modules' timeouts are not in the log, "
    "so further beats at that pace are not reported",
    period_ms=float,
)
MALFORMED = Finding("malformed", "malformed", "warning", "{device}: {flaw}", unlisted="flaw", flaw=str)
NEVER_HEARD, HEARD_LATE = Unheard.FINDINGS
STORED, WEARING = Wear.FINDINGS[:2]
(DOUBLE_ANSWERS,) = DoubleAnswers.FINDINGS
