"""The raw payloads of an id: ranges of their bits, and which bits change where. A byte that a frame lacks is 0."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from busscope.batch import Array, Kind
from busscope.errors import ConfigError
from busscope.tui.store.arrays import group
from busscope.tui.store.frames import MAX_IDS, FrameBlock, FrameRow

_WIDEST = 64
_RANGE = re.compile(r"(\d{1,2})(?:\.([0-7]))?(?: ?- ?(\d{1,2})(?:\.([0-7]))?)?((?: big| signed)*)")


class BitRange(NamedTuple):
    """`bits` bits, `shift` up from the lowest, of the number that `size` bytes from `byte` on make."""

    ident: int
    byte: int
    size: int = 1
    shift: int = 0
    bits: int = 8
    big_endian: bool = False
    signed: bool = False

    @classmethod
    def parse(cls, ident: int, text: str, length: int) -> BitRange:
        """`2`, `2.4`, `2-3` or `2.4-3.3`, then perhaps `big` and `signed`. `length` is the id's longest payload."""
        if not (match := _RANGE.fullmatch(" ".join(text.lower().split()))):
            raise ConfigError("Give a byte (2), a bit (2.4) or a range (2-3, 2.4-3.3), then perhaps big or signed.")
        first, last = int(match[1]), int(match[3] or match[1])
        if not first <= last < min(length, first + 8):
            raise ConfigError(f"Give up to 8 bytes, the first one first; this id has bytes 0 to {length - 1}.")
        big = "big" in match[5] and last > first
        begin, end = match[2], match[4] if match[3] else match[2]
        low, high = (int(end or 0), int(begin or 7)) if big else (int(begin or 0), int(end or 7))
        low, high = sorted((low, high + 8 * (last - first)))
        return cls(ident, first, last + 1 - first, low, high + 1 - low, big, "signed" in match[5])

    @property
    def name(self) -> str:
        ends = [self.shift, (self.shift + self.bits - 1) % 8][:: -1 if self.big_endian else 1]
        whole = self.bits == 8 * self.size
        bytes_ = (self.byte, self.byte + self.size - 1)
        places = dict.fromkeys(str(n) if whole else f"{n}.{bit}" for n, bit in zip(bytes_, ends, strict=True))
        noun = ("byte" if whole else "bit") + "s" * (len(places) > 1)
        return f"{noun} {'-'.join(places)}{' big' * self.big_endian}{' signed' * self.signed}"

    def read(self, block: FrameBlock) -> tuple[Array, Array]:
        """The block's rows that hold the whole range, and its value in each."""
        rows, data = payloads(block, self.ident, self.byte + self.size)
        long_enough = block.columns["length"][rows] >= self.byte + self.size
        window = np.zeros((len(rows), 8), np.uint8)
        window[:, : self.size] = data[:, self.byte :][:, :: -1 if self.big_endian else 1]
        top = window.view("<u8")[:, 0] << np.uint64(64 - self.shift - self.bits)
        values = top.view(np.int64) >> 64 - self.bits if self.signed else top >> np.uint64(64 - self.bits)
        return rows[long_enough], values[long_enough].astype(np.float64)


def ident_of(frame: FrameRow) -> int:
    return int(frame.block.columns["ident"][frame.row])


def payloads(block: FrameBlock, ident: int, width: int) -> tuple[Array, Array]:
    """The block's rows of one id, and their first `width` bytes."""
    rows = np.flatnonzero(block.columns["ident"] == ident)
    return rows, _widened(block.columns["data"][rows, :width], width)


def _widened(data: Array, width: int) -> Array:
    return np.pad(data, ((0, 0), (0, width - data.shape[1]))) if data.shape[1] < width else data


def next_change(blocks: Sequence[FrameBlock], bits: BitRange, after: int) -> FrameRow | None:
    """The first frame past the place `after` in which the range differs from the frame before."""
    begin = sum(block.end <= after for block in blocks)
    earlier = (values[-1:] for block in reversed(blocks[:begin]) if len(values := bits.read(block)[1]))
    held = next(earlier, np.zeros(0))
    for block in blocks[begin:]:
        rows, values = bits.read(block)
        before = np.concatenate((held if len(held) else values[:1], values[:-1]))[: len(values)]
        if len(changes := rows[(values != before) & (block.columns["at"][rows] > after)]):
            return block.read(int(changes[0]))
        held = values[-1:] if len(values) else held
    return None


