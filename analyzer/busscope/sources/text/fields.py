"""Ids, lengths, bytes and times as the columns of a log spell them. Each function raises ValueError with the cause."""

from __future__ import annotations

import binascii
import functools
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple, TypeVar

import numpy as np

from busscope.batch import FD_LENGTHS, FLAG_COLUMNS, Flag, Kind
from busscope.sources import bus_errors
from busscope.sources.builder import ID_MASK
from busscope.sources.text.decoding import excerpt, nanoseconds
from busscope.sources.text.layout import SWITCHES, TIME_DIGITS
from busscope.sources.text.words import CHANNEL, NO, SAYS, UNITS, YES
from busscope.words import SECOND, counted

_FLAGS = {**FLAG_COLUMNS, "rx": Flag.RX, "tx": Flag.TX}
_DIRECTIONS = {"": "", **dict.fromkeys(("r", "0", "f"), "rx"), **dict.fromkeys(("t", "1"), "tx")}
_DIRECTIONS |= {word: way for word, way in SAYS.items() if way in ("rx", "tx")}
_EXPONENT = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20})?e[+-]?\d\d?", re.ASCII | re.IGNORECASE)
_NUMBERS = {16: re.compile(r"(?:0x)?[0-9a-f]{1,16}", re.IGNORECASE), 10: re.compile(r"[0-9]{1,16}")}
_CLOCK = re.compile(r"(?:(\d{1,6}):)?([0-5]?\d):([0-5]?\d)(?:([.,:])(\d+)(?:(?<=\D\d{3})\.(\d+))?)?", re.ASCII)
_RETYPED = re.compile(r"\d[.,]?\d*E\+\d\d?", re.ASCII | re.IGNORECASE)
_BETWEEN_BYTES = re.compile(r"^\s*x\||[\[\](){}',;:|-]|(?<=\w\w)[hH]\b")
_UNIT = re.compile(rf"([\d.,]+) ?({'|'.join(UNITS)})", re.IGNORECASE)
_FLOAT = re.compile(r"(?<=\d)\.0\b|\bnan\b", re.ASCII | re.IGNORECASE)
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


def shape(cells: Mapping[str, str], count: int, padded: bool, types: Mapping[str, str]) -> Shape:
    """The frame that these cells describe, by role. Its row has `count` bytes, of which some may be padding."""
    if any(len(value) > 100 for value in cells.values()):
        raise ValueError("a column is too long")
    cells = {role: _FLOAT.sub("", value) for role, value in cells.items()}  # pandas writes 8 as 8.0
    stated = length(cells.get("dlc") or cells.get("length") or str(count))
    words = re.findall(r"\w+", cells.get("flags", "").lower())
    says = _traits(cells, types) | {SAYS.get(word, "") for word in words}
    if "r" in words and not count and stated and "remote" not in says:
        says.add("remote")
    elif not says & {"rx", "tx"}:
        says |= {_DIRECTIONS[word] for word in words if word in ("r", "t")}
    flags = sum(_FLAGS.get(trait, 0) for trait in says - ({"rx"} if "tx" in says else set()))
    channel = cells.get("channel") or next(filter(CHANNEL.fullmatch, words), "can")
    ident, extended = can_id(cells["id"], 16) if "id" in cells else can_id(cells["id_dec"], 10)
    if "error" in says:
        return Shape(channel, ident & ID_MASK, 0, Kind.ERROR, 8, 8)
    if padded and cells.get("length"):
        count = min(count, length(cells["length"]))
    if padded and stated < count and (count == 8 or (stated <= 8 and count == 64)):
        count = stated
    return _checked(channel, ident, flags | Flag.EXTENDED * extended, "remote" in says, stated, count)


def can_id(text: str, base: int) -> tuple[int, bool]:
    """An id, and whether an `x` after it or bit 31 marks it as extended."""
    _check_not_retyped(text, "id")
    text = text.rstrip(":,") or text
    digits = text.rstrip("xXhH") if len(text) > 2 else text
    value = number(digits, "an id", 16 if text[:2].lower() == "0x" else base)
    return (value & ID_MASK, True) if value >> 29 == 4 else (value, text[-1] in "xX")


def length(text: str) -> int:
    text = _FLOAT.sub("", text).strip("[]()")
    return number(text, "a length", 16 if text[:2].lower() == "0x" or len(text) == 1 else 10)


