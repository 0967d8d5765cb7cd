"""The data and remote frames of an ASC file, in the classic line form and the CANFD one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from busscope.batch import FD_LENGTHS, Flag, Kind
from busscope.sources.builder import ID_MASK
from busscope.sources.text.decoding import excerpt

DIRECTIONS = {"rx": Flag.RX, "tx": Flag.TX}
REMOTE_BIT, FD_BIT = 0x10, 0x1000
"""In the flags that follow the data of a CANFD line."""
EXTENDED_ID, STATED = 1 << 32, 1 << 33
"""What a name means to the compiled scan: an id, plus the first if it is extended; or the id in the line's tail."""

_HEX = {f"{n:{form}}": n for n in range(256) for form in ("x", "02x")}
_BYTES = {16: _HEX, 10: {f"{n:{form}}": n for n in range(256) for form in ("d", "02d", "03d")}}
_CODES = _BYTES[10] | {letter: _HEX[letter] for n in "abcdef" for letter in (n, f"0{n}")}
_IDS = {16: re.compile(r"(?:0x)?([0-9a-f]{1,8})(x?)"), 10: re.compile(r"([0-9]{1,10})(x?)")}
_FLAGS = re.compile(r"[0-9a-f]{1,8}")
_STATED_ID = re.compile(r"(?:^| )id ?= ?([0-9]{1,10})(x?)(?: te| wu| xx)?$")
_ANOTHER_LINE = re.compile(r"[0-9][.,][0-9]+ (?:canfd |can )?[0-9]+ ")


class Body(NamedTuple):
    data: bytes
    flags: int
    kind: int
    dlc: int
    tail: list[str]
    closed: bool
    """Whether the line shows that nothing of the frame is missing from its end."""


def classic(words: list[str], base: int) -> Body:
    """The lower-case words after the direction: `d 2 11 22 Length = ...` or `r 2`."""
    if words[:1] == ["r"]:
        stated = len(words) > 1 and words[1] in _CODES
        dlc = _dlc(words[1]) if stated else 0
        return Body(b"", 0, Kind.REMOTE, dlc, _tail(words[1 + stated :]), len(words) > 2 or (stated and dlc != 1))
    if len(words) < 2 or words[0] != "d":
        raise ValueError("neither 'd' and a length nor 'r' follows the direction")
    values, present = _BYTES[base], 0
    for word in words[2:]:
        if word not in values:
            break
        present += 1
    if present > 8 and words[1] == str(present) and present in FD_LENGTHS:  # the length in place of its code
        dlc = FD_LENGTHS.index(present)
    else:
        dlc = _dlc(words[1])
    # Above 8, the code means 8 bytes in a classic frame; converters also write FD frames in this form.
    length = FD_LENGTHS[dlc] if present > 8 else min(dlc, 8)
    if not length <= present <= max(length, 8):
        raise ValueError(f"{present} data bytes where the length code is {dlc}")
    tail = _tail(words[2 + present :])
    closed = (length == FD_LENGTHS[dlc] or tail[:1] == ["length"]) and (
        bool(tail) or _is_whole(words[-1], length, base)
    )
    data = bytes([values[word] for word in words[2 : 2 + length]])
    return Body(data, Flag.FD if length > 8 else 0, Kind.DATA, dlc, tail, closed)


