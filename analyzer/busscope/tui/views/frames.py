"""Every frame, decoded."""

from __future__ import annotations

from collections.abc import Sequence

from busscope.tui.store.frames import FrameRow
from busscope.tui.store.signals import values_of
from busscope.tui.text import DIM, Line, mark, readings, styled
from busscope.tui.views import describe
from busscope.tui.views.base import Column, Sheet, View


class FramesView(View):
    title, table, nothing = "Frames", "frames", "No frames."
    hints = (("a", "answer"), ("[ ]", "field"), ("v", "plot it"), ("n p", "finding"))

    def count(self) -> int:
        return len(self.model.selection.frames)

    def index(self) -> int:
        return max(self.model.selection.frames.before(*self.model.cut()) - 1, 0)

    def choose(self, index: int) -> None:
        self.model.move_to_frame(self._read(index))

    def _read(self, index: int) -> FrameRow:
        block, row = self.model.selection.frames.locate(index)
        return block.read(row)

    def columns(self) -> Sequence[Column]:
        return (
            *(Column(""), Column("Frame", need=1, right=True), Column("Time", right=True), Column("Channel", 10, 3)),
            *(Column("Id", right=True), Column("Data", 23), Column("Device", 16, 2), Column("Message", 32)),
            Column("Values", 999, 2),
        )

    def cells(self, index: int, width: int) -> Sequence[Line]:
        model, frame = self.model, self._read(index)
        return (
            [mark(model.snapshot.findings.severity_of(frame.frame))],
            [styled(frame.frame, DIM)],
            [styled(model.time(frame.at, 6, ""), DIM)] if model.snapshot.axis.timed else [],
            describe.channel(model, frame.channel),
            [describe.ident(frame)],
            [describe.payload(frame)],
            describe.device(model, frame.lane) if frame.protocol else [],
            [styled(frame.message)],
            readings(values_of(frame), width // 2),
        )

    def frame(self) -> FrameRow:
        return self._read(self.index())

    def describe(self, sheet: Sheet) -> None:
        describe.add_frame(sheet, self.model, frame := self.frame())
        findings = self.model.snapshot.findings
        for position in findings.of_frame(frame.frame)[:5]:
            sheet.fact("finding", findings[position].summary)
