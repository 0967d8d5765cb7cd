"""Other tools' accounts of an error frame, put into SocketCAN's encoding (linux/can/error.h)."""

from __future__ import annotations

import functools
import re

import numpy as np

from busscope.batch import Array

_LOST_ARBITRATION, _CONTROLLER, _PROTOCOL, _TRANSCEIVER, _NO_ACK, BUS_ERROR = 0x02, 0x04, 0x08, 0x10, 0x20, 0x80
_COUNTERS, _ALL_CLASSES = 0x200, 0x3FF

# By `ErrorType` of ASAM MDF bus logging: unknown, bit, form, stuff, CRC, ACK.
_CLASSES = BUS_ERROR | np.array([0, _PROTOCOL, _PROTOCOL, _PROTOCOL, _PROTOCOL, _NO_ACK], np.uint32)
_VIOLATIONS = np.array([0, 0x01, 0x02, 0x04, 0, 0], np.uint8)
_PLACES = np.array([0, 0, 0, 0, 0x08, 0], np.uint8)

_BIT, _FORM, _STUFF, _SENDING = 0x01, 0x02, 0x04, 0x80
_CRC_FIELD, _ACK_SLOT, _ACK_DELIMITER = 0x08, 0x19, 0x1B
_NOT_ACKNOWLEDGED = (7, 8)
# Vector's error code, with the violation and the place that it implies. An SJA1000 has the first four.
_CODES = {0: (_BIT, 0), 1: (_FORM, 0), 2: (_STUFF, 0), 4: (0, _CRC_FIELD), 5: (_FORM, _ACK_DELIMITER)}

_ECC = re.compile(r"\becc: ?([01]{8})\b")
_FIELD = re.compile(r"\b(flags|codeext|code)\s*=\s*0x([0-9a-f]{1,8})\b")
_FD_FIELDS = re.compile(r"(?:^| )([0-9a-f]{1,4}) ([0-9a-f]{1,2}) ([0-9a-f]{1,4}) (?:arb\.|data)$")
_LAST_WORD = re.compile(r"(?:^| )(?:id|arb\.|data)(?= |$)")
_ECC_VALID, _CODE_VALID = 1, 2


def from_error_type(codes: Array) -> tuple[Array, Array]:
    """The id and the 8 data bytes for each value of MDF's `ErrorType`."""
    codes = np.where(codes < len(_CLASSES), codes, 0)
    data = np.zeros((len(codes), 8), np.uint8)
    data[:, 2], data[:, 3] = _VIOLATIONS[codes], _PLACES[codes]
    return _CLASSES[codes], data


def from_vector(valid: Array, code: Array, extended: Array) -> tuple[Array, Array]:
    """The same for Vector's error registers, by the rules for an ASC line so that the two formats agree."""
    kinds, rows = np.unique((valid & 3).astype(np.uint32) << 16 | (extended & 0x1F) << 8 | code, return_inverse=True)
    texts = (f"Flags = 0x{kind >> 16:x} CodeExt = 0x{kind >> 8 & 0xFF:x} Code = 0x{kind & 0xFF:x}" for kind in kinds)
    classes, details = zip(*map(from_text, texts), strict=True)
    return np.array(classes, np.uint32)[rows], np.frombuffer(b"".join(details), np.uint8).reshape(-1, 8)[rows]


def gist(details: str) -> str:
    """The words after ASC's `ErrorFrame`, lower-case and single-spaced, without those on the destroyed frame."""
    last = _LAST_WORD.search(details)
    return details[: last.end()] if last else details


def is_whole(details: str) -> bool:
    """Whether nothing that `from_text` uses can be missing from the end."""
    return gist(details) != details or bool(_ECC.search(details))


@functools.lru_cache(maxsize=256)
def from_text(details: str) -> tuple[int, bytes]:
    """The class bits and the data for a `gist`, in either case."""
    details = details.lower()
    if match := _ECC.search(details):
        return _sja1000(int(match[1], 2))
    if match := _FD_FIELDS.search(details):
        fields = dict(zip(("flags", "code", "codeext"), match.groups(), strict=True))
    else:
        fields = dict(_FIELD.findall(details))
    if "code" in fields:
        valid, code = int(fields.get("flags", "0"), 16), int(fields["code"], 16) & 0xFF
        if valid & _CODE_VALID:
            return _frame(code & 0x3F, int(fields.get("codeext", "0"), 16) & 0x1F, sending=bool(code & 0x40))
        if valid & _ECC_VALID:
            return _sja1000(code)
    return BUS_ERROR, bytes(8)


def _sja1000(ecc: int) -> tuple[int, bytes]:
    """The error code capture register, whose segment numbers SocketCAN shares."""
    return _frame(ecc >> 6, ecc & 0x1F, sending=not ecc & 0x20)


def _frame(code: int, segment: int, sending: bool) -> tuple[int, bytes]:
    if code in _NOT_ACKNOWLEDGED or (code == 3 and segment == _ACK_SLOT and sending):
        return BUS_ERROR | _NO_ACK, bytes(8)
    violation, place = _CODES.get(code, (0, 0))
    return BUS_ERROR | _PROTOCOL, bytes([0, 0, violation | (_SENDING if sending else 0), place or segment, 0, 0, 0, 0])


def from_peak(what: int, receiving: int, place: int, rx: int, tx: int) -> tuple[int, bytes]:
    """PEAK's type of error, direction, place in the frame and counters. SocketCAN numbers the types alike."""
    classes, violation = _PROTOCOL, what & (_BIT | _FORM | _STUFF) | (0 if receiving else _SENDING)
    if violation == _SENDING and place == _ACK_SLOT:
        classes, violation, place = _NO_ACK, 0, 0
    return classes | BUS_ERROR | _COUNTERS, bytes([0, 0, violation, place & 0x1F, 0, 0, tx, rx])


def already_encoded(ids: Array, data: Array) -> Array:
    """Which error frames hold SocketCAN's own classes and details, as python-can stores them in any format.

    Other writers put the id and payload of the spoilt message there, which would read as a bus-off that never was.
    """
    fits = (ids != 0) & (ids <= _ALL_CLASSES) & (data[:, 5] == 0)
    for byte, owner in enumerate((_LOST_ARBITRATION, _CONTROLLER, _PROTOCOL, _PROTOCOL, _TRANSCEIVER)):
        fits &= (data[:, byte] == 0) | (ids & owner != 0)
    return np.asarray(fits)
