"""The loop shared by the candump and ASC readers: every line is a frame, a known non-frame or damage.

`parse` defines a format. For a large log, a compiled scan takes runs of common lines and stops at any other line,
which `parse` then gets, so order and state carry across. The scan never reports damage and never interprets names:
it stops at a word that it has not met, and is told what `meaning` makes of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from busscope import compiled
from busscope.batch import Batch, Channel
from busscope.sources.reader import Log, Reader
from busscope.sources.table import FrameTable
from busscope.sources.text import decoding

TIME_LIMIT = 2**62
MAX_CHANNELS = 1024
LONGEST_LINE = 4096
_TITLE_LINES = 10
_BLOCK_SIZE = 1 << 19

CHANNEL, REMARK, SECOND, NAME, ERROR, STATUS = range(1, 7)
"""The roles in which a scan asks for the meaning of a word. Bits above the low 8 hold what else it depends on."""
UNKNOWN = -1
WORD_SLOTS = 1 << 14

Scan = Callable[..., tuple[int, int, int, int]]
"""(text, position, row, columns, words, previous, settings) to (position, row, lines taken, previous)."""


class Vocabulary:
    """A hash table of key and meaning for a scan, which writes the word that it missed in the last two rows."""

    def __init__(self) -> None:
        self.table = np.zeros((WORD_SLOTS + 2, 3), np.int64)
        self._size = 0

    def learn(self, data: bytes, meaning: Callable[[int, str], int | None]) -> None:
        if not self.table[WORD_SLOTS, 0]:
            return
        (role, start, end), (slot, key, _) = self.table[WORD_SLOTS:].tolist()
        self.table[WORD_SLOTS, 0] = 0
        if (value := meaning(role, data[start:end].decode("latin-1"))) is not None:
            self.table[slot, :2] = key, value
            self._size += 1
        if self._size > WORD_SLOTS // 2:
            self.table[:], self._size = 0, 0


class LineReader(Reader):
    """A format with a frame a line."""

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self.frames = FrameTable(log.name, log.options.batch_frames)
        self.timed = True
        self.relative = False
        self.previous = 0
        """The sum of the times so far, if they are `relative`."""
        self.number = 0
        self._channels: dict[str, int] = {}

    def prepare(self) -> None:
        """Settle what has to be inferred from `log.lines`."""

    def parse(self, line: str, cut: bool) -> None:
        """Take one line, or raise ValueError with the cause. `cut` says that its end may be missing."""
        raise NotImplementedError

    def load_scan(self) -> Scan:
        raise NotImplementedError

    def settings(self) -> tuple[int, ...]:
        """The part of the reader's state that its scan needs."""
        raise NotImplementedError

    def meaning(self, role: int, word: str) -> int | None:
        """What a word of the line just parsed means to the scan: UNKNOWN to keep stopping at it, None to ask again."""
        return self._channels.get(word) if role == CHANNEL else UNKNOWN

    def read(self) -> Iterator[Batch]:
        self.prepare()
        words, consumed = Vocabulary(), 0
        for data, cut in decoding.blocks(self.log.stream, self.log.head, _BLOCK_SIZE, keep_crlf=True):
            consumed += len(data)
            if not cut and compiled.repays(self.log.size, consumed):
                yield from self._scan(data, words)
            else:
                yield from self._parse_each(data, cut)
            if self.log.size is None and len(data) < _BLOCK_SIZE // 4 and self.frames.rows:  # a pipe has paused
                yield self.frames.take()
        yield self.frames.take()

    def _parse_each(self, data: bytes, cut: bool) -> Iterator[Batch]:
        for line in decoding.decode(data).split("\n")[:-1]:
            self._take(line, cut)
            if self.frames.full:
                yield self.frames.take()

    def _scan(self, data: bytes, words: Vocabulary) -> Iterator[Batch]:
        scan, frames = self.load_scan(), self.frames
        array, position = np.frombuffer(data, np.uint8), 0
        while position < len(data):
            position, frames.rows, lines, self.previous = scan(
                array, position, frames.rows, frames.columns, words.table, self.previous, self.settings()
            )
            self.number += lines
            if position < len(data) and not frames.full:
                end = data.index(b"\n", position)
                self._take(decoding.decode(data[position:end]), False)
                words.learn(data, self.meaning)
                position = end + 1
            if frames.full:
                yield frames.take()

    def _take(self, line: str, cut: bool) -> None:
        self.number += 1
        if line := line.strip(decoding.BLANKS):
            try:
                self.parse(line, cut)
            except ValueError as error:
                self.damage(f"{decoding.excerpt(line)} has no line end and may be cut short" if cut else str(error))

    def damage(self, cause: str) -> None:
        self.frames.damage(f"line {self.number}", cause)

    def channel(self, name: str) -> int:
        code = self._channels.get(name)
        if code is None:
            if len(self._channels) >= MAX_CHANNELS:
                raise ValueError(f"more than {MAX_CHANNELS:,} channels")
            code = self._channels[name] = self.frames.channel(Channel(name, self.timed))
        return code

    def elapsed(self, time: int) -> int:
        """A line's time, summed with those before it if they are relative."""
        if self.relative:
            time = self.previous = in_range(self.previous + time)
        return time

    def is_title(self, line: str) -> bool:
        """Whether an unknown line is something that a person wrote above the log."""
        return self.number <= _TITLE_LINES and not self._channels and line.replace("\t", " ").isprintable()


def in_range(time: int) -> int:
    if abs(time) >= TIME_LIMIT:
        raise ValueError("the time is out of range")
    return time
