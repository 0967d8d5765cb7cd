"""Vector's descriptions of an error frame, in SocketCAN's encoding (linux/can/error.h)."""

from __future__ import annotations

import functools
import re

_PROTOCOL, _NO_ACK, _BUS_ERROR = 0x08, 0x20, 0x80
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


def gist(details: str) -> str:
    """The words after `ErrorFrame`, in lower case and single-spaced, without those on the frame that was destroyed."""
    last = _LAST_WORD.search(details)
    return details[: last.end()] if last else details


def is_whole(details: str) -> bool:
    """Whether nothing that `encode` uses can be missing from the end."""
    return gist(details) != details or bool(_ECC.search(details))


@functools.lru_cache(maxsize=256)
def encode(details: str) -> tuple[int, bytes]:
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
    return _BUS_ERROR, bytes(8)


def _sja1000(ecc: int) -> tuple[int, bytes]:
    """The error code capture register, whose segment numbers SocketCAN shares."""
    return _frame(ecc >> 6, ecc & 0x1F, sending=not ecc & 0x20)


def _frame(code: int, segment: int, sending: bool) -> tuple[int, bytes]:
    if code in _NOT_ACKNOWLEDGED or (code == 3 and segment == _ACK_SLOT and sending):
        return _BUS_ERROR | _NO_ACK, bytes(8)
    violation, place = _CODES.get(code, (0, 0))
    return _BUS_ERROR | _PROTOCOL, bytes([0, 0, violation | (_SENDING if sending else 0), place or segment, 0, 0, 0, 0])
