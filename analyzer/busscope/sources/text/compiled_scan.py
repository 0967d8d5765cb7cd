"""Reads the usual lines of a large candump or ASC log with compiled code.

A scan takes runs of common lines and stops at any other line, which `parse` then gets, so order and state carry
across. It never reports damage and never interprets names: it stops at a word that it has not met, and is told what
the reader makes of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from busscope import compiled
from busscope.batch import Batch
from busscope.sources.reader import Log
from busscope.sources.text.decoding import decode
from busscope.sources.text.reader import TextReader

LONGEST_LINE = 4096
CHANNEL, REMARK, SECOND, NAME, ERROR, STATUS = range(1, 7)
"""The roles in which a scan asks for the meaning of a word. Bits above the low 8 hold what else it depends on."""
UNKNOWN = -1
WORD_SLOTS = 1 << 14

Scan = Callable[..., tuple[int, int, int, int]]
"""(text, position, row, columns, words, previous, settings) to (position, row, lines taken, previous)."""


class CompiledReader(TextReader):
    _block_size = 1 << 19
    _keeps_crlf = True
    _cut_short = "{} has no line end and may be cut short"

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._words = np.zeros((WORD_SLOTS + 2, 3), np.int64)
        """A hash table of key and meaning. The scan writes the word that it missed in the last two rows."""
        self._learned = self._consumed = 0

    def _load_scan(self) -> Scan:
        raise NotImplementedError

    def _settings(self) -> tuple[int, ...]:
        """The part of the reader's state that its scan needs."""
        raise NotImplementedError

    def _meaning(self, role: int, word: str) -> int | None:
        """What a word of the line just parsed means to the scan: UNKNOWN to keep stopping at it, None to ask again."""
        return self._codes.get(word) if role == CHANNEL else UNKNOWN

    def _is_title(self, line: str) -> bool:
        return False  # `parse` knows a title from a spoiled frame

    def _scan(self, block: bytes) -> Iterator[Batch]:
        self._consumed += len(block)
        if not compiled.repays(self.log.size, self._consumed):
            yield from self._parse_each(block)
            return
        scan, frames, clock = self._load_scan(), self.frames, self._clock
        text, position = np.frombuffer(block, np.uint8), 0
        while position < len(block):
            position, frames._rows, lines, clock.previous = scan(
                text, position, frames._rows, frames._reserve(), self._words, clock.previous, self._settings()
            )
            self._number += lines
            if position < len(block) and not frames.full:
                end = block.index(b"\n", position)
                self._take(decode(block[position:end]))
                self._learn(block)
                position = end + 1
            if frames.full:
                yield frames.take()

    def _learn(self, block: bytes) -> None:
        words = self._words
        if not words[WORD_SLOTS, 0]:
            return
        (role, start, end), (slot, key, _) = words[WORD_SLOTS:].tolist()
        words[WORD_SLOTS, 0] = 0
        if (value := self._meaning(role, block[start:end].decode("latin-1"))) is not None:
            words[slot, :2] = key, value
            self._learned += 1
        if self._learned > WORD_SLOTS // 2:
            words[:], self._learned = 0, 0
