"""Messages as python-can prints them, and as `can.logger` does on the screen or to a text file."""

from __future__ import annotations

import re

from busscope.sources.text.fields import Shape
from busscope.sources.text.tools import ToolReader

_WORDS = {"x": "ext", "rx": "rx", "tx": "tx", "e": "error", "r": "rtr", "f": "fd", "bs": "brs", "ei": "esi"}


class PythonCanReader(ToolReader):
    name = "python-can-print"
    title = "messages as python-can prints them"
    columns = "time,id,flags,dlc,data,channel"
    _distinct = True
    _pattern = (
        r".{0,100}?Timestamp:\s+(\d+[.,]\d+)\s+ID:\s+([\da-f]{3,8})\s+([SX](?:\s+(?:[RT]x|[ERF]|BS|EI))*|[01]{3})"
        r"\s+DLC?:\s+(\d\d?)((?:\s+[\da-f]{2}\b)*)(?:\s+'\w*')?(?:\s+Channel:\s+(.{1,64}))?"
    )

    def _is_remark(self, line: str) -> bool:
        """Programs print them among their own messages."""
        return line.replace("\t", " ").isprintable() and not re.search(r"Timestamp:|ID:|DLC?:", line)

    def _shape(self, cells: dict[str, str], length: int, padded: bool) -> Shape:
        text = cells["flags"].lower()
        # Before version 3, three bits stood for extended, remote and error.
        letters = [c for c, bit in zip("xre", text, strict=True) if bit == "1"] if text.isdigit() else text.split()
        return super()._shape(cells | {"flags": " ".join(_WORDS.get(c, "") for c in letters)}, length, padded)
