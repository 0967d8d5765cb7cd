"""What a database lets one observe, beside overdue messages."""

from busscope.dissect import Finding

TOO_SHORT = Finding(
    "too_short",
    "malformed",
    "info",
    "{message} ({id}) came with {length:count byte} where {database} needs {needed}; "
    "the signals that do not fit are left out",
    unlisted="message id length database needed",
    message=str,
    id=str,
    length=int,
    database=str,
    needed=int,
)
UNKNOWN_PAGE = Finding(
    "unknown_multiplexer",
    "malformed",
    "info",
    "{message} ({id}) came with multiplexer {signal} = {value}, which {database} does not describe; "
    "only the common signals are decoded",
    unlisted="id database",
    message=str,
    id=str,
    signal=str,
    value=int,
    database=str,
)
