"""Builds a recording's profile from its parts."""

from __future__ import annotations

import json
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from busscope.batch import Array
from busscope.comparing.profile import MOST_VALUES, Bus, Fact, Profile, Sighting, Step, Subject
from busscope.comparing.traffic import Traffic, is_one_message
from busscope.comparing.values import Sampler
from busscope.dissect.records import Transaction
from busscope.engine.core import Engine
from busscope.engine.part import Part, Signals
from busscope.engine.reviewer import Reviewer
from busscope.engine.states import StateRow
from busscope.engine.transactions import Columns

MOST_FACTS = 50_000
_MOST_STEPS = 512
_MOST_NAMES = 64
_MIX = np.uint64(0x9E3779B97F4A7C15)
_LONGEST_VALUE = 256
_FIGURES = ("min", "max", "heard", "name_inferred", "supervision")
"""Details of a device that tell of the recording, not of its configuration."""


@lru_cache(1024)
def _writes(operation: str) -> bool:
    return bool(re.search(r"write|^set|sdo.*download", operation, re.IGNORECASE))


@lru_cache(4096)
def _rounded(latency: float) -> float:
    return float(f"{latency:.2g}")


def _examples(columns: Columns, numbers: Array) -> Iterator[tuple[Transaction, int]]:
    """Of each routine, the first exchanges with different data, without latency, and how many each stands for."""
    firsts = np.unique(columns.payloads.distinct(columns.which)[1], return_index=True)[1]
    firsts = firsts[np.lexsort((firsts, columns.which[firsts]))]
    routines = columns.which[firsts]
    firsts = firsts[np.arange(len(firsts)) - routines.searchsorted(routines) <= MOST_VALUES]
    others = np.bincount(columns.which) - np.bincount(columns.which[firsts])
    frames, matches = columns.matches.frames.number, columns.matches
    for n, data in zip(firsts.tolist(), columns.payloads.take(firsts).tolist(), strict=True):
        each, ends = columns.routines[which := columns.which[n]], frames[[matches.first[n], matches.last[n]]].tolist()
        place = columns.channel.name, each.protocol, each.node, each.peer, each.operation, each.target
        summary = each.summary if isinstance(each.summary, str) else each.summary(data)
        row = Transaction(int(numbers[n]), *place, int(columns.start[n]), None, None, "ok", ends, data, summary)
        yield row, 1 + int(others[which])
        others[which] = 0


def _note(fact: Fact, value: Hashable, sighting: Sighting, most: int = MOST_VALUES) -> None:
    if value not in fact.seen:
        if len(fact.seen) < most:
            fact.seen[value] = sighting
        else:
            fact.varies = True


