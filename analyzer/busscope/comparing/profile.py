"""What a recording does, in bounded memory and in terms that hold for another recording of the same machine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.words import hex_id

Device = tuple[str, int]
"""Protocol and node."""
MOST_VALUES = 8
"""What takes more values than this is a measurement."""
STEPS_PER_OCTAVE = 8


class Sighting(NamedTuple):
    """Where something was first seen."""

    time: int
    frame: int | None
    text: str = ""


class Tally(NamedTuple):
    """How often each value came, with the time and the frame of its first coming."""

    counts: Array
    times: Array
    frames: Array

    def part(self, index: int | slice) -> Tally:
        return Tally(*(column[index] for column in self))

    def first(self, values: Array) -> Sighting:
        value = values[self.frames[values].argmin()]
        return Sighting(int(self.times[value]), int(self.frames[value]))


@dataclass(slots=True)
class Payloads:
    values: Tally
    """A row for each byte."""
    changes: Array
    """How often each byte differed from the frame before."""
    counter: int
    """The bits of a rolling counter, with byte 0 lowest."""
    described: int
    """The bits that signals describe."""


@dataclass(slots=True)
class Message:
    """The data frames of one id, or of one device on a serial line. Gaps are in the time that the bus was awake."""

    id: int
    extended: bool
    serial: bool
    title: str | None
    protocol: str | None
    node: int | None
    device: Device | None
    """Its sender, where a protocol tells that."""
    dialogue: bool
    """It carries questions, answers or transfers, and so no one message."""
    frames: int
    first: Sighting
    lead: int
    tail: int
    """How long the bus was awake before its first frame, and after its last."""
    gap: int
    """The longest between two frames."""
    elapsed: int
    intervals: Array
    """How many there were of each size, in `STEPS_PER_OCTAVE` of nanoseconds."""
    lengths: Tally
    """By their place in `FD_LENGTHS`."""
    payloads: Payloads | None
    optional: bool = False
    """One of several good recordings lacks it."""

    @property
    def name(self) -> str:
        return str(self.node) if self.serial else hex_id(self.id, self.extended)

    @property
    def absence(self) -> int:
        return max(self.lead, self.gap, self.tail)

    @property
    def period(self) -> float:
        return self.elapsed / max(int(self.intervals.sum()), 1)


class Subject(NamedTuple):
    topic: str
    protocol: str
    node: int | None
    name: str


@dataclass(slots=True)
class Fact:
    """The values that a signal, a state, a setting or an answer took."""

    seen: dict[Hashable, Sighting] = field(default_factory=dict)
    varies: bool = False
    """It took more values than are kept."""
    count: int = 0
    last: Hashable = None


class Step(NamedTuple):
    """A question, the first time that it was put with this outcome."""

    question: str
    status: str
    written: bytes | None


@dataclass(slots=True)
class Bus:
    """One channel."""

    name: str
    timed: bool = True
    frames: int = 0
    awake: int = 0
    """Its length without its silences. Without times, a frame counts as a millisecond."""
    first: Sighting = field(default_factory=lambda: Sighting(0, None))
    end: int = 0
    messages: dict[Hashable, Message] = field(default_factory=dict)
    names: dict[Device, str] = field(default_factory=dict)
    facts: dict[Subject, Fact] = field(default_factory=dict)
    latencies: dict[Subject, Counter[float]] = field(default_factory=dict)
    sequences: dict[Device, list[dict[Step, Sighting]]] = field(default_factory=dict)
    """The steps taken with each device, once for each recording."""


Profile = dict[str, Bus]


def paired(good: Profile, bad: Profile) -> dict[str, str]:
    """For the channels of `bad`, that of `good` with most of the same ids; failing that, with the same name."""

    def likeness(one: Bus, other: Bus) -> tuple[float, bool]:
        shared = len(one.messages.keys() & other.messages.keys())
        return round(
            shared / max(len(one.messages) + len(other.messages) - shared, 1), 1
        ) or shared / 1e6, one.name == other.name

    pairs: dict[str, str] = {}
    ranked = [(likeness(one, other), one.name, other.name) for one in good.values() for other in bad.values()]
    for (shared, named), one, other in sorted(ranked, key=lambda entry: (-entry[0][0], not entry[0][1], entry[1:])):
        if (shared or named or len(ranked) == 1) and other not in pairs and one not in pairs.values():
            pairs[other] = one
    return pairs


def related(good: Profile, bad: Profile) -> bool:
    """Whether they have any id or signal in common."""
    keys = [{key for bus in profile.values() for key in (*bus.messages, *bus.facts)} for profile in (good, bad)]
    return not keys[0].isdisjoint(keys[1])


def merged(profiles: Iterable[Profile]) -> Profile:
    """Whatever any of them does is normal."""
    whole: Profile = {}
    for profile in profiles:
        pairs = paired(whole, profile)
        for name, bus in profile.items():
            if name in pairs:
                _add(whole[pairs[name]], bus)
            else:
                while bus.name in whole:
                    bus.name += "'"
                whole[bus.name] = bus
    return whole


def _add(bus: Bus, other: Bus) -> None:
    for key in [*bus.messages, *(key for key in other.messages if key not in bus.messages)]:
        one, two = bus.messages.get(key), other.messages.get(key)
        if one and two:
            bus.messages[key] = _both(one, two)
        elif only := one or two:
            expected = (other if one else bus).awake > 2 * only.absence
            bus.messages[key] = replace(only, optional=only.optional or expected)
    if other.awake > bus.awake:
        bus.timed, bus.frames, bus.awake = other.timed, other.frames, other.awake
    bus.names = other.names | bus.names
    for subject, fact in other.facts.items():
        known = bus.facts.setdefault(subject, Fact(last=fact.last))
        known.seen, known.count = fact.seen | known.seen, known.count + fact.count
        known.varies |= fact.varies
        known.last = known.last if known.last == fact.last else None
    for subject, latencies in other.latencies.items():
        bus.latencies.setdefault(subject, Counter()).update(latencies)
    for device, sequences in other.sequences.items():
        bus.sequences.setdefault(device, []).extend(sequences)


def _both(one: Message, two: Message) -> Message:
    payloads = None
    if one.payloads and two.payloads:
        wide, narrow = sorted((one.payloads, two.payloads), key=lambda each: -len(each.changes))
        counts, changes = wide.values.counts.copy(), wide.changes.copy()
        counts[: len(narrow.changes)] += narrow.values.counts
        changes[: len(narrow.changes)] += narrow.changes
        values = wide.values._replace(counts=counts)
        payloads = Payloads(values, changes, wide.counter | narrow.counter, wide.described | narrow.described)
    return replace(
        one,
        **{name: max(getattr(one, name), getattr(two, name)) for name in ("lead", "tail", "gap")},
        **{name: getattr(one, name) + getattr(two, name) for name in ("frames", "elapsed", "intervals")},
        lengths=one.lengths._replace(counts=np.add(one.lengths.counts, two.lengths.counts)),
        payloads=payloads,
    )
