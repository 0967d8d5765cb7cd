"""Modbus RTU and ASCII messages in a stream of bytes (Modbus over Serial Line V1.02, section 2.5).

RTU ends a message by silence, which logs and USB adapters lose, so messages are found by their length and CRC.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from enum import Enum
from functools import cache

import numpy as np

from busscope.dissect import Array, Frame, Frames, Framing
from busscope_plugins.modbus.messages import LAST_UNIT

_POLYNOMIAL = 0xA001
_PERIOD = 32_767  # of the CRC register, in shifts
_SHORTEST = 4
_LONGEST = 264  # the standard allows 256, but some devices fill a byte count of 255
_EXCEPTION = 0x80
_RUN = 200
"""Fewer messages in a row than this are quicker found one by one."""
_UNCHECKED = 1
"""The `dlc` of a frame whose checksum the log left out."""
# The sizes of a request and of its answer: the fixed part, and where a count of further bytes stands (0 for nowhere).
_SIZES = {
    **dict.fromkeys((1, 2, 3, 4), ((8, 0), (5, 2))),
    **dict.fromkeys((5, 6, 8), ((8, 0), (8, 0))),
    7: ((4, 0), (5, 0)),
    11: ((4, 0), (8, 0)),
    **dict.fromkeys((12, 17), ((4, 0), (5, 2))),
    **dict.fromkeys((15, 16), ((9, 6), (8, 0))),
    **dict.fromkeys((20, 21), ((5, 2), (5, 2))),
    22: ((10, 0), (10, 0)),
    23: ((13, 10), (5, 2)),
    24: ((6, 0), (6, 3)),
    43: ((7, 0), (7, 0)),  # the answer has no count of its own, and is found like a vendor's message
}
_SIZES |= {function | _EXCEPTION: ((5, 0), (5, 0)) for function in _SIZES}
_BLANK = b"\xff\xff"
"""Clears the CRC, so that zeros after it pass. Other buses fill unused bytes this way, and no unit sends it."""
_ASCII = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,%d})(?![0-9A-Fa-f])(\r?\n?)" % _LONGEST)


def _shifted(register: int, bits: int) -> int:
    for _ in range(bits):
        register = register >> 1 ^ (_POLYNOMIAL if register & 1 else 0)
    return register


_STEPS = [_shifted(byte, 8) for byte in range(256)]


def crc16(data: bytes) -> int:
    """The CRC of `data`, which is sent low byte first. That of a whole, valid message is 0."""
    register = 0xFFFF
    for byte in data:
        register = register >> 8 ^ _STEPS[register & 0xFF ^ byte]
    return register


def lrc(data: bytes) -> int:
    """The LRC of an ASCII message's bytes, once decoded from hex. That of a whole, valid message is 0."""
    return -sum(data) & 0xFF


def in_ascii(data: bytes) -> bool:
    return bool(_ASCII.fullmatch(data))


def body_of(frame: Frame) -> bytes | None:
    """A frame's unit id, function and data; None if it fails its check."""
    data = frame.data
    if frame.dlc == _UNCHECKED and len(data) >= 2:
        return data
    if match := _ASCII.fullmatch(data):
        decoded = bytes.fromhex(match[1].decode())
        return None if lrc(decoded) else decoded[:-1]
    return None if len(data) < _SHORTEST or crc16(data) else data[:-2]


def valid_crcs(frames: Frames) -> Array:
    """A mask of the frames that are whole RTU messages."""
    order = frames.length.argsort(kind="stable")
    longer = frames.length.take(order).searchsorted(np.arange(frames.length.max()), "right")
    steps, registers = np.array(_STEPS, np.uint16), np.full(len(frames), 0xFFFF, np.uint16)
    for first, column in zip(longer.tolist(), frames.data.take(order, axis=0).T, strict=False):
        going = registers[first:]
        going[:] = going >> 8 ^ steps.take(going.astype(np.uint8) ^ column[first:])
    valid = np.empty(len(frames), bool)
    valid[order] = registers == 0
    return np.asarray(valid & (frames.length >= _SHORTEST) & (frames.dlc != _UNCHECKED))


@cache
def _tables() -> tuple[Array, Array, Array]:
    """What each bit of a byte, and the CRC's initial value, weigh at each position; and `_SIZES` as an array."""
    unshifted, register = [], 0x8000
    for _ in range(_PERIOD):
        unshifted.append(register)
        register = (register ^ _POLYNOMIAL) << 1 | 1 if register & 0x8000 else register << 1
    weights = np.array(unshifted, np.uint16)[(8 * np.arange(_PERIOD) - 15 + np.arange(16)[:, None]) % _PERIOD]
    sizes = np.zeros((2, 2, 256), np.intp)
    for function, forms in _SIZES.items():
        sizes[:, :, function] = forms
    return weights[:8], np.bitwise_xor.reduce(weights), sizes


