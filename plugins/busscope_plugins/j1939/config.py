"""What the user says about the network: project-file keys, and layouts that other plugins offer."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Protocol

from busscope.dissect import MS, Evidence, Layout, Section, Setup
from busscope_plugins.j1939 import charging
from busscope_plugins.j1939.messages import GLOBAL, LAYOUTS, NETWORK, NULL, USUAL_PRIORITY, Id, join_id, message_name

OPTIONS = {
    "answer_timeout_ms": "How long a request may wait for its answer (default 1250)",
    "names.ADDRESS": "Your name for the device at an address, as in 0x80 = 'Boom controller'",
    "spns.SPN": "Your name for a suspect parameter in fault codes, as in 520200 = 'boom angle sensor'",
}


class Described(Protocol):
    """What an offer under `j1939.layouts` answers."""

    @property
    def layout(self) -> Layout: ...
    @property
    def period(self) -> int | None: ...
    @property
    def j1939(self) -> bool: ...


class Guest(Protocol):
    """An offer under `j1939.guests`: a protocol that shares J1939's address claims, requests and transport."""

    protocol: str

    def addresses(self, evidence: Evidence) -> Collection[int]: ...
    def title(self, pgn: int) -> str: ...


class Config:
    def __init__(self, setup: Setup) -> None:
        self.answer_timeout = setup.section.integer("answer_timeout_ms", 1250, low=1, high=3_600_000) * MS
        self.names = _numbered(setup.section.table("names"), "an address", NULL - 1)
        self.spns = _numbered(setup.section.table("spns"), "an SPN", 2**19 - 1)
        self.note = setup.note
        self.offers = setup.offers("j1939.layouts")
        self.guests: Sequence[Guest] = setup.offers("j1939.guests")
        setup.offer("j1939.names", self.names)

    def described(self, channel: str, parts: Id) -> Described | None:
        for offer in self.offers:
            found: Described | None = offer(channel, join_id(parts))
            if found is not None:
                return found
        return None

    def layout(self, channel: str, parts: Id) -> Layout | None:
        """An offered layout, else the built-in one. Those that run the network are always the built-in ones."""
        described = None if parts.pgn in NETWORK else self.described(channel, parts)
        return described.layout if described else charging.layout(parts) or LAYOUTS.get(parts.pgn)

    def title(self, channel: str, pgn: int, source: int) -> str:
        """How a sentence calls a parameter group: `EEC1 (PGN 61444)`."""
        layout = self.layout(channel, Id(USUAL_PRIORITY, pgn, charging.PARTNERS.get(source, GLOBAL), source))
        name = layout.name if layout else message_name(pgn)
        return name if name.startswith("PGN ") else f"{name} (PGN {pgn})"


def _numbered(section: Section, what: str, high: int) -> dict[int, str]:
    names = {}
    for key in section.names():
        try:
            number = int(key, 16 if key.lower().startswith("0x") else 10)
        except ValueError:
            number = -1
        if not 0 <= number <= high:
            section.fail(key, f"must be {what} from 0 to {high}, in decimal or as 0x...")
        names[number] = section.text(key, "")
    return names
