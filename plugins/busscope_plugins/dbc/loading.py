"""Reads a database file with cantools, whatever its encoding and suffix, and goes on past what cantools refuses."""

from __future__ import annotations

import logging
import re
import sys
from bisect import bisect_left
from collections.abc import Callable
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING

from busscope.dissect import Description, counted
from busscope_plugins.dbc.messages import Message, flaws, is_j1939

if TYPE_CHECKING:
    from cantools.database import can

_SILENT = logging.NullHandler()
_FORMATS = {
    "arxml": r"<(\w+:)?AUTOSAR\b",
    "kcd": r"<(\w+:)?NetworkDefinition\b",
    "sym": r"^\s*FormatVersion\s*=",
    "dbc": r"^\s*(VERSION\s*\"|NS_\b|BU_\s*:|BO_\s+\d)",
}
_SYM_6 = {
    r"FormatVersion\s*=.*": "FormatVersion=6.0 //",
    r"enum[ \t]+": "Enum=",
    r"DLC\s*=": "Len=",
    r"(ID=|Mux=.* \d+,\d+ +)(?=[A-F][0-9A-F]*h)": r"\g<1>0",
}
"""cantools reads only version 6, and only hexadecimal numbers that begin with a digit."""
_HEADING = re.compile(r"\s*[\[{]|B[OA]_|VAL_|S\w\w+_ ")
_MOST_RETRIES = 200

_Lines = list[tuple[int, str]]


def load(path: Path, note: Callable[[str], None]) -> list[Message]:
    file = Description(path, "database")
    kind = next((name for name, sign in _FORMATS.items() if re.search(sign, file.text, re.MULTILINE)), None)
    if kind is None:
        file.refuse("not a DBC, KCD, SYM or ARXML database" if file.text.strip() else "it is empty")
    _defer_package()
    logging.getLogger("cantools").addHandler(_SILENT)
    try:
        found, marked = _messages(file, kind)
    except Exception as error:  # cantools lets every kind of error through
        file.refuse(f"cannot load it as {kind.upper()}: {error}")
    if not found and file.flawed:
        file.refuse("it has no usable message")
    file.report(note)
    if not found:
        note(f"{path.name} describes no CAN message")
    if problems := [problem for message in found for problem in flaws(message)]:
        more = f"; and {counted(len(problems) - 3, 'more flaw')}" if len(problems) > 3 else ""
        note(f"{path.name}: {'; '.join(problems[:3])}{more}")
    return [Message(message, path.name, marked) for message in found]


def _messages(file: Description, kind: str) -> tuple[list[can.Message], bool]:
    """The messages, and whether the database is marked as J1939."""
    from busscope_plugins.dbc import tidy, xml_formats

    if kind in ("kcd", "arxml"):
        return (xml_formats.load_kcd if kind == "kcd" else xml_formats.load_arxml)(file), False
    if kind == "sym":
        text = file.text
        for old, new in _SYM_6.items():
            text = re.sub(rf"(?m)^[ \t]*{old}", new, text)
        return _parse_what_fits(file, list(enumerate(text.split("\n"), 1)), kind).messages, False
    database = _parse_what_fits(file, tidy.Tidier(file).statements(), kind)
    for message in database.messages:
        message.name = tidy.real_name(message.name)
        for signal in message.signals:
            signal.name = tidy.real_name(signal.name)
            signal.multiplexer_signal = signal.multiplexer_signal and tidy.real_name(signal.multiplexer_signal)
    return database.messages, is_j1939(database)


def _defer_package() -> None:
    """Put off running cantools' `__init__` until something in it is used.

    It imports python-can, and through that asammdf and pandas: half a second and 150 MB that the parsers do not need.
    """
    if "cantools" in sys.modules or not (spec := find_spec("cantools")) or not (loader := spec.loader):
        return
    package = sys.modules["cantools"] = module_from_spec(spec)

    def complete(name: str) -> object:
        del vars(package)["__getattr__"]
        loader.exec_module(package)
        return getattr(package, name)

    vars(package)["__getattr__"] = complete


def _parse(lines: _Lines, kind: str) -> can.Database:
    from cantools.database.can import Database

    database = Database(strict=False, sort_signals=None)
    getattr(database, f"add_{kind}_string")("".join(f"{text}\n" for _, text in lines))
    return database


def _parse_what_fits(file: Description, lines: _Lines, kind: str) -> can.Database:
    for _ in range(_MOST_RETRIES):
        try:
            return _parse(lines, kind)
        except Exception as error:
            row, why = _culprit(lines, kind, error)
            (number, text), start, stop, what = lines[row], row, row + 1, "skipped"
            place = f"line {number} ({text.strip()[:40]})"
            if not row:
                raise
            if "Enum" in why and "/e:" in text:
                file.flaw(place, f"{why}; its values have no names")
                lines[row] = number, re.sub(r"/e:\S*", "", text)
                continue
            if "more than 11 bits" in why and "\n" not in text:
                file.flaw(place, "an id of more than 11 bits was taken as extended")
                lines[row] = number, f"{text}\nType=Extended"
                continue
            # What follows a lost heading, id or multiplexer value would join the wrong message.
            if re.match(r"\s*(\[|ID\b|Type\b|Mux\b|BO_ )", text):
                heads = [n for n, (_, other) in enumerate(lines) if _HEADING.match(other)]
                start = max((n for n in heads if n <= row), default=row) if "[" not in text else row
                stop, what = min((n for n in heads if n > row), default=len(lines)), "its message is left out"
            file.flaw(place, f"{why}; {what}")
            del lines[start:stop]
    return _parse(lines, kind)


def _culprit(lines: _Lines, kind: str, error: Exception) -> tuple[int, str]:
    """cantools places only syntax errors; for others, find the shortest start of the file that fails alike."""
    if place := re.search(r"line (\d+), column \d+", str(error)):
        row = [row for row, (_, text) in enumerate(lines) for _ in text.split("\n")][: int(place[1])][-1]
        return row, f"not valid {kind.upper()}"

    def fails(row: int) -> bool:
        try:
            _parse(lines[: row + 1], kind)
        except Exception as other:
            return repr(other) == repr(error)
        return False

    why = "refers to something that is not defined" if isinstance(error, KeyError) else str(error).rstrip(".")
    return bisect_left(range(len(lines)), True, key=fails), why
