"""Prints findings as they happen, for `live --no-tui`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from rich.text import Text

from busscope.dissect.records import Severity
from busscope.engine.judging.incidents import LATE
from busscope.engine.results import EventRow
from busscope.findings.incidents import RECORDING, is_reported, likeness, repeat_of, set_aside
from busscope.live.session import Session
from busscope.output.report import STYLES, Terminal
from busscope.output.summary import iso
from busscope.words import SECOND, duration, printable

HOLD = 3 * SECOND
"""How long a finding must stand before it is printed. Most that are withdrawn or explained are so by then."""
_SPELL = 30 * SECOND
_LINES = 3
"""Per spell and type of finding. The rest are counted."""


@dataclass(slots=True)
class _Spell:
    began: int
    last: EventRow
    count: int = 0


class Ticker:
    """A line when a finding has stood for a while, and one when it clears or is taken back after all.

    What is set aside or merely follows from another gets no line.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._console = Terminal(highlight=False, soft_wrap=True)
        self._since: dict[tuple[int, Severity], int] = {}
        self._done: set[tuple[int, Severity]] = set()
        self._printed: dict[int, EventRow] = {}
        self._spells: dict[Hashable, _Spell] = {}

    def show(self, released: list[EventRow]) -> None:
        """Call it after each part, with the part's events."""
        engine = self._session.engine
        now, final = engine.whole.clock.latest or 0, {row.event for row in released}
        rows = {row.event: row for row in (*released, *engine.results.pending_events())}
        for number, row in rows.items():  # a repeat is set aside to count the problem once, but it is news here
            if row.severity == "info" and (first := repeat_of(row)) in rows:
                rows[number] = row._replace(severity=rows[first].severity, details=rows[first].details)
        self._follow_up(rows)
        self._done = {key for key in self._done if key[0] in rows}
        waiting = {key: row for row in rows.values() if (key := (row.event, row.severity)) not in self._done}
        self._since = {key: self._since.get(key, now) for key, row in waiting.items() if _is_news(row)}
        due = [
            row
            for key, since in self._since.items()
            if _is_plain(row := waiting[key]) or row.event in final or now - since >= HOLD
        ]
        self._done |= {(row.event, row.severity) for row in due}
        self._end_spells(now - _SPELL)
        for row in self._session.kept("events", sorted(due, key=lambda row: (row.time, row.event))):
            self._announce(row, now)
        self._printed = {number: row for number, row in self._printed.items() if number not in final}

    def _follow_up(self, rows: dict[int, EventRow]) -> None:
        for number, old in list(self._printed.items()):
            row = rows.get(number)
            if row is None or row.severity == "info":
                del self._printed[number]
                reason = row and set_aside(row)
                self._line(row or old, "revoked", old.time, f"set aside: {reason}" if reason else "")
                continue
            self._printed[number] = row
            if row.severity != old.severity:
                self._done.add((number, row.severity))
                self._line(row, row.severity, row.time, f"revised from {old.severity}")
            if old.end is None and row.end is not None:
                self._line(row, "cleared", row.end)

    def _announce(self, row: EventRow, now: int) -> None:
        sort = likeness(row) if is_reported(row) else (row.code, row.severity)
        spell = self._spells.setdefault(sort, _Spell(now, row))
        spell.count, spell.last = spell.count + 1, row
        if spell.count <= _LINES + 1:
            remarks = ["the recording, not the machine"] if row.kind in RECORDING else []
            remarks += ["still so"] * (row.kind in LATE and row.end is None)
            remarks += [f"more like it are only counted for up to {duration(_SPELL)}"] * (spell.count > _LINES)
            self._line(row, row.severity, row.time, "; ".join(remarks))
            if row.severity != "info" and spell.count <= _LINES:
                self._printed[row.event] = row

    def _end_spells(self, before: int) -> None:
        for sort, spell in list(self._spells.items()):
            if spell.began <= before:
                del self._spells[sort]
                if (more := spell.count - _LINES - 1) > 0:
                    self._line(spell.last, spell.last.severity, spell.last.time, f"the last of {more:,} more")

    def _line(self, row: EventRow, word: str, time: int, remark: str = "") -> None:
        stamp = str(iso(time))[:23].replace("T", " ")
        rest = printable("  ".join(filter(None, (row.channel, row.kind, row.summary))))
        tail = printable(f"  [{remark}]" if remark else ""), "dim"
        self._console.print(
            Text.assemble((stamp, "dim"), "  ", (f"{word:<7}", STYLES.get(word, "green")), "  ", rest, tail)
        )


def _is_plain(row: EventRow) -> bool:
    """Whether there is no call to wait: it is no alarm, or none that later frames could take back."""
    return is_reported(row) or row.kind in RECORDING or (row.severity == "info" and row.kind not in LATE)


def _is_news(row: EventRow) -> bool:
    if row.severity == "info":
        return row.cause is None and not set_aside(row)
    return not (row.kind in LATE and row.cause is not None and row.incident != row.event)