def _check_not_retyped(text: str, what: str) -> None:
    if _RETYPED.fullmatch(text):
        raise ValueError(f"a spreadsheet took the {what} for the number {excerpt(text)}; import its column as text")


def _traits(cells: Mapping[str, str], types: Mapping[str, str]) -> set[str]:
    """Which of `SWITCHES`, `rx` and `tx` hold."""
    says = {role for role in SWITCHES if _switch(cells.get(role, ""), role)}
    direction = cells.get("direction", "").lower()
    if direction not in _DIRECTIONS:
        raise ValueError(f"{excerpt(direction)} is not a direction")
    if "type" in cells:
        kind = cells["type"].lower()
        if (meaning := next((says for word, says in types.items() if word.lower() == kind), None)) is None:
            raise ValueError(f"{excerpt(kind)} is not a type of frame")
        says.update(meaning.split())
    return {*says, _DIRECTIONS[direction]}


def _switch(text: str, role: str) -> bool:
    if text.lower() not in YES and text.lower() not in NO:
        raise ValueError(f"{excerpt(text)} in the column {role} is neither true nor false")
    return text.lower() in YES


def _checked(channel: str, can_id: int, flags: int, remote: bool, stated: int, length: int) -> Shape:
    """A frame of `length` bytes whose line states `stated`, which some tools mean as a code and some as a count."""
    if can_id > ID_MASK:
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


@functools.lru_cache(maxsize=256)
def error_frame(can_id: int = 0, data: bytes = b"") -> tuple[int, bytes]:
    """The id and data of an error frame: as logged if they are in SocketCAN's encoding, else with no details."""
    if len(data) == 8 and bus_errors.already_encoded(np.array([can_id]), np.frombuffer(data, np.uint8)[None])[0]:
        return can_id, data
    return bus_errors.BUS_ERROR, bytes(8)


def number(text: str, what: str, base: int = 10) -> int:
    """A whole number without a sign; `what` names it, as in "an id"."""
    if not _NUMBERS[base].fullmatch(text):
        raise ValueError(f"{excerpt(text)} is not {what}")
    return int(text, base)


def payload(text: str, coding: str) -> bytes:
    """The bytes of a column `data`, `data_dec` or `data_base64`, however they are set apart."""
    if coding == "data_base64":
        try:
            return binascii.a2b_base64(text.strip(), strict_mode=True)
        except ValueError:
            raise ValueError(f"{excerpt(text)} is not base64") from None
    _check_not_retyped(text.strip(), "data")
    text = _FLOAT.sub("", text[:1000])
    tokens = _BETWEEN_BYTES.sub(" ", text.replace(".", " ") if text.count(".") > 1 else text).split()
    if coding == "data" and len(tokens) == 1 and len(digits := tokens[0].lower().removeprefix("0x")) > 2:
        return hex_bytes(digits)
    values = [number(token, "a byte", 16 if coding == "data" else 10) for token in tokens]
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
    if not match or not (match[1] or match[5]):
        raise ValueError(f"{excerpt(text)} is not a time")
    seconds = (int(match[1] or 0) * 60 + int(match[2])) * 60 + int(match[3])
    fraction = (match[5] or "").zfill(3 * (match[4] == ":")) + (match[6] or "")  # after a colon come milliseconds
    return seconds * SECOND + int(fraction[:9].ljust(9, "0"))


def decimal_time(text: str, digits: int) -> int:
    """As `nanoseconds`, perhaps with an exponent, with its unit or in hex."""
    try:
        return nanoseconds(text, digits)
    except ValueError:
        text = text.strip()
        if (unit := _UNIT.fullmatch(text)) and TIME_DIGITS[f"time{UNITS.get(unit[2].lower(), '')}"] == digits:
            text = unit[1]
        elif text[:2].lower() == "0x":
            text = str(number(text, "a time", 16))
        elif _EXPONENT.fullmatch(text):
            value = Decimal(text.replace(",", "."))
            if int(value.as_tuple().exponent) > max(0, 5 - digits):
                raise ValueError(f"the time {excerpt(text)} was rounded, probably by a spreadsheet") from None
            text = f"{value:f}"
        return nanoseconds(text, digits)


def bitrate(text: str) -> int | None:
    """The first bit rate named in a header line, which for CAN FD is the nominal one."""
    match = _RATE.search(text)
    if not match:
        return None
    rate = round(float(match[1].replace(",", ".")) * {"": 1, "k": 1e3, "m": 1e6}[match[2].lower()])
    return rate if 5000 <= rate <= 1_000_000 else None
