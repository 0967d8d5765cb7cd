"""Each device as it stood at the cursor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from busscope.findings.lanes import MAIN_VARIABLES
from busscope.findings.wording import STATUSES
from busscope.tui.store.signals import Value
from busscope.tui.store.states import Span
from busscope.tui.text import BRIGHT, DIM, Line, mark, readings, state_colour, styled, wrapped
from busscope.tui.views import describe
from busscope.tui.views.base import Column, Sheet, View
from busscope.words import SECOND, counted

_RECENT = 3 * SECOND // 2


class DevicesView(View):
    title, table, nothing = "Devices", "nodes", "No devices."
    hints = (("← →", "time"), ("[ ]", "value"), ("v", "plot it"))

    def count(self) -> int:
        return len(self.model.selection.lanes)

    def index(self) -> int:
        lanes = self.model.selection.lanes
        return lanes.index(self.model.lane) if self.model.lane in lanes else 0

    def choose(self, index: int) -> None:
        self.model.lane = self.model.selection.lanes[index]

    def _states(self, lane: int) -> list[tuple[str, Span]]:
        tracks, at = self.model.snapshot.tracks.get(lane, ()), np.array([self.model.cursor.at])
        return [(track.variable, span) for track in tracks if (span := track.at(at)[0])]

    def _values(self, lane: int, **limits: int) -> list[Value]:
        """By message, with what the device keeps sending before what it said once."""
        values = self.model.latest(lane, **limits)
        recent = max((value.at for value in values), default=0) - _RECENT
        fresh = {value.series.message for value in values if value.at >= recent}
        return sorted(values, key=lambda value: (value.series.message not in fresh, value.series.message))

    def _doubt(self, lane: int) -> Line:
        """Why a device that shows no findings is not known to be well."""
        for device in self.model.summary["devices"] if self.model.summary else ():
            if (device["channel"], device["protocol"], device["node"]) == self.model.snapshot.lanes[lane]:
                status = "unheard" if device["heard"] is False else device["status"]
                return [styled(STATUSES[status], DIM)] if status in ("unheard", "unjudged") else []
        return []

    def columns(self) -> Sequence[Column]:
        return (
            *(Column("Device", 26), Column("Channel", 10, 2), Column("Protocol", need=4)),
            *(Column("Node", need=3, right=True), Column("Frames", need=1, right=True), Column("State", 24)),
            Column("Latest values", 999, 0),
        )

    def cells(self, index: int, width: int) -> Sequence[Line]:
        model = self.model
        lane = model.selection.lanes[index]
        (channel, protocol, node), row = model.snapshot.lanes[lane], model.snapshot.nodes.get(lane)
        return (
            [mark(model.selection.worst[lane] or -1), styled(" "), *describe.device(model, lane)],
            describe.channel(model, channel),
            [styled(protocol, DIM)],
            [styled(node, DIM)],
            [styled(f"{row.frames:,}", DIM)] if row else [],
            self._doubt(lane) or [part for each in self._states(lane)[:1] for part in _headline(*each)],
            readings(self._values(lane, depth=2, enough=8), width // 2),
        )

    def describe(self, sheet: Sheet) -> None:
        model = self.model
        lane = model.selection.lanes[self.index()]
        name = styled(model.snapshot.name(lane), BRIGHT, bold=True)
        sheet.lines.append([name, styled(f"  at {model.time(model.cursor.at)}", DIM)])
        sheet.pinned = 1
        findings = model.snapshot.findings
        index, at = findings.index, model.cursor.at
        for n in np.flatnonzero((index["lane"] == lane) & (index["at"] <= at) & (index["end"] > at))[-5:].tolist():
            sheet.lines += wrapped(
                findings[n].summary, sheet.width, lead=[mark(int(index["severity"][n])), styled(" ")]
            )
        states = self._states(lane)
        indent = min(max((len(variable) for variable, _ in states), default=0), 22) + 2

        def add_states(some: Sequence[tuple[str, Span]]) -> None:
            for variable, span in some:
                text = f"{_spelled(span)} since {model.time(span.start)}"
                sheet.fact(variable, text, state_colour(variable, span.state), indent)

        add_states(states[:3])
        if values := self._values(lane):
            sheet.lines.append([])
            describe.add_values(sheet, model, values, None, None)
        if states[3:]:
            sheet.heading("Further states")
            add_states(states[3:])
        if row := model.snapshot.nodes.get(lane):
            sheet.heading("In the whole recording")
            sheet.fact("traffic", counted(row.frames, "frame"))
            describe.add_details(sheet, row.details)


def _headline(variable: str, span: Span) -> Line:
    """A state such as "off" says nothing without its variable."""
    state = styled(_spelled(span), state_colour(variable, span.state))
    return [state] if variable in MAIN_VARIABLES else [state, styled(f" {variable}", DIM)]


def _spelled(span: Span) -> str:
    return f"({span.state})" if span.inferred else span.state
