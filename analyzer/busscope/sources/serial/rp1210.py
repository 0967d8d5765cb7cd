"""Rows as RP1210_ReadMessage gives them: the adapter's time in four bytes, an echo byte if enabled, the message."""

from __future__ import annotations

from itertools import pairwise
from operator import le, lt

_TIME = 4
_FEW = 8  # rows, of which any table of numbers may have that rise
_J1939_ROW = 14  # PGN in three bytes, priority, source, destination, eight of data


def fits(rows: list[bytes], skip: int, trusted: bool, stamped: bool) -> bool:
    """Whether the first `skip` bytes of these rows are such a header. `stamped`: each has a time before it."""
    if skip not in (_TIME, _TIME + 1):
        return False
    if len(rows) < _FEW and not (trusted or (stamped and skip > _TIME)):
        return False
    # A coarse clock stands still, but so does a CAN id: that needs the echo byte or the user's word as well.
    order = le if trusted or skip > _TIME else lt
    rising = sum(order(one[:_TIME], other[:_TIME]) for one, other in pairwise(rows))
    echoes = skip == _TIME or sum(row[_TIME:skip] in (b"\0", b"\1") for row in rows) >= 0.8 * len(rows)
    return echoes and rising >= 0.7 * (len(rows) - 1)


def is_echo(row: bytes, skip: int) -> bool:
    """Whether the adapter sent the message itself."""
    return row[_TIME:skip] == b"\1"


def is_j1939(message: bytes) -> bool:
    """Programs that serve both of a truck's buses may write J1939 rows to the same file, with nothing to mark them."""
    if len(message) < _J1939_ROW - 8 or message[2] > 1 or message[3] & 0x7F > 7:
        return False
    return message[5] == 0xFF if message[1] >= 240 else message[0] == 0