def flexible(words: list[str], base: int) -> Body:
    """The lower-case words after a CANFD line's id: `[name] BRS ESI DLC length data [duration bits flags ...]`."""
    if words and words[0] not in ("0", "1"):
        words = words[1:]
    if words[2:3] == ["r"] or (words[2:3] == ["d"] and len(words) > 4 and words[3] != "32" and _is_code(*words[3:5])):
        return _early(words, base)
    if len(words) < 4 or not {*words[:2]} <= {"0", "1"} or words[3] not in _BYTES[10]:
        raise ValueError("the BRS, ESI and length fields are missing")
    dlc, length = _dlc(words[2]), int(words[3])
    if length > FD_LENGTHS[dlc]:
        raise ValueError(f"{length} data bytes where the length code is {dlc}")
    values = _BYTES[base]
    data = bytes([values[word] for word in words[4 : 4 + length] if word in values])
    if len(data) < length:
        raise ValueError(f"{len(data)} data bytes where {length} are stated")
    tail = words[4 + length :]
    if _ANOTHER_LINE.search(" ".join(words[3:])):
        raise ValueError("two lines have run together")
    flags = _switches(words)
    stated = int(tail[2], 16) if len(tail) > 2 and _FLAGS.fullmatch(tail[2]) else None
    closed = len(tail) > 3 or (length > 0 and (length > 8 or flags != 0) and _is_whole(words[3 + length], length, base))
    if not length and (dlc or (stated or 0) & REMOTE_BIT):
        return Body(b"", 0, Kind.REMOTE, dlc, [], closed)
    # Classic frames on an FD channel are written in this form too.
    fd = stated is None or stated & FD_BIT or flags or length > 8
    if length != (FD_LENGTHS[dlc] if fd else min(dlc, 8)) and len(tail) not in (0, 8):
        raise ValueError(f"{length} data bytes where the length code is {dlc}")
    return Body(data, flags | (Flag.FD if fd else 0), Kind.DATA, dlc, [], closed)


def _early(words: list[str], base: int) -> Body:
    """The first CANFD form, which is the classic one with more fields: `BRS ESI d DLC length data Length = ...`."""
    if words[2] == "r":
        return classic(words[2:], base)
    body = classic(words[2:4] + words[5:], base)
    if len(body.data) != int(words[4]):
        raise ValueError(f"{len(body.data)} data bytes where {words[4]} are stated")
    return body._replace(flags=Flag.FD | _switches(words))


def _is_code(code: str, length: str) -> bool:
    return _CODES.get(code, 16) < 16 and length == str(FD_LENGTHS[_CODES[code]])


def _switches(words: list[str]) -> int:
    return (Flag.BRS if words[0] == "1" else 0) | (Flag.ESI if words[1] == "1" else 0)


def identifier(word: str, tail: list[str], base: int, names: Mapping[str, tuple[int, bool]]) -> tuple[int, bool]:
    """The id and whether it is extended. `word` is a number or a message's name, which may look like one: EEC1."""
    named = not word[0].isdigit()
    if named and tail and (stated := _STATED_ID.search(" ".join(tail))) and int(stated[1]) <= ID_MASK:
        return int(stated[1]), bool(stated[2]) or int(stated[1]) > 0x7FF
    if match := _IDS[base].fullmatch(word.lower()):
        value = int(match[1], base)
        if value <= (ID_MASK if match[2] else 0x7FF):
            return value, bool(match[2])
        if value <= ID_MASK and (not named or len(word) >= 7) and word not in names:  # not every tool writes the x
            return value, True
    if word in names:
        return names[word]
    if named:
        raise ValueError(f"the message {excerpt(word)} has no id; give its database with --dbc")
    raise ValueError(f"{excerpt(word)} is not a {'hex' if base == 16 else 'decimal'} CAN id")


def _dlc(word: str) -> int:
    if _CODES.get(word, 16) > 15:
        raise ValueError(f"{excerpt(word)} is not a length code")
    return _CODES[word]


def _tail(words: list[str]) -> list[str]:
    if words:
        text = " ".join(words)
        if not (text[0].isalpha() or text.startswith("//")) or not text.isprintable():
            raise ValueError(f"{excerpt(text)} follows the data")
        if _ANOTHER_LINE.search(text):
            raise ValueError("two lines have run together")
    return words


def _is_whole(last_byte: str, length: int, base: int) -> bool:
    if not length:
        return True
    return len(last_byte) == 2 if base == 16 else len(last_byte) == 3 or last_byte == "0" or int(last_byte) > 25
