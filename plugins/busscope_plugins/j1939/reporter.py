"""What the parts of a channel's tracker share: whose device an address is, and the words for devices and groups."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any

from busscope.dissect import Context, Frame, Tracker
from busscope_plugins.j1939.config import Config, Guest
from busscope_plugins.j1939.findings import MALFORMED
from busscope_plugins.j1939.messages import NULL, PAGE, SOURCE, node_of
from busscope_plugins.j1939.naming import Names


class Reporter(Tracker):
    """Findings and transactions of a guest protocol's device go under that protocol."""

    def __init__(self, context: Context, config: Config, names: Names) -> None:
        super().__init__(context)
        self.config, self.names = config, names
        self.guests: dict[int | None, Guest | None] = {}
        """The protocol of each address that has been heard; None for J1939."""
        self._title = lru_cache(1024)(partial(config.title, self.channel))

    def protocol_of(self, node: int | None, peer: int | None = None) -> str | None:
        """None for J1939. An address that was never heard is taken to be like its `peer`."""
        guest = self.guests[node] if node in self.guests else self.guests.get(peer)
        return guest.protocol if guest else None

    def about(self, address: int | None, peer: int | None = None) -> dict[str, Any]:
        """The `node` and `protocol` of a finding."""
        return {"node": None if address is None else node_of(address), "protocol": self.protocol_of(address, peer)}

    def node_name(self, node: int, *, protocol: str | None = None) -> str:
        if (guest := self.guests.get(node)) and node < NULL:
            return super().node_name(node, protocol=guest.protocol)
        return self.names.call(node, self.channel)

    def title(self, pgn: int, source: int) -> str:
        """How a sentence calls a parameter group."""
        guest = self.guests.get(source, next(filter(None, self.guests.values()), None)) if pgn >= PAGE else None
        return guest.title(pgn) if guest else self._title(pgn, source)

    def malformed(self, frame: Frame, what: str, count: int = 1) -> None:
        source = SOURCE.of(frame.id)
        sender = self.node_name(source)
        MALFORMED.instant(self, **self.about(source), frame=frame, count=count, fold=what, sender=sender, what=what)
