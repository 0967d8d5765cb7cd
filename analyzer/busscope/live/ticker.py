"""Prints findings as they happen, for `live --no-tui`."""

from __future__ import annotations

from rich.text import Text

from busscope.engine.results import EventRow
from busscope.live.session import Session
from busscope.output.report import STYLES, Terminal
from busscope.output.summary import iso
from busscope.words import printable


class Ticker:
    """A line when a finding begins, and one when it clears or is taken back. A gap with a known cause gets none."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._console = Terminal(highlight=False, soft_wrap=True)
        self._newest = -1
        self._open: dict[int, EventRow] = {}

    def show(self, released: list[EventRow]) -> None:
        """Call it after each part, with the part's events."""
        rows = {row.event: row for row in (*released, *self._session.engine.results.pending_events())}
        for number, old in list(self._open.items()):
            row = rows.get(number)
            if row is None or row.end is not None:
                del self._open[number]
                self._line(row or old, "cleared" if row else "revoked", (row or old).end or old.time)
        fresh = sorted(row for row in rows.values() if row.event > self._newest)
        self._newest = fresh[-1].event if fresh else self._newest
        for row in self._session.kept("events", [row for row in fresh if row.kind != "cycle_gap" or row.cause is None]):
            self._line(row, row.severity, row.time)
            if row.end is None:
                self._open[row.event] = row

    def _line(self, row: EventRow, word: str, time: int) -> None:
        stamp = str(iso(time))[:23].replace("T", " ")
        rest = printable("  ".join(filter(None, (row.channel, row.kind, row.summary))))
        self._console.print(Text.assemble((stamp, "dim"), "  ", (f"{word:<7}", STYLES.get(word, "green")), "  ", rest))
