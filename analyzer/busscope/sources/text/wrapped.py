"""Frames that are printed over several lines: the id on one, perhaps the length on the next, and then the bytes."""

from __future__ import annotations

import re
from collections.abc import Sequence

from busscope.sources.text.reader import BYTES

_ID = re.compile(r"(?:id|identifier)\b\W{0,3}(?:0x)?[\da-f]+\b", re.IGNORECASE)
_MORE = re.compile(r"\W*(?:dlc|(?:data )?len\w*|ide|rtr|ext\w*)\W+\w+\W*", re.IGNORECASE)
_DATA = re.compile(
    r"(?:[\d:.]{8,} ->)?\W*(?:(?:data|payload|bytes)\W*)?(?:(?:0x)?[\da-f]{1,3}\b\W*){0,64}", re.IGNORECASE
)


class Joiner:
    def __init__(self) -> None:
        self.held = ""

    def add(self, line: str) -> list[str]:
        """The lines that are complete with this one."""
        held, short = self.held, line[:400]
        if held and len(held) < 400 and _MORE.fullmatch(short):
            self.held = f"{held} {line}"
            return []
        if held and _DATA.fullmatch(short) and re.search(r"\w", short):
            self.held = ""
            return [f"{held} {line.rpartition('->')[2]}"]
        self.held = line if _ID.search(short) and not BYTES.search(short) else ""
        return [text for text in (held, "" if self.held else line) if text]


def joined(lines: Sequence[str]) -> list[str] | None:
    """The lines with each frame on one; None if they are so already."""
    joiner, filled = Joiner(), [line.strip() for line in lines[:2000] if line.strip()]
    whole = [text for line in filled for text in joiner.add(line)]
    ids = sum(bool(_ID.search(line[:400])) for line in whole)
    return [*whole, ""] if len(filled) - len(whole) > max(0.6 * ids, 1) else None
