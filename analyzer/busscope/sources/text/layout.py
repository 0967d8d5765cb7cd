"""Which column of a row holds what: from a list of roles, or from a row of headings."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from busscope.batch import FD_LENGTHS
from busscope.errors import ConfigError
from busscope.sources.text import words
from busscope.sources.text.decoding import excerpt
from busscope.words import counted

TIME_DIGITS = {"time": 9, "time_ms": 6, "time_100us": 5, "time_us": 3, "time_ns": 0}
IDS = ("id", "id_dec")
LENGTHS = ("dlc", "length")
DATA = ("data", "data_dec", "data_base64")
SWITCHES = ("extended", "remote", "error", "fd", "brs", "esi")
ROLES = (*TIME_DIGITS, "channel", *IDS, *LENGTHS, *DATA, "direction", *SWITCHES, "flags", "type", "counter", "_", "...")
DELIMITERS = ("\t", ";", ",", "|")
AMONG_WORDS = "words"
"""In place of a delimiter: the cells are the numbers of a line, whatever stands between them."""
BYTE = re.compile(r"(?:0x)?[\da-f]{1,2}|[012]\d\d", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    columns: tuple[str, ...]
    """The roles as `--columns` lists them."""
    delimiter: str | re.Pattern[str] | None
    """None for white space, `AMONG_WORDS`, or a pattern with a group for each cell."""
    spread: bool = True
    """The bytes take all the cells that the other columns leave."""
    order: tuple[int, ...] = ()
    """Which cell of a row each role is in, if headings have put the columns of the bytes anywhere."""

    @cached_property
    def after(self) -> int:
        """How many columns follow bytes that are spread."""
        at = next(n for n, role in enumerate(self.columns) if role in DATA)
        return len(self.columns) - at - 1 if self.spread and self.columns[-1] != "..." else 0

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """Of the cells that `arrange` gives."""
        roles = [role for role in self.columns if role != "..."]
        if self.after:
            roles.append(roles.pop(-self.after - 1))
        return ("flags", "lead", *roles) if self.delimiter == AMONG_WORDS else tuple(roles)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the cells of a row need no arranging."""
        return self.roles == self.columns and not self.order and not isinstance(self.delimiter, re.Pattern)

    @property
    def described(self) -> list[int]:
        """The columns that, with the number of bytes, say all of a frame but its time and bytes."""
        return [n for n, role in enumerate(self.roles) if role not in ("_", "counter", *TIME_DIGITS, *DATA)]

    def find(self, roles: Sequence[str]) -> int | None:
        return next((n for n, role in enumerate(self.roles) if role in roles), None)

    def split(self, line: str) -> list[str]:
        if isinstance(self.delimiter, re.Pattern):
            if not (match := self.delimiter.fullmatch(line[:2000])):
                raise ValueError(f"{excerpt(line)} is not a frame")
            return list(match.groups(""))
        if self.delimiter == AMONG_WORDS:
            return words.cells(line, next(n for n, role in enumerate(self.columns) if role in IDS))
        return split(line, self.delimiter)

    def arrange(self, cells: list[str]) -> list[str]:
        """The cells in the order of `roles`, without any remark."""
        at = len(self.roles) - 1 - self.after
        least = max(self.order) + 1 if self.order else at + self.after
        if len(cells) < least:
            raise ValueError(f"it has {counted(len(cells), 'column')}, not {least}")
        if self.order:
            return [cells[n] for n in self.order]
        if self.after:
            return cells[:at] + cells[-self.after :] + cells[at : -self.after]
        if self.columns[-1] != "...":
            return cells
        if self.roles[-1] not in DATA or not self.spread:
            return cells[: at + 1]
        length = self.find(LENGTHS)
        return cells[:at] + leading_bytes(cells[at:], "" if length is None else cells[length].strip())


