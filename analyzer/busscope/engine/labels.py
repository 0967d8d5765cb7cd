"""The protocol, node, message and layout of each frame of the current batch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from busscope.batch import Array, Batch, Kind
from busscope.dissect.evidence import Claim
from busscope.dissect.frames import Frame, Frames, Sheet, sort_groups
from busscope.dissect.layout import Layout
from busscope.dissect.ragged import Ragged
from busscope.engine.catalog import Catalog, Pool
from busscope.engine.keys import MAX_KEYS
from busscope.engine.loose import LooseSignal, Payloads

Choices = Sequence[tuple[Layout | None, int | None]]
"""Layouts, each with a node."""


def _matrix(payloads: Callable[[], Ragged], rows: Array, width: int, kind: np.dtype) -> tuple[Array, Array]:
    chosen = payloads()
    if len(rows) < len(chosen.sizes) or chosen.sizes.max() > width:
        chosen = chosen.take(rows, width)
    return chosen.matrix(width), chosen.sizes.astype(kind)


class Labels:
    """Filled from the claims by lookup, then refined by the trackers. -1 is null; layout 0 is none."""

    protocol: Array
    node: Array
    message: Array
    layout: Array
    sheet: Sheet

    def __init__(self) -> None:
        self.catalog = Catalog()
        self.protocols = Pool()
        self.loose: list[LooseSignal] = []
        self.payloads: list[Payloads] = []
        self.moved: Array | None = None
        """Rows that a tracker gave a node or a protocol."""
        self._claims: dict[int, tuple[str, Claim]] = {}
        self._multiplexed: dict[int, tuple[str, Layout]] = {}
        self._protocol = np.full(MAX_KEYS, -1, np.int8)
        self._node, self._message = np.full((2, MAX_KEYS), -1, np.int32)
        self._layout = np.zeros(MAX_KEYS, np.int32)

    def claimed(self, key: int, protocol: str, claim: Claim) -> None:
        self._claims[key] = protocol, claim
        self._protocol[key] = self.protocols.code(protocol)
        self._node[key] = -1 if claim.node is None else claim.node
        self._message[key] = self.catalog.messages.code(claim.message or (claim.layout.name if claim.layout else None))
        if claim.layout and claim.layout.selectors:
            self._multiplexed[key] = protocol, claim.layout
        elif claim.layout:
            self._layout[key] = self.catalog.layout(protocol, claim.layout)

    def start_batch(self, batch: Batch, first: int, keys: Array) -> None:
        if self.catalog.crowded:
            self.catalog = Catalog()
            for key, (protocol, claim) in self._claims.items():
                self.claimed(key, protocol, claim)
        index = keys.astype(np.intp)
        self.protocol, self.node = self._protocol.take(index), self._node.take(index)
        self.message, self.layout = self._message.take(index), self._layout.take(index)
        self.loose, self.payloads, self.moved = [], [], None
        self.sheet = Sheet(batch, first, keys, self.node)
        if self._multiplexed:
            frames = Frames(self.sheet, batch.time)
            frames = frames[np.isin(keys, list(self._multiplexed), kind="table")]
            for key, group in frames.groups(frames.key):
                protocol, layout = self._multiplexed[key]
                self._demultiplex(protocol, group, layout)

    def label(self, protocol: str, frames: Frames | Frame, message: str | None, node: Array | int | None) -> None:
        rows = self._rows(frames)
        code = self.protocols.code(protocol)
        if node is not None or np.count_nonzero(self.protocol[rows] != code):
            if self.moved is None:
                self.moved = np.zeros(len(self.node), bool)
            self.moved[rows] = True
            self.protocol[rows] = code
        if message is not None:
            self.message[rows] = self.catalog.messages.code(message)
        if node is not None:
            self.node[rows] = node

    def decode(self, protocol: str, frames: Frames | Frame, layout: Layout) -> None:
        self.label(protocol, frames, layout.name, None)
        if not layout.selectors:
            self.layout[self._rows(frames)] = self.catalog.layout(protocol, layout)
        elif isinstance(frames, Frame):
            self.layout[self._rows(frames)] = self.catalog.layout(protocol, layout._variant(frames.data))
        else:
            self._demultiplex(protocol, frames, layout)

    def choose(self, protocol: str, numbers: Array, choices: Choices, which: Array) -> None:
        """Give each frame the plain layout and the node that `which` picks for it."""
        node, message, layout = self._codes(protocol, choices, which, of_frame=True)
        chosen = layout > 0
        frames = Frames(self.sheet, self.sheet.batch.time, numbers[chosen] - self.sheet.first)
        self.label(protocol, frames, None, node[chosen])
        self.message[frames._rows], self.layout[frames._rows] = message[chosen], layout[chosen]

    def decode_payloads(
        self, protocol: str, numbers: Array, payloads: Callable[[], Ragged], choices: Choices, which: Array
    ) -> None:
        """Keep messages that these frames completed, each with the layout and node that `which` picks for it."""
        self._row(int(numbers.min()))
        if any(layout and layout.selectors for layout, _ in choices):
            picked = zip(map(choices.__getitem__, which.tolist()), payloads().tolist(), strict=True)
            variants = [(layout and layout._variant(payload), node) for (layout, node), payload in picked]
            places = {variant: place for place, variant in enumerate(dict.fromkeys(variants))}
            choices, which = list(places), np.array([places[variant] for variant in variants])
        codes = self._codes(protocol, choices, which, of_frame=False)
        width = max([8, *(field.byte + field.size for layout, _ in choices if layout for field in layout.fields)])
        if len(rows := np.flatnonzero(codes[-1])):
            where = numbers[rows] - self.sheet.first, np.full(len(rows), self.protocols.code(protocol), np.int8)
            node, message, layouts = (column[rows] for column in codes)
            read = cache(partial(_matrix, payloads, rows, width, self.sheet.batch.length.dtype))
            self.payloads.append(Payloads(len(self.loose), *where, node, message, layouts, np.arange(len(rows)), read))

    def _codes(self, protocol: str, choices: Choices, which: Array, *, of_frame: bool) -> list[Array]:
        """The columns of nodes, messages and layouts."""
        catalog, codes = self.catalog, np.zeros((3, len(choices)), np.int32)
        for n, (layout, node) in enumerate(choices):
            if layout:
                message, code = catalog.messages.code(layout.name), catalog.layout(protocol, layout, of_frame=of_frame)
                codes[:, n] = -1 if node is None else node, message, code
        return [column.take(which) for column in codes]

    def signal(
        self,
        protocol: str,
        number: int,
        message: str,
        name: str,
        value: float | None,
        node: int | None,
        unit: str | None,
        label: str | None,
        span: tuple[int, int] | None,
    ) -> None:
        catalog, key = self.catalog, (protocol, message, name, unit)
        if span:
            catalog.spans[protocol, message, name] = span
        if (codes := catalog.names.get(key)) is None:
            codes = self.protocols.code(protocol), catalog.messages.code(message), catalog.signals.code(name)
            codes = catalog.names[key] = *codes, catalog.units.code(unit)
        node, text = -1 if node is None else node, -1 if label is None else catalog.labels.code(label)
        row = self._row(number), codes[0], node, codes[1], codes[2], codes[3], text, value, span
        self.loose.append(tuple.__new__(LooseSignal, row))

    def finish_batch(self) -> None:
        kind = self.sheet.batch.kind
        if kind.any():
            self.layout[kind == Kind.REMOTE] = 0

    def _demultiplex(self, protocol: str, frames: Frames, layout: Layout) -> None:
        """Give each frame the plain layout that its selectors choose, looking at one frame per combination."""
        groups = [frames]
        for selector in layout.selectors:
            wanted = [f.when[1] for f in layout.fields if f.when and f.when[0] == selector.name]
            finer: list[Frames] = []
            for group in groups:
                raw = group.raw(selector)
                distinct = np.unique(raw)
                # Values that choose the same fields share a class, so a selector of noise costs few groups.
                classes: dict[tuple[bool, ...], int] = {}
                codes = [classes.setdefault(tuple(v in w for w in wanted), len(classes)) for v in distinct.tolist()]
                chosen = np.array(codes, np.int64)[distinct.searchsorted(raw)]
                chosen[group.length < selector.byte + selector.size] = -1
                order, starts = sort_groups(chosen)
                finer += [group[rows] for rows in np.split(order, starts[1:]) if len(rows)]
            groups = finer
        for group in groups:
            data = group.data[0, : group.length[0]].tobytes()
            self.layout[group._rows] = self.catalog.layout(protocol, layout._variant(data))

    def _rows(self, frames: Frames | Frame) -> Array | int:
        return self._row(frames.number) if isinstance(frames, Frame) else frames._rows

    def _row(self, number: int) -> int:
        if number < self.sheet.first:
            raise ValueError(f"frame {number} belongs to an earlier batch; use the frame being handled")
        return number - self.sheet.first
