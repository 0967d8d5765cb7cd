"""Loads KCD and ARXML through cantools, leaving out a message that it cannot take instead of the whole file."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from busscope.dissect import Description

if TYPE_CHECKING:
    from cantools.database.can import Message

_STRAY_AMPERSAND = re.compile(r"&(?!#?\w+;)")
_TAKEN_AS_EXTENDED = "an id of more than 11 bits was taken as extended"
_UNUSED_STEPS = ("_load_buses", "_load_nodes", "_load_senders_and_receivers", "_load_system", "_load_e2e_properties")


def _tree(file: Description) -> ElementTree.Element:
    text = file.text.lstrip()
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(text)
    for stray in _STRAY_AMPERSAND.finditer(file.text):
        file.flaw(f"line {file.text.count(chr(10), 0, stray.start()) + 1}", "a bare & was taken as text")
    return ElementTree.fromstring(_STRAY_AMPERSAND.sub("&amp;", text))


def _why(error: Exception) -> str:
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")[:200]


def load_kcd(file: Description) -> list[Message]:
    from cantools.database.can.formats import kcd

    root, messages = _tree(file), []
    nodes = [node.attrib for node in root.iterfind("{*}Node")]
    for element in root.iterfind("{*}Bus/{*}Message"):
        place = f"message {element.get('name')}"
        try:
            if int(element.attrib["id"], 0) > 0x7FF and element.get("format") != "extended":
                file.flaw(place, _TAKEN_AS_EXTENDED)
                element.set("format", "extended")
            messages.append(kcd._load_message_element(element, None, nodes, False, None))  # type: ignore[no-untyped-call]
        except Exception as error:
            file.flaw(place, f"left out: {_why(error)}")
    return messages


def load_arxml(file: Description) -> list[Message]:
    from cantools.database.can.formats import arxml

    root = _tree(file)
    _rename_twins(file, root, set(), "")
    for frame in root.iterfind(".//{*}CAN-FRAME-TRIGGERING"):
        can_id, mode = frame.findtext("{*}IDENTIFIER", "").strip(), frame.find("{*}CAN-ADDRESSING-MODE")
        if can_id.isdecimal() and int(can_id) > 0x7FF and (mode is None or mode.text != "EXTENDED"):
            file.flaw(f"frame {frame.findtext('{*}SHORT-NAME')}", _TAKEN_AS_EXTENDED)
            if mode is None:
                mode = ElementTree.SubElement(frame, frame.tag.replace("FRAME-TRIGGERING", "ADDRESSING-MODE"))
            mode.text = "EXTENDED"
    ecu_extract = arxml.is_ecu_extract(root)
    loader: Any = (arxml.EcuExtractLoader if ecu_extract else arxml.SystemLoader)(root, False, None)  # type: ignore[attr-defined]

    def tolerate(step: str, what: str | None) -> None:
        strict = getattr(loader, step)

        def lenient(*arguments: Any) -> Any:
            try:
                return strict(*arguments)
            except Exception as error:
                if what:
                    file.flaw(f"{what} {arguments[-1].findtext('{*}SHORT-NAME')}", f"left out: {_why(error)}")
                return None

        setattr(loader, step, lenient)

    if not ecu_extract:
        tolerate("_load_message", "frame")
        tolerate("_load_signal", "signal")
        for step in _UNUSED_STEPS:
            tolerate(step, None)
        every = loader._load_messages
        loader._load_messages = lambda packages: list(filter(None, every(packages)))
    return list(loader.load().messages)


def _rename_twins(file: Description, element: ElementTree.Element, paths: set[str], path: str) -> None:
    if len(element) and (name := element.find("{*}SHORT-NAME")) is not None:
        if f"{path}/{name.text}" in paths:
            file.flaw(f"{path}/{name.text}", "the name is used twice, and references go to the first")
            name.text = f"{name.text}_{len(paths)}"
        paths.add(path := f"{path}/{name.text}")
    for child in element:
        _rename_twins(file, child, paths, path)
