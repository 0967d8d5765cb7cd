"""Finds each frame's ECU, and hands the frame on to be reassembled."""

from __future__ import annotations

from busscope.dissect import Context, Frame, Frames, Tracker, hex_id
from busscope_plugins.isotp import findings, messages
from busscope_plugins.isotp.addressing import usual_responder, without_priority
from busscope_plugins.isotp.classify import ADDRESSED
from busscope_plugins.isotp.config import Config
from busscope_plugins.isotp.diagnostics import Diagnostics
from busscope_plugins.isotp.messages import NEGATIVE, SERVICES, Type
from busscope_plugins.isotp.requests import Requests
from busscope_plugins.isotp.transport import Transport


class IsotpTracker(Tracker):
    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._names = config.names
        self._claimed: dict[int, tuple[int | None, bool]] = {}
        self._diagnostics = Diagnostics(self)
        self._requests = Requests(self, config, self._diagnostics)
        self._transport = Transport(self, self._requests.began, self._requests.message)

    def scan(self, frames: Frames) -> None:
        for key in frames.key[self.changed("id", frames.key)].tolist():
            if claim := self.seen(key).claim:
                self._claimed[claim.seen.id] = claim.node, claim.message == ADDRESSED
        self.each(frames[~frames.remote], self._frame)

    def _frame(self, frame: Frame) -> None:
        node, addressed = self._claimed[frame.id]
        pdu = messages.parse(frame.data, addressed)
        if pdu is None:
            findings.NOT_ISOTP.instant(self, node=node, frame=frame, can_id=hex_id(frame.id, frame.extended))
            return
        link = frame.id, frame.data[0] if addressed else None
        if node is None:
            node = self._requests.routes.get(link) or (usual_responder(frame.id, frame.data[0]) if addressed else None)
        self.label(frame, _name(pdu.payload) if pdu.type <= Type.first_frame else pdu.type.name)
        if node == frame.id and without_priority(node) not in self._requests.heard:
            self._requests.heard.add(without_priority(node))
            self.device(node).name = self._names.get(node)
        self._diagnostics.sessions.keep_alive(node)
        self._transport.frame(frame, link, pdu, node)


def _name(message: bytes) -> str:
    if message[0] == NEGATIVE:
        return "negative response"
    if (service := messages.answered(message)) is not None:
        return f"{SERVICES[service]} response"
    return SERVICES.get(message[0], "message")
