"""Reads each message's parameters, and passes on those that are more than numbers."""

from __future__ import annotations

from busscope.dissect import ChosenLayouts, Context, Event, Frame, Frames, Layout, Notice, Payload, Tracker
from busscope_plugins.j1587 import findings, messages
from busscope_plugins.j1587 import parameters as pids
from busscope_plugins.j1587.diagnostics import Diagnostics
from busscope_plugins.j1587.framing import data_length
from busscope_plugins.j1587.line import Line
from busscope_plugins.j1587.parameters import IDENTITY, SERVICES, TEXTS, pid_name
from busscope_plugins.j1587.requests import Requests
from busscope_plugins.j1587.transport import Connections, Sections

_SHORTEST = {
    pids.REQUEST: 1,
    pids.DIRECTED_REQUEST: 2,
    pids.MULTISECTION: 2,
    pids.DIAGNOSTIC_REQUEST: 3,
    pids.DIAGNOSTIC_ANSWER: 2,
    pids.CONNECTION: 2,
    pids.SEGMENT: 2,
}
_LINK = (pids.MULTISECTION, pids.CONNECTION, pids.SEGMENT)
"""These carry other parameters, and cannot themselves be carried."""


class J1587Tracker(Tracker):
    def __init__(self, context: Context, answer_timeout: int, transfer_timeout: int) -> None:
        super().__init__(context)
        self._line = Line(self)
        self._shapes = messages.Shapes()
        self._diagnostics = Diagnostics(self)
        self._requests = Requests(self, answer_timeout, transfer_timeout)
        self._sections = Sections(self, transfer_timeout)
        self._connections = Connections(self, transfer_timeout, self._transferred)
        self._layouts = ChosenLayouts(self)
        self._publishing = False
        self.subscribe("loss", self._loss)

    def scan(self, frames: Frames) -> None:
        self._publishing = self.subscribed("j1587.parameter")
        self._line.scan(frames)
        self.each(frames, self._frame)

    def settle(self, frames: Frames) -> None:
        self._layouts.settle(frames)

    def notice(self, notice: Notice) -> None:
        self._line.junk.notice(notice)

    def finish(self) -> None:
        self._line.junk.finish()
        self._diagnostics.finish()

    def _loss(self, event: Event) -> None:
        for waiting in (self._requests, self._sections, self._connections):
            waiting.lost()

    def _frame(self, frame: Frame) -> None:
        body = self._line.read(frame)
        if body is None:
            self._layouts.add(frame, messages.DAMAGED, None)
            return
        mid = body[0]
        if mid < messages.FIRST_MID:
            self._layouts.add(frame, messages.FOREIGN, mid)
            return
        slots, cut = messages.split(body)
        layout, special, kept = self._shapes.of(slots)
        if kept:
            self._layouts.add(frame, layout, mid)
        else:
            self.label(frame, layout.name, node=mid)
            self.decode_payload(frame, layout, body, node=mid)
        if cut is not None:
            self._malformed(frame, mid, f"a message that ends inside {pid_name(cut)}")
        wanted = self._requests.wanted
        if layout.fields and not (wanted and slots[0][0] in wanted):
            self._line.broadcast(frame, mid)
        for pid, start, stop in slots if wanted or self._publishing else special:
            self._parameter(frame, mid, pid, body[start:stop])

    def _parameter(self, frame: Frame, mid: int, pid: int, data: bytes) -> None:
        """Everything about a parameter but its numbers."""
        if pid in self._requests.wanted:
            self._requests.answered(frame, mid, pid, data)
        if self._publishing:
            self.publish("j1587.parameter", Payload(frame, mid, pid, data))
        if pid in SERVICES:
            self._service(frame, mid, pid, data)
        elif pid == pids.LAMPS:
            self._diagnostics.lamps(mid, data)
        elif pid in TEXTS or pid in IDENTITY:
            self._text(frame, mid, pid, data)
        elif messages.is_special(pid):
            self.signal(frame, "parameters", f"pid_{pid}", None, node=mid, label=data.hex().upper())

    def _service(self, frame: Frame, mid: int, pid: int, data: bytes) -> None:
        page, service = pid & ~0xFF, pid & 0xFF
        if len(data) < _SHORTEST.get(service, 0):
            self._malformed(frame, mid, f"{pid_name(pid)} with too little data")
        elif service in (pids.REQUEST, pids.DIRECTED_REQUEST):
            self._requests.asked(frame, mid, page + data[0], data[1] if service == pids.DIRECTED_REQUEST else None)
        elif service == pids.MULTISECTION:
            carried = page + data[0]
            if (whole := self._sections.add(frame, mid, carried, data[1:])) is None:
                self._requests.answering(frame, mid, carried)
            else:
                self._reassembled(frame, mid, carried, whole)
        elif service == pids.DIAGNOSTICS:
            self._diagnostics.listed(frame, mid, data)
        elif service == pids.DIAGNOSTIC_REQUEST:
            self._requests.asked_about_code(frame, mid, data)
        elif service == pids.DIAGNOSTIC_ANSWER:
            self._requests.told_about_code(frame, mid, data)
        elif service == pids.CONNECTION:
            self._connections.manage(frame, mid, data)
        elif service == pids.SEGMENT:
            self._connections.segment(frame, mid, data)

    def _transferred(self, frame: Frame, mid: int, payload: bytes) -> None:
        """A connection carries a message without its MID, or data of the maker's own that does not split evenly."""
        slots, cut = messages.split(payload, 0)
        for pid, start, stop in slots if cut is None else ():
            self._reassembled(frame, mid, pid, payload[start:stop])

    def _reassembled(self, frame: Frame, mid: int, pid: int, data: bytes) -> None:
        if pid & 0xFF in _LINK or data_length(pid) not in (None, len(data)):
            return
        self.decode_payload(frame, Layout("parameters", messages.fields_of(pid, 0, len(data))), data, node=mid)
        self._parameter(frame, mid, pid, data)

    def _text(self, frame: Frame, mid: int, pid: int, data: bytes) -> None:
        about = mid
        if pid == pids.COMPONENT and data and data[0] >= messages.FIRST_MID:  # it starts with the MID it describes
            about, data = data[0], data[1:]
        name = pids.PARAMETERS[pid].name
        text = data.replace(b"\0", b"").decode("ascii", "backslashreplace").strip()
        self.signal(frame, "parameters", name, None, node=mid, label=text)
        if pid == pids.COMPONENT:
            parts = zip(("make", "model", "serial"), map(str.strip, text.split("*")), strict=False)
            self.device(about).details.update({key: value for key, value in parts if value})
        elif pid in IDENTITY:
            self.device(mid).details[name] = text

    def _malformed(self, frame: Frame, mid: int, what: str) -> None:
        findings.MALFORMED.instant(self, node=mid, frame=frame, what=what)