def _crc_marks(codes: Array) -> tuple[Array, Array]:
    """Two arrays such that `codes[i:j]` has a valid CRC exactly when `opening[i] == closing[j]`.

    A CRC is linear. With each byte shifted back to position 0, the CRC of any span is the XOR of two running totals.
    """
    weights, initial, _ = _tables()
    terms = np.zeros(len(codes) + 1, np.uint16)
    for bit, weight in enumerate(weights):
        terms[1:] ^= (codes >> bit & 1) * np.resize(weight[: len(codes)], len(codes))
    closing = np.bitwise_xor.accumulate(terms)
    return closing ^ np.resize(initial[: len(closing)], len(closing)), closing


def _standard_ends(codes: Array, starts: Array, opening: Array, closing: Array) -> Iterator[Array]:
    """Where a standard request from each start ends, and then a standard answer; 0 unless its CRC is valid."""
    functions, wanted = codes.take(starts + 1), opening.take(starts)
    for fixed, count in _tables()[2]:
        fixed, count = fixed.take(functions), count.take(functions)
        end = starts + fixed + codes.take(starts + count) * (count > 0)
        yield end * ((fixed > 0) & (end < len(closing)) & (closing.take(end, mode="clip") == wanted))


def _plain_runs(data: bytes, stop: int) -> Iterator[Array]:
    """The bounds of long rows of standard messages before `stop`. Each has one reading, and another follows it."""
    codes = np.frombuffer(data + bytes(16), np.uint8)
    starts = np.flatnonzero((_tables()[2][0, 0] > 0).take(codes[1 : len(data) - 2]))
    request, answer = _standard_ends(codes, starts, *_crc_marks(codes[: len(data)]))
    ends = np.maximum(request, answer)
    valid = np.flatnonzero((ends > 0) & (ends - starts <= _LONGEST))
    starts, ends, shorter = starts[valid], ends[valid], np.minimum(request[valid], answer[valid])
    plain = (ends[:-1] == starts[1:]) & ((shorter == 0) | (shorter == ends))[:-1] & (starts[:-1] < stop)
    edges = np.flatnonzero(np.diff(plain, prepend=False, append=False)).reshape(-1, 2)
    for first, last in edges[edges[:, 1] - edges[:, 0] >= _RUN].tolist():
        yield starts[first : last + 1]


