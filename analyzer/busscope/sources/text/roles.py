"""Given where the bytes of a row are, which of its other columns is the id, the time, the channel or a flag."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from enum import Flag, auto
from itertools import pairwise, product

from busscope.sources.text import headings, units, words
from busscope.sources.text.layout import SWITCHES, TIME_DIGITS
from busscope.sources.text.table import ID, Span, Table

_PGNS = range(0xE800, 0x20000)
_WIDE_ID = re.compile(r"(?:0x)?(?=.*[a-f])[\da-f]{7,8}x?:?", re.IGNORECASE)
_PLAIN_ID = re.compile(r"(?:0x)?([\da-f]+)[xh]?[:,]?", re.ASCII | re.IGNORECASE)
_TIME_UNIT = re.compile(r"(?i)time\w* ?(?:stamp)?\W{0,3}(?:in )?(?:[muµn]s|sec\w*|millis\w*|micros\w*|(?<=[(\[])s)\b")
_UNIT_NAMES = {"time": "seconds", "time_ms": "milliseconds", "time_us": "microseconds", "time_ns": "nanoseconds"}


class Sign(Flag):
    """What speaks for rows being CAN frames, and what against."""

    NAMED_ID = auto()
    NAMED_DATA = auto()
    LENGTH = auto()
    HEX_BYTES = auto()
    UP_TO_EIGHT = auto()
    """Each id has one length, and the longest is 8."""
    IDS_RECUR = auto()
    IDS_IN_RANGE = auto()
    HEX_IDS = auto()
    TIME = auto()
    FLAGS = auto()
    SOMETHING_ELSE = auto()


class Roles:
    """Iterate it for each list of roles that fits, with its signs and what it assumes."""

    def __init__(self, table: Table, span: Span, title: str) -> None:
        self._table, self._span, self._title = table, span, title
        self._columns = {n: table.column(n) for n in table.others(span) if n != span.length}

    def __iter__(self) -> Iterator[tuple[tuple[str, ...], Sign, tuple[str, ...]]]:
        table, span = self._table, self._span
        if not (id_columns := self._ids()):
            return
        rows = [re.findall(r"\w+", re.sub(r"\.0\b|x\|", "", " ".join(table.cells(row, span)))) for row in table.rows]
        stated = headings.base(table.names.get(span.start, ""))
        data_bases = [stated] if stated else units.data_bases([token for row in rows for token in row])
        first = set(self._columns[id_columns[0]])
        if len(data_bases) > 1 and all(map(str.isdecimal, first)) and units.id_bases(first, 16) == [10]:
            data_bases = [10]  # nobody writes decimal ids beside hex bytes that are not padded
        for id_at, data_base in product(id_columns[:3], data_bases):
            ids, time_at = set(filter(_PLAIN_ID.fullmatch, self._columns[id_at])), self._time(id_at)
            stated = headings.base(table.names.get(id_at, ""))
            times, unit_is_stated = self._time_roles(time_at, self._columns[id_at])
            roles = dict.fromkeys(table.others(span), "_")
            for n in [n for n in self._columns if n not in (id_at, time_at)]:
                role = self._other(n)
                roles[n] = role if role == "flags" or role not in roles.values() else "_"
            for id_base, time in product([stated] if stated else units.id_bases(ids or {"0"}, data_base), times):
                roles |= {n: role for n, role in ((span.length, "dlc"), (time_at, time)) if n is not None}
                roles[id_at] = "id" if id_base == 16 else "id_dec"
                listed = list(roles.values())
                listed.insert(span.start, "data" if data_base == 16 else "data_dec")
                assumed = [] if unit_is_stated else [f"its times are taken as {_UNIT_NAMES[time]}"]
                if not stated and all(text.rstrip(":,").isdigit() for text in ids):
                    assumed.append(f"its ids are taken as {'hex' if id_base == 16 else 'decimal'}")
                yield (*listed, *["..."] * (span.after is None)), self._signs(id_at, id_base, rows, listed), (*assumed,)

    def _ids(self) -> list[int]:
        table, columns = self._table, self._columns
        fit = [n for n, texts in columns.items() if table.mostly(list(map(ID.fullmatch, texts)))]
        counting = [n for n in fit if table.rising[n] and len(table.rows) > 5]
        if any(table.role(n) == "id" for n in columns):
            fit = [n for n in fit if table.role(n) == "id" and not (n in counting and _is_counter(table.rising[n]))]
        else:
            pgns = [n for n in columns if table.role(n) == "pgn" or (n not in counting and _are_pgns(columns[n]))]
            fit = [n for n in fit if not table.role(n) and n not in (*counting, *pgns) and _are_wide(columns[n])]
            fit = [n for n in fit if not table.rising[n]] or fit[-1:]
            if pgns:  # its ids are in parts, unless they are there whole as well
                fit = [n for n in fit if any(map(_WIDE_ID.fullmatch, columns[n]))]
        fit = [n for n in fit if _has_letters(columns[n])] or fit
        variety = {n: len(set(columns[n])) for n in fit}
        if len(table.rows) >= 20:
            fit = [n for n in fit if 1 < variety[n] <= len(table.rows) / 2] or fit
        fit.sort(key=lambda n: (-variety[n], not any(map(_WIDE_ID.fullmatch, columns[n]))))
        # An id in hex decides whatever is worked out from it, such as an address or the same in decimal.
        clear = bool(fit) and _has_letters(columns[fit[0]])
        derived = [n for n in fit[1:] if len(set(zip(columns[fit[0]], columns[n], strict=True))) == variety[fit[0]]]
        return [n for n in fit if n not in derived or (not clear and variety[n] > 1)]

    def _time(self, id_at: int) -> int | None:
        table = self._table

        def is_plain(n: int) -> bool:
            return not table.role(n) and self._columns[n][0].isdigit()

        fit = [n for n in self._columns if n != id_at and table.role(n) in ("time", "") and table.rising[n]]
        fit = [n for n in fit if not (is_plain(n) and (_is_counter(table.rising[n]) or table.rising[n][-1] < 10))]
        return max(fit, key=lambda n: (not is_plain(n), len(set(table.rising[n])), -abs(n)), default=None)

    def _time_roles(self, at: int | None, ids: list[str]) -> tuple[list[str], bool]:
        """The roles that the time may have, and whether its unit is stated."""
        if at is None or ":" in self._columns[at][0]:
            return ["time"], True
        stated = _TIME_UNIT.search(self._title)
        name = self._table.names.get(at) or (stated[0] if stated else "")
        if role := headings.time_role(f"{name} {self._columns[at][0].lstrip('0123456789.,')}"):
            return [role], True
        timed = [row for row in zip(self._columns[at], ids, strict=True) if units.time_value(row[0]) is not None]
        texts = [text.removesuffix(".0") for text, _ in timed]
        return units.time_roles(texts, self._table.rising[at], [can_id for _, can_id in timed]), False

    def _other(self, at: int) -> str:
        """The role of a column that is neither id, time, length nor bytes."""
        table = self._table
        role, seen = table.role(at), Counter(text.lower().removesuffix(".0") for text in self._columns[at])
        usual = {text for text, count in seen.items() if 20 * count > len(table.rows)}
        if not usual or len(seen) > 40:
            return "_"
        if role in SWITCHES and usual <= words.YES | words.NO:
            return role
        if usual <= {"r", "t", "rx", "tx"} or (role == "direction" and usual <= {"0", "1"}):
            return "direction"
        if role == "channel" or (not role and all(map(words.CHANNEL.fullmatch, usual))):
            return "channel"
        said = [word for text in seen for word in re.findall(r"\w+", text)]
        if said and all(word in words.SAYS or word in ("r", "d", "t", "dt") for word in said):
            return "flags"
        numbered = usual <= set("1234") and len(usual) > 1 and 0 <= at < self._span.start
        return "channel" if numbered and not table.names else "_"

    def _signs(self, id_at: int, id_base: int, rows: list[list[str]], roles: list[str]) -> Sign:
        table, span, ids = self._table, self._span, self._columns[id_at]
        digits = {match[1] for match in map(_PLAIN_ID.fullmatch, ids) if match} or {"0"}
        values = [int(text, id_base if text.isdigit() else 16) for text in digits]
        distinct, several = len(set(ids)), span.size >= 1.5 * len(table.sample)
        named, lengths = table.role(id_at) == "id", list(map(len, rows))
        timed = not TIME_DIGITS.keys().isdisjoint(roles)
        in_range = table.mostly([not 0x800 <= value < 0x20000 for value in values]) and _are_wide(ids)
        full = span.length is not None or span.size >= 4 * len(table.sample)
        about = self._title + " ".join(table.names.values())
        signs = {
            Sign.NAMED_ID: named,
            Sign.NAMED_DATA: table.role(span.start) == "data" and (several or span.length is not None),
            Sign.LENGTH: span.length is not None,
            Sign.HEX_BYTES: several and any(re.match(r"(?i)0\w|.*[a-f]", token) for row in rows for token in row),
            Sign.UP_TO_EIGHT: max(lengths) == 8 and len(set(zip(ids, lengths, strict=True))) == distinct,
            Sign.IDS_RECUR: 1 < distinct <= 0.75 * len(ids),
            Sign.IDS_IN_RANGE: in_range,
            Sign.HEX_IDS: _has_letters(ids),
            Sign.TIME: timed,
            Sign.FLAGS: any(role in ("flags", "direction", *SWITCHES) for role in roles),
            Sign.SOMETHING_ELSE: (
                (distinct == len(ids) >= 20 and not timed)  # a list of ids
                or (max(map(len, digits)) < 3 and not (full and re.search(r"(?i)(?<![a-z])(?:can|dlc)", about)))
                or (re.search(r"\bLIN\b", about) and max(values) < 0x100)
                or (not named and (roles.count("_") > (6 if timed else 3) or max(values) == 0))
                or not (named or in_range or _has_letters(ids))
                or (not named and span.length is None and span.after is None and not _has_letters(ids))
            ),
        }
        return Sign(sum(sign.value for sign, holds in signs.items() if holds))


def _has_letters(ids: list[str]) -> bool:
    return any(re.search("(?i)[a-fx]", text) for text in set(ids) if _PLAIN_ID.fullmatch(text))


def _are_wide(ids: list[str]) -> bool:
    """Whether a column holds more than bytes."""
    digits = [match[1] for match in map(_PLAIN_ID.fullmatch, set(ids)) if match]
    return 2 * sum(len(text) > 2 for text in digits) >= len(digits) > 0


def _are_pgns(texts: list[str]) -> bool:
    distinct = {text for text in set(texts) if re.fullmatch(r"(?i)(?:0x)?[\da-f]{4,6}", text, re.ASCII)}
    base = 10 if all(map(str.isdigit, distinct)) else 16
    return Table.mostly([text in distinct and int(text, base) in _PGNS for text in texts])


def _is_counter(values: list[float]) -> bool:
    return len(values) > 2 and Table.mostly([b - a == 1 for a, b in pairwise(values)])
