"""Reads EDS and DCF files (CiA 306), going on past the lines that their editors got wrong."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from configparser import RawConfigParser
from pathlib import Path
from typing import Any

from busscope.dissect import Description
from busscope_plugins.canopen.messages import NODES, SDO_REQUESTS, default_id
from busscope_plugins.canopen.objects import (
    COMMUNICATION,
    CONSUMER_TIMES,
    PDO_PARAMETERS,
    PRODUCER_TIME,
    TYPES,
    UNKNOWN,
    Dictionary,
    Entry,
    pdo_place,
    standard,
)

_EMCY_ID, _SDO_REQUEST_ID = 0x101400, 0x120001
_TYPES_BY_CODE = {kind.code: kind for kind in TYPES.values()}
_OBJECT = re.compile(r"([0-9A-F]{4})(?:sub([0-9A-F]{1,2}))?")
_ARRAY, _RECORD = 8, 9
_SILENT = logging.NullHandler()

_Keys = dict[str, str]


def read_eds(path: Path, node: int, note: Callable[[str], None]) -> Dictionary:
    """An EDS or DCF file, with `$NODEID` taken as `node`."""
    file = Description(path, "EDS file")
    if file.text.lstrip().startswith("<"):
        file.refuse("line 1 is XML; XDD and XDC files are not supported")
    reader = _Reader(file, node)
    dictionary = reader.dictionary()
    if not reader.usable:
        file.refuse("not an EDS or DCF file: it describes no objects")
    file.report(note)
    return dictionary


def _number(text: str, node: int) -> int | None:
    """A sum of `$NODEID` and numbers, which are hexadecimal after 0x and octal after 0."""
    total = 0
    for term in re.sub(r"\s|#.*|//.*", "", text).upper().lstrip("+").split("+"):
        if term == "$NODEID":
            total += node
        elif match := re.fullmatch(r"-?(?:(0X[0-9A-F]{1,32})|(0[0-7]{1,32})|[0-9]{1,32})", term):
            total += int(term, 16 if match[1] else 8 if match[2] else 10)
        else:
            return None
    return total


def _sections(file: Description) -> dict[str, _Keys]:
    """By name, with names in upper case but for `sub`, and keys in lower case."""
    sections: dict[str, _Keys] = {}
    keys: _Keys | None = None
    for number, line in enumerate(map(str.strip, file.text.split("\n")), 1):
        if not line or line.startswith((";", "#", "//")):
            continue
        key, equals, value = re.sub(r"\s;.*", "", line).partition("=")
        if line.startswith("["):
            if "]" not in line:
                file.flaw(f"line {number}", "the heading lacks its ]")
            name = re.sub(r"\s|\].*|^\[\s*(0X)?", "", line.upper())
            name = re.sub(r"SUB(?:0X)?0*(?=.)", "sub", name)
            if name in sections:
                file.flaw(f"line {number} ([{name}])", "the section comes twice, and later keys override")
            keys = sections.setdefault(name, {})
        elif equals and keys is not None:
            if keys.get(key.strip().lower(), value.strip()) != value.strip():
                file.flaw(f"line {number} ({key.strip()[:40]})", "overrides an earlier value")
            keys[key.strip().lower()] = value.strip()
        else:
            file.flaw(f"line {number}", "neither a [section] nor a key=value in one; skipped")
    return sections


class _Reader:
    """Puts each object's section in order, for the canopen library to read."""

    def __init__(self, file: Description, node: int) -> None:
        self._file, self._node = file, node
        self._sections = _sections(file)
        self._dictionary = Dictionary(self._get("DEVICEINFO", "productname") or None)
        self._parser = RawConfigParser()
        self.usable = False

    def _get(self, section: str, key: str) -> str:
        return self._sections.get(section, {}).get(key, "")

    def dictionary(self) -> Dictionary:
        logging.getLogger("canopen").addHandler(_SILENT)
        parents = {match[1] for name in self._sections if (match := _OBJECT.fullmatch(name)) and match[2]}
        for section, keys in self._sections.items():
            if not (match := _OBJECT.fullmatch(section)):
                if re.match(r"[0-9A-F]{4}sub", section):
                    self._file.flaw(f"section [{section}]", "not a valid sub-index; skipped")
                continue
            index, name = int(match[1], 16), keys.get("parametername", "")
            if match[2]:
                if match[1] not in self._sections:
                    self._file.flaw(f"section [{section}]", "its object has no section")
                name = ".".join(filter(None, (self._get(match[1], "parametername"), name)))
                self._add(section, keys, index, int(match[2], 16), name)
            elif self._integer(section, keys, "CompactSubObj") and match[1] not in parents:
                self._add_compact(section, keys, index)
            elif section not in parents and self._integer(section, keys, "ObjectType") not in (_ARRAY, _RECORD):
                self._add(section, keys, index, 0, name)
        named = self._get("DEVICECOMISSIONING", "nodeid") or self._get("DEVICECOMMISSIONING", "nodeid")
        _renumber(self._dictionary, named, self._node)
        return self._dictionary

    def _integer(self, section: str, keys: _Keys, key: str) -> int | None:
        if not (text := keys.get(key.lower())):
            return None
        if (number := _number(text, self._node)) is None:
            self._file.flaw(f"section [{section}]", f"{text[:40]!r} is not a number, so {key} is left out")
        elif text.isdecimal() and len(text) < 32 and number != int(text):
            self._file.flaw(f"section [{section}] ({key}={text})", "a leading 0 was taken to mean octal, as in CiA 306")
        return number

    def _add_compact(self, section: str, keys: _Keys, index: int) -> None:
        """One description stands for every element; further sections may give each a name and a value."""
        name, count = keys.get("parametername", ""), self._get(f"{section}VALUE", "nrofentries")
        self._add(section, {"datatype": "5", "parametervalue": count}, index, 0, f"{name}.Number of entries")
        for sub in range(1, 255):
            own = keys | {"parametervalue": self._get(f"{section}VALUE", str(sub))}
            self._add(section, own, index, sub, f"{name}.{self._get(f'{section}NAME', str(sub)) or sub}")

    def _add(self, section: str, keys: _Keys, index: int, sub: int, name: str) -> None:
        from canopen.objectdictionary.eds import build_variable

        code = self._integer(section, keys, "DataType")
        if code is not None and code > 0x1B:  # CanFestival's types with limits, which name the plain one
            named = self._get(f"{code:04X}sub1", "defaultvalue") or self._get(f"{code:X}sub1", "defaultvalue")
            code = _number(named, self._node) or TYPES["DOMAIN"].code
        elif not keys.get("datatype"):
            self._file.flaw(f"section [{section}]", "it has no DataType")
        self.usable |= code is not None
        tidy = {"parametername": name, "accesstype": "rw", "datatype": code if code and 0 < code <= 0x1B else 0x07}
        tidy |= {key: keys[key] for key in ("unit", "factor") if keys.get(key)}
        tidy["pdomapping"] = self._integer(section, keys, "PDOMapping") or 0
        kind = _TYPES_BY_CODE.get(code or 0)
        if index << 8 in COMMUNICATION and (kind is None or kind.form in ("signed", "unsigned")):
            for key in ("DefaultValue", "ParameterValue") if kind or code is None else ():
                if (number := self._integer(section, keys, key)) is not None:
                    tidy[key.lower()] = number
        self._parser[section] = {key: str(value) for key, value in tidy.items()}
        variable = build_variable(self._parser, section, self._node, index, sub)
        variable.data_type = code
        _enter(self._dictionary, variable)