class _Candidates:
    """Every span of some bytes that has a valid CRC and could be a message."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        codes = np.frombuffer(data + bytes(16), np.uint8)
        opening, self._closing = _crc_marks(codes[: len(data)])
        units, functions = codes[: max(len(data) - 3, 0)], codes[1 : len(data) - 2]
        starts = np.flatnonzero((functions & 0x7F > 0) & (units & functions != 0xFF))
        # One span in 65,536 is valid by chance, so those of any length are some 0.4 % of all positions.
        keys = np.sort(self._closing.astype(np.int64) << 32 | np.arange(len(data) + 1))
        wanted = np.sort(opening[starts].astype(np.int64) << 32 | starts)
        nearest = keys.take(keys.searchsorted(wanted + _SHORTEST), mode="wrap") - wanted
        starts = np.sort(wanted[(nearest >= _SHORTEST) & (nearest <= _LONGEST)] & 0xFFFFFFFF)
        ends = [end.tolist() for end in _standard_ends(codes, starts, opening, self._closing)]
        self._opening = opening
        self.starts: list[int] = starts.tolist()
        self.standard: dict[int, tuple[int, int]] = dict(zip(self.starts, zip(*ends, strict=True), strict=True))
        """For each start, the end as a standard request and as a standard answer, or 0."""

    def is_standard(self, start: int) -> bool:
        return any(self.standard.get(start, ()))

    def ends(self, start: int) -> list[int]:
        first = start + _SHORTEST
        return [
            first + n
            for n in (self._closing[first : start + _LONGEST + 1] == self._opening[start]).nonzero()[0].tolist()
        ]

    def confirmed_end(self, start: int) -> int:
        """The end after which comes a standard message, or one of the same unit and function. Otherwise 0."""
        for end in self.ends(start):
            if self.is_standard(end) or (
                end in self.standard and _alike(self.data[start : start + 2], self.data[end : end + 2])
            ):
                return end
        return 0

    def inside(self, start: int, end: int) -> list[int]:
        return self.starts[bisect_right(self.starts, start) : bisect_right(self.starts, end - 1)]


def _alike(one: bytes, other: bytes) -> bool:
    return bool(other) and one[0] == other[0] and not (one[1] ^ other[1]) & 0x7F


def _standard_sizes(data: bytes) -> list[int]:
    forms = _SIZES.get(data[1], ())
    return [fixed + (data[count] if count else 0) for fixed, count in forms if count < len(data)]


def is_well_formed(body: bytes) -> bool:
    """Whether a message without its CRC has a common function, and the length and counts that go with it."""
    if len(body) < 3 or body[0] > LAST_UNIT or len(body) + 2 not in _standard_sizes(body):
        return False
    if body[1] in (1, 2, 3, 4) and len(body) == 6 and 0 < int.from_bytes(body[4:]) <= (125 if body[1] > 2 else 2000):
        return True
    if body[1] in (1, 2, 3, 4):
        return body[2] == len(body) - 3 > 0 and not (body[1] > 2 and body[2] % 2)
    return body[1] & 0x7F in (1, 2, 3, 4, 5, 6, 15, 16, 23) and (body[1] < _EXCEPTION or 0 < body[2] <= 11)


class Miss(Enum):
    SWAPPED_CRC = "swapped"
    LAST_BYTE = "last byte"


def near_miss(data: bytes) -> tuple[Miss, bytes, int] | None:
    """If `data` starts with a message that is all but valid: what is wrong, its body, and how many bytes it takes."""
    for size in _standard_sizes(data) if len(data) >= _SHORTEST else ():
        body, tail = data[: size - 2], data[size - 2 : size]
        if not (tail and is_well_formed(body)) or tail == (crc := crc16(body).to_bytes(2, "little")):
            continue
        if tail == crc[::-1]:
            return Miss.SWAPPED_CRC, body, size
        if tail[0] == crc[0]:
            if len(tail) == 1 or data[size - 1 : size + 1] == body[:2]:
                return Miss.LAST_BYTE, body, size - 1
            # The bits go out lowest first, and a line that nobody drives reads as ones.
            if tail[1] in [crc[1] | 0xFF << kept & 0xFF for kept in range(7)] and (tail[1] ^ crc[1]).bit_count() > 1:
                return Miss.LAST_BYTE, body, size
    return None


class Rtu(Framing):
    protocol = "modbus"
    title = "Modbus RTU"
    check_bits = 16
    horizon = 3 * _LONGEST + 16

    def __init__(self) -> None:
        self._previous = b""
        self._functions: dict[int, set[int]] = {}
        """Those seen so far, by unit."""

    def _remember(self, message: bytes) -> None:
        self._previous = message
        self._functions.setdefault(message[0], set()).add(message[1] & 0x7F)

    def find(self, data: bytes, stop: int, skipped: int) -> Iterator[tuple[int, int]]:
        if len(data) < _SHORTEST:
            return
        found, done = _Candidates(data), -skipped
        for start, (request, answer) in found.standard.items():
            if start >= stop:
                break
            if start < done:
                continue
            if request and answer and request != answer:
                end = self._request_or_answer(found, start, request, answer)
            elif end := request or answer:
                if end not in found.standard and _hides_message(found, start, end):
                    continue
            elif not (end := self._other_end(found, start, start == done)):
                continue
            self._remember(data[start:end])
            done = end
            yield start, end

    def runs(self, data: bytes, stop: int, skipped: int) -> Iterator[Sequence[int]]:
        done = 0
        for bounds in _plain_runs(data, stop):
            if (head := int(bounds[0])) > done:
                for span in self._find_from(data, done, head, skipped):
                    yield span
                    done, skipped = span[1], 0
            if done <= head:  # or else a message reaches into the run, and `find` must decide
                codes, starts = np.frombuffer(data, np.uint8), bounds[:-1]
                for pair in np.unique(codes.take(starts).astype(np.uint16) << 8 | codes.take(starts + 1)).tolist():
                    self._remember(pair.to_bytes(2))
                self._previous, done, skipped = data[bounds[-2] : bounds[-1]], int(bounds[-1]), 0
                yield bounds.tolist()
        if stop > done:
            yield from self._find_from(data, done, stop, skipped)

    def _find_from(self, data: bytes, first: int, stop: int, skipped: int) -> Iterator[tuple[int, int]]:
        for start, end in self.find(data[first : stop + self.horizon], stop - first, skipped):
            yield first + start, first + end

    def _request_or_answer(self, found: _Candidates, start: int, request: int, answer: int) -> int:
        """A valid message stays valid with a zero after it, be that junk or the address of the next message."""
        if found.is_standard(shorter := min(request, answer)):
            return shorter
        asked, before = found.data[start:request], self._previous
        if asked == before:
            return request
        if asked[1] > 4:
            return answer if _alike(asked, before) else request
        wanted = int.from_bytes(before[4:6]) if len(before) == 8 and _alike(asked, before) else -8
        if asked[2] == (2 * wanted if asked[1] > 2 else (wanted + 7) // 8):
            return answer
        return request if 0 < int.from_bytes(asked[4:6]) <= (125 if asked[1] > 2 else 2000) else answer

    def _other_end(self, found: _Candidates, start: int, in_step: bool) -> int:
        """With no length to go by, a valid CRC is too little: the message must also fit its neighbours."""
        if end := found.confirmed_end(start):
            inner_ends = (max(found.standard[at]) for at in found.inside(start, end))
            return 0 if any(other == end or (other and found.is_standard(other)) for other in inner_ends) else end
        ends, seen = found.ends(start), self._functions.get(found.data[start], ())
        if in_step:
            end = next((end for end in ends if end in found.standard or end == len(found.data)), 0)
        if not end and (found.data[start + 1] & 0x7F in seen or (in_step and seen)):
            end = ends[0]
        for at in found.inside(start, end):
            if found.is_standard(at) or ((not seen or found.data[at] in self._functions) and found.confirmed_end(at)):
                return 0
        return end

    def split(self, line: bytes) -> list[bytes]:
        if len(line) < _SHORTEST or not line[1] & 0x7F or line.startswith(_BLANK):
            return []
        if len(line) <= _LONGEST and not crc16(line):
            if not line[-1] and any(size < len(line) and not any(line[size:]) for size in _standard_sizes(line)):
                return []  # the zeros may be junk, which `find` decides
            self._remember(line)
            return [line]
        messages, at = [], 0
        while len(rest := line[at : at + _LONGEST]) >= _SHORTEST:
            sizes = {size for size in _standard_sizes(rest) if size <= len(rest) and not crc16(rest[:size])}
            if len(sizes) != 1:
                break
            messages.append(rest[: sizes.pop()])
            at += len(messages[-1])
        if at < len(line):
            return []
        for message in messages:
            self._remember(message)
        return messages

    def resembles(self, line: bytes) -> bool:
        return _SHORTEST <= len(line) <= _LONGEST and (line[1] in _SIZES or line[0] in self._functions)

    def evidence(self, messages: Collection[bytes]) -> int:
        """Another bus's payloads may end in this CRC too, and one that recurs may pass it by chance. So most messages
        must be standard, or else keep to a few units and functions."""
        standard = sum(len(one) in _standard_sizes(one) or self.is_near_miss(one) for one in messages)
        several = len(messages) > 1 or any(len(message) > 8 for message in messages)  # too long for a CAN frame
        alike = several and len({message[:2] for message in messages}) <= max(2, len(messages) / 2)
        return self.check_bits * len(messages) if alike or 2 * standard >= len(messages) else 1

    def is_near_miss(self, line: bytes) -> bool:
        return (miss := near_miss(line)) is not None and miss[2] == len(line)

    def fits_unchecked(self, line: bytes) -> bool:
        return is_well_formed(line) and bool(crc16(line)) and not self.is_near_miss(line)


def _hides_message(found: _Candidates, start: int, end: int) -> bool:
    """Whether a span that leads nowhere overlaps a message that leads to another."""
    inner = (max(found.standard[at]) for at in found.inside(start, end))
    return any(other > end and found.is_standard(other) for other in inner)


class Ascii(Framing):
    protocol = "modbus"
    title = "Modbus ASCII"
    check_bits = 24  # the LRC, and that the rest is hex digits after a colon
    horizon = 2 * _LONGEST + 4

    def find(self, data: bytes, stop: int, skipped: int) -> Iterator[tuple[int, int]]:
        for match in _ASCII.finditer(data):
            if match.start() >= stop:
                break
            if match[2] == b"\r\n" or not lrc(bytes.fromhex(match[1].decode())):
                yield match.span()

    def split(self, line: bytes) -> list[bytes]:
        match = _ASCII.fullmatch(line)
        return [line] if match and not lrc(bytes.fromhex(match[1].decode())) else []

    def resembles(self, line: bytes) -> bool:
        return bool(_ASCII.fullmatch(line))

    def evidence(self, messages: Collection[bytes]) -> int:
        """Intel HEX firmware has the same colon and checksum, but each of its records starts with its length."""
        bodies = [bytes.fromhex(message[1:].decode()) for message in messages]
        records = sum(body[0] == len(body) - 5 and body[3] <= 5 for body in bodies)
        if records > 1 and records == len(bodies):
            return 0
        return self.check_bits * sum(not lrc(body) and body[1] & 0x7F > 0 for body in bodies)
