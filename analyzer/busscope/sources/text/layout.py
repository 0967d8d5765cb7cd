"""Which column of a row holds what: from a list of roles, or from a row of headings."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from busscope.errors import ConfigError
from busscope.sources.text.reader import TITLE_LINES

TIME_DIGITS = {"time": 9, "time_ms": 6, "time_us": 3, "time_ns": 0}
IDS = ("id", "id_dec")
DATA = ("data", "data_dec", "data_base64")
SWITCHES = ("extended", "remote", "error", "fd", "brs", "esi")
ROLES = (*TIME_DIGITS, "channel", *IDS, "dlc", "length", *DATA, "direction", *SWITCHES, "flags", "type", "counter", "_")
DELIMITERS = ("\t", ";", ",", "|")


@dataclass(frozen=True, slots=True)
class Layout:
    roles: tuple[str, ...]
    delimiter: str | None
    """None for white space."""
    spread: bool = True
    """The bytes run from the data column to the end of the row."""
    order: tuple[int, ...] = ()
    """Which cell of a row each role is in, if the columns of the bytes are not the last ones."""

    def find(self, roles: Sequence[str]) -> int | None:
        return next((n for n, role in enumerate(self.roles) if role in roles), None)

    @property
    def described(self) -> list[int]:
        """The columns that, with the number of bytes, say all of a frame but its time and bytes."""
        return [n for n, role in enumerate(self.roles) if role not in ("_", "counter", *TIME_DIGITS, *DATA)]


def split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True, strict=True))
    except csv.Error:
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


def from_list(columns: str, lines: Sequence[str]) -> Layout:
    """For columns such as `time,_,id,data`."""
    roles = tuple(name.strip().lower() or "_" for name in columns.split(","))
    for role in roles:
        if role not in ROLES:
            raise ConfigError(f"--columns: unknown column {role!r}; the columns are {', '.join(ROLES)}")
    for group in (tuple(TIME_DIGITS), IDS, DATA, *((role,) for role in ROLES if role != "_")):
        count = sum(role in group for role in roles)
        if count > 1:
            raise ConfigError(f"--columns: {group[0]} is named twice")
        if not count and group in (IDS, DATA):
            raise ConfigError(f"--columns: it needs a column {group[0]}, as in time,_,id,dlc,data")
    return Layout(roles, delimiter_of(lines, len(roles)), roles[-1] in ("data", "data_dec"))


def rows_of(lines: Sequence[str]) -> list[str]:
    """A sample of the rows, away from any title and without a last line that may be cut."""
    rows = [line.strip(" ") for line in lines[:-1][:200] or lines if line.strip() and len(line) < 2000]
    return rows[min(TITLE_LINES, len(rows) // 2) :]


def delimiter_of(lines: Sequence[str], columns: int) -> str | None:
    """A comma may be a decimal one, so the other delimiters come first."""
    rows = rows_of(lines)
    for delimiter in DELIMITERS:
        if 2 * sum(row.count(delimiter) >= max(columns - 2, 1) for row in rows) > len(rows):
            return delimiter
    return None


def guess(lines: Sequence[str]) -> str | None:
    """A value for `--columns`, if the rows look like CAN frames: an id, then a length and as many bytes."""
    delimiter = delimiter_of(lines, 4)
    try:
        rows = [[cell.strip() for cell in split(row, delimiter)] for row in rows_of(lines)]
    except ValueError:
        return None

    def mostly(column: int, pattern: str) -> bool:
        fits = re.compile(pattern, re.IGNORECASE).fullmatch
        return len([row for row in rows if len(row) > column and fits(row[column])]) > 0.9 * len(rows)

    for at in range(1, 10):
        if not mostly(at, r"\d\d?") or sum(_counts_bytes(row[at:]) for row in rows) <= 0.9 * len(rows):
            continue
        roles = [*["_"] * at, "dlc", "data"]
        if at > 1 and mostly(0, r"\d+([.,]\d+)?|.*\d:\d\d.*"):
            roles[0] = "time"
        ids = [n for n in range(at) if roles[n] == "_" and mostly(n, r"(0x)?[01]?[0-9a-f]{2,7}|0")]
        ids = [n for n in ids if any(len(row) > n and len(row[n]) > 2 for row in rows)]
        if not ids:
            continue
        roles[ids[-1]] = "id"
        for n in range(at):
            if roles[n] == "_" and mostly(n, "rx|tx"):
                roles[n] = "direction"
            elif roles[n] == "_" and "channel" not in roles and mostly(n, r"v?can\d+"):
                roles[n] = "channel"
        return ",".join(roles)
    return None


def _counts_bytes(cells: list[str]) -> bool:
    if not cells or not re.fullmatch("[0-9]{1,2}", cells[0]):
        return False
    digits = "".join(cells[1:]).lower().replace("0x", "").replace(" ", "")
    return len(digits) == 2 * int(cells[0]) and bool(re.fullmatch("[0-9a-f]*", digits))
