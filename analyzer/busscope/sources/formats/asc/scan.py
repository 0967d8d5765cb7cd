"""The compiled scan of ASC's usual lines. It must agree with the general parser on every line that it takes."""

from __future__ import annotations

import numpy as np

from busscope.batch import FD_LENGTHS, Array, Flag, Kind
from busscope.compiled import Loop, helper
from busscope.sources.builder import ID_MASK, TIME_LIMIT
from busscope.sources.formats.asc.forms import EXTENDED_ID, FD_BIT, REMOTE_BIT, STATED
from busscope.sources.text.compiled_scan import CHANNEL, ERROR, LONGEST_LINE, NAME, REMARK, STATUS, UNKNOWN
from busscope.sources.text.scan_steps import (
    DECLINED,
    LF,
    Columns,
    at,
    blanks,
    digit,
    hex_byte,
    is_blank,
    is_break,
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

Frame = tuple[int, int, int, int, int]

_DATA, _REMOTE, _ERROR, _SKIPPED = Kind.DATA, Kind.REMOTE, Kind.ERROR, -1
_EXTENDED, _FD, _BRS, _ESI, _RX, _TX = Flag.EXTENDED, Flag.FD, Flag.BRS, Flag.ESI, Flag.RX, Flag.TX
_LENGTHS = np.array(FD_LENGTHS)
_R, _T, _D, _LOWER_R, _X, _DASH = b"RTdrx-"
_CAN = spelled("CAN ")
_CANFD, _COMMENT, _TXRQ, _ERRORFRAME = spelled("CANFD "), spelled("//"), spelled("TxRq"), spelled("ErrorFrame")
_LENGTH, _BIT_COUNT, _ID = spelled("Length = "), spelled(" BitCount = "), spelled(" ID = ")
_ERROR_ID, _ARBITRATION, _DATA_PHASE = spelled("ID"), spelled("Arb."), spelled("Data")
_IN_NAME = np.array([chr(c) == "_" or (chr(c).isascii() and chr(c).isalnum()) for c in range(256)])
_NO_FRAME = (_SKIPPED, 0, 0, 0, 0)


def scan(
    text: Array, p: int, row: int, columns: Columns, words: Array, previous: int, settings: tuple[int, ...]
) -> tuple[int, int, int, int]:
    base, relative, origin, state_changes = settings
    data, lines = columns[7], 0
    while p < len(text) and row < len(data):
        q = blanks(text, p)
        if at(text, q) == LF or starts(text, q, _COMMENT):
            p, lines = line_end(text, q) + 1, lines + 1
            continue
        q, elapsed = seconds(text, q)
        if elapsed < 0 or not is_blank(text, q):
            break
        if relative:
            elapsed += previous
        if not (0 <= elapsed < TIME_LIMIT and origin + elapsed < TIME_LIMIT):
            break
        q = blanks(text, q)
        if starts(text, q, _CAN):
            q, channel, frame = _old_news(text, q, state_changes, words), 0, _NO_FRAME
        else:
            q, channel, frame = _event(text, q, base, words, data, row)
        if q < 0 or at(text, q) != LF or q - p > LONGEST_LINE:
            break
        if frame[0] != _SKIPPED:
            store(columns, row, origin + elapsed, channel, frame)
            row += 1
        p, lines = q + 1, lines + 1
        if relative:
            previous = elapsed
    wipe(data, row)
    return p, row, lines, previous


@helper
def _old_news(text: Array, start: int, state_changes: int, words: Array) -> int:
    """The end of a chip status line that only counts errors."""
    p = start
    while at(text, p) != LF and at(text, p) != _DASH:
        p += 1
    return line_end(text, p) if meaning(text, start, p, STATUS | state_changes << 8, words) > 0 else DECLINED


@helper
def _event(text: Array, p: int, base: int, words: Array, data: Array, row: int) -> tuple[int, int, Frame]:
    """What follows the time: its end, channel and frame."""
    fd_form = starts(text, p, _CANFD)
    if fd_form:
        p = blanks(text, p + len(_CANFD))
    end = word_end(text, p)
    if digit(text, p) > 9:
        known = not fd_form and is_break(text, end) and meaning(text, p, end, REMARK, words) > 0
        return line_end(text, end) if known else DECLINED, 0, _NO_FRAME
    channel = meaning(text, p, end, CHANNEL, words)
    if channel < 0 or not is_blank(text, end):
        return DECLINED, 0, _NO_FRAME

    # The id and the direction, in either order
    first = blanks(text, end)
    way = _direction(text, first)
    name = blanks(text, first + 2) if way else first
    name_end = _name_end(text, name)
    p = blanks(text, name_end)
    if name_end == name or not is_break(text, name_end):
        return DECLINED, 0, _NO_FRAME
    if _is_word(text, name, _TXRQ) or (not way and _is_word(text, p, _TXRQ)):
        return line_end(text, p), 0, _NO_FRAME
    if _is_word(text, name, _ERRORFRAME):
        p, frame = _error_frame(text, name_end, words, data, row)
        return p, channel, frame
    if not way:
        way = _direction(text, p)
        if not way:
            return DECLINED, 0, _NO_FRAME
        p = blanks(text, p + 2)

    if fd_form:
        p, kind, flags, dlc, length, ident = _flexible(text, p, base, data, row)
    else:
        p, kind, flags, dlc, length, ident = _classic(text, p, base, data, row)
    ident = _identifier(text, name, name_end, base, ident, words) if p >= 0 else UNKNOWN
    if ident < 0:
        return DECLINED, 0, _NO_FRAME
    return p, channel, (kind, ident & ID_MASK, flags | way | _EXTENDED * (ident >= EXTENDED_ID), dlc, length)


@helper
def _name_end(text: Array, p: int) -> int:
    while _IN_NAME[np.uint64(at(text, p))]:
        p += 1
    return p


@helper
def _is_word(text: Array, p: int, word: Array) -> bool:
    return starts(text, p, word) and is_break(text, p + len(word))


@helper
def _direction(text: Array, p: int) -> int:
    if (at(text, p) == _R or at(text, p) == _T) and at(text, p + 1) == _X and is_blank(text, p + 2):
        return _RX if at(text, p) == _R else _TX
    return 0


@helper
def _identifier(text: Array, start: int, end: int, base: int, stated: int, words: Array) -> int:
    """A plain number; else the id that the line's tail `stated`, or that the reader knows the word to mean."""
    p, value = number(text, start, base)
    marked = at(text, p) == _X
    if 1 <= p - start <= (8 if base == 16 else 10) and p + marked == end:
        if stated >= 0 and digit(text, start) > 9:
            return stated
        if value <= (ID_MASK if marked else 0x7FF):
            return value | EXTENDED_ID if marked else value
    # The role differs so that a word's meaning is kept for each base, and for a line with and without a tail.
    known: int = meaning(text, start, end, NAME | base << 8 | (stated >= 0) << 16, words)
    return stated if known == STATED else known


@helper
def _bytes(text: Array, p: int, count: int, base: int, data: Array, row: int) -> tuple[int, int]:
    """Up to `count` data bytes: the position after them and their blanks, and how many there were."""
    n = 0
    while n < count:
        if base == 16:
            end, value = p + 2, hex_byte(text, p)
        else:
            end, value = number(text, p, 10)
        if value > 255 or not 1 <= end - p <= 3 or not is_break(text, end):
            break
        data[np.uint64(row), np.uint64(n)] = value
        p, n = end if at(text, end) == LF else blanks(text, end + 1), n + 1
    return p, n


@helper
def _code(text: Array, p: int) -> tuple[int, int]:
    """A length code, as a hex digit or in decimal: the position of the next word, and the code or UNKNOWN."""
    if digit(text, p) < 16 and is_break(text, p + 1):
        return blanks(text, p + 1), digit(text, p)
    end, value = number(text, p, 10)
    return blanks(text, end), value if end - p == 2 and 10 <= value <= 15 and is_break(text, end) else UNKNOWN


@helper
def _classic(text: Array, p: int, base: int, data: Array, row: int) -> tuple[int, int, int, int, int, int]:
    """`d 2 11 22 Length = ...`: its end, kind, flags, length code, length and stated id."""
    remote = at(text, p) == _LOWER_R
    if not (remote or at(text, p) == _D) or not is_break(text, p + 1):
        return DECLINED, 0, 0, 0, 0, 0
    p, dlc, length = blanks(text, p + 1), 0, 0
    if not remote or digit(text, p) < 16:
        p, dlc = _code(text, p)
    if dlc < 0:
        return DECLINED, 0, 0, 0, 0, 0
    if not remote:
        p, length = _bytes(text, p, min(_LENGTHS[dlc], data.shape[1]), base, data, row)
        if length != _LENGTHS[dlc] and length != 8:
            return DECLINED, 0, 0, 0, 0, 0
    p, stated = _tail(text, p)
    return p, _REMOTE if remote else _DATA, _FD * (length > 8), dlc, length, stated


@helper
def _tail(text: Array, p: int) -> tuple[int, int]:
    """`Length = 1 BitCount = 2 ID = 3x`, or the start of it: its end and the id, if any."""
    if starts(text, p, _LENGTH):
        p = number(text, p + len(_LENGTH), 10)[0]
        if starts(text, p, _BIT_COUNT):
            p = number(text, p + len(_BIT_COUNT), 10)[0]
        if starts(text, p, _ID):
            start = p + len(_ID)
            p, value = number(text, start, 10)
            if not 1 <= p - start <= 10 or value > ID_MASK:
                return DECLINED, UNKNOWN
            marked = at(text, p) == _X
            return blanks(text, p + marked), value | EXTENDED_ID * (marked or value > 0x7FF)
    return blanks(text, p), UNKNOWN


@helper
def _flexible(text: Array, p: int, base: int, data: Array, row: int) -> tuple[int, int, int, int, int, int]:
    """The same for `[name] BRS ESI DLC length data [duration bits flags ...]`, of a data frame."""
    end = _name_end(text, p)
    if end - p > 1 and is_blank(text, end):
        p = blanks(text, end)
    flags = 0
    for flag in (_BRS, _ESI):
        if digit(text, p) > 1 or not is_blank(text, p + 1):
            return DECLINED, 0, 0, 0, 0, 0
        p, flags = blanks(text, p + 1), flags | flag * digit(text, p)
    p, dlc = _code(text, p)
    end, length = number(text, p, 10)
    if dlc < 0 or not 1 <= end - p <= 2 or length != _LENGTHS[dlc] or not is_break(text, end):
        return DECLINED, 0, 0, 0, 0, 0
    p, present = _bytes(text, blanks(text, end), min(length, data.shape[1]), base, data, row)
    stated, fields = FD_BIT, 0
    while at(text, p) != LF:
        end, value = number(text, p, 16)
        if not 1 <= end - p <= 8:
            return DECLINED, 0, 0, 0, 0, 0
        p, stated, fields = blanks(text, end), value if fields == 2 else stated, fields + 1
    if present != length or (not length and stated & REMOTE_BIT):
        return DECLINED, 0, 0, 0, 0, 0
    return p, _DATA, flags | _FD * (stated & FD_BIT != 0 or flags != 0 or length > 8), dlc, length, UNKNOWN


@helper
def _error_frame(text: Array, start: int, words: Array, data: Array, row: int) -> tuple[int, Frame]:
    """What follows `ErrorFrame`. Only its start matters, and a storm has few of those; see `errors.gist`."""
    p, last = start, False
    while is_blank(text, p) and not last:
        p = blanks(text, p)
        last = _is_word(text, p, _ERROR_ID) or _is_word(text, p, _ARBITRATION) or _is_word(text, p, _DATA_PHASE)
        p = word_end(text, p)
    packed = meaning(text, start, p, ERROR, words) if is_break(text, p) else UNKNOWN
    if packed < 0:
        return DECLINED, _NO_FRAME
    data[row, 2], data[row, 3] = packed >> 8 & 0xFF, packed & 0xFF
    return line_end(text, p), (_ERROR, packed >> 16, 0, 8, 8)


SCAN = Loop(scan)
