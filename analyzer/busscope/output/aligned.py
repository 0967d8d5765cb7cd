"""Chosen signals as one table with a common time: the last value is held until its signal has gone silent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from busscope.batch import Array
from busscope.engine.clock import BACK_JUMP, FORWARD_JUMP
from busscope.errors import ConfigError
from busscope.output.arrays import coded, numbers, whole
from busscope.output.ours import EXTRACT_KEY
from busscope.output.schemas import NAME, TIME
from busscope.output.scratch import Scratch
from busscope.output.unmatched import nearest
from busscope.output.wide import distinct
from busscope.quantities import FOREVER
from busscope.words import MS, duration

_CELLS = 1 << 20
"""About how many cells of the table are in memory at once."""
_SILENT_AFTER = 3.5
"""In periods: two lost frames in a row are not silence."""
_LEAST_HOLD = 100 * MS
_COARSE_CLOCK = 20 * MS
_SAMPLE = np.dtype([("time", "i8"), ("series", "i4"), ("value", "f8"), ("label", "i4")])


class _Key(NamedTuple):
    channel: str
    protocol: str
    node: int | None
    message: str
    signal: str

    def is_called(self, name: str) -> bool:
        """`Signal` or `Message.Signal`, and then `@` before any of its channel, protocol and node."""
        base, *senders = name.casefold().split("@")
        known = {str(each).casefold() for each in self[:3]}
        return base in (self.signal.casefold(), f"{self.message}.{self.signal}".casefold()) and known >= set(senders)


@dataclass(slots=True)
class _Series:
    """One signal of one sender, and its rhythm. A gap is steady if the two before it were about as long."""

    key: _Key
    numeric: bool = False
    labelled: bool = False
    gaps: int = 0
    steady: int = 0
    period: int = 0
    """The longest steady gap, so that a signal with two rates is not silent at the slower."""
    recent: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def add(self, samples: Array) -> None:
        self.numeric |= not np.isnan(samples["value"]).all()
        self.labelled |= bool((samples["label"] >= 0).any())
        times = np.concatenate((self.recent, samples["time"]))
        times = times[np.concatenate(([True], times[1:] != times[:-1]))]
        self.recent, gaps = times[-3:], np.diff(times)
        threes = np.stack((gaps[:-2], gaps[1:-1], gaps[2:])) if len(gaps) > 2 else np.zeros((3, 0), np.int64)
        low, high = threes.min(axis=0), threes.max(axis=0)
        steady = (low > 0) & (high <= np.maximum(low * 1.5, low + _COARSE_CLOCK))
        self.gaps, self.steady = self.gaps + len(low), self.steady + int(steady.sum())
        self.period = max(self.period, int(np.median(threes[:, steady], axis=0).max(initial=0)))

    @property
    def hold(self) -> int:
        """How long a value counts. One that is sent only when it changes counts until the next."""
        cyclic = self.steady and self.steady * 2 >= self.gaps
        return min(max(round(self.period * _SILENT_AFTER), _LEAST_HOLD), FOREVER) if cyclic else FOREVER


class _Column(NamedTuple):
    name: str
    series: int
    hold: int
    text: bool


class Aligned:
    """`add` each piece of the `signals` table, then ask for the `schema` and the `tables`, in a `with` block.

    `every` is the step of a grid; without it there is a row at each change. `hold` overrides when a signal is silent.
    """

    def __init__(self, names: Sequence[str], every: int | None, hold: int | None) -> None:
        if not names:
            raise ConfigError("name at least one signal")
        self._names, self._every, self._hold = list(dict.fromkeys(names)), every, hold
        self._series: dict[_Key, _Series] = {}
        self._labels: dict[str, int] = {}
        self._known: set[str] = set()
        self._columns: list[_Column] = []
        self._scratch = Scratch[Array]()
        self.notes: list[str] = []
        self.unmatched: list[str] = []
        """The notes on names that match nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.__exit__()

    def add(self, signals: pa.Table) -> None:
        if not signals.num_rows:
            return
        signals = signals.unify_dictionaries()
        codes, names = _codes(signals["signal"])
        self._known.update(names)
        bases = [name.casefold().partition("@")[0] for name in self._names]
        wanted = np.array([any(f".{base}".endswith(f".{name.casefold()}") for base in bases) for name in names])
        if (rows := np.flatnonzero(wanted[codes])).size:
            self._add(signals.take(numbers(pa.int64(), rows)))

    def _add(self, signals: pa.Table) -> None:
        samples = np.zeros(signals.num_rows, _SAMPLE)
        samples["time"] = signals["time"].cast(pa.int64()).to_numpy()
        samples["value"] = signals["value"].fill_null(np.nan).to_numpy()
        codes, texts = _codes(signals["label"])
        used = np.unique(codes[(codes >= 0) & np.isnan(samples["value"])])
        recode = np.full(len(texts) + 1, -1)
        recode[used] = [self._labels.setdefault(texts[code], len(self._labels)) for code in used]
        samples["label"], samples["series"] = recode[codes], -1
        groups = signals["node"].fill_null(-1).to_numpy().astype(np.int64)
        for name in ("channel", "protocol", "message", "signal"):
            groups = np.unique(groups << 32 | _codes(signals[name])[0] + 1, return_inverse=True)[1]
        for group, row in enumerate(np.unique(groups, return_index=True)[1].tolist()):
            key = _Key(*(signals[name][row].as_py() for name in _Key._fields))
            if any(map(key.is_called, self._names)):
                self._series.setdefault(key, _Series(key)).add(samples[groups == group])
                samples["series"][groups == group] = list(self._series).index(key)
            else:
                self._known.add(f"{key.message}.{key.signal}" + f"@{key.node}" * (key.node is not None))
        self._scratch.append(samples[samples["series"] >= 0])

    def schema(self) -> pa.Schema:
        """Decide on the columns, once every signal has been added. Raises if no name matches."""
        every, taken = list(self._series.values()), {"time"}
        for name in self._names:
            found = sorted((each for each in every if each.key.is_called(name)), key=lambda each: _order(each.key))
            titles = _titles(name, [each.key for each in found])
            if not found:
                others = {each for each in self._known if each.casefold() != name.casefold()}
                hint = nearest(name if "@" in name else name.rpartition(".")[2], others)
                self.unmatched.append(f"No value of a signal {name!r} was decoded{hint}")
                self._columns.append(_Column(distinct(name, taken), -1, 0, False))
            elif len(found) > 1:
                self.notes.append(f"{name} has several senders, so it is a column each: {', '.join(titles)}")
            for title, each in zip(titles, found, strict=True):
                hold = each.hold if self._hold is None else self._hold
                text = each.labelled and not each.numeric
                self._columns.append(_Column(distinct(title, taken), every.index(each), hold, text))
                if self._hold is None and hold == FOREVER:
                    self.notes.append(f"{title} has no steady rate, so each value is held until the next")
        if not every:
            advice = "" if self._known else "; a proprietary message needs its database (--dbc)"
            raise ConfigError("\n".join(self.unmatched) + advice)
        fields = [(column.name, NAME if column.text else pa.float64()) for column in self._columns]
        return pa.schema([("time", TIME), *fields], {EXTRACT_KEY: "1"})

    def tables(self, schema: pa.Schema, end: int | None) -> Iterator[pa.Table]:
        """The rows up to `end`, the time when the recording stopped, or to the last sample."""
        previous = np.full((len(self._columns), 1), np.nan)
        labels = list(self._labels)
        for samples, start, stop in self._stretches(end):
            series = [samples[samples["series"] == column.series] for column in self._columns]
            for times in self._times(series, start, stop):
                cells = np.array(
                    [_held(each, column, times) for each, column in zip(series, self._columns, strict=True)]
                )
                if self._every is None:
                    earlier, previous = np.hstack((previous, cells[:, :-1])), cells[:, -1:]
                    changed = ((cells != earlier) & ~(np.isnan(cells) & np.isnan(earlier))).any(axis=0)
                    times, cells = times[changed], cells[:, changed]
                arrays = [
                    coded(np.nan_to_num(row, nan=-1).astype(np.int32), labels)
                    if column.text
                    else numbers(pa.float64(), row, ~np.isnan(row))
                    for row, column in zip(cells, self._columns, strict=True)
                ]
                yield pa.Table.from_arrays([numbers(TIME, times), *arrays], schema=schema)

    def _stretches(self, end: int | None) -> Iterator[tuple[Array, int, int]]:
        """Samples in time order, with the times from which and before which they decide every row.

        Each comes with the last sample of every series before it, except across a jump of the clock.
        """
        carried, logged, size = np.zeros(0, _SAMPLE), None, max(_CELLS // len(self._columns), 1)
        for chunk in (each[at : at + size] for each in self._scratch for at in range(0, len(each), size)):
            steps = np.diff(chunk["time"], prepend=chunk["time"][0] if logged is None else logged)
            jumps, logged = np.flatnonzero((steps < -BACK_JUMP) | (steps > FORWARD_JUMP)).tolist(), chunk["time"][-1]
            for first, stop in pairwise(sorted({0, *jumps, len(chunk)})):
                if first in jumps:
                    yield carried, (last := int(carried["time"][-1])), last + 1
                    self.notes.append(f"The clock jumps by {duration(steps[first])}; no value is held across that")
                    carried = carried[:0]
                samples = np.concatenate((carried, chunk[first:stop]))
                times = samples["time"] = np.maximum.accumulate(samples["time"])
                yield samples, int(times[max(len(carried) - 1, 0)]), int(times[-1])
                carried = samples[np.sort(len(samples) - 1 - np.unique(samples["series"][::-1], return_index=True)[1])]
        last = int(carried["time"][-1])
        yield carried, last, (end if end is not None and last <= end <= last + FORWARD_JUMP else last) + 1

    def _times(self, series: list[Array], start: int, stop: int) -> Iterator[Array]:
        size = max(_CELLS // len(self._columns), 1)
        if step := self._every:
            for first in range(start + -start % step, stop, step * size):
                yield first + np.arange(min(size, -((first - stop) // step))) * step
            return
        moments = [each["time"] for each in series]
        for each, column in zip(series, self._columns, strict=True):
            moments.append(each["time"][np.diff(each["time"], append=stop) >= column.hold] + column.hold)
        times = np.unique(np.concatenate(moments))
        if (times := times[(times >= start) & (times < stop)]).size:
            yield times


def _codes(column: pa.ChunkedArray) -> tuple[Array, list[str]]:
    array = whole(column)
    return array.indices.fill_null(-1).to_numpy().astype(np.int64), array.dictionary.to_pylist()


def _order(key: _Key) -> tuple[object, ...]:
    return key.message or "", key.channel, key.protocol, -1 if key.node is None else key.node


def _titles(name: str, keys: list[_Key]) -> list[str]:
    """`name` for one sender. Several get what tells them apart, in the form that picks each alone."""
    base, *given = name.split("@")
    varying = [part for part in _Key._fields if len({getattr(key, part) for key in keys}) > 1]
    return [
        "@".join(
            [f"{key.message}.{key.signal}" if "message" in varying else base, *given]
            + [str(getattr(key, part)) for part in varying if part in _Key._fields[:3]]
        )
        for key in keys
    ]


def _held(samples: Array, column: _Column, times: Array) -> Array:
    """The column's value at each of `times`; NaN is empty, and text is its code."""
    if not len(samples):
        return np.full(len(times), np.nan)
    rows = samples["time"].searchsorted(times, "right") - 1
    values = np.where(samples["label"] < 0, np.nan, samples["label"]) if column.text else samples["value"]
    return np.where((rows >= 0) & (times - samples["time"][rows] < column.hold), values[rows], np.nan)
