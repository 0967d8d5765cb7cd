"""The one way that a CAN log in text is read: every line is a frame, a known non-frame or damage."""

from __future__ import annotations

import re
from collections.abc import Iterator
from copy import copy
from typing import ClassVar

from busscope.batch import Batch, Channel
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader
from busscope.sources.text import decoding
from busscope.sources.text.clock import Clock
from busscope.words import counted

TITLE_LINES = 30
BYTES = re.compile(
    r"(?:(?<![\w.])(?:0x)?[\da-f]{1,3}(?:\.0)?(?:[\s,;|:\"'\]\[-]{1,8}(?:[db]\d[:=] ?)?|$)){4}"
    r"|\w\W+(?:0x)?(?<![.:]\d)(?<!\.)(?:[\da-f]{2}){4,64}\b(?![.:]\d)|\\x[\da-f]{2}",
    re.ASCII | re.IGNORECASE,
)
"""What looks like the data of a frame."""
_MARKUP = re.compile(r"(?:```|~~~)\w*|\[/?code\]|</?(?:pre|code)>|\W?(?:\.\.\.|…)\W?|[-=_*/]{3,}", re.IGNORECASE)
_PROSE = re.compile(r"(?:#(?![A-Z])|//).*|[-*>(<\[ ]{0,4}[^\W\d]+:?(?:\W+[^\W\d]+){2}.*|[^\W\d]{3,}(?: [^\W\d]+)?[:.]")
_ODD = re.compile(r"[^\w\s!-/:->@-~°µ…，。：]")
_FRAME_PART = re.compile(r"[\da-f]{3}#|\[\d\d?\]", re.IGNORECASE)


def is_writing(line: str) -> bool:
    """Whether a line is neither noise nor the bytes of a frame."""
    line = line[:2000].replace("\t", " ")
    return line.isprintable() and len(_ODD.findall(line)) <= len(line) // 16 and not BYTES.search(line)


def trial(log: Log) -> Log:
    """A copy to try a reading on, whose notes go nowhere."""
    other = copy(log)
    other.notes = []
    return other


class TextReader(Reader):
    """A text format that `parse` defines. Encodings, line ends, a title, pipes and damage are dealt with here."""

    _top_lines: ClassVar[int] = TITLE_LINES
    _block_size: ClassVar[int] = 1 << 18
    _keeps_crlf: ClassVar[bool] = False
    _padding = decoding.BLANKS
    _cut_short = "the file ends inside this line: {}"

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self.frames = BatchBuilder(log.name, log.options.batch_frames)
        """Where `parse` adds its frames."""
        self._clock = Clock()
        self._timed = True
        self._bitrates: dict[str | None, int | None] = {}
        """By channel, and under None for all others."""
        self._codes: dict[str, int] = {}
        self._number = 0
        self._passed_over, self._first_passed_over = 0, ""

    def parse(self, line: str, cut: bool) -> None:
        """Add the frames of one line to `frames`, or raise ValueError with the cause.

        The line is not blank and has no white space around it. `cut` says that its end may be missing.
        """
        raise NotImplementedError

    def read(self) -> Iterator[Batch]:
        """Pass each line to `parse`, and count those that it refuses as damage."""
        size = self._block_size
        for block, cut in decoding.blocks(self.log.stream, self.log.head, size, keep_crlf=self._keeps_crlf):
            yield from self._parse_each(block, cut) if cut else self._scan(block)
            if self.log.size is None and len(block) < 0.9 * size and self.frames.count:  # a pipe has paused
                yield self.frames.take()
        if self._clock.garbled:
            self.log.note("some of its times are garbled; those frames keep them, and the others are not affected")
        if self._passed_over:
            self.log.note(f"passed over {counted(self._passed_over, 'line')} with no frame, {self._first_passed_over}")
        yield self.frames.take()

    def _scan(self, block: bytes) -> Iterator[Batch]:
        """Take whole lines. A quicker way must give what `parse` would, and leaves every unusual line to it."""
        return self._parse_each(block)

    def _parse_each(self, block: bytes, cut: bool = False) -> Iterator[Batch]:
        for line in decoding.decode(block).split("\n")[:-1]:
            self._take(line, cut)
            if self.frames.full:
                yield self.frames.take()

    def _take(self, line: str, cut: bool = False) -> None:
        self._number += 1
        if line := line.strip(self._padding):
            try:
                self.parse(line, cut)
            except ValueError as error:
                markup = _MARKUP.fullmatch(line.strip())
                if cut and not markup:
                    self._damage(self._cut_short.format(decoding.excerpt(line)))
                elif not line.strip(',;"\t |') or (self._is_at_top(line) and (markup or self._is_title(line))):
                    pass
                elif markup or self._is_remark(line):
                    self._pass_over(line)
                else:
                    self._damage(str(error))

    def _is_remark(self, line: str) -> bool:
        """Whether an unreadable line is something that a person wrote among the frames."""
        return is_writing(line) and bool(_PROSE.fullmatch(line[:2000].strip())) and not _FRAME_PART.search(line)

    def _pass_over(self, line: str) -> None:
        if self.frames.channels:
            self._first_passed_over = self._first_passed_over or f"from line {self._number}: {decoding.excerpt(line)}"
            self._passed_over += 1

    def _damage(self, cause: str) -> None:
        self.frames.damage(f"line {self._number}", cause)

    def _is_at_top(self, line: str) -> bool:
        return self._number <= self._top_lines and not self.frames.channels and line.replace("\t", " ").isprintable()

    def _is_title(self, line: str) -> bool:
        """Whether an unreadable line above the first frame was never meant as one."""
        return not line.lstrip("\"' \t")[:1].isdigit()

    def _channel(self, name: str) -> int:
        code = self._codes.get(name)
        if code is None:
            bitrate = self._bitrates.get(name, self._bitrates.get(None))
            code = self._codes[name] = self.frames.channel(Channel(name, self._timed, bitrate=bitrate))
        return code
