"""The compiled scan of candump's usual lines. It must agree with the general parser on every line that it takes."""

from __future__ import annotations

import numpy as np

from busscope.batch import Array, Flag, Kind
from busscope.compiled import Loop, helper
from busscope.sources.builder import DLC_OF_LENGTH, ID_MASK, TIME_LIMIT
from busscope.sources.formats.candump.forms import ERROR_BIT
from busscope.sources.text.compiled_scan import CHANNEL, LONGEST_LINE, REMARK, SECOND, UNKNOWN
from busscope.sources.text.scan_steps import (
    DECLINED,
    LF,
    Columns,
    at,
    blanks,
    digit,
    fraction,
    hex_byte,
    is_blank,
    line_end,
    meaning,
    number,
    seconds,
    spelled,
    starts,
    store,
    wipe,
    word_end,
)

_DATA, _REMOTE, _ERROR = Kind.DATA, Kind.REMOTE, Kind.ERROR
_EXTENDED, _FD, _BRS, _ESI, _RX, _TX = Flag.EXTENDED, Flag.FD, Flag.BRS, Flag.ESI, Flag.RX, Flag.TX
_OPEN, _CLOSE, _HASH, _LEFT, _RIGHT, _QUOTE, _DASH, _B, _E, _R, _T, _X = b"()#[]'-BERTX"
_ERRORFRAME, _REQUEST = spelled("ERRORFRAME"), spelled("remote request")
_DATE_LENGTH = len("2024-01-31 12:00:00")


def scan(
    text: Array, p: int, row: int, columns: Columns, words: Array, previous: int, settings: tuple[int, ...]
) -> tuple[int, int, int, int]:
    timed, relative = settings
    data, lines = columns[7], 0
    while p < len(text) and row < len(data):
        q, time = blanks(text, p), 0
        has_time = at(text, q) == _OPEN
        if has_time:
            q, time = _time(text, q + 1, words)
            if relative:
                time = time if time < 0 else time + previous
            if not 0 <= time < TIME_LIMIT:
                break
        end = word_end(text, q)
        after = blanks(text, end)
        if not has_time and at(text, after) == LF and (end == q or meaning(text, q, end, REMARK, words) > 0):
            p, lines = after + 1, lines + 1
            continue
        if has_time != bool(timed) or not is_blank(text, end):
            break
        channel = meaning(text, q, end, CHANNEL, words)
        if channel < 0:
            break
        q, frame = _frame(text, after, data, row)
        if q < 0 or at(text, q) != LF or q - p > LONGEST_LINE:
            break
        store(columns, row, time, channel, frame)
        p, row, lines = q + 1, row + 1, lines + 1
        if relative:
            previous = time
    wipe(data, row)
    return p, row, lines, previous


@helper
def _time(text: Array, p: int, words: Array) -> tuple[int, int]:
    end, time = seconds(text, p)
    if end == p + 4 and at(text, end) == _DASH and line_end(text, p) > p + _DATE_LENGTH:  # -tA
        second = meaning(text, p, p + _DATE_LENGTH, SECOND, words)
        end, rest = fraction(text, p + _DATE_LENGTH)
        time = second + rest if second >= 0 and rest >= 0 else UNKNOWN
    if at(text, end) != _CLOSE:
        return end, UNKNOWN
    return blanks(text, end + 1), time


@helper
def _frame(text: Array, p: int, data: Array, row: int) -> tuple[int, tuple[int, int, int, int, int]]:
    p, extra = _extra(text, p)
    end, can_id = number(text, p, 16)
    kind, flags = _DATA, extra
    if end - p == 8 and can_id & ~ID_MASK == ERROR_BIT:
        kind, can_id = _ERROR, can_id & ID_MASK
    elif end - p == 8 and can_id <= ID_MASK:
        flags |= _EXTENDED
    elif not (1 <= end - p <= 3 and can_id <= 0x7FF):
        return DECLINED, (0, 0, 0, 0, 0)
    if at(text, end) == _HASH and not extra:
        p, more, length, remote = _log_body(text, end + 1, data, row)
    elif is_blank(text, end):
        p, more, length, remote = _screen_body(text, blanks(text, end), data, row)
    else:
        return DECLINED, (0, 0, 0, 0, 0)
    if p < 0 or (remote and kind == _ERROR):
        return DECLINED, (0, 0, 0, 0, 0)
    return p, (_REMOTE if remote else kind, can_id, flags | more, at(DLC_OF_LENGTH, length), 0 if remote else length)


@helper
def _extra(text: Array, p: int) -> tuple[int, int]:
    """The `RX B E` of -x."""
    way = at(text, p)
    if way in (_R, _T) and at(text, p + 1) == _X and line_end(text, p) > p + 6:
        brs, esi = at(text, p + 3), at(text, p + 5)
        spaced = is_blank(text, p + 2) and is_blank(text, p + 4) and is_blank(text, p + 6)
        if spaced and brs in (_B, _DASH) and esi in (_E, _DASH):
            return blanks(text, p + 6), (_RX if way == _R else _TX) | _BRS * (brs == _B) | _ESI * (esi == _E)
    return p, 0


@helper
def _log_body(text: Array, p: int, data: Array, row: int) -> tuple[int, int, int, bool]:
    """What follows `123#`: its end, flags, length and whether it is a remote frame."""
    flags, length, room, remote = 0, 0, 8, at(text, p) == _R
    if remote:
        p += 1
        if digit(text, p) <= 8:
            p, length = p + 1, digit(text, p)
    else:
        if at(text, p) == _HASH and digit(text, p + 1) < 16:
            bits = digit(text, p + 1)
            p, flags, room = p + 2, _FD | _BRS * (bits & 1) | _ESI * (bits >> 1 & 1), data.shape[1]
        while length < room and hex_byte(text, p) < 256:
            data[np.uint64(row), np.uint64(length)] = hex_byte(text, p)
            p, length = p + 2, length + 1
    if is_blank(text, p):
        p = blanks(text, p)
        if at(text, p) == _R or at(text, p) == _T:
            p, flags = blanks(text, p + 1), flags | (_RX if at(text, p) == _R else _TX)
    return p, flags, length, remote


@helper
def _screen_body(text: Array, p: int, data: Array, row: int) -> tuple[int, int, int, bool]:
    """The same for `[2]  11 22`."""
    if at(text, p) != _LEFT:
        return DECLINED, 0, 0, False
    end, length = number(text, p + 1, 10)
    fd = end - p == 3
    if at(text, end) != _RIGHT or not 2 <= end - p <= 3 or length > (data.shape[1] if fd else 8):
        return DECLINED, 0, 0, False
    p = blanks(text, end + 1)
    if starts(text, p, _REQUEST) and not fd:
        return blanks(text, p + len(_REQUEST)), 0, length, True
    for n in range(length):
        if hex_byte(text, p) > 255:
            return DECLINED, 0, 0, False
        data[np.uint64(row), np.uint64(n)] = hex_byte(text, p)
        p = blanks(text, p + 2)
    if is_blank(text, p - 1):
        if starts(text, p, _ERRORFRAME):
            p = blanks(text, p + len(_ERRORFRAME))
        elif at(text, p) == _QUOTE and line_end(text, p) >= p + length + 2 and at(text, p + length + 1) == _QUOTE:
            p = blanks(text, p + length + 2)
    return p, _FD * fd, length, False


SCAN = Loop(scan)
