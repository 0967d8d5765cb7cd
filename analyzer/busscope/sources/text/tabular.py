"""What the TRC, BusMaster and CSV readers share: a header, then a frame a row."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from busscope.batch import Array, Batch, Channel, Kind
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader
from busscope.sources.text import decoding
from busscope.sources.text.array_scan import Recipe, Scanner
from busscope.sources.text.fields import Shape
from busscope.sources.text.linewise import MAX_CHANNELS

PADDING = " \t\x0b\x0c\x1a\xa0\ufeff"
BLOCK_SIZE = 1 << 18
SHORTEST_RUN = 32
"""Fewer ordinary rows in a row are quicker to parse one by one."""
_TITLE_LINES = 30
_HEADER_STEP = 2048


class TableReader(Reader):
    """Accounts for every line as a frame, a known non-frame or damage."""

    padding = PADDING

    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self.frames = _Builder(log.name, log.options.batch_frames)
        self.timed = True
        self.bitrates: dict[str, int | None] = {}
        self.bitrate: int | None = None
        """Of any channel that is not in `bitrates`."""
        self.channels = _Codes(self)
        self._scanner: Scanner | None = None
        self._number = 0

    def parse(self, line: str, cut: bool) -> None:
        """Take one line, or raise ValueError with the cause. `cut` says that its end may be missing."""
        raise NotImplementedError

    def shape_of(self, line: str) -> Shape | None:
        """What `parse` would make of a row that fits the recipe, without taking it."""
        raise NotImplementedError

    def times_of(self, stamps: Array) -> Array | None:
        """The times of the next frames from their rows' own; None to have those rows parsed instead."""
        return stamps

    def follow(self, recipe: Recipe | None) -> None:
        """Say where things are in the rows from here on, if they can be read as arrays."""
        self._scanner = Scanner(recipe, self._meaning) if recipe else None

    def is_title(self, line: str) -> bool:
        """Whether an unreadable line above the first frame was never meant as one."""
        return not line.lstrip("\"' \t")[:1].isdigit()

    def notice(self, kind: str, channel: str, time: int | None, summary: str, **details: Any) -> None:
        """Add a notice about a channel that may have had no frame yet."""
        code = self.channels[channel]
        self.frames.notice(kind, summary, channel=self.frames.channels[code].name, time=time, **details)

    def read(self) -> Iterator[Batch]:
        for block, cut in decoding.blocks(self.log.stream, self.log.head, BLOCK_SIZE):
            while block and not self.channels:  # the header and the first frames say how to read the rest
                end = block.find(b"\n", _HEADER_STEP) + 1 or len(block)
                yield from self._parse(block[:end], cut)
                block = block[end:]
            if self._scanner and len(block) > SHORTEST_RUN * 30 and not cut:
                yield from self._scan(block, self._scanner)
            else:
                yield from self._parse(block, cut)
            if self.log.size is None:  # a pipe, whose next block may be long in coming
                yield self.frames.take()
        yield self.frames.take()

    def _scan(self, block: bytes, scanner: Scanner) -> Iterator[Batch]:
        edges, good, frames = scanner.scan(block)
        runs = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
        done, channels = 0, len(self.channels)
        for start, end in runs[runs[:, 1] - runs[:, 0] >= SHORTEST_RUN].tolist():
            yield from self._parse(block[edges[done] : edges[start]], False)
            done = start
            if self._scanner is not scanner:  # a header in the middle of the block
                break
            if (times := self.times_of(frames.time[start:end])) is not None:
                frames.time[start:end] = times
                self._number += end - start
                while done < end:
                    done += self.frames.extend(frames.take(slice(done, end)))
                    if self.frames.full:
                        yield self.frames.take()
        yield from self._parse(block[edges[done] :], False)
        if len(self.channels) > channels:
            scanner.forget()

    def _meaning(self, line: str) -> tuple[int, Shape] | None:
        with suppress(ValueError):
            shape = self.shape_of(line.strip(self.padding))
            if shape and shape.kind == Kind.DATA and shape.channel in self.channels:
                return self.channels[shape.channel], shape
        return None

    def _parse(self, block: bytes, cut: bool) -> Iterator[Batch]:
        for line in decoding.decode(block).split("\n")[:-1]:
            self._number += 1
            if line := line.strip(self.padding):
                try:
                    self.parse(line, cut)
                except ValueError as error:
                    self._unreadable(line, cut, error)
                if self.frames.full:
                    yield self.frames.take()

    def _unreadable(self, line: str, cut: bool, error: ValueError) -> None:
        above = self._number <= _TITLE_LINES and not self.channels and line.replace("\t", " ").isprintable()
        if cut:
            self.frames.damage(f"line {self._number}", f"the file ends inside this line: {decoding.excerpt(line)}")
        elif line.strip(',;"\t |') and not (above and self.is_title(line)):
            self.frames.damage(f"line {self._number}", str(error))


class _Builder(BatchBuilder):
    """Takes runs of frames between the single ones."""

    def __init__(self, file: str, batch_frames: int) -> None:
        super().__init__(file, batch_frames)
        self._batch_frames = batch_frames
        self._pieces: list[Batch] = []

    def extend(self, run: Batch) -> int:
        """Add as much of `run` as there is room for, and say how much that was."""
        before = super().take()
        run = run.take(slice(max(1, self._limit - len(before))))
        self._pieces += [before, replace(run, channels=self.channels)]
        self._limit -= len(before) + len(run)
        return len(run)

    def take(self) -> Batch:
        pieces, self._pieces, self._limit = self._pieces, [], self._batch_frames
        return Batch.concat([*pieces, super().take()])


class _Codes(dict[str, int]):
    """Channel codes by name, registered on first use."""

    def __init__(self, reader: TableReader) -> None:
        self._reader = reader

    def __missing__(self, name: str) -> int:
        if len(self) >= MAX_CHANNELS:
            raise ValueError(f"more than {MAX_CHANNELS:,} channels")
        reader = self._reader
        bitrate = reader.bitrates.get(name, reader.bitrate)
        code = self[name] = reader.frames.channel(Channel(name, reader.timed, bitrate=bitrate))
        return code
