"""Kvaser's text logs: plain text and CSV from a Memorator, and CanKing's. Each may be in hex or in decimal."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

from busscope.sources.reader import Log
from busscope.sources.text import units
from busscope.sources.text.fields import Shape, number
from busscope.sources.text.layout import Layout
from busscope.sources.text.tools import ToolReader

_BASE = re.compile(r"\s*Format of (data|id) field\W+(HEX|DEC)", re.IGNORECASE)
_LETTERS = {"x": "extended", "r": "remote", "f": "fd", "b": "brs", "p": "esi"}
_BITS = {0x01: "remote", 0x04: "extended", 0x20: "error", 0x10000: "fd", 0x20000: "brs", 0x40000: "esi"}
_SENT = 0x40


class KvaserReader(ToolReader):
    name = "kvaser"
    title = "Kvaser Memorator text and CSV, and CanKing text"

    @classmethod
    def _layout_of(cls, log: Log) -> Layout:
        layout = super()._layout_of(log)
        stated = {m[1].lower(): 16 if m[2].lower() == "hex" else 10 for m in map(_BASE.match, log.lines[:30]) if m}
        rows = []
        for line in log.lines[:1000]:
            with suppress(ValueError):
                rows.append(dict(zip(layout.roles, layout.split(line.strip()), strict=True)))
        tokens = [token for row in rows for token in re.findall(r"\b\w{1,3}\b", row["data"]) if token != "RTR"]
        data_base = stated.get("data") or units.data_bases(tokens)[-1]
        id_base = stated.get("id") or units.id_bases({row["id"] for row in rows} - {""} or {"0"}, data_base)[0]
        names = {"data": "hex" if data_base == 16 else "decimal", "id": "hex" if id_base == 16 else "decimal"}
        if not stated:
            log.note(f"its ids are taken as {names['id']} and its bytes as {names['data']}")
        roles = tuple(f"{role}_dec" if names.get(role) == "decimal" else role for role in layout.columns)
        return replace(layout, columns=roles)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        letters = re.sub(r"\s", "", cells.pop("type").lower())
        if "errorframe" in letters:
            return super()._shape({"channel": cells["channel"], "id": "0", "error": "1"}, 0, False)
        return super()._shape(cells | {_LETTERS[c]: "1" for c in letters if c in _LETTERS}, length, padded)


class _Text(KvaserReader):
    header = r"Kvaser Memorator Log"
    columns = "time,channel,id,extended,direction,type,dlc,data"
    _distinct = True
    _pattern = (
        r"(-?\d+[.,]\d+)\s+(\d\d?)\s+([\da-f]+)(x?)\s+([RT]x)\s+([EFBPRW# ]*?)\s*"
        r"(\d\d?)\s+((?:[\da-f]{1,3}\s+)*|RTR\s+)(?<=\s\s)\d+"
    )
    _error = re.compile(r"(\S+)\s+(\d\d?)\s+ErrorFrame\b.*", re.IGNORECASE)

    def _cells(self, line: str) -> list[str]:
        if match := self._error.fullmatch(line):
            return [match[1], match[2], "0", "", "", "ErrorFrame", "0", ""]
        return super()._cells(line)

    def _is_remark(self, line: str) -> bool:
        return super()._is_remark(line) or bool(
            re.match(r"\S+\s+Trigger \(|\S+\s+\d+\s+\w+\s+TxRq|DateTime:|=+$", line)
        )


class _CanKing(KvaserReader):
    header = r"Chn\s+Identifier\s+Flg"
    columns = "channel,id,type,dlc,data,time,direction"
    _pattern = r"(\d\d?)\s+([\da-f]+)\s+([a-z ]*?)\s*(\d\d?\b|)((?:\s+[\da-f]{1,3})*)\s+(\d+[.,]\d+)\s+([RT])"


class _Csv(KvaserReader):
    """Time, channel, id, CANlib's flags, length, eight cells for bytes, a counter, and perhaps the date."""

    header = r"Time[,;]Channel[,;]id[,;]Flags[,;]DLC[,;]Data0"
    columns = "time,channel,id,type,dlc,data"
    _distinct = True
    _pattern = (
        r"(-?\d+[.,]\d+)[,;]([1-9])[,;]([\da-f]+)[,;]([2-5]|\d{2,6})[,;](\d\d?)"
        r"((?:[,;][\da-f]{0,3}){8}|(?:[,;][\da-f]{0,3}){64})[,;]\d+(?:[,;][\d :./-]{15,})?"
    )

    def _bytes(self, text: str) -> bytes:
        return super()._bytes(text.replace(";", ","))

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        bits = number(cells["type"], "a set of flags")
        if (bits & 6) not in (2, 4) and not bits & 0x20:
            raise ValueError(f"the flags {bits} mark neither a standard nor an extended frame")
        said = {role: "1" for bit, role in _BITS.items() if bits & bit}
        return super()._shape(cells | said | {"type": "", "direction": "tx" if bits & _SENT else "rx"}, length, padded)
