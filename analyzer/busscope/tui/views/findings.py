"""Findings in time order, with their cause chains."""

from __future__ import annotations

from collections.abc import Sequence

from busscope.dissect.records import SEVERITIES
from busscope.engine.results import EventRow
from busscope.tui.store.frames import FrameRow
from busscope.tui.text import BRIGHT, DIM, SEVERITY_COLOURS, TEXT, Line, mark, styled, wrapped
from busscope.tui.views import describe
from busscope.tui.views.base import Column, Sheet, View
from busscope.words import duration, times

_EFFECTS_SHOWN = 8


class FindingsView(View):
    title, table, nothing = "Findings", "events", "No findings."
    wraps = True
    hints = (("enter", "its frames"), ("c", "cause"), ("n p", "next, previous"))

    def count(self) -> int:
        return len(self.model.selection.findings)

    def index(self) -> int:
        findings, cursor = self.model.selection.findings, self.model.cursor
        position = findings.position(cursor.event)
        return max(findings.until(cursor.at) - 1, 0) if position is None else position

    def choose(self, index: int) -> None:
        self.model.move_to_finding(self.model.selection.findings.index[index])

    def chosen(self) -> EventRow:
        return self.model.selection.findings[self.index()]

    def columns(self) -> Sequence[Column]:
        return (
            *(Column("Time", right=True), Column("Kind", 22), Column("Channel", 10, 1)),
            *(Column("Device", 18, 2), Column("What happened", 999)),
        )

    def cells(self, index: int, width: int) -> Sequence[Line]:
        model = self.model
        record, row = model.selection.findings.index[index], model.selection.findings[index]
        severity = int(record["severity"])
        summary = [styled("↳ " if row.cause is not None else "", DIM), styled(row.summary, TEXT if severity else DIM)]
        return (
            [styled(model.time(int(record["at"])), DIM)],
            [mark(severity), styled(f" {row.kind}", SEVERITY_COLOURS[severity] if severity else DIM)],
            describe.channel(model, row.channel),
            describe.device(model, int(record["lane"])),
            [styled(f"×{row.count:,} " if row.count > 1 else "", BRIGHT), *summary],
        )

    def frame(self) -> FrameRow | None:
        return self.model.selection.frame(self.chosen().frame)

    def describe(self, sheet: Sheet) -> None:
        model, row = self.model, self.chosen()
        everything, severity = model.snapshot.findings, SEVERITIES.index(row.severity)
        record = model.selection.findings.index[self.index()]
        title = styled(f" {row.severity} · {row.kind}", SEVERITY_COLOURS[severity], bold=True)
        sheet.lines.append([mark(severity), title, styled(f"  {model.snapshot.name(int(record['lane']))}", DIM)])
        sheet.lines += wrapped(row.summary, sheet.width, BRIGHT)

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
