"""Compiles canboat's definitions to layouts."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from busscope.dissect import Field, Layout

Definition = dict[str, Any]

_UNITS = {"rad": ("°", 180 / math.pi, 0.0), "rad/s": ("°/s", 180 / math.pi, 0.0), "K": ("°C", 1.0, -273.15)}
_UNITS["deg"] = ("°", 1.0, 0.0)
_SILENT = ("RESERVED", "SPARE")
_TEXTS = ("STRING_FIX", "STRING_LAU", "DECIMAL")
_NO_VALUE = re.compile(r"(data )?(not |un)(available|known)|null", re.IGNORECASE)
_MAX_SHAPES = 256
_MAX_FIELDS = 4096


class Text(NamedTuple):
    """A field that reads as text, in bytes `start` to `stop`."""

    name: str
    kind: str
    start: int
    stop: int

    def read(self, payload: bytes) -> str:
        data = payload[self.start : self.stop]
        if self.kind == "BINARY":
            return data.hex(" ").upper() if data.strip(b"\xff") else ""
        if self.kind == "DECIMAL":
            return "".join(f"{pair:02}" for pair in data) if max(data, default=100) < 100 else ""
        if self.kind == "STRING_LAU":  # its length, then 0 for UTF-16 or 1 for bytes
            if data[1:2] == b"\0":
                return data[2:].decode("utf-16-le", "replace").strip("\0\uffff ")
            data = data[2:]
        data = re.split(b"[\0\xff]", data)[0].rstrip(b"@ ").lstrip()  # AIS pads with @
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode("latin-1")


class Shape(NamedTuple):
    """Where the fields of one message lie."""

    layout: Layout
    texts: tuple[Text, ...]

    def words(self, payload: bytes) -> dict[str, str]:
        return {text.name: words for text in self.texts if (words := text.read(payload))}


class Enumerations:
    def __init__(self, content: dict[str, Any]) -> None:
        self.plain, self.bits, self.indirect = (
            {each["Name"]: each.get("EnumValues") or each.get("EnumBitValues", []) for each in content[table]}
            for table in ("LookupEnumerations", "LookupBitEnumerations", "LookupIndirectEnumerations")
        )


class _Place(NamedTuple):
    """A field of a definition by its index, with its repetition (0 for none), first bit and width."""

    field: int
    repetition: int
    bit: int
    bits: int


class Group:
    """A parameter group. Some have several definitions, told apart by fields with fixed values."""

    def __init__(self, definitions: list[Definition], enumerations: Enumerations) -> None:
        self._definitions, self._enumerations = definitions, enumerations
        last = definitions[-1]
        several = len(definitions) > 1
        self.name = f"PGN {last['PGN']}" if several else _snake(last["Id"])
        self.title: str = self.name if several else f"{last['Description']} (PGN {last['PGN']})"
        self.fast = last["Type"] != "Single"
        self.length: int = min(each.get("Length") or each.get("MinLength", 0) for each in definitions)
        self.cyclic = not last.get("TransmissionIrregular")
        self._shapes: dict[object, Shape] = {}
        self._by_size: dict[object, Shape] = {}
        # Unless a field's width or the definition depends on the data, the length and a count fix the shape.
        self._regular = not several and all("BitLength" in field for field in last["Fields"])
        count = last.get("RepeatingFieldSet1CountField") if self._regular else None
        self._count = self._locate(last["Fields"][count - 1], "count") if count else None

    def shape(self, payload: bytes) -> Shape | None:
        """None if the payload fits no definition."""
        if not self._regular:
            return self._walk(payload)
        key = len(payload), self._count and self._count.raw(payload)
        if key not in self._by_size and (shape := self._walk(payload)):
            _remember(self._by_size, key, shape)
        return self._by_size.get(key)

    def _walk(self, payload: bytes) -> Shape | None:
        for number, definition in enumerate(self._definitions):
            matches = [field for field in definition["Fields"] if "Match" in field]
            if all(self._locate(field, "match").raw(payload) == field["Match"] for field in matches):
                places = tuple(_places(definition, payload))
                if (number, places) not in self._shapes:
                    _remember(self._shapes, (number, places), self._compile(definition, places))
                return self._shapes[number, places]
        return None

    @staticmethod
    def _locate(field: Definition, name: str) -> Field:
        return Field(name, byte=field["BitOffset"] // 8, bit=field["BitOffset"] % 8, bits=field["BitLength"])

    def _compile(self, definition: Definition, places: tuple[_Place, ...]) -> Shape:
        fields: list[Field] = []
        texts = []
        for index, repetition, bit, bits in places:
            source = definition["Fields"][index]
            name, kind = _snake(source["Id"]) + (f"_{repetition}" if repetition else ""), source["FieldType"]
            if kind in _TEXTS or (kind == "BINARY" and bits > 32 and bit % 8 == bits % 8 == 0):
                texts.append(Text(name, kind, bit // 8, (bit + bits) // 8))
            elif 0 < bits <= 64:
                fields += self._fields(definition, source, Field(name, byte=bit // 8, bit=bit % 8, bits=bits))
        return Shape(Layout(_snake(definition["Id"]), fields, definition["Description"]), tuple(texts))

    def _fields(self, definition: Definition, source: Definition, field: Field) -> Iterator[Field]:
        kind, tables = source["FieldType"], self._enumerations
        field = _scaled(source, field)
        if kind == "LOOKUP":
            labels = {each["Value"]: each["Name"] for each in tables.plain[source["LookupEnumeration"]]}
            if field.bits > 1 and _NO_VALUE.fullmatch(labels.get(top := (1 << field.bits) - 1, "")):
                field = replace(field, unavailable=range(top, top + 1))
                del labels[top]
            yield replace(field, labels=labels)
        elif kind == "INDIRECT_LOOKUP":  # its names depend on another field's value
            other = _snake(definition["Fields"][source["LookupIndirectEnumerationFieldOrder"] - 1]["Id"])
            names: dict[int, dict[int, str]] = {}
            for each in tables.indirect[source["LookupIndirectEnumeration"]]:
                names.setdefault(each["Value1"], {})[each["Value2"]] = each["Name"]
            yield from (replace(field, labels=labels, when=(other, {value})) for value, labels in names.items())
            yield replace(field, when=(other, set(range(256)) - names.keys()))
        else:
            yield field
        if kind == "BITLOOKUP":  # a flag for each named bit, unless the whole is not available
            given = field.name, range(field.unavailable.start if field.unavailable else 1 << field.bits)
            for each in tables.bits[source["LookupBitEnumeration"]]:
                if each["Bit"] < field.bits:
                    byte, bit = divmod(8 * field.byte + field.shift + each["Bit"], 8)
                    name = f"{field.name}_{re.sub('[^a-z0-9]+', '_', each['Name'].lower()).strip('_')}"
                    yield Field(name, byte=byte, bit=bit, bits=1, when=given)


def _places(definition: Definition, payload: bytes) -> Iterator[_Place]:
    """The fields that the payload holds, up to one whose width cannot be told."""
    fields, whole, end = definition["Fields"], int.from_bytes(payload, "little"), 8 * len(payload)
    first = definition.get("RepeatingFieldSet1StartField", 0) - 1
    last = first + definition.get("RepeatingFieldSet1Size", 0) - 1
    counter, count = definition.get("RepeatingFieldSet1CountField", 0) - 1, _MAX_FIELDS
    index = bit = repetition = 0
    for _ in range(_MAX_FIELDS):
        if index == first:
            repetition += 1
            if repetition > count:
                index, repetition = last + 1, 0
        if index >= len(fields) or bit >= end or "Condition" in fields[index]:
            return
        kind, bits = fields[index]["FieldType"], fields[index].get("BitLength")
        if kind == "STRING_LAU":
            bits = 8 * max(whole >> bit & 0xFF, 2)
        elif kind == "BINARY" and bits is None:
            bits = end - bit
        if bits is None or (bit + bits > end and kind not in _TEXTS):
            return
        if kind not in _SILENT:
            yield _Place(index, repetition, bit, bits)
        if index == counter:
            count = (whole >> bit & (1 << bits) - 1) % ((1 << bits) - 1)  # all ones is "not available"
        index, bit = first if index == last else index + 1, bit + bits


def _scaled(source: Definition, field: Field) -> Field:
    """The field with its scaling and unit, and the top raw values as "not available" and "error"."""
    kind, signed = source["FieldType"], bool(source.get("Signed"))
    unit, factor, shift = _UNITS.get(source.get("Unit", ""), (source.get("Unit"), 1.0, 0.0))
    if shift and signed:  # a difference of temperatures
        unit, shift = "K", 0.0
    step, offset = source.get("Resolution") or 1, source.get("Offset", 0)
    field = replace(field, scale=step * factor, offset=offset * factor + shift, unit=unit)
    if kind == "FLOAT":
        return replace(field, floating=True)
    top = (1 << field.bits - signed) - 1
    all_valid = field.bits < 8 and kind != "BITLOOKUP" and source.get("RangeMax", 0) >= top * step + offset
    if field.bits == 1 or kind == "BINARY" or all_valid or (kind == "BITLOOKUP" and field.bits < 8):
        return replace(field, signed=signed)
    reserved = 0 if kind in ("BITLOOKUP", "ISO_NAME") else 2 if field.bits >= 8 else 1 if field.bits >= 4 else 0
    return replace(field, signed=signed, unavailable=range(top, top + 1), error=range(top - reserved, top) or None)


def _snake(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def _remember(shapes: dict[object, Shape], key: object, shape: Shape) -> None:
    if len(shapes) >= _MAX_SHAPES:
        del shapes[next(iter(shapes))]
    shapes[key] = shape