class Levels(NamedTuple):
    """Per id in a stretch of frames: the bits that are always set, those ever set, and its last payload.

    `length` is that of its longest payload, `sample` the number of its last frame, `decoded` whether that has fields.
    """

    ident: Array
    always: Array
    ever: Array
    last: Array
    length: Array
    sample: Array
    decoded: Array

    @classmethod
    def of(cls, parts: Sequence[Levels]) -> Levels:
        """Stretches that follow each other, as one."""
        width, none = max((part.last.shape[1] for part in parts), default=8), np.zeros(0, np.int64)
        empty = np.zeros((0, width), np.uint8)
        parts = [cls(none, empty, empty, empty, none, none, none), *parts]
        ident, always, ever, last, length, sample, decoded = (
            np.concatenate([_widened(each, width) if each.ndim > 1 else each for each in column])
            for column in zip(*parts, strict=True)
        )
        order, bounds = group(ident)
        starts, lasts = bounds[:-1], order[bounds[1:] - 1]
        always, ever = np.bitwise_and.reduceat(always[order], starts), np.bitwise_or.reduceat(ever[order], starts)
        longest = np.maximum.reduceat(length[order], starts)
        return cls(ident[lasts], always, ever, last[lasts], longest, sample[lasts], decoded[lasts])

    def changing(self, idents: Array) -> Array:
        """For each of `idents`, the bits that take both values."""
        bits, there = np.zeros((len(idents), _WIDEST), np.uint8), np.isin(idents, self.ident)
        bits[there] = _widened(self.always ^ self.ever, _WIDEST)[self.ident.searchsorted(idents[there])]
        return bits

    def ends(self) -> Levels:
        """Only each id's last frame."""
        return self._replace(always=self.last, ever=self.last)


class Changes:
    """Tells which bits change in a stretch. Each block is read once, but for those that an end of it cuts."""

    def __init__(self) -> None:
        self._whole: WeakKeyDictionary[FrameBlock, Levels] = WeakKeyDictionary()

    def prepare(self, blocks: Sequence[FrameBlock], seconds: float) -> bool:
        """False if `seconds` were not enough; a further call goes on from there."""
        deadline = time.monotonic() + seconds
        for block in blocks:
            if block not in self._whole:
                if time.monotonic() > deadline:
                    return False
                self._whole[block] = _levels(block, 0, block.size)
        return True

    def levels(self, blocks: Sequence[FrameBlock], after: float = -np.inf, until: float = np.inf) -> Levels:
        """Of the frames past the place `after`, up to `until`. Blocks not prepared yet are left out."""
        parts = []
        for block in blocks:
            if after < block.start and block.end <= until:
                parts += [self._whole[block]] if block in self._whole else []
            elif after < block.end and block.start <= until:
                parts.append(_levels(block, *block.columns["at"].searchsorted([after, until], "right")))
        return Levels.of(parts)

    def only_between(self, blocks: Sequence[FrameBlock], start: int, end: int) -> tuple[Levels, Array, Array]:
        """The ids sent from `start` to `end`; the bits that change there and nowhere else; who is sent only there."""
        before, inside = self.levels(blocks, until=start - 1), self.levels(blocks, start - 1, end)
        after, idents = self.levels(blocks, end), inside.ident
        here = Levels.of([before.ends(), inside]).changing(idents)
        elsewhere = before.changing(idents) | Levels.of([inside.ends(), after]).changing(idents)
        return inside, here & ~elsewhere, ~(np.isin(idents, before.ident) | np.isin(idents, after.ident))


def _levels(block: FrameBlock, start: int, stop: int) -> Levels:
    columns = block.columns
    rows = np.flatnonzero(columns["kind"][start:stop] == Kind.DATA) + start
    if len(listed := block.everything.ids.ident) >= MAX_IDS:
        rows = rows[np.isin(columns["ident"][rows], listed)]
    ident, data, *rest = (columns[name].take(rows, axis=0) for name in ("ident", "data", "length", "frame", "layout"))
    return Levels.of([Levels(ident, data, data, data, *rest)])
