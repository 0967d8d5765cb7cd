"""One line of candump's log form or screen form, taken apart."""

from __future__ import annotations

import re
from typing import NamedTuple

from busscope.batch import Flag, Kind
from busscope.sources.builder import ID_MASK
from busscope.sources.text.decoding import excerpt

ERROR_BIT = 0x20000000
_EXTENDED_BIT = 0x80000000
_DIRECTIONS = {None: 0, "R": Flag.RX, "T": Flag.TX}

# After a time any printable word names the channel; without one, only a plain name is told from prose.
_START = r"(?:\(([^()]{1,40})\)\s*)?(?:((?(1)[^\0-\x20#\x7f-\x9f\ufffd]{1,255}|\w[\w.:@/-]{0,63}))\s+)??"
_LOG = re.compile(_START + r"([0-9A-F]{1,8})#(\S*)(?:\s+([RT])X?)?(?:\s+#.*)?", re.ASCII | re.IGNORECASE)
_SCREEN = re.compile(
    _START + r"(?:([RT])X\s+([B-])\s+([E-])\s+)?(?:<0x)?([0-9A-F]{1,8})>?\s+(?:\[(\d\d?)\]|\{([0-9A-F])\})\s*(.*)",
    re.ASCII | re.IGNORECASE,
)
_BODY = re.compile(r"(?:R([0-8])?|(?:#([0-9A-F]))?([0-9A-F.]*))(?:_([9A-F]))?", re.ASCII | re.IGNORECASE)
_REMARK = re.compile(r"(?:^|\s)(?:#|'.*'$|`.*`$|ERRORFRAME$)", re.IGNORECASE)
_BINARY = re.compile(r"[01]{8}(?:\s+[01]{8})*")


class Entry(NamedTuple):
    stamp: str | None
    """What stands between the brackets at the start of the line."""
    channel: str | None
    id: int
    data: bytes
    flags: int
    kind: int
    dlc: int | None
    closed: bool
    """Whether the line shows that nothing of the frame is missing from its end."""
    screen: bool


def parse(line: str) -> Entry | None:
    """None if the line has the shape of neither form; ValueError if it has, but is no valid frame."""
    if "#" in line and (match := _LOG.fullmatch(line)):
        return _log(*match.groups())
    if match := _SCREEN.fullmatch(line):
        return _screen(match)
    return None


def _log(stamp: str | None, channel: str | None, ident: str, body: str, direction: str | None) -> Entry:
    can_id, flags, kind = _identifier(ident)
    match = _BODY.fullmatch(body)
    if not match:
        raise ValueError("CAN XL frames are not supported" if ":" in body else f"{excerpt(body)} is not hex data")
    asked, fd, digits, raw_dlc = match.groups()
    flags |= _DIRECTIONS[direction and direction.upper()]
    room, dlc = 8, None
    if digits is None:
        if kind == Kind.ERROR:
            raise ValueError("an error frame cannot be a remote frame")
        data, kind, dlc = b"", Kind.REMOTE, int(asked or 0)
    else:
        try:
            data = bytes.fromhex(digits.replace(".", " "))
        except ValueError:
            raise ValueError("odd number of hex digits") from None
    if fd:
        room = 64
        flags |= Flag.FD | (Flag.BRS if int(fd, 16) & 1 else 0) | (Flag.ESI if int(fd, 16) & 2 else 0)
    if len(data) > room:
        raise ValueError(f"{len(data)} data bytes, but the frame holds at most {room}")
    if raw_dlc:
        if fd or (dlc or len(data)) != 8:
            raise ValueError("a length code above 8 needs a classic frame of 8 bytes")
        dlc = int(raw_dlc, 16)
    return Entry(stamp, channel, can_id, data, flags, kind, dlc, bool(direction or asked or len(data) == room), False)


def _screen(match: re.Match[str]) -> Entry:
    stamp, channel, direction, brs, esi, ident, count, raw_dlc, rest = match.groups()
    can_id, flags, kind = _identifier(ident)
    dlc = int(raw_dlc, 16) if raw_dlc else None
    length = int(count) if dlc is None else min(dlc, 8)
    if count and len(count) == 2:  # candump pads the length of an FD frame to two digits
        flags |= Flag.FD
    if length > (64 if flags & Flag.FD else 8):
        raise ValueError(f"no frame holds {length} data bytes")
    if direction:
        flags |= _DIRECTIONS[direction.upper()] | (Flag.BRS if brs != "-" else 0) | (Flag.ESI if esi != "-" else 0)
    if rest.lower().split() == ["remote", "request"] and kind == Kind.DATA and not flags & Flag.FD:
        return Entry(stamp, channel, can_id, b"", flags, Kind.REMOTE, dlc or length, True, True)
    data = _screen_data(rest, length)
    if len(data) != length:
        raise ValueError(f"{len(data)} data bytes where [{length}] is stated")
    return Entry(stamp, channel, can_id, data, flags, kind, dlc, bool(rest), True)


def _screen_data(text: str, length: int) -> bytes:
    if remark := _REMARK.search(text):
        text = text[: remark.start()]
    swapped = "`" in text  # -S
    text = text.replace("`", " ").strip()
    if len(text) >= 8 * length and _BINARY.fullmatch(text):  # -i
        data = bytes(int(bits, 2) for bits in text.split())
    else:
        try:
            data = bytes.fromhex(text)
        except ValueError:
            raise ValueError(f"{excerpt(text)} is not hex data") from None
    return data[::-1] if swapped else data


def _identifier(digits: str) -> tuple[int, int, int]:
    """The id, flags and kind. Eight digits mark an extended id, though old versions did not pad it."""
    value = int(digits, 16)
    if value & ~ID_MASK == ERROR_BIT:
        return value & ID_MASK, 0, Kind.ERROR
    if len(digits) <= 4 and value <= 0x7FF:
        return value, 0, Kind.DATA
    if len(digits) <= 3 or value & ~_EXTENDED_BIT > ID_MASK:
        raise ValueError(f"id {digits} is out of range")
    return value & ID_MASK, Flag.EXTENDED, Kind.DATA
