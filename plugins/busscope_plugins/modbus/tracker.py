"""Tells requests from answers and pairs them. A serial line has one client, which asks one thing at a time."""

from __future__ import annotations

from busscope.dissect import (
    MS,
    SECOND,
    Context,
    Event,
    Exchange,
    Exchanges,
    Flag,
    Frame,
    Frames,
    Notice,
    Payload,
    Setup,
    Tracker,
)
from busscope_plugins.modbus import findings, messages, requests
from busscope_plugins.modbus.config import Config
from busscope_plugins.modbus.line import Line
from busscope_plugins.modbus.messages import BROADCAST, EXCEPTION_BIT, LAST_UNIT, Function
from busscope_plugins.modbus.requests import Block, Request
from busscope_plugins.modbus.units import Asked, Unit
from busscope_plugins.modbus.values import Values

_SIDES = Flag.RX | Flag.TX
_LINE = 0
"""The key of the one open exchange."""
_REPEAT = 450 * MS
"""With no direction logged, the same bytes this much later are the client trying again, not the server's echo."""
_SHORTEST_WAIT = 100 * MS
"""A client that moves on sooner than this has had its answer."""


class ModbusTracker(Tracker):
    def __init__(self, context: Context, config: Config, setup: Setup) -> None:
        super().__init__(context)
        self._config, self._setup = config, setup
        answer_timeout = config.answer_timeout
        self._repeat = max(_REPEAT, answer_timeout * 45 // 100)
        self._exchanges = Exchanges(self, answer_timeout, on_timeout=self._unanswered, on_cut=self._end_broadcast)
        self._line = Line(self)
        self._values = Values(self)
        self._layouts = self._values.layouts
        self._units: dict[int, Unit] = {}
        self._ignoring: set[int] = set()  # units that left a request unanswered in a log without times
        self._first: int | None = None
        self._damage: Event | None = None  # what garbled the line since the last request
        self._hears_itself = False
        self._echo_due = False
        self._publishing = False
        self.subscribe("loss", self._loss)

    def scan(self, frames: Frames) -> None:
        self._publishing = self.subscribed("modbus.values")
        self.each(frames, self._frame)

    def settle(self, frames: Frames) -> None:
        self._layouts.settle(frames)

    def notice(self, notice: Notice) -> None:
        self._damage = self._line.junk.notice(notice) or self._damage

    def finish(self) -> None:
        for unit in self._units.values():
            unit.finish()
        if units := sorted(self._ignoring):
            which = ", ".join(map(str, units[:8])) + (f" and {len(units) - 8} more" if len(units) > 8 else "")
            self._setup.note(
                f"Modbus unit{'s' * (len(units) > 1)} {which} left requests unanswered. The log has no times, "
                "so they are incomplete transactions and not timeouts"
            )

    def _unit(self, number: int) -> Unit:
        if (unit := self._units.get(number)) is None:
            known = self._config.describe(self.channel, number, self._setup.offers("modbus.devices"))
            name = f"{known.name} (unit {number})" if known.name else f"unit {number}"
            unit = self._units[number] = Unit(self, number, name, known.registers)
            device = self.device(number)
            device.name = known.name or device.name
        return unit

    def _frame(self, frame: Frame) -> None:
        if self._first is None:
            self._first = frame.number
        exchange = self._exchanges.get(_LINE)
        body = self._line.read(frame)
        if body is None:
            self._layouts.add(frame, messages.DAMAGED, None)
            pending: Request | None = exchange.state.request if exchange else None
            awaited = self._unit(pending.body[0]) if pending and pending.needs_answer else None
            self._damage = self._line.bad_checksum(frame, awaited, pending)
            return
        if exchange and self._is_echo(frame, body, exchange.state):
            self._layouts.add(frame, messages.ECHO, body[0])
            return
        function = messages.function_of(body[1] & ~EXCEPTION_BIT)
        if exchange and not _addresses(exchange.state.request, body, function):
            exchange = None
        if body[1] & EXCEPTION_BIT:
            request, answer = False, len(body) == 3
        else:
            request, answer = function.fits_request(body), function.fits_answer(body)
        if answer and (not request or self._answers(frame, body, exchange.state if exchange else None)):
            self._answer(frame, body, function, exchange)
        elif request:
            self._request(frame, requests.parse(body))
        else:
            self._layouts.add(frame, messages.DAMAGED, body[0])
            self._damage = self._line.misshapen(frame, body, self._unit(body[0]))

    def _is_echo(self, frame: Frame, body: bytes, asked: Asked) -> bool:
        """Many RS-485 adapters receive what they send, which a request that cannot be its own answer shows."""
        due, self._echo_due = self._echo_due, False
        if not (due and frame.flags & Flag.RX and body == asked.request.body):
            return False
        self._hears_itself = self._hears_itself or not asked.request.function.fits_answer(body)
        return self._hears_itself

    def _answers(self, frame: Frame, body: bytes, asked: Asked | None) -> bool:
        """Whether a frame that could be either is the answer. `asked` is the open request that it may fit."""
        side, unit = frame.flags & _SIDES, self._unit(body[0])
        if side and unit.request_side != unit.answer_side:
            return side == unit.answer_side
        if asked is None:
            return False
        request = asked.request
        if side and asked.frame.flags & _SIDES not in (0, side):
            return request.mismatch(body) is None or asked.frame.number != self._first
        if side == Flag.TX or request.mismatch(body):
            return False
        if body != request.body:
            return request.needs_answer or unit.answers > 0
        if request.read or not (request.needs_answer or unit.answers):
            return False
        return frame.time - asked.frame.time < self._repeat

    def _request(self, frame: Frame, request: Request) -> None:
        unit, function = self._unit(request.body[0]), request.function
        if earlier := self._exchanges.get(_LINE):
            self._superseded(earlier, frame)
        self._damage, self._echo_due, unit.missed = None, bool(frame.flags & Flag.TX), None
        asked = Asked(request, frame)
        subject = f"{request.what[0].upper()}{request.what[1:]} on {unit.name}"
        self._exchanges.open(_LINE, frame, function.name, subject, node=unit.id, target=request.target, state=asked)
        if request.flaw:
            findings.BAD_REQUEST.instant(self, node=unit.id, frame=frame, subject=subject, flaw=request.flaw)
        if request.written and not request.flaw:
            self._values.block(frame, request.body, function.request, unit.id, request.written, unit.registers)
            self._publish(frame, request.body, unit, request.written, asked)
        else:
            self._layouts.add(frame, function.request, unit.id)

    def _superseded(self, exchange: Exchange, frame: Frame) -> None:
        """The client has moved on to `frame`, so it has given up."""
        request, first = exchange.state
        hasty = frame.time - first.time < _SHORTEST_WAIT or (first.flags ^ frame.flags) & _SIDES
        if first.number == self._first and request.function.fits_answer(request.body) and hasty:
            self._exchanges.cut(exchange, "another followed; it may be the answer to a request before the log began")
        elif self.timed or not request.needs_answer:
            self._unanswered(exchange)
        else:
            summary = f"{exchange.subject} was followed by another request, not by an answer"
            self._exchanges.close(exchange, None, "incomplete", summary=summary, data=request.data)
            self._ignoring.add(request.body[0])

    def _unanswered(self, exchange: Exchange) -> None:
        asked: Asked = exchange.state
        if not asked.request.needs_answer:
            self._end_broadcast(exchange)
            return
        summary = findings.NO_ANSWER.sentence(self, subject=exchange.subject, readable=self._damage and "readable")
        self._exchanges.close(exchange, None, "timeout", summary=summary, data=asked.request.data)
        self._unit(asked.request.body[0]).unanswered(asked, exchange.subject, self._damage)

    def _end_broadcast(self, exchange: Exchange) -> None:
        request: Request = exchange.state.request
        if not request.needs_answer:
            summary = f"Broadcast {request.what}" if exchange.node == BROADCAST else exchange.subject
            self._exchanges.close(exchange, summary=f"{summary} (no answer is due)", data=request.data)

    def _loss(self, event: Event) -> None:
        for exchange in self._exchanges:
            self._exchanges.cut(exchange, "the log lost frames")

    def _answer(self, frame: Frame, body: bytes, function: Function, exchange: Exchange | None) -> None:
        if exchange is None:
            self._stray(frame, body, function)
            return
        asked: Asked = exchange.state
        request = asked.request
        unit = self._unit(body[0] or request.body[0])
        if frame.time == asked.frame.time and frame.time % SECOND == 0:
            # The log counts whole seconds, so a prompt answer may seem to take one.
            self._repeat = max(self._repeat, SECOND + 1)
        unit.request_side, unit.answer_side = asked.frame.flags & _SIDES, frame.flags & _SIDES
        unit.answered()
        if request.body[0] != unit.id:
            self._unit(request.body[0]).answered()
        if problem := self._content(frame, body, function, unit, asked):
            self._exchanges.close(exchange, frame, "error", summary=problem, data=request.data)
        else:
            data = body[3:] if request.read else request.data if request.written else body[2:]
            self._exchanges.close(exchange, frame, data=data)

    def _stray(self, frame: Frame, body: bytes, function: Function) -> None:
        """An answer to no open request: a late one, or one whose request the log lacks."""
        unit = self._unit(body[0])
        asked = unit.missed
        if asked and asked.request.function is function and (len(body) == 3 or not asked.request.mismatch(body)):
            unit.answered_late(asked)
        else:
            asked = None
            if (exchange := self._exchanges.get(_LINE)) and not self._damage:
                self._damage = findings.OTHER_ANSWER.instant(
                    self, node=unit.id, frame=frame, subject=exchange.subject, unit=unit.name, function=function.code
                )
        unit.answered()
        summary = self._content(frame, body, function, unit, asked) or f"Answer from {unit.name}"
        data = None if body[1] & EXCEPTION_BIT else body[3 if function.reads else 2 :]
        if asked is None:
            self._exchanges.stray(frame, function.name, summary, node=unit.id, data=data)
            return
        self.transaction(
            function.name,
            "unsolicited",
            f"{summary} (too late for the {asked.request.what})",
            [frame.number],
            start=frame.time,
            end=frame.time,
            node=unit.id,
            target=asked.request.target,
            data=data,
        )

    def _content(self, frame: Frame, body: bytes, function: Function, unit: Unit, asked: Asked | None) -> str | None:
        """Decode an answer. Returns what is wrong with it, which has been reported, or None."""
        request = asked.request if asked else None
        if body[1] & EXCEPTION_BIT:
            self._values.decode(frame, body, messages.EXCEPTION, unit.id)
            summary = unit.refused(frame, function.code, body[2], request)
            details = {"function": function.code, "address": request.address if request else None}
            self.publish("modbus.exception", Payload(frame, unit.id, body[2], body[2:], details=details))
            return summary
        if request and (mismatch := request.mismatch(body)):
            self._layouts.add(frame, function.answer, unit.id)
            return findings.WRONG_ANSWER.instant(
                self, node=unit.id, frame=frame, unit=unit.title, what=request.what, mismatch=mismatch
            ).summary
        if asked and asked.request.read:
            self._values.block(frame, body, function.answer, unit.id, asked.request.read, unit.registers)
            self._publish(frame, body, unit, asked.request.read, asked)
            return None
        self._layouts.add(frame, function.answer, unit.id)
        if function.code == messages.ENCAPSULATED and body[2] == messages.DEVICE_IDENTIFICATION:
            self._identify(frame, function, unit, messages.identification(body))
        return None

    def _identify(self, frame: Frame, function: Function, unit: Unit, objects: dict[str, str]) -> None:
        device = self.device(unit.id)
        device.details.update(objects)
        device.name = device.name or objects.get("product_name") or objects.get("product_code") or None
        for name, text in objects.items():
            self.signal(frame, function.answer.name, name, None, node=unit.id, label=text)

    def _publish(self, frame: Frame, body: bytes, unit: Unit, block: Block, asked: Asked) -> None:
        if self._publishing:
            details = {
                "table": block.table,
                "count": block.quantity,
                "write": frame is asked.frame,
                "function": body[1],
                "request": asked.frame.number,
                "request_time": asked.frame.time,
            }
            self.publish("modbus.values", Payload(frame, unit.id, block.address, body[block.place :], details=details))


def _addresses(request: Request, body: bytes, function: Function) -> bool:
    """Whether `body` has the unit and function to answer `request`.

    Real devices answer as unit 0, and answer a request to 0 or to a reserved id under their own.
    """
    asked, unit = request.body[0], body[0]
    if function is not request.function or asked == unit:
        return function is request.function
    plain_answer = bool(body[1] & EXCEPTION_BIT) or not function.fits_request(body)
    if unit == BROADCAST:
        return plain_answer or body[1:] == request.body[1:]
    return asked > LAST_UNIT or (asked == BROADCAST and plain_answer)
