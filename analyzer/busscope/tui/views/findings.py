"""Incidents as the report folds them, or every finding in time order."""

from __future__ import annotations

from collections.abc import Sequence

from busscope.dissect.records import SEVERITIES
from busscope.engine.results import EventRow
from busscope.findings.incidents import RECORDING
from busscope.findings.wording import Entry, outline
from busscope.tui.store.findings import Findings
from busscope.tui.store.frames import FrameRow
from busscope.tui.text import BRIGHT, DIM, SEVERITY_COLOURS, TEXT, Line, mark, styled, wrapped
from busscope.tui.views import describe
from busscope.tui.views.base import Column, Sheet, View
from busscope.words import duration, times

_EFFECTS_SHOWN = 8
_ROLES = {"": "", "effect": "↳ "}


class FindingsView(View):
    title, table, nothing = "Findings", "events", "No findings."
    wraps = True
    hints = (("enter", "its frames"), ("c", "cause"), ("n p", "next, previous"), ("f", "fold or unfold"))

    folded = True
    _chosen = 0
    _made_for: Findings | None = None
    _entries: list[Entry]
    _row_of: dict[int, int]
    """For each finding, its own row or that of the incident that it is folded into."""

    def _outline(self) -> list[Entry]:
        if (findings := self.model.selection.findings) is not self._made_for:
            self._made_for, self._entries, self._row_of = findings, [], {}
            for incident in findings.story:
                self._row_of |= dict.fromkeys((row.event for row in incident.findings()), len(self._entries))
                self._entries += outline(incident, self.model.snapshot.axis.spell, 3 * (incident.severity != "info"))
            self._row_of |= {entry.finding.event: n for n, entry in reversed(list(enumerate(self._entries)))}
        return self._entries

    def _entry(self, index: int) -> tuple[int, Entry]:
        """A row, and where its finding stands in time order."""
        findings = self.model.selection.findings
        if self.folded:
            entry = self._outline()[index]
            return findings.position(entry.finding.event) or 0, entry
        row = findings[index]
        return index, Entry("" if row.cause is None else "effect", row, times=row.count)

    def _position(self) -> int:
        findings, cursor = self.model.selection.findings, self.model.cursor
        position = findings.position(cursor.event)
        return max(findings.until(cursor.at) - 1, 0) if position is None else position

    def count(self) -> int:
        return len(self._outline() if self.folded else self.model.selection.findings)

    def index(self) -> int:
        if not self.folded:
            return self._position()
        entries, event = self._outline(), self.chosen().event  # one cause may stand under several incidents
        stays = self._chosen < len(entries) and entries[self._chosen].finding.event == event
        if event not in self._row_of:  # one of very many
            event = self.model.selection.findings.first_like(self._position()).event
        return self._chosen if stays else self._row_of.get(event, 0)

    def choose(self, index: int) -> None:
        self._chosen = index
        self.model.move_to_finding(self.model.selection.findings.index[self._entry(index)[0]])

    def chosen(self) -> EventRow:
        return self.model.selection.findings[self._position()]

    def columns(self) -> Sequence[Column]:
        return (
            *(Column("Time", right=True), Column("Kind", 22), Column("Channel", 10, 1)),
            *(Column("Device", 18, 2), Column("What happened", 999)),
        )

    def cells(self, index: int, width: int) -> Sequence[Line]:
        model, (position, (role, row, remark, count)) = self.model, self._entry(index)
        record, severity = model.selection.findings.index[position], SEVERITIES.index(row.severity)
        remark = "; ".join(filter(None, ("of the recording" * (row.kind in RECORDING), remark)))
        text = f"{row.summary}  [{remark}]" if remark else row.summary
        lead = styled(_ROLES.get(role, f"  {role}: "), DIM), styled(f"×{count:,} " * (count > 1), BRIGHT)
        return (
            [styled(model.time(int(record["at"])), DIM)],
            [mark(severity), styled(f" {row.kind}", SEVERITY_COLOURS[severity] if severity else DIM)],
            describe.channel(model, row.channel),
            describe.device(model, int(record["lane"])),
            [*lead, styled(text, TEXT if severity else DIM)],
        )

    def frame(self) -> FrameRow | None:
        return self.model.selection.frame(self.chosen().frame)

    def describe(self, sheet: Sheet) -> None:
        model, row = self.model, self.chosen()
        everything, severity = model.snapshot.findings, SEVERITIES.index(row.severity)
        record = model.selection.findings.index[self._position()]
        title = styled(f" {row.severity} · {row.kind}", SEVERITY_COLOURS[severity], bold=True)
        sheet.lines.append([mark(severity), title, styled(f"  {model.snapshot.name(int(record['lane']))}", DIM)])
        sheet.lines += wrapped(row.summary, sheet.width, BRIGHT)
        if (entry := self._entry(self.index())[1]).times > 1 and entry.remark and entry.finding is row:
            sheet.lines += wrapped(f"{entry.remark}; f lists each", sheet.width, DIM)

        def link(position: int, lead: str) -> None:
            other = everything.index[position]
            start = [styled(lead, DIM), mark(int(other["severity"])), styled(f" {model.time(int(other['at']))}  ", DIM)]
            sheet.lines.extend(wrapped(everything[position].summary, sheet.width, lead=start))

        if causes := everything.causes(row):
            sheet.heading("Caused by")
            for depth, position in enumerate(causes):
                link(position, f"{' ' * min(depth, 4)}└ ")
        if effects := everything.effects(row):
            sheet.heading("Led to")
            for position in effects[:_EFFECTS_SHOWN]:
                link(position, "→ ")
            if len(effects) > _EFFECTS_SHOWN:
                sheet.lines.append([styled(f"and {len(effects) - _EFFECTS_SHOWN:,} more", DIM)])
        sheet.lines.append([])
        describe.add_moment(sheet, model, int(record["at"]), row.time)
        if row.end is None:
            sheet.fact("lasted", "not cleared")
        elif row.end > row.time:
            sheet.fact("lasted", duration(row.end - row.time))
        sheet.fact("seen", times(row.count) if row.count > 1 else None)
        node = None if row.node is None else f"node {row.node}"
        sheet.fact("where", describe.where(describe.bus(row.channel), row.protocol, node))
        if frame := self.frame():
            sheet.fact("frame", f"{describe.ident(frame).text}  {describe.payload(frame).text}  {frame.message or ''}")
        describe.add_details(sheet, row.details)
