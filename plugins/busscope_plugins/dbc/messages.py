"""A database's messages as layouts."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

from busscope.dissect import MS, Field, Layout

if TYPE_CHECKING:
    from cantools.database import can

_STEADY = re.compile(r"cycl|periodic|^$|nomsgsendtype|not_?used|none", re.IGNORECASE)
_CONDITIONAL = re.compile(r"if_?active|enabled", re.IGNORECASE)
_COUNTER = re.compile(
    r"aliv|(count(er)?|cn?tr|cnt|z(ae|ä)hler|_bz|seq(uence)?_?num(ber)?)_?\d*$|^zaehler_", re.IGNORECASE
)
_COUNTS_THINGS = re.compile(
    r"pul?se|pls|tooth|tick|rotat|dist|odo|trip|fuel|err|fault|fail|ev(e)?nt|time", re.IGNORECASE
)


class Message:
    """One message of a database. Its layout is built when an id first needs it."""

    def __init__(self, source: can.Message, database: str, in_j1939_database: bool) -> None:
        self._source = source
        self.database = database
        self.name = source.name
        self.multiplexed = any(signal.multiplexer_ids for signal in source.signals)
        self.id = source.frame_id
        self.extended = source.is_extended_frame
        self.j1939 = self.extended and (in_j1939_database or source.protocol == "j1939")

    @cached_property
    def conditional(self) -> bool:
        """Whether it is sent only on events or while active."""
        sending = self._source.send_type or ""
        return not _STEADY.search(sending) or bool(_CONDITIONAL.search(sending))

    @cached_property
    def period(self) -> int | None:
        """The declared cycle time."""
        return None if self.conditional else round(float(self._source.cycle_time or 0) * MS) or None

    @cached_property
    def layout(self) -> Layout:
        signals = list(filter(_decodable, self._source.signals))
        names = {signal.name for signal in signals}
        fields = [self._field(s) for s in signals if not s.multiplexer_ids or s.multiplexer_signal in names]
        return Layout(self.name, fields)

    @cached_property
    def needed(self) -> int:
        """How many bytes the signals of every frame take, within the declared length."""
        ends = (field.byte + field.size for field in self.layout.fields if field.when is None)
        return max((end for end in ends if end <= self._source.length), default=0)

    @cached_property
    def counter(self) -> Field | None:
        """Its rolling counter, by name. The engine believes that only if the value changes with every frame."""
        for field in self.layout.fields:
            plain = field.when is None and field.size == 1 and field.bits > 1 and field.scale == 1 and not field.unit
            if plain and _COUNTER.search(field.name) and not _COUNTS_THINGS.search(field.name):
                return field
        return None

    @cached_property
    def pages(self) -> list[tuple[Field, list[int]]]:
        """Each multiplexer that every frame has, with the values that the database knows."""
        always = (selector for selector in self.layout.selectors if selector.when is None)
        return [(selector, [*selector.labels, *self._values_of(selector.name)]) for selector in always]

    def _values_of(self, selector: str) -> set[int]:
        return {n for s in self._source.signals if s.multiplexer_signal == selector for n in s.multiplexer_ids or ()}

    def _field(self, signal: can.Signal) -> Field:
        error, unavailable = _reserved(signal) if self.j1939 else (None, None)
        labels = {int(raw): str(label) for raw, label in (signal.choices or {}).items() if raw % 1 == 0}
        if error and signal.length == 2 and _highest(signal) == 3:
            # Databases give two-bit states the range 0 to 3 as a matter of form, or mean it: give both readings.
            labels = {2: "error", 3: "not available"} | labels
        selector, values = signal.multiplexer_signal, signal.multiplexer_ids
        return Field(
            signal.name,
            byte=signal.start // 8,
            bit=signal.start % 8,
            bits=signal.length,
            big_endian=signal.byte_order == "big_endian",
            signed=signal.is_signed,
            floating=signal.is_float,
            scale=signal.scale,
            offset=signal.offset,
            unit=signal.unit or None,
            labels=labels,
            error=error,
            unavailable=unavailable,
            when=(selector, frozenset(values)) if selector and values else None,
        )


def _decodable(signal: can.Signal) -> bool:
    return signal.start >= 0 and (signal.length in (16, 32, 64) if signal.is_float else 1 <= signal.length <= 64)


def _highest(signal: can.Signal) -> int:
    """The raw value at the top of the declared range; -1 if there is none."""
    if signal.maximum is None or signal.scale <= 0:
        return -1
    return int(max(-1, min((signal.maximum - signal.offset) / signal.scale + 0.5, 2**signal.length - 1)))


def _reserved(signal: can.Signal) -> tuple[range | None, range | None]:
    """J1939-71's raw ranges for "error" and "not available", less what the signal's own range takes in."""
    if signal.is_signed or signal.is_float or signal.length < 2:
        return None, None
    end, step = 1 << signal.length, 1 << max(signal.length - 8, 0)
    invalid = 4 if signal.length >= 8 else 1  # FB to FD are reserved, and no more a measurement than FE
    valid = _highest(signal) + 1 if signal.length > 2 else 0
    error = range(max(end - step * (1 + invalid), valid), end - step)
    return error or None, range(max(end - step, valid), end) or None


def is_j1939(database: can.Database) -> bool:
    """Whether the database as a whole says that it describes J1939, if only by an attribute's default."""
    if database.dbc is None:
        return False
    attribute = database.dbc.attributes.get("ProtocolType")
    definition = database.dbc.attribute_definitions.get("ProtocolType")
    protocol = attribute.value if attribute else definition and definition.default_value
    return bool(re.search("J1939|ISO ?11783|ISOBUS|NMEA ?2000", str(protocol), re.IGNORECASE))


def flaws(message: can.Message) -> Iterator[str]:
    """What a strict reader would refuse. Such a message is still decoded as far as it can be."""
    if message.is_container:
        yield f"{message.name} is a container, whose contents are not decoded"
    masks = []
    for signal in message.signals:
        if not _decodable(signal):
            yield f"{message.name}.{signal.name} has {signal.length} bits and is left out"
            continue
        big = signal.byte_order == "big_endian"
        first = signal.start ^ 7 if big else signal.start
        if first + signal.length > 8 * message.length:
            yield f"{message.name}.{signal.name} reaches past the message's {message.length} bytes"
        elif big:
            run = (1 << signal.length) - 1 << 8 * message.length - first - signal.length
            masks.append((signal, int.from_bytes(run.to_bytes(message.length, "big"), "little")))
        else:
            masks.append((signal, (1 << signal.length) - 1 << first))
    for (one, these), (other, those) in combinations(masks, 2):
        if these & those and _together(one, other):
            yield f"{message.name}.{one.name} overlaps {other.name}"


def _together(one: can.Signal, other: can.Signal) -> bool:
    if not (one.multiplexer_ids and other.multiplexer_ids):
        return True
    same_selector = one.multiplexer_signal == other.multiplexer_signal
    return same_selector and not set(one.multiplexer_ids).isdisjoint(other.multiplexer_ids)
