"""Where a check's condition holds, worked out in arrays from the last value of each sender."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Kind
from busscope.dissect.frames import sort_groups
from busscope.dissect.host import Where
from busscope.engine.part import Part, Signals
from busscope.filtering.checks import Check, Joined, Term, terms
from busscope.filtering.evaluate import Filter, matches
from busscope.filtering.syntax import Comparison, Logic
from busscope.output.tables import part_table
from busscope.words import MS, SECOND

# In this order `and` is the minimum and `or` the maximum, and what is unknown stays so under `not`.
_UNSEEN, _FALSE, _UNKNOWN, _TRUE = -1, 0, 1, 2
_NEVER = 1 << 62
_SILENT_AFTER = 3.5
_LEAST_HOLD = SECOND
_COARSE_CLOCK = 20 * MS
_POINT = np.dtype([("clock", "i8"), ("frame", "i8"), ("time", "i8"), ("truth", "i1")])
"""A change of truth. `clock` never runs backwards, and `time` is the log's. A value that lapses has no `frame`."""


class Moment(NamedTuple):
    clock: int
    frame: int
    time: int


@dataclass(slots=True, eq=False)
class Span:
    """A time in which the condition held for one device."""

    where: Where
    start: Moment
    end: Moment | None = None
    reported: bool = False


@dataclass(slots=True)
class _Series:
    """One term's truth for one message of one sender."""

    where: Where
    truth: int = _UNSEEN
    recent: Array = field(default_factory=lambda: np.zeros(0, _POINT))
    lapse: Array = field(default_factory=lambda: np.zeros(0, _POINT))
    """When its latest value will lapse, if it will."""
    coming: list[Array] = field(default_factory=list)

    def add(self, points: Array, hold: int | None) -> None:
        both = np.concatenate((self.recent, points))
        holds = np.full(len(both), _NEVER if hold is None else hold)
        if hold is None and len(gaps := np.diff(both["clock"])) > 2:
            threes = gaps[:-2], gaps[1:-1], gaps[2:]
            low, high = reduce(np.minimum, threes), reduce(np.maximum, threes)
            steady = (low > 0) & (high <= np.maximum(low * 1.5, low + _COARSE_CLOCK))
            holds[3:][steady] = np.maximum(high[steady] * _SILENT_AFTER, _LEAST_HOLD)
        holds, self.recent = holds[-len(points) :], both[-3:].copy()
        late = np.append(np.diff(points["clock"]) > holds[:-1], holds[-1] < _NEVER)
        lapses = points[late]
        lapses["clock"] += holds[late]
        lapses["time"] += holds[late]
        lapses["frame"], lapses["truth"] = _NEVER, _UNKNOWN
        telling = np.append(True, late[:-1] | (points["truth"][1:] != points["truth"][:-1]))
        over = len(lapses) - int(late[-1])
        self.coming += [self.lapse[self.lapse["clock"] < points["clock"][0]], points[telling], lapses[:over]]
        self.lapse = lapses[over:]

    def changes(self, now: int) -> Array:
        if len(self.lapse) and self.lapse["clock"][0] < now:
            self.coming.append(self.lapse)
            self.lapse = self.lapse[:0]
        coming, self.coming = self.coming, []
        return np.concatenate(coming) if coming else self.lapse[:0]


class Held:
    """One check. `read` each piece of a batch, then ask for its `spans`."""

    def __init__(self, check: Check) -> None:
        self.check = check
        self.series: dict[Term, dict[tuple[Where, str | int], _Series]] = {t: {} for t in terms(check.condition)}
        self.open: dict[Where, Span] = {}

    def read(self, part: Part, signals: Signals, clock: Array) -> None:
        for term, known in self.series.items():
            rows, read, truth = _of_signal(term.signal, part, signals) if term.signal else _of_frames(term, part)
            if not len(rows):
                continue
            points = np.empty(len(rows), _POINT)
            points["clock"], points["frame"], points["time"] = clock[rows], part.first + rows, read.batch.time
            points["truth"] = truth
            chosen = np.flatnonzero(_mask(Logic("and", term.among), read)) if term.among else np.arange(len(rows))
            for key, own in _senders(term, read, chosen):
                if key not in known:
                    known[key] = _Series(key[0])
                known[key].add(points[own], self.check.hold)

    def spans(self, now: int) -> Iterator[Span]:
        """Those that have lasted long enough by `now`, each once. One that is still open gets its end later."""
        everyone = [series for known in self.series.values() for series in known.values()]
        changes = [series.changes(now) for series in everyone]
        if any(map(len, changes)):
            moments, truths = _aligned(everyone, changes)
            subjects = {series.where for term, known in self.series.items() if term.own for series in known.values()}
            for where in subjects:
                holds = self._truth(self.check.condition, where, truths) == _TRUE
                yield from self._edges(where, np.broadcast_to(holds, len(moments)), moments)
        for span in self.open.values():
            if not span.reported and now - span.start.clock >= self.check.least:
                span.reported = True
                yield span

    def _truth(self, condition: Term | Joined, where: Where, truths: dict[int, Array]) -> Array:
        if isinstance(condition, Joined):
            parts = [self._truth(operand, where, truths) for operand in condition.operands]
            if condition.operator == "not":
                return _TRUE - parts[0]
            return reduce(np.minimum if condition.operator == "and" else np.maximum, parts)
        known, unseen = self.series[condition].values(), np.array(_UNSEEN, np.int8)
        truth = reduce(np.maximum, (truths[id(series)] for series in known if series.where == where), unseen)
        if not condition.own and (truth == _UNSEEN).any():
            truth = np.where(truth == _UNSEEN, reduce(np.maximum, (truths[id(s)] for s in known), unseen), truth)
        return np.where(truth == _UNSEEN, _UNKNOWN, truth)

    def _edges(self, where: Where, holds: Array, moments: Array) -> Iterator[Span]:
        edges = moments[holds != np.append(where in self.open, holds[:-1])][list(Moment._fields)]
        if len(edges) and (span := self.open.pop(where, None)):
            span.end, edges = Moment(*edges[0].tolist()), edges[1:]
            if not span.reported and span.end.clock - span.start.clock >= self.check.least:
                yield span
        if len(edges) % 2:
            self.open[where], edges = Span(where, Moment(*edges[-1].tolist())), edges[:-1]
        starts, ends = edges[::2], edges[1::2]
        lasting = ends["clock"] - starts["clock"] >= self.check.least
        for start, end in zip(starts[lasting].tolist(), ends[lasting].tolist(), strict=True):
            yield Span(where, Moment(*start), Moment(*end))


