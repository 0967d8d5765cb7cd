"""What the plugin can observe."""

from busscope.dissect import Finding

ALERT = Finding(
    "alert",
    "fault",
    "warning",
    "{device} reports {level} {alert_id}[: {text}][ ({location})]",
    level=str,
    alert_id=int,
    text=str,
    location=str,
)
ENGINE_FLAG = Finding(
    "engine_flag",
    "fault",
    "warning",
    '{device} raises the flag "{flag}" for engine {instance}[, which is {excuse}]',
    instance=int,
    flag=str,
    excuse=str,
)
EQUIPMENT_FAULT = Finding(
    "equipment_fault",
    "fault",
    "error",
    "{device} reports in its heartbeat that it has failed; see its own display or log",
)
CONTROLLER_FAULT = Finding(
    "controller_fault",
    "fault",
    "warning",
    "{device} reports that its CAN controller {controller} is {state}; check its drop cable and the terminators",
    controller=int,
    state=str,
)
FIX_LOST = Finding(
    "fix_lost", "fault", "warning", "{device} lost its position fix; check the antenna and its view of the sky"
)
NO_FIX = Finding(
    "no_fix",
    "fault",
    "info",
    "{device} has had no position fix[ and {alone}; check the antenna and its view of the sky]",
    unlisted="alone",
    alone=str,
)
INSTANCE_CONFLICT = Finding(
    "instance_conflict",
    "id_conflict",
    "warning",
    "{device} and {other} both send {group} as {instance}, so displays may mix their values; "
    "give one of them another instance",
    unlisted="other group",
    other=str,
    group=str,
    instance=str,
    pgn=int,
    other_node=int,
)
FRAMES_MISSING = Finding(
    "frames_missing",
    "protocol_violation",
    "info",
    "{device}: a message of {group} lacks frames; the logger lost them, or the sender left them out",
    unlisted="group",
    group=str,
    pgn=int,
)
