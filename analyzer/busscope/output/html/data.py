"""Collects, in bounded memory, what the page needs beyond the summary."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from busscope.batch import Array
from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow
from busscope.findings.incidents import likeness
from busscope.findings.lanes import Lane
from busscope.output.lines import text_lines
from busscope.output.tables import part_table
from busscope.words import MS

MAX_BINS = 480
_MAX_LANES = 2000
_MAX_SPANS = 20_000
_EXCERPTS = 500
"""Per severity, and as many again for findings unlike all before."""
_BEFORE, _AFTER = 6, 4


@dataclass(slots=True)
class Excerpt:
    """The numbers of the frames of a finding's device, or of its channel, around its time."""

    event: EventRow
    frames: list[int] = field(default_factory=list)
    missing: int = _AFTER


class PageData:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.origin = 0
        self.bin_width = MS
        self.density: dict[Lane, Counter[int]] = defaultdict(Counter)
        self.spans: list[StateRow] = []
        self.excerpts: dict[int, Excerpt] = {}
        self.lines: dict[int, str] = {}
        """The frames of all excerpts, by number."""
        self._taken: Counter[str] = Counter()
        self._sorts: set[Hashable] = set()
        self._newest = -1
        self._range = (0, 0)
        self._recent: list[_Frames] = []

    def add(self, part: Part) -> None:
        self.spans += part.states[: _MAX_SPANS - len(self.spans)]
        if len(part.batch):
            self.origin = part.origin
            self._count(part)
            self._recent = [*self._recent[-1:], _Frames(part)]
            for excerpt in self.excerpts.values():
                self._recent[-1].extend(excerpt)
        fresh = sorted(
            row for row in (*part.events, *self._engine.results.pending_events()) if row.event > self._newest
        )
        for event in fresh:
            self._newest, taken = event.event, self._taken[event.severity]
            if taken < _EXCERPTS or (taken < 2 * _EXCERPTS and likeness(event) not in self._sorts):
                self._taken[event.severity] += 1
                self._sorts.add(likeness(event))
                self.excerpts[event.event] = self._excerpt(event)
        wanted = {number for excerpt in self.excerpts.values() for number in excerpt.frames} - self.lines.keys()
        for frames in self._recent:
            self.lines |= frames.lines(wanted)

    def _excerpt(self, event: EventRow) -> Excerpt:
        before = [number for frames in self._recent for number in frames.near(event)[0][-_BEFORE:].tolist()]
        excerpt = Excerpt(event, before[-_BEFORE:] + ([] if event.frame is None else [event.frame]))
        for frames in self._recent:
            frames.extend(excerpt)
        return excerpt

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
        lanes = (part.batch.channel.astype(np.int64) << 7 | part.protocol + 1) << 30 | part.node + 1
        _, rows, counts = np.unique(lanes << 10 | offsets // self.bin_width - lowest, True, False, True)
        columns = (part.batch.channel[rows], part.protocol[rows], part.node[rows], offsets[rows] // self.bin_width)
        channels, protocols = part.batch.channels, [*part.protocols, None]
        for channel, protocol, node, place, count in np.stack((*columns, counts), axis=1).tolist():
            lane = Lane.of(channels[channel].name, protocols[protocol], None if node < 0 else node)
            if lane in self.density or len(self.density) < _MAX_LANES:
                self.density[lane][place] += count


class _Frames:
    def __init__(self, part: Part) -> None:
        self._part = part
        self._lanes: dict[tuple[object, ...], tuple[Array, Array]] = {}

    def near(self, event: EventRow) -> tuple[Array, Array]:
        """The frames of the event's device up to its time, and after it."""
        part, lane = self._part, (event.channel, event.protocol, event.node)
        if lane not in self._lanes:
            mask = np.array([event.channel in (None, c.name) for c in part.batch.channels])[part.batch.channel]
            if event.node is not None and event.protocol in part.protocols:
                mask &= (part.node == event.node) & (part.protocol == part.protocols.index(event.protocol))
            self._lanes[lane] = np.flatnonzero(mask) + part.first, np.maximum.accumulate(part.batch.time[mask])
        numbers, times = self._lanes[lane]
        timed = any(channel.timed for channel in part.batch.channels)
        cut = times.searchsorted(event.time, "right") if timed else numbers.searchsorted(event.frame or 0, "right")
        return numbers[:cut], numbers[cut:]

    def extend(self, excerpt: Excerpt) -> None:
        if excerpt.missing:
            after = self.near(excerpt.event)[1][: excerpt.missing].tolist()
            excerpt.frames += after
            excerpt.missing -= len(after)

    def lines(self, wanted: set[int]) -> dict[int, str]:
        """Only these frames are decoded, all in one go."""
        part = self._part
        rows = sorted(n - part.first for n in wanted if 0 <= n - part.first < len(part.batch))
        if not rows:
            return {}
        few = replace(part.narrowed(np.array(rows)), first=0)
        lines = text_lines(part_table(few, "frames"), part_table(few, "signals"), origin=part.origin)
        return {part.first + row: line[:400] for row, line in zip(rows, lines, strict=True)}
