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