def _enter(dictionary: Dictionary, variable: Any) -> None:
    key = variable.index << 8 | variable.subindex
    known = standard(key)
    dictionary.entries[key] = known
    if known is UNKNOWN:
        kind, setting = _TYPES_BY_CODE.get(variable.data_type), not variable.pdo_mappable
        dictionary.entries[key] = Entry(
            variable.name or None, kind, variable.unit or None, variable.factor, setting=setting
        )
    # A device may have saved other heartbeat times than its factory defaults, so only a DCF's count.
    timing = key == PRODUCER_TIME or key in CONSUMER_TIMES
    value = variable.default if variable.value is None and not timing else variable.value
    if isinstance(value, int) and key == PRODUCER_TIME:
        dictionary.heartbeat = value
    elif isinstance(value, int) and key in COMMUNICATION:
        dictionary.values[key] = value
        if variable.value is not None:
            dictionary.stated.add(key)


def _renumber(dictionary: Dictionary, named: str, node: int) -> None:
    """Move the COB-IDs of a file saved from a like device with another node id."""
    saved = _number(named, node) or dictionary.values.get(_SDO_REQUEST_ID, node) & 0x7F
    for key in dictionary.stated:
        usual = {_EMCY_ID: 0x80 + saved, _SDO_REQUEST_ID: SDO_REQUESTS + saved}.get(key)
        if key in PDO_PARAMETERS and key & 0x200FF == 1:
            usual = default_id(saved, *pdo_place(key))
        if saved in NODES and dictionary.values[key] & 0x3FFFFFFF == usual:
            dictionary.values[key] += node - saved
