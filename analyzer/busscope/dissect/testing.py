"""For a plugin's tests: tell a story in frames, get the tables back."""

from __future__ import annotations

import json
import random
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from busscope.analysis import strict_parts
from busscope.batch import Batch, Channel, Flag, Kind
from busscope.dissect.plugin import Dissector
from busscope.options import Options
from busscope.output.schemas import TABLES, TIME
from busscope.output.tables import part_table
from busscope.sources.builder import BatchBuilder
from busscope.words import MS, SECOND

__all__ = ["Story", "Tables", "batch_of", "cut", "every", "run"]

Story = Iterable[tuple[float, str] | tuple[float, str, str]]
"""Seconds, a frame, and perhaps its channel. Frames are as candump writes them (`123#1122`, `18FEF100#R`,
`123##1AA`, `20000040#`), or `modbus:0103...` for a serial frame of that protocol."""


@dataclass(frozen=True, slots=True)
class Tables:
    """Each table as a list of rows with a column per attribute. Times are seconds and `details` is a dict.

    They are `frames`, `signals`, `transactions`, `events`, `states` and `nodes`.
    """

    frames: list[Any]
    signals: list[Any]
    transactions: list[Any]
    events: list[Any]
    states: list[Any]
    nodes: list[Any]

    @property
    def warnings(self) -> list[Any]:
        """The findings above `info`."""
        return [event for event in self.events if event.severity != "info"]

    def of_kind(self, kind: str) -> list[Any]:
        """The findings of one kind."""
        return [event for event in self.events if event.kind == kind]

    def values(self, signal: str, node: int | None = None) -> list[float | None]:
        """Every value of a signal, from one node or from all."""
        return [row.value for row in self.signals if row.signal == signal and node in (None, row.node)]


def every(period: float, start: float, stop: float, frame: str, channel: str = "can0") -> list[tuple[float, str, str]]:
    """A frame repeated from `start` until before `stop`."""
    return [(start + n * period, frame, channel) for n in range(int((stop - start) / period - 1e-9) + 1)]


def batch_of(story: Story, *, timed: bool = True) -> Batch:
    """The story's frames, sorted by time."""
    builder = BatchBuilder("story", 0)
    for seconds, text, *named in sorted(story, key=lambda entry: round(entry[0] * 1e6)):
        time = round(seconds * 1e6) * 1000 if timed else 0
        if ":" in text:
            protocol, data = text.split(":")
            channel = builder.channel(Channel(named[0] if named else "serial0", timed, protocol))
            builder.add(time, channel, 0, bytes.fromhex(data), kind=Kind.SERIAL)
            continue
        channel = builder.channel(Channel(named[0] if named else "can0", timed))
        digits, data = text.split("#", 1)
        can_id, flags = int(digits, 16), Flag.EXTENDED if len(digits) > 3 else 0
        if can_id >> 29:
            builder.add(time, channel, can_id & 0x1FFFFFFF, bytes.fromhex(data), kind=Kind.ERROR)
        elif data.startswith("R"):
            builder.add(time, channel, can_id, b"", flags, Kind.REMOTE, int(data[1:] or "0"))
        elif data.startswith("#"):
            builder.add(time, channel, can_id, bytes.fromhex(data[2:]), flags | Flag.FD | (int(data[1], 16) & 3) << 2)
        else:
            builder.add(time, channel, can_id, bytes.fromhex(data), flags)
    return builder.take()


def run(
    story: Story | Batch,
    *,
    end: float | None = None,
    timed: bool = True,
    protocols: Iterable[str] = (),
    config: Path | None = None,
    dissectors: Iterable[type[Dissector]] = (),
    cuts: int = 2,
    **options: Any,
) -> Tables:
    """Analyse a story that lasts until `end`, with every installed plugin and any further `dissectors`.

    It runs once whole and `cuts` more times in random batches, and fails if the tables differ. A plugin's exception is
    raised. Other `options` are those of the command line: `dbc` (paths), `eds` (node to path), `bitrate`.
    """
    batch = story if isinstance(story, Batch) else batch_of(story, timed=timed)
    chosen, extra = Options(protocols=tuple(protocols), config=config, **options), list(dissectors)
    ends = {} if end is None else {channel.name: round(end * 1e3) * MS for channel in batch.channels}
    whole = _tables([batch], chosen, extra, ends)
    for seed in range(cuts):
        pieces = cut(batch, max(len(batch) // 150, 1) if seed == 0 else max(len(batch) // 4, 2), seed)
        other = _tables(pieces, chosen, extra, ends)
        for name in TABLES:
            for one, two in zip([*getattr(whole, name), None], [*getattr(other, name), None], strict=False):
                if one != two and repr(one) != repr(two):
                    raise AssertionError(f"{name} depends on the batches (seed {seed}):\nwhole: {one}\ncut:   {two}")
    return whole


def cut(batch: Batch, largest: int, seed: int) -> list[Batch]:
    """`batch` in pieces of random size up to `largest`."""
    pieces, chance = [], random.Random(seed)
    while len(batch) > largest:
        head, batch = batch.split(chance.randint(1, largest))
        pieces.append(head)
    return [*pieces, batch]


def _tables(batches: list[Batch], options: Options, extra: list[type[Dissector]], ends: dict[str, int]) -> Tables:
    rows: dict[str, list[Any]] = {name: [] for name in TABLES}
    for part in strict_parts(batches, options, extra, ends):
        for name in TABLES:
            if len(part.batch) if name in ("frames", "signals") else getattr(part, name):
                rows[name] += _rows(part_table(part, name))
    return Tables(**rows)


def _rows(table: Any) -> list[Any]:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.type == TIME:
            columns.append([ns if ns is None else ns / SECOND for ns in column.chunk(0).view("int64").to_pylist()])
        else:
            columns.append(list(map(json.loads, column.to_pylist())) if name == "details" else column.to_pylist())
    return [SimpleNamespace(**dict(zip(table.column_names, row, strict=True))) for row in zip(*columns, strict=True)]
