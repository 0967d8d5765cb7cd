"""The first rows of a log of unknown layout, cut into cells in one way, and where in them the bytes may be."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from busscope.batch import FD_LENGTHS
from busscope.sources.text import fields, headings, units, words
from busscope.sources.text.fields import Memo
from busscope.sources.text.layout import AMONG_WORDS, leading_bytes, split

MOST = 0.85
"""The share of rows that a rule must hold for; the others may be damaged."""
_SAMPLE, _MOST_BEFORE, _MOST_AFTER = 60, 20, 6
_PADDED = {f"0{n}" for n in range(10)}
ID = re.compile(r"(?:0x)?[\da-f]{1,8}[xh]?[:,]?|\d{9,10}|\d+\.0|\d\.\d\dE\+\d\d", re.ASCII | re.IGNORECASE)
_HEADING = re.compile(r"(?:(?:can|frame|msg|arb) )?(?:time stamp|\S+)(?: [(\[].*?[)\]])?", re.IGNORECASE)
_DIAGNOSTIC_ID = re.compile(r"(?:0x)?(?:7[de].|18d[ab]....)", re.IGNORECASE)


class Span(NamedTuple):
    """The cells that hold the bytes."""

    start: int
    after: int | None
    """How many columns follow them; None for a remark of any length."""
    size: int
    """How many bytes that makes in the sample."""
    length: int | None = None
    """The column that counts them."""


class Table:
    def __init__(self, lines: Sequence[str], above: Sequence[str], delimiter: str | None) -> None:
        """`lines` seem to hold frames, and `above` came before the first of them."""
        self.delimiter = delimiter
        self.rows: list[list[str]] = []
        self.names: dict[int, str] = {}
        """By column, counted from either end."""
        self._counted_bytes: dict[Span, list[int | None]] = {}
        self._worded: set[int] = set()
        """The columns that have words before them, and so do not go on with a row of bytes."""
        if delimiter == AMONG_WORDS:
            self._take_labels(lines)
        else:
            for line in lines:
                with suppress(ValueError):
                    self.rows.append([cell.strip() for cell in split(line, delimiter)])
            self._take_headings(above)
        self.sample = self.rows[:: len(self.rows) // _SAMPLE + 1]
        self._stated: Memo[int, list[int | None]] = Memo(lambda at: list(map(_length, self.column(at, self.sample))))
        self.rising: Memo[int, list[float]] = Memo(lambda at: units.rising(self.column(at)))
        """The values of each column that could be the time; of any other, none."""

    def _take_labels(self, lines: Sequence[str]) -> None:
        seen: Counter[tuple[int, str]] = Counter()
        for line in lines:
            numbers, labels = words.labelled(line)
            self.rows.append(numbers)
            for n in range(len(numbers)):
                if any(len(word) > 1 and headings.role(word) != "data" for word in labels[n]):
                    seen[n, ""] += 1
                known = [word for word in labels[n][-2:] if headings.role(word) and word not in words.UNITS]
                unit = [word for word in labels[n + 1][:1] if word in words.UNITS]
                if name := " ".join([*known[-1:], *unit] if known or not unit else ["time", *unit]):
                    seen.update([(n, name), (n - len(numbers), name)])
        self.names = {n: name for (n, name), count in seen.items() if name and 2 * count > len(lines)}
        self._worded = {n for (n, name), count in seen.items() if not name and 2 * count > len(lines)}

    def _take_headings(self, above: Sequence[str]) -> None:
        width = Counter(map(len, self.rows)).most_common(1)[0][0] if self.rows else 0
        for line in reversed(above[-30:]):
            with suppress(ValueError):
                text = line.lstrip("#/% ")
                names = split(text, self.delimiter) if self.delimiter else _HEADING.findall(text)
                roles = [headings.role(name.strip()) for name in names]
                # White space may stand within a heading, or for an empty cell.
                worded = self.delimiter and len(names) == width > 2 and all(re.search("(?i)[g-wyz]", n) for n in names)
                if (len(set(roles) - {""}) >= 2 or worded) and (self.delimiter or self._lines_up(roles)):
                    self.names = dict(enumerate(map(str.strip, names)))
                    if len(names) == width or roles.count("data") == 1:
                        self.names |= {n - len(names): name for n, name in self.names.items()}
                    return

    def _lines_up(self, roles: list[str]) -> bool:
        if "id" not in roles or "data" not in roles[roles.index("id") :]:
            return False
        ids, firsts = self.column(roles.index("id")), self.column(roles.index("data"))
        valid = self.mostly(list(map(ID.fullmatch, ids))) and any(len(text) > 2 for text in ids)
        return valid and 2 * sum(bool(_count((text,))) for text in firsts) > len(firsts)

    @property
    def is_settled(self) -> bool:
        """Whether its headings leave no room for another way to cut the rows."""
        roles = [self.role(n) for n in self.names if n >= 0]
        if "id" not in roles:
            return "pgn" in roles
        if not self.mostly(list(map(ID.fullmatch, self.column(roles.index("id"))))):
            return True
        return len(self._numbered) > 1

    @property
    def _numbered(self) -> dict[int, int]:
        """The columns with a heading such as `D3`, and their numbers."""
        found = {n: re.search(r"\d+", name) for n, name in self.names.items() if n >= 0 and self.role(n) == "data"}
        return {n: int(match[0][:3]) for n, match in found.items() if match and self.delimiter != AMONG_WORDS}

    def role(self, column: int) -> str:
        return headings.role(self.names.get(column, ""))

    def column(self, at: int, rows: list[list[str]] | None = None) -> list[str]:
        return [row[at] if -len(row) <= at < len(row) else "" for row in rows or self.rows]

    def others(self, span: Span) -> list[int]:
        return [*range(span.start), *range(-(span.after or 0), 0)]

    @staticmethod
    def mostly(holds: Sequence[object]) -> bool:
        return sum(map(bool, holds)) >= MOST * len(holds) > 0

    def cells(self, row: list[str], span: Span) -> list[str]:
        if span.after is not None:
            return row[span.start : max(len(row) - span.after, 0)]
        return leading_bytes(row[span.start :], "" if span.length is None else "".join(row[span.length :][:1]))

    def spans(self) -> Iterator[list[Span]]:
        """Groups of spans that fit equally well, the best group first."""
        width = min(max(map(len, self.sample), default=0), _MOST_BEFORE)
        plain = [Span(start, after, 0) for start in range(width) for after in (*range(_MOST_AFTER + 1), None)]
        plain = [span._replace(size=size) for span in plain if (size := self._size(span))]
        named = [span for span in plain if self.role(span.start) == "data"]
        if named := [span for span in named if span.start == min(other.start for other in named)]:
            plain = named
        if len(numbered := self._numbered) > 1:
            in_order = len({n - number for n, number in numbered.items()}) == 1 and min(numbered.values()) <= 1
            plain = [span for span in plain if in_order and span.start == min(numbered)]
        counted = [found for span in plain for found in self._counted(span, plain)]
        for group in _best([span for span, _ in counted], self):
            doubts = [rival for span, rivals in counted if span in group for rival in rivals]
            yield group + next(_best(doubts, self), [])
        if any(self.role(n) == "dlc" and self.mostly([k is not None for k in self._stated[n]]) for n in self.names):
            return  # a length that does not fit is not to be ignored
        short = [span for span in plain if self._is_classic(span) or (named and self._lengths_exist(span))]
        yield from _best(short, self)

    def _counts(self, span: Span) -> list[int | None]:
        key = span._replace(size=0, length=None if span.after is not None else span.length)
        if key not in self._counted_bytes:
            self._counted_bytes[key] = self._count_in(self.sample, span)
        return self._counted_bytes[key]

    def _count_in(self, rows: list[list[str]], span: Span) -> list[int | None]:
        least = span.start + (span.after or 0)
        return [_count(tuple(self.cells(row, span))) if len(row) >= least else None for row in rows]

    def _size(self, span: Span) -> int:
        """How many bytes there are, if these cells hold bytes that are all written alike."""
        glance = self._count_in(self.sample[:: len(self.sample) // 8 + 1], span)
        if self.role(span.start) not in ("", "data") or 2 * glance.count(None) > len(glance):
            return 0
        digits = self.mostly([len(text) > 3 and text.isdigit() for text in self.column(span.start, self.sample)])
        if digits and self.role(span.start) != "data" and self.rising[span.start]:  # a time
            return 0
        stems = {self.names.get(span.start + n, "").rstrip("0123456789") for n in range(3)} - {""}
        spread = any(len(self.cells(row, span)) > 2 for row in self.sample)
        unlike = len(stems) == 3 and not self.role(span.start)
        if spread and (unlike or self._worded & {span.start + 1, span.start + 2}):
            return 0
        counts = self._counts(span)
        if not self.mostly([count is not None for count in counts]) or self.role(span.start + 1) in ("id", "dlc"):
            return 0
        rows = [[cell for cell in self.cells(row, span) if cell] for row in self.sample]
        padded = any(not _PADDED.isdisjoint(cells) for cells in rows)
        inner = [cell for cells in rows for cell in cells[1:-1]]
        padded = padded or ({len(cell) for cell in inner} == {2} and any(cell[0] == "0" for cell in inner))
        prefixed = 2 * sum(map(_has_0x, inner)) > len(inner)
        for edge in (0, -1) if span.start not in self._numbered else ():
            ends = [cells[edge] for cells in rows if len(cells) > 1]
            if padded and 5 * sum(len(cell) in (1, 3) for cell in ends if not re.search("(?i)[xh]", cell)) > len(ends):
                return 0
            if inner and 2 * sum(_has_0x(cell) != prefixed for cell in ends) > len(ends):
                return 0
        return sum(count or 0 for count in counts)

    def _is_classic(self, span: Span) -> bool:
        return self.mostly([count is not None and count <= 8 for count in self._counts(span)])

    def _lengths_exist(self, span: Span) -> bool:
        return self.mostly([count in FD_LENGTHS for count in self._counts(span)])

    def _counted(self, span: Span, plain: list[Span]) -> Iterator[tuple[Span, list[Span]]]:
        """The span with the column that counts its bytes, and the readings without one that then fit as well."""
        columns = sorted(self.others(span), key=lambda n: (self.role(n) != "dlc", n < 0, -n))
        for at in columns:
            named = self.role(at) == "dlc" or (self.role(at) == "data" and at < span.start)
            stated = self._stated[at]
            if (self.role(at) and not named) or not self.mostly([n is not None for n in stated]):
                continue
            own = span._replace(length=at)
            counts = self._counts(own if named else span)
            pairs = [(n, count) for n, count in zip(stated, counts, strict=True) if n is not None]
            exact = [count in FD_LENGTHS and n in (count, FD_LENGTHS.index(count or 0)) for n, count in pairs]
            padded = [count in (8, 64) and n < (count or 0) for n, count in pairs]
            if not self.mostly([a or b for a, b in zip(exact, padded, strict=True)]):
                continue
            size = sum(count or 0 if fits else n for (n, count), fits in zip(pairs, exact, strict=True))
            own, lengths = own._replace(size=size), {n for n, _ in pairs}
            proven = named or max(lengths) >= 8 or (self.mostly(exact) and span.after is not None and len(lengths) > 1)
            longer = [other for other in plain if at < other.start <= span.start and other.size > size]
            wider = [
                other for other in plain if other.start <= at and other.size > span.size and self._is_classic(other)
            ]
            if not named and ((longer and (wider or max(lengths) <= 2)) or (wider and at != span.start - 1)):
                # It is a byte, a channel or a flag.
                continue
            if longer and self._pads_with_zeros(span, stated):
                longer = []
            # ISO-TP's first byte counts the others too.
            if wider and not named and self.mostly([_DIAGNOSTIC_ID.fullmatch(t) for t in self.column(at - 1)]):
                continue
            one_digit = len(lengths) > 1 and all(len(text) == 1 for text in self.column(at, self.sample))
            yield own, [*([] if named or one_digit or max(lengths) >= 8 else wider), *([] if proven else longer)]
            return

    def _pads_with_zeros(self, span: Span, stated: list[int | None]) -> bool:
        tails = [self.cells(row, span)[n:] for row, n in zip(self.sample, stated, strict=True) if n is not None]
        return self.mostly([tail and not "".join(tail).strip("0x") for tail in tails])


def _has_0x(cell: str) -> bool:
    return cell[:2].lower() == "0x"


def _best(spans: list[Span], table: Table) -> Iterator[list[Span]]:
    """Those that explain the most bytes; of those that differ only in what follows, the plainest."""
    for size in sorted({span.size for span in spans}, reverse=True)[:3]:
        group: dict[int, Span] = {}
        for span in spans:
            if span.size == size:
                group.setdefault(span.start, span)
        yield list(group.values())


@functools.lru_cache(maxsize=8192)
def _count(cells: tuple[str, ...]) -> int | None:
    """How many bytes these cells hold: one each, or all in one."""
    filled = [cell for cell in cells if cell]
    if len(filled) > 64 or (len(filled) > 1 and any(len(cell) > 5 for cell in filled)) or (filled and not cells[0]):
        return None
    for coding in ("data", "data_dec"):
        with suppress(ValueError):
            count = len(fields.payload(" ".join(filled), coding))
            return count if len(filled) < 2 or count == len(filled) else None
    return None


@functools.lru_cache(maxsize=8192)
def _length(text: str) -> int | None:
    try:
        return length if (length := fields.length(text)) <= 64 else None
    except ValueError:
        return None