def _aligned(everyone: list[_Series], changes: list[Array]) -> tuple[Array, dict[int, Array]]:
    """The moments at which anything changes, and the truth of each series at each of them."""
    points = np.concatenate(changes)
    order = np.lexsort((points["frame"], points["clock"]))
    points, owner = points[order], np.repeat(np.arange(len(changes)), list(map(len, changes)))[order]
    last = np.flatnonzero(np.append((np.diff(points["clock"]) != 0) | (np.diff(points["frame"]) != 0), True))
    truths = {}
    for n, series in enumerate(everyone):
        own = np.flatnonzero(owner == n) if len(changes[n]) else last[:0]
        steps = np.append(np.int8(series.truth), points["truth"][own])
        truths[id(series)] = steps[own.searchsorted(last, "right")] if len(own) else steps
        series.truth = int(steps[-1])
    return points[last], truths


def _mask(tree: Comparison | Logic, part: Part) -> Array:
    return Filter("", tree).mask("frames", part_table(part, "frames"), origin=part.origin)


def _of_frames(term: Term, part: Part) -> tuple[Array, Part, Array]:
    """The rows that the term reads, those frames as a part, and its truth in each."""
    rows = np.arange(len(part.batch))
    if term.reads_payload:
        rows = rows[(part.batch.kind == Kind.DATA) | (part.batch.kind == Kind.SERIAL)]
    read = part if len(rows) == len(part.batch) else part.take(rows)
    return rows, read, _mask(term.test, read) * _TRUE


def _of_signal(test: Comparison, part: Part, signals: Signals) -> tuple[Array, Part, Array]:
    def called(name: str, strings: list[str], codes: Array) -> Array:
        return np.array([*(text.casefold() == name.casefold() for text in strings), False]).take(codes)

    catalog, (message, _, signal) = part.catalog, test.name.partition(".")
    named = called(test.name, catalog.signals.strings, signals.signal)
    if signal:
        in_message = called(message, catalog.messages.strings, signals.message)
        named |= in_message & called(signal, catalog.signals.strings, signals.signal)
    picked = np.flatnonzero(named)
    rows = signals.row[picked].astype(np.int64)
    senders = {name: getattr(signals, name)[picked] for name in ("protocol", "node", "message")}
    values = np.where(signals.null[picked], np.nan, signals.value[picked])
    found = matches(test, values, signals.label[picked], signals.labels)
    truth = np.where(np.isnan(values) & ~found & _is_numeric(test), _UNKNOWN, (found != test.negated) * _TRUE)
    return rows, replace(part.take(rows), **senders), truth


def _is_numeric(test: Comparison) -> bool:
    """A value in error is neither within a limit nor beyond it."""
    return all(isinstance(low, int | float) for low, _ in test.values)


def _senders(term: Term, read: Part, chosen: Array) -> Iterator[tuple[tuple[Where, str | int], Array]]:
    """The chosen rows by sender and message. A term that only says which frames are there has one per channel."""
    batch, groups = read.batch, [chosen] if len(chosen) else []
    sent = (read.protocol, read.node, read.message if term.signal else batch.id) if term.reads_payload else ()
    for column in (batch.channel, *sent):
        groups = [
            rows[own] for rows in groups for order, at in [sort_groups(column[rows])] for own in np.split(order, at[1:])
        ]
    for rows in groups:
        channel = batch.channels[batch.channel[rows[0]]].name
        protocol, node, message = (int(column[rows[0]]) for column in sent) if sent else (-1, -1, -1)
        where = channel, read.protocols[protocol] if protocol >= 0 else "can", node if node >= 0 else None
        yield (where, read.catalog.messages.strings[message] if term.signal else message), rows
