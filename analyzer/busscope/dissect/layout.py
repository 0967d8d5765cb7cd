"""Messages and fields declared as data, in the form of a manual's table."""

from __future__ import annotations

import struct
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple, TypeVar

from busscope.batch import Array

EXACT = 2**53
"""Integers beyond this do not fit a float64, so their digits go into `label`."""
_Ids = TypeVar("_Ids", int, Array)
_FLOATS = {16: "<e", 32: "<f", 64: "<d"}


class Reading(NamedTuple):
    """One decoded `field`. `value` is None where the device marks it as in error; `label` is the value's name."""

    field: Field
    value: float | None
    label: str | None


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    """A value of 1 to 64 bits: physical = raw * `scale` + `offset`.

    `byte` and `bit` (0 is a byte's lowest) place its least significant bit, or its most significant if `big_endian`,
    as a DBC start bit does. Without `bit` the field starts at the edge of the byte.

    `name` and `unit` go into the `signals` table. Its `bits` are an unsigned number, or two's complement if `signed`,
    or an IEEE 754 number of 16, 32 or 64 bits if `floating`.
    """

    name: str
    _: KW_ONLY
    byte: int
    bit: int | None = None
    bits: int = 8
    big_endian: bool = False
    signed: bool = False
    floating: bool = False
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    labels: Mapping[int, str] = field(default_factory=dict)
    """Names of raw values. A named value is never taken as unavailable or in error."""
    unavailable: range | None = None
    """Unsigned raw values that give no reading."""
    error: range | None = None
    """Unsigned raw values that give a null value labelled `error`."""
    when: tuple[str, Container[int]] | None = None
    """Multiplexing: present only when the named field is present and has one of these raw values."""
    size: int = field(init=False, repr=False)
    """How many bytes it touches, from `byte` on."""
    shift: int = field(init=False, repr=False)
    """How many bits lie below it when those bytes are read as one integer."""

    def __post_init__(self) -> None:
        bit = (7 if self.big_endian else 0) if self.bit is None else self.bit
        if not (1 <= self.bits <= 64 and 0 <= bit <= 7 and self.byte >= 0):
            raise ValueError(f"field {self.name!r}: needs byte >= 0, bit 0 to 7 and 1 to 64 bits")
        if self.floating and self.bits not in _FLOATS:
            raise ValueError(f"field {self.name!r}: a float has 16, 32 or 64 bits")
        lead = 7 - bit if self.big_endian else bit
        size = (lead + self.bits + 7) // 8
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "shift", size * 8 - lead - self.bits if self.big_endian else lead)

    def raw(self, data: bytes) -> int | None:
        """The field's bits as an integer, negative if `signed` says so; None if `data` is too short."""
        chunk = data[self.byte : self.byte + self.size]
        if len(chunk) < self.size:
            return None
        raw = int.from_bytes(chunk, "big" if self.big_endian else "little") >> self.shift & (1 << self.bits) - 1
        return raw - (1 << self.bits) if self.signed and not self.floating and raw >> self.bits - 1 else raw

    def read(self, data: bytes) -> Reading | None:
        """The reading in `data`; None if it does not fit or is not available."""
        raw = self.raw(data)
        if raw is None:
            return None
        if self.floating:
            (number,) = struct.unpack(_FLOATS[self.bits], raw.to_bytes(self.bits // 8, "little"))
            return Reading(self, number * self.scale + self.offset, None)
        label = self.labels.get(raw)
        if label is None:
            unsigned = raw & (1 << self.bits) - 1
            if self.unavailable and unsigned in self.unavailable:
                return None
            if self.error and unsigned in self.error:
                return Reading(self, None, "error")
            if abs(raw) > EXACT and self.scale == 1 and self.offset == int(self.offset):
                label = str(raw + int(self.offset))
        return Reading(self, float(raw) * self.scale + self.offset, label)


class Flags:
    """Named bits, counted from the lowest of `byte`; None skips one. `*flags` gives a layout a field for each."""

    def __init__(self, *names: str | None, byte: int = 0) -> None:
        self._byte = byte
        self._bits = {name: bit for bit, name in enumerate(names) if name}
        self._fields = [Field(name, byte=byte + bit // 8, bit=bit % 8, bits=1) for name, bit in self._bits.items()]

    def __iter__(self) -> Iterator[Field]:
        return iter(self._fields)

    def names(self, flags: bytes | int) -> list[str]:
        """The names of the bits that are set in a payload, or in the value of the flags alone."""
        raw = flags if isinstance(flags, int) else int.from_bytes(flags[self._byte :], "little")
        return [name for name, bit in self._bits.items() if raw >> bit & 1]


@dataclass(frozen=True, slots=True, kw_only=True)
class IdField:
    """`bits` bits of a CAN id, of which the lowest is `bit`."""

    bit: int
    bits: int

    def of(self, ids: _Ids) -> _Ids:
        """Its value in one id, or in an array of them."""
        return ids >> self.bit & (1 << self.bits) - 1

    def put(self, value: int, can_id: int = 0) -> int:
        """`can_id` with this field set to `value`."""
        return can_id & ~((1 << self.bits) - 1 << self.bit) | value << self.bit


class Layout:
    """A message: its `name`, its `fields`, and a line `about` it. Fields that do not fit a short frame are left out.

    Layouts are compiled once and known by identity, so keep them: do not build one per frame or batch.
    `layout[name]` gives a field, and `selectors` are the fields that others are multiplexed on.
    """

    __slots__ = ("__weakref__", "_variants", "about", "fields", "name", "selectors")

    def __init__(self, name: str, fields: Iterable[Field] = (), about: str = "") -> None:
        self.name = name
        self.fields = tuple(fields)
        self.about = about
        wanted = {member.when[0] for member in self.fields if member.when}
        self.selectors = tuple(member for member in self.fields if member.name in wanted)
        if missing := wanted - {member.name for member in self.selectors}:
            raise ValueError(f"layout {name!r}: no field {missing.pop()!r} to multiplex on")
        self._variants: dict[tuple[int, ...], Layout] = {}

    def __getitem__(self, name: str) -> Field:
        for member in self.fields:
            if member.name == name:
                return member
        raise KeyError(name)

    def __repr__(self) -> str:
        return f"Layout({self.name!r}, {len(self.fields)} fields)"

    def read(self, data: bytes) -> list[Reading]:
        """Every reading in one payload."""
        return [reading for member in self._present(data) if (reading := member.read(data))]

    def values(self, data: bytes) -> dict[str, float | None]:
        """The physical values in one payload, by field name."""
        return {reading.field.name: reading.value for reading in self.read(data)}

    def _present(self, data: bytes) -> tuple[Field, ...]:
        if not self.selectors:
            return self.fields
        active: dict[str, int | None] = {}

        def chosen(member: Field) -> bool:
            if member.when is None:
                return True
            value = active.get(member.when[0])
            return value is not None and value in member.when[1]

        for _ in self.selectors:  # a selector may hang on one declared after it
            active.update({member.name: member.raw(data) for member in self.selectors if chosen(member)})
        return tuple(filter(chosen, self.fields))

    def _variant(self, data: bytes) -> Layout:
        """The layout of just the fields that the selectors in `data` choose."""
        fields = self._present(data)
        key = tuple(map(id, fields))
        if key not in self._variants:
            variant = self._variants[key] = Layout(self.name)
            variant.fields = fields
        return self._variants[key]
