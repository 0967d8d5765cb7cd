"""Pairs diagnostic requests with their answers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from busscope.dissect import (
    SECOND,
    Context,
    Exchange,
    Exchanges,
    Frame,
    Frames,
    Severity,
    Status,
    Tracker,
    counted,
    hex_id,
)
from busscope_plugins.isotp import findings, messages
from busscope_plugins.isotp.addressing import is_functional, without_priority
from busscope_plugins.isotp.config import Config
from busscope_plugins.isotp.diagnostics import Diagnostics
from busscope_plugins.isotp.messages import NEGATIVE, NEGATIVE_CODES, PENDING, SERVICES, Type
from busscope_plugins.isotp.transport import Message, Transport

EXTENDED_WAIT = 5 * SECOND
"""P2* of ISO 14229-2: the wait after "response pending"."""
_SOONEST = SECOND // 20
"""P2: an ECU may take this long, so a request that is repeated sooner was not ignored."""
_MAX_SERVED = 4096


@dataclass(slots=True)
class _Request:
    message: Message
    answered: set[int] = field(default_factory=set)
    pending: dict[int, list[int]] = field(default_factory=dict)
    """The "response pending" frames of each ECU."""

    @property
    def functional(self) -> bool:
        return is_functional(self.message.sender)

    @property
    def wants_answer(self) -> bool:
        data = self.message.data
        return not (data[0] in messages.WITH_SUBFUNCTION and len(data) > 1 and data[1] & messages.SUPPRESS)


class IsotpTracker(Tracker):
    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._names = config.names
        self._transport = Transport(self, self._began, self._message)
        self._requests = Exchanges(self, config.answer_timeout, on_timeout=self._overdue, on_cut=self._cut)
        self._diagnostics = Diagnostics(self)
        self._nodes: dict[int, int | None] = {}
        self._heard: set[int] = set()
        self._served: dict[Hashable, int] = {}  # who last answered each request to all ECUs
        self._answering: dict[int, tuple[Exchange, _Request]] = {}

    def scan(self, frames: Frames) -> None:
        for key in frames.key[self.changed("id", frames.key)].tolist():
            seen = self.seen(key)
            self._nodes[seen.id] = seen.claim.node if seen.claim else None
        self.each(frames[~frames.remote], self._frame)

    def _frame(self, frame: Frame) -> None:
        node, pdu = self._nodes[frame.id], messages.parse(frame.data)
        if pdu is None:
            findings.NOT_ISOTP.instant(self, node=node, frame=frame, can_id=hex_id(frame.id, frame.extended))
            return
        self.label(frame, _name(pdu.payload) if pdu.type <= Type.first_frame else pdu.type.name)
        if node == frame.id and without_priority(node) not in self._heard:
            self._heard.add(without_priority(node))
            self.device(node).name = self._names.get(node)
        self._diagnostics.sessions.keep_alive(node)
        self._transport.frame(frame, pdu, node)

    def _began(self, message: Message) -> None:
        """A long answer has begun, so it is the transfer's timers that count from here."""
        if exchange := self._request_for(message):
            self._answering[message.sender] = exchange, exchange.state
            exchange.state.answered.add(message.sender)

    def _request_for(self, answer: Message) -> Exchange | None:
        def fits(exchange: Exchange) -> bool:
            asked = exchange.node is None or without_priority(exchange.node) == without_priority(answer.sender)
            request: _Request = exchange.state
            return (
                asked and answer.sender not in request.answered and messages.answers(request.message.data, answer.data)
            )

        return max(filter(fits, self._requests), key=lambda exchange: exchange.start, default=None)

    def _message(self, message: Message) -> None:
        service = messages.answered(message.data)
        if service is not None and message.node in (message.sender, None):
            self._answer(message, service)
        elif message.status == "ok" and messages.is_request(message.data) and message.node != message.sender:
            self._request(message)
        else:
            sender = hex_id(message.sender, message.last.extended)
            summary = f"Message from {sender}: {message.trouble or counted(len(message.data), 'byte')}"
            self._write("transfer", None, message.status, summary, None, message)

    def _request(self, message: Message) -> None:
        service, node = message.data[0], message.node
        target = messages.target(service, message.data)
        whom = "all ECUs" if is_functional(message.sender) else "an ECU" if node is None else self.node_name(node)
        subject = f"{_title(service, target)} to {whom}"
        # A tester may keep a session alive while it waits, and loggers ask for several values without waiting.
        key = (message.sender, service, target)
        self._requests.open(key, message.last, SERVICES[service], subject, node=node, state=_Request(message))

    def _answer(self, message: Message, service: int) -> None:
        node, data = message.sender, message.data
        exchange, request = self._answering.pop(node, (None, None))
        if exchange is None and (exchange := self._request_for(message)):
            request = exchange.state
        if data[0] == NEGATIVE and data[2] == PENDING:
            if exchange and request:
                request.pending.setdefault(node, []).append(message.last.number)
                self._requests.add(exchange, message.last, timeout=EXTENDED_WAIT)
            return
        asked = request.message.data if request else None
        target = messages.target(service, asked or (b"" if data[0] == NEGATIVE else data))
        title = _title(service, target)
        status: Status = message.status
        if status != "ok":
            outcome = f"answer cut short ({message.trouble})"
        elif data[0] == NEGATIVE:
            reason = NEGATIVE_CODES.get(data[2], "unknown reason")
            status, outcome = "error", f"refused: {reason} (0x{data[2]:02X})"
            # Asking every ECU, or being told to try again, is bound to draw refusals.
            routine = data[2] == messages.BUSY or (request and request.functional)
            findings.REFUSED.instant(
                self,
                node=node,
                frame=message.last,
                severity="info" if routine else None,
                request=title,
                reason=reason,
                nrc=data[2],
            )
        else:
            outcome = self._diagnostics.answer(node, asked, data, message.last, single=len(message.frames) == 1)
        if exchange and request:
            request.answered.add(node)
            if not request.functional:
                self._requests.drop(exchange)
            elif status == "ok" and (exchange.key in self._served or len(self._served) < _MAX_SERVED):
                self._served[exchange.key] = node
        elif status in ("ok", "error"):
            status = "incomplete" if self.timed and message.start - self.started < _SOONEST else "unsolicited"
        summary = f"{self.node_name(node)}: {title}" + (f": {outcome}" if outcome else "")
        self._write(SERVICES.get(service, f"service {service:02X}"), target, status, summary, request, message)

    def _write(
        self, operation: str, target: str | None, status: Status, summary: str, request: _Request | None, last: Message
    ) -> None:
        first, frames = last, last.frames
        if request and request.message is not last:
            first = request.message
            frames = sorted({*first.frames, *request.pending.pop(last.sender, ()), *last.frames})
        is_answer = messages.answered(last.data) is not None
        self.transaction(
            operation,
            status,
            summary,
            frames,
            start=first.start,
            end=self.now if status == "timeout" else last.end,
            node=last.sender if is_answer else last.node,
            peer=first.sender if request else None,
            target=target,
            data=last.data,
        )

    def _overdue(self, exchange: Exchange) -> None:
        request: _Request = exchange.state
        if request.answered or not (request.wants_answer or request.pending):
            self._unanswered(exchange, "ok", "needed no answer")
            return
        if self.now - exchange.last < min(_SOONEST, exchange.timeout):
            self._unanswered(exchange, "incomplete", "was repeated before its answer was due")
            return
        self._unanswered(exchange, "timeout", "got no answer")
        node = self._served.get(exchange.key, exchange.node)
        known = node is not None and without_priority(node) in self._heard
        if known or request.pending or not request.functional:  # an ECU stays quiet about what it does not support
            finding = findings.LEFT_PENDING if request.pending else findings.UNANSWERED
            severity: Severity = "warning" if known or request.pending else "info"
            first = request.message.frames[0]
            finding.instant(
                self, node=node, frame=first, since=exchange.last, severity=severity, subject=exchange.subject
            )

    def _cut(self, exchange: Exchange) -> None:
        if exchange.state.wants_answer:
            self._unanswered(exchange, "incomplete", "has no answer in the log")
        else:
            self._unanswered(exchange, "ok", "needed no answer")

    def _unanswered(self, exchange: Exchange, status: Status, words: str) -> None:
        request: _Request = exchange.state
        if self._requests.drop(exchange) and not request.answered:
            message = request.message._replace(frames=sorted({*request.message.frames, *exchange.frames}))
            target = messages.target(message.data[0], message.data)
            self._write(exchange.operation, target, status, f"{exchange.subject} {words}", _Request(message), message)


def _title(service: int, target: str | None) -> str:
    return f"{SERVICES.get(service, f'Service {service:02X}')} {target or ''}".rstrip()


def _name(message: bytes) -> str:
    if message[0] == NEGATIVE:
        return "negative response"
    if (service := messages.answered(message)) is not None:
        return f"{SERVICES[service]} response"
    return SERVICES.get(message[0], "message")
