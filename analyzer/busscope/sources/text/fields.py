"""Ids, lengths, bytes and times as tabular text logs spell them. Each function raises ValueError with the cause."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from busscope.batch import FD_LENGTHS, Array, Flag, Kind
from busscope.sources import bus_errors
from busscope.sources.text.decoding import excerpt
from busscope.words import SECOND, counted

BUS_ERROR = 0x80
DAY = 86_400 * SECOND
DIRECTIONS = {"rx": Flag.RX, "tx": Flag.TX}
_NUMBERS = {16: re.compile(r"(?:0x)?[0-9a-f]{1,16}", re.IGNORECASE), 10: re.compile(r"[0-9]{1,16}")}
_CLOCK = re.compile(r"(\d{1,6}):([0-5]?\d):([0-5]?\d)(?:[.,:](\d+))?", re.ASCII)
_RATE = re.compile(r"(\d{1,8}(?:[.,]\d+)?) ?([km]?)(?:bit/s|bps)", re.ASCII | re.IGNORECASE)
_K = TypeVar("_K")
_V = TypeVar("_V")


class Memo(dict[_K, _V]):
    """Remembers what `compute` gives, since most of each line of a log has been seen before."""

    def __init__(self, compute: Callable[[_K], _V]) -> None:
        self._compute = compute

    def __missing__(self, key: _K) -> _V:
        if len(self) >= 16_384:
            self.clear()
        value = self[key] = self._compute(key)
        return value


class Shape(NamedTuple):
    """A frame but for its time and its bytes."""

    channel: str
    id: int
    flags: int
    kind: int
    dlc: int
    length: int


def shape(channel: str, can_id: int, flags: int, remote: bool, stated: int, length: int) -> Shape:
    """A frame of `length` bytes whose line states `stated`, which some tools mean as a code and some as a count."""
    if can_id > 0x1FFFFFFF:
        raise ValueError(f"id 0x{can_id:X} has more than 29 bits")
    if can_id > 0x7FF:
        flags |= Flag.EXTENDED
    if remote:
        if stated > 15:
            raise ValueError(f"a remote frame cannot have the length code {stated}")
        return Shape(channel, can_id, flags, Kind.REMOTE, stated, 0)
    if length not in FD_LENGTHS:
        raise ValueError(f"no CAN frame has {length} bytes")
    dlc = FD_LENGTHS.index(length)
    if length == 8 and 8 < stated <= 15 and not flags & Flag.FD:
        dlc = stated
    elif stated not in (length, dlc):
        raise ValueError(f"the length is given as {stated}, but the line has {counted(length, 'byte')}")
    return Shape(channel, can_id, flags | (Flag.FD if length > 8 else 0), Kind.DATA, dlc, length)


def whole(last: Shape) -> Shape:
    """For a line that may be cut: a length of 12 fits 8, 12 and 24 bytes, so it does not prove that all are there."""
    if last.kind == Kind.DATA and last.dlc > 8 and last.length <= 12:
        raise ValueError("the bytes may be cut short")
    return last


@functools.lru_cache(maxsize=256)
def error_frame(can_id: int = 0, data: bytes = b"") -> tuple[int, bytes]:
    """The id and data of an error frame: as logged if they are in SocketCAN's encoding, else with no details."""
    if len(data) == 8 and bus_errors.already_encoded(np.array([can_id]), np.frombuffer(data, np.uint8)[None])[0]:
        return can_id, data
    return BUS_ERROR, bytes(8)


def number(text: str, what: str, base: int = 10) -> int:
    """A whole number without a sign; `what` names it, as in "an id"."""
    if not _NUMBERS[base].fullmatch(text):
        raise ValueError(f"{excerpt(text)} is not {what}")
    return int(text, base)


def payload(tokens: list[str], base: int = 16) -> bytes:
    """A byte from each token."""
    values = [number(token, "a byte", base) for token in tokens]
    for token, value in zip(tokens, values, strict=True):
        if value > 255:
            raise ValueError(f"{excerpt(token)} is not a byte")
    return bytes(values)


def hex_bytes(text: str) -> bytes:
    """Pairs of hex digits, with or without spaces between."""
    try:
        return bytes.fromhex(text)
    except ValueError:
        raise ValueError(f"{excerpt(text)} is not a row of hex bytes") from None


def clock(text: str) -> int:
    """Hours, minutes, seconds and perhaps a fraction, as nanoseconds."""
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError(f"{excerpt(text)} is not a time")
    seconds = (int(match[1]) * 60 + int(match[2])) * 60 + int(match[3])
    return seconds * SECOND + int((match[4] or "")[:9].ljust(9, "0"))


class Days:
    """Makes times of day run on past midnight."""

    def __init__(self, start: int = 0) -> None:
        self._previous = start
        self._elapsed = 0

    def unwrap(self, time: int) -> int:
        step, self._previous = time - self._previous, time
        if step < -DAY // 2:
            self._elapsed += DAY
        elif step > DAY - 60 * SECOND and self._elapsed:  # a frame from just before midnight, logged late
            self._elapsed -= DAY
        return self._elapsed + time

    def unwrap_run(self, times: Array) -> Array | None:
        """The same for many times; None, with nothing changed, if midnight may fall among them."""
        if np.abs(np.diff(times, prepend=self._previous)).max() > DAY // 2:
            return None
        self._previous = int(times[-1])
        return times + self._elapsed


def bitrate(text: str) -> int | None:
    """The first bit rate named in a header line, which for CAN FD is the nominal one."""
    match = _RATE.search(text)
    if not match:
        return None
    rate = round(float(match[1].replace(",", ".")) * {"": 1, "k": 1e3, "m": 1e6}[match[2].lower()])
    return rate if 5000 <= rate <= 1_000_000 else None