def _settings(details: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in details.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        elif key not in _FIGURES and value is not None and not isinstance(value, float):
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


class Gatherer(Reviewer):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._traffic, self._sampler = Traffic(engine), Sampler(engine)
        self._facts: dict[tuple[str | None, str, str, int | None, str], Fact] = {}
        self._latencies: defaultdict[tuple[Any, ...], Counter[float]] = defaultdict(Counter)
        self._steps: defaultdict[tuple[str | None, str, int | None], dict[Step, Sighting]] = defaultdict(dict)
        self._open: list[StateRow] | None = None

    def see(self, part: Part) -> None:
        if len(part.batch):
            keys = self._engine.labels.sheet.key
            for piece, rows in self._sampler.novel(part, self._traffic.add(part)):
                self._signals(piece.signals(), rows, part, self._is_steady(keys[rows]))
        decoded = part.layout > 0
        if part.loose or part.payloads:
            rows, signals = np.arange(len(part.batch)), replace(part, layout=np.zeros_like(part.layout)).signals()
            self._signals(signals, rows, part, rows >= 0)
            decoded[signals.row] = True
        if part.transactions:
            self._transactions(part, decoded)
        for span in part.states:
            if fact := self._fact(span.channel, "state", span.protocol, span.node, span.variable):
                self._state(fact, span)

    def finish(self) -> None:
        self._open = self._engine.results.open_states()

    def _fact(self, *key: Any) -> Fact | None:
        if (fact := self._facts.get(key)) is None and len(self._facts) < MOST_FACTS:
            fact = self._facts[key] = Fact()
        return fact

    @staticmethod
    def _state(fact: Fact, span: StateRow) -> None:
        if span.state != "unknown":
            _note(fact, span.state, Sighting(span.start, None, span.state), _MOST_NAMES)
            fact.last = span.state

    def _is_steady(self, keys: Array) -> Array:
        """False for the frames of a dialogue, whose numbers are sizes and addresses."""
        distinct, places = np.unique(keys, return_inverse=True)
        known = map(self._engine.claims.seen.__getitem__, distinct.tolist())
        return np.array([seen.serial or is_one_message(seen) for seen in known])[places]

    def _signals(self, signals: Signals, rows: Array, part: Part, steady: Array) -> None:
        """Of a number with a unit, or one that is not `steady`, only that there was one counts."""
        if not len(signals.row):
            return
        row, catalog = rows[signals.row], part.catalog
        series = [part.batch.channel[row], signals.protocol, signals.node, signals.message, signals.signal]
        plain = (signals.label < 0) & (signals.unit < 0) & np.isfinite(signals.value) & ~signals.null
        plain &= steady[signals.row]
        mixed = np.where(plain, signals.value, np.inf).view(np.uint64)
        for column in (*series, signals.label):
            mixed = (mixed ^ mixed >> np.uint64(32)) * _MIX + column.astype(np.uint64)
        firsts = np.sort(np.unique(mixed, return_index=True)[1])
        codes = np.stack([column[firsts] for column in series], axis=1).tolist()
        found: dict[tuple[int, ...], Fact | None] = {}
        for key, n in zip(map(tuple, codes), firsts.tolist(), strict=True):
            if key not in found:
                channel, protocol, node, message, signal = key
                name = f"{catalog.messages.strings[message]}.{catalog.signals.strings[signal]}"
                place = part.protocols[protocol], None if node < 0 else node, name
                found[key] = self._fact(part.batch.channels[channel].name, "value", *place)
            if (fact := found[key]) and not (fact.varies and plain[n]):
                label, value = int(signals.label[n]), float(signals.value[n])
                text = signals.labels[label] if label >= 0 else f"{value:.12g}" if plain[n] else "a measured value"
                sighting = Sighting(int(part.batch.time[row[n]]), part.first + int(row[n]), text)
                _note(fact, value if plain[n] else text, sighting, MOST_VALUES if plain[n] else _MOST_NAMES)

    def _transactions(self, part: Part, decoded: Array) -> None:
        transactions = part.transactions
        counted, sources = [(row, 1) for row in transactions.rows], transactions.sources()
        for source, columns in enumerate(transactions.columns, 1):
            counted += _examples(columns, transactions.first + np.flatnonzero(sources == source))
            places = [(columns.channel.name, each.protocol, each.node, each.operation) for each in columns.routines]
            codes = {place: code for code, place in enumerate(dict.fromkeys(places))}
            groups = np.array([codes[place] for place in places]).take(columns.which)
            for place, code in codes.items() if columns.channel.timed else ():
                waits, counts = np.unique((columns.end - columns.start)[groups == code], return_counts=True)
                for wait, count in zip(waits.tolist(), counts.tolist(), strict=True):
                    self._latencies[place][_rounded(wait / 1e6)] += count
        for row, count in sorted(counted, key=lambda entry: entry[0].transaction):
            last = row.frames[-1] - part.first if len(row.frames) else -1
            self._transaction(row, count, decoded=0 <= last < len(decoded) and decoded[last])

    def _transaction(self, row: Transaction, count: int, *, decoded: bool) -> None:
        """It stands for `count` like it. An answer that was `decoded` is compared by its signals."""
        _, channel, protocol, node, _, operation, target, start, _, latency, status, frames, data, summary = row
        if status in ("incomplete", "unsolicited"):
            return
        if latency is not None:
            self._latencies[channel, protocol, node, operation][_rounded(latency)] += 1
        question, writes = f"{operation} {target}" if target else operation, _writes(operation)
        if (outcome := self._fact(channel, "outcome", protocol, node, question)) is None:
            return
        outcome.count += count
        sighting = Sighting(start, frames[0] if len(frames) else None, summary)
        outcome.seen.setdefault(status, sighting)
        data = data and bytes(data[:_LONGEST_VALUE])
        telling = status == "ok" and data and (writes or not decoded)
        if telling and (fact := self._fact(channel, "written" if writes else "answer", protocol, node, question)):
            _note(fact, data, sighting)
            fact.count += count
            if fact.varies:
                return
        if len(steps := self._steps[channel, protocol, node]) < _MOST_STEPS:
            steps.setdefault(Step(question, status, data if writes and status == "ok" else None), sighting)

    def profile(self) -> Profile:
        """As it stands. It shares its arrays with the gatherer, so it is valid until the next part."""
        buses = {
            name: Bus(name, bus.timed, bus.frames, bus.awake, bus.first, bus.end)
            for name, bus in self._traffic.buses.items()
        }
        for name, source in self._engine.buses.items():
            if source.channel.groups:
                buses[name] = Bus(name)
        on: defaultdict[str | None, Bus] = defaultdict(lambda: Bus(""), buses.items())
        for name, key, message in self._traffic.messages(self._sampler.described):
            on[name].messages[key] = message
        for (channel, *subject), fact in self._facts.items():
            on[channel].facts[Subject._make(subject)] = fact
        for span in self._engine.results.open_states() if self._open is None else self._open:
            facts, state = on[span.channel].facts, Subject("state", span.protocol, span.node, span.variable)
            known = facts.get(state) or Fact()
            facts[state] = replace(known, seen=dict(known.seen))
            self._state(facts[state], span)
        for row in self._engine.nodes():
            bus = on[row.channel]
            bus.names[row.protocol, row.node] = self._engine.node_name(row.protocol, row.node)
            for name, text in _settings(json.loads(row.details)):
                sighting = Sighting(bus.first.time if row.first_seen is None else row.first_seen, None, text)
                bus.facts[Subject("setting", row.protocol, row.node, name)] = Fact({text: sighting})
        for (channel, *place), latencies in self._latencies.items():
            on[channel].latencies[Subject._make(("latency", *place))] = latencies
        for (channel, protocol, node), steps in self._steps.items():
            if node is not None:
                on[channel].sequences[protocol, node] = [dict(sorted(steps.items(), key=lambda step: step[1].time))]
        return buses
