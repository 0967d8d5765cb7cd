"""Collects, in bounded memory, what the page needs beyond the summary."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from busscope.batch import Array
from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow
from busscope.output.lines import text_lines
from busscope.output.tables import part_table
from busscope.words import MS

Lane = tuple[str | None, str | None, int | None]
"""Channel, protocol and node; the last two are None for the rest of a channel's traffic."""

MAX_BINS = 480
_MAX_LANES = 2000
_MAX_SPANS = 20_000
_EXCERPTS = 500  # per severity
_BEFORE, _AFTER = 6, 4


@dataclass(slots=True)
class Excerpt:
    """The frames of a finding's device, or of its channel, around its time: by frame number."""

    event: EventRow
    lines: dict[int, str] = field(default_factory=dict)
    missing: int = _AFTER


class _Frames:
    def __init__(self, part: Part) -> None:
        self.part = part
        self._lanes: dict[Lane, Array] = {}

    @cached_property
    def _tables(self) -> tuple[pa.Table, pa.Table, Array]:
        signals = part_table(self.part, "signals")
        return part_table(self.part, "frames"), signals, signals["frame"].to_numpy()

    def near(self, event: EventRow) -> tuple[Array, Array]:
        """The rows of the event's device up to its time, and after it."""
        part, lane = self.part, (event.channel, event.protocol, event.node)
        if lane not in self._lanes:
            mask = np.array([event.channel in (None, c.name) for c in part.batch.channels])[part.batch.channel]
            if event.node is not None and event.protocol in part.protocols:
                mask &= (part.node == event.node) & (part.protocol == part.protocols.index(event.protocol))
            self._lanes[lane] = np.flatnonzero(mask)
        rows = self._lanes[lane]
        later = part.batch.time[rows] > event.time
        if not any(channel.timed for channel in part.batch.channels):
            later = rows + part.first > (event.frame or 0)
        return rows[~later], rows[later]

    def lines(self, rows: Array) -> dict[int, str]:
        if not len(rows):
            return {}
        frames, signals, owners = self._tables
        numbers = rows + self.part.first
        picks = np.concatenate([np.arange(*owners.searchsorted([n, n + 1])) for n in numbers.tolist()])
        lines = text_lines(frames.take(rows), signals.take(picks), origin=self.part.origin)
        return dict(zip(numbers.tolist(), (line[:400] for line in lines), strict=True))


class PageData:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.origin = 0
        self.bin_width = MS
        self.density: dict[Lane, Counter[int]] = defaultdict(Counter)
        self.spans: list[StateRow] = []
        self.excerpts: dict[int, Excerpt] = {}
        self._taken: Counter[str] = Counter()
        self._range = (0, 0)
        self._recent: list[_Frames] = []

    def add(self, part: Part) -> None:
        self.spans += part.states[: _MAX_SPANS - len(self.spans)]
        if len(part.batch):
            self.origin = part.origin
            self._count(part)
            self._recent = [*self._recent[-1:], _Frames(part)]
            for excerpt in self.excerpts.values():
                self._extend(excerpt, self._recent[-1])
        for event in (*part.events, *self._engine.results.pending_events()):
            if event.event not in self.excerpts and self._taken[event.severity] < _EXCERPTS:
                self._taken[event.severity] += 1
                self.excerpts[event.event] = self._excerpt(event)

    def _excerpt(self, event: EventRow) -> Excerpt:
        excerpt = Excerpt(event)
        for frames in reversed(self._recent):
            if (room := _BEFORE - len(excerpt.lines)) > 0:
                excerpt.lines |= frames.lines(frames.near(event)[0][-room:])
        for frames in self._recent:
            if event.frame is not None and 0 <= event.frame - frames.part.first < len(frames.part.batch):
                excerpt.lines |= frames.lines(np.array([event.frame - frames.part.first]))
            self._extend(excerpt, frames)
        return excerpt

    @staticmethod
    def _extend(excerpt: Excerpt, frames: _Frames) -> None:
        if excerpt.missing:
            after = frames.lines(frames.near(excerpt.event)[1][: excerpt.missing])
            excerpt.lines |= after
            excerpt.missing -= len(after)

    def _count(self, part: Part) -> None:
        offsets = part.batch.time - self.origin
        self._range = min(self._range[0], int(offsets.min())), max(self._range[1], int(offsets.max()))
        while (self._range[1] - self._range[0]) // self.bin_width >= MAX_BINS:
            self.bin_width *= 2
            for lane, bins in self.density.items():
                self.density[lane] = Counter()
                for place, count in bins.items():
                    self.density[lane][place // 2] += count
        lowest = self._range[0] // self.bin_width
        protocol = np.where(part.node < 0, 0, part.protocol.astype(np.int64) + 1)
        lanes = (part.batch.channel.astype(np.int64) << 7 | protocol) << 30 | part.node + 1
        _, rows, counts = np.unique(lanes << 10 | offsets // self.bin_width - lowest, True, False, True)
        for row, count in zip(rows.tolist(), counts.tolist(), strict=True):
            channel, node = part.batch.channels[part.batch.channel[row]].name, int(part.node[row])
            lane = (channel, None, None) if node < 0 else (channel, part.protocols[part.protocol[row]], node)
            if lane in self.density or len(self.density) < _MAX_LANES:
                self.density[lane][int(offsets[row]) // self.bin_width] += count