def leading_bytes(cells: list[str], stated: str) -> list[str]:
    """The cells that hold the bytes before a remark."""
    most = int(stated) if stated.isdecimal() and len(stated) < 3 else 64
    most = FD_LENGTHS[most] if most < 16 and most not in FD_LENGTHS else most
    count = next((n for n, cell in enumerate(cells[:most]) if not BYTE.fullmatch(cell.strip())), most)
    return cells[: count or (0 < most < 64 or bool(cells and re.fullmatch(r"[\da-fA-Fx ]{4,}", cells[0]) and most))]


def split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    if not delimiter:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        if not line.lstrip().startswith('"') and line.index('"') > len(line) // 2:  # in a remark
            return line.split(delimiter)
        raise ValueError("its quotation marks do not pair up") from None


def from_heading(columns: str, line: str) -> Layout | None:
    """For columns such as `Time=time, Bus?=channel, D1=data`, if `line` has those headings. `D1` goes on to `D64`."""
    if len(line) > 2000 or "=" not in columns:
        return None
    delimiter = max(DELIMITERS, key=line.count)
    names = [re.sub(r"[\W_]", "", cell) for cell in line.lower().split(delimiter)]
    pairs = dict(pair.split("=") for pair in re.sub(r"[^\w,=?]|_(?=[^,]*=)", "", columns.lower()).split(","))
    if not all(name in names for name in pairs if not name.endswith("?")):
        return None
    roles = [pairs.get(name) or pairs.get(f"{name}?", "_") for name in names]
    first = next(name for name, role in pairs.items() if role in DATA)
    if (stem := first.rstrip("01")) == first:
        return Layout(tuple(roles), delimiter, False)
    each = [names.index(f"{stem}{n}") for n in range(65) if f"{stem}{n}" in names]
    others = [n for n, name in enumerate(names) if name and n not in each]
    order = (*others, *each)
    moved = order != tuple(range(len(order)))
    return Layout((*(roles[n] for n in others), pairs[first]), delimiter, True, order if moved else ())


def from_list(columns: str, lines: Sequence[str]) -> Iterator[Layout]:
    """For columns such as `time,_,id,data`, each way in which these lines might be cut, the likeliest first."""
    roles = tuple(name.strip().lower() or "_" for name in columns.split(","))
    for role in roles:
        if role not in ROLES:
            raise ConfigError(f"--columns: unknown column {role!r}; the columns are {', '.join(ROLES)}")
    for group in (tuple(TIME_DIGITS), IDS, DATA, *((role,) for role in ROLES if role not in ("_", "flags"))):
        count = sum(role in group for role in roles)
        if count > 1:
            raise ConfigError(f"--columns: {group[0]} is named twice")
        if not count and group in (IDS, DATA):
            raise ConfigError(f"--columns: it needs a column {group[0]}, as in time,_,id,dlc,data")
    if "..." in roles[:-1]:
        raise ConfigError("--columns: ... stands for the rest of the line, so it must come last")
    for delimiter in (*delimiters(rows_of(lines), len(roles) - 2 - ("..." in roles)), None, AMONG_WORDS):
        layout = Layout(roles, delimiter, "data_base64" not in roles)
        if "..." in roles and roles[-2] not in DATA:
            yield replace(layout, spread=False)
            continue
        if layout.after and delimiter != AMONG_WORDS:
            yield replace(layout, spread=False)
        yield layout


def rows_of(lines: Sequence[str]) -> list[str]:
    """A sample of the rows, away from any title and without a last line that may be cut."""
    rows = [line.strip(" ") for line in lines[:-1][:400] or lines if line.strip() and len(line) < 2000]
    return rows[len(rows) // 2 * (len(rows) > 8) :][:120]


def delimiters(rows: Sequence[str], least: int) -> list[str]:
    """Those that most rows have so many of. A comma may be a decimal one, so others come first."""
    return [mark for mark in DELIMITERS if 3 * sum(row.count(mark) >= max(least, 1) for row in rows) > len(rows)]
