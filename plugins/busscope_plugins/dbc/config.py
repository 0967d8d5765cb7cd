"""Which databases apply to which channel, and which of their messages describes an id."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path

from busscope.dissect import Setup, hex_id
from busscope_plugins.dbc.loading import load
from busscope_plugins.dbc.messages import Message


def _pgn(can_id: int) -> int:
    pgn = can_id >> 8 & 0x3FFFF
    return pgn if pgn & 0xFF00 >= 0xF000 else pgn & 0x3FF00


_LOOSER: tuple[Callable[[int], object], ...] = (
    lambda can_id: can_id & 0x3FFFFFF,
    lambda can_id: (_pgn(can_id), can_id & 0xFF),
    _pgn,
)
"""How a J1939 id matches, failing the exact one: at any priority, then to any destination, then from any source."""


class _Index:
    """The messages of some databases. The first database to describe an id keeps it."""

    def __init__(self, messages: list[Message]) -> None:
        self.exact = {(message.id, message.extended): message for message in reversed(messages)}
        # Address 254 is how a database says "any source", so it goes before a message of some other source.
        j1939 = sorted((m for m in messages if m.j1939), key=lambda message: message.id & 0xFF != 0xFE)
        self.looser = [{key(message.id): message for message in reversed(j1939)} for key in _LOOSER]

    def find(self, can_id: int, extended: bool) -> Message | None:
        found = self.exact.get((can_id, extended))
        for key, messages in zip(_LOOSER, self.looser, strict=True) if extended else ():
            found = found or messages.get(key(can_id))
        return found


def _nearest(messages: list[Message], heard: set[tuple[int, bool]]) -> str:
    """The likeliest slip: another source address, the other width of id, or else the closest number."""
    by_pgn = {_pgn(can_id): (can_id, True) for can_id, extended in sorted(heard) if extended}
    for message in messages:
        if message.extended and (ident := by_pgn.get(_pgn(message.id))):
            why = ", and would match by PGN: set its ProtocolType to J1939"
            break
    else:
        ordered, why = sorted(heard), ""
        places = ((m, bisect_left(ordered, (m.id, False))) for m in messages)
        pairs = ((m, ident) for m, at in places for ident in ordered[max(at - 1, 0) : at + 1])
        message, ident = min(pairs, key=lambda pair: abs(pair[0].id - pair[1][0]))
    return f"nearest is {message.name} ({hex_id(message.id, message.extended)}) to the log's {hex_id(*ident)}{why}"


class Databases:
    """False if the user gave none."""

    def __init__(self, setup: Setup) -> None:
        bound = {name: paths for name, section in setup.channels.items() if (paths := section.paths("dbc"))}
        self._loaded: dict[Path, list[Message]] = {}
        for path in (*(path for paths in bound.values() for path in paths), *setup.dbc):
            if path not in self._loaded:
                self._loaded[path] = load(path, setup.note)
        self._heard: set[tuple[int, bool]] = set()
        self._note = setup.note
        self._common = self._index(*setup.dbc)
        self._bound = {name: self._index(*paths, *setup.dbc) for name, paths in bound.items()}

    def __bool__(self) -> bool:
        return bool(self._loaded)

    def _index(self, *paths: Path) -> _Index:
        return _Index([message for path in paths for message in self._loaded[path]])

    def find(self, channel: str, can_id: int, extended: bool) -> Message | None:
        return self._bound.get(channel, self._common).find(can_id, extended)

    def heard(self, can_id: int, extended: bool) -> None:
        self._heard.add((can_id, extended))

    def note_unused(self) -> None:
        for path, messages in self._loaded.items():
            index = self._index(path)
            if messages and self._heard and not any(index.find(*ident) for ident in self._heard):
                self._note(f"{path.name} describes no id of this recording; {_nearest(messages, self._heard)}")

    def ids_by_name(self) -> dict[str, tuple[int, bool]]:
        messages = [message for messages in self._loaded.values() for message in messages]
        return {message.name: (message.id, message.extended) for message in reversed(messages)}
