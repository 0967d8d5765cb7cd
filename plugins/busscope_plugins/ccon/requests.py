"""Commands and what the modules send back: the transactions, and what each one means for its module."""

from __future__ import annotations

from functools import lru_cache

from busscope.dissect import Event, Frame, Status
from busscope_plugins.ccon import findings, messages
from busscope_plugins.ccon.arrangement import Shape, contents
from busscope_plugins.ccon.boot import Boots
from busscope_plugins.ccon.channels import Channels
from busscope_plugins.ccon.messages import IO, IO_WORDS, Io, address
from busscope_plugins.ccon.module import Module
from busscope_plugins.ccon.network import Network
from busscope_plugins.ccon.pairs import Pairs
from busscope_plugins.ccon.settings import Settings, describe
from busscope_plugins.ccon.transport import Message, Request, Requests


@lru_cache(maxsize=1024)
def _impossible(model: str | None, shape: Shape, can_id: int, query: bool) -> str | None:
    """Why a module cannot carry out a command, if it is known well enough to say so."""
    where, who = address(can_id), f"a {model}" if model else "it"
    if model and where.function and model not in where.function.models:
        return f"{who} does not support function {where.code:02X}h"
    if where.io != Io.ALL and shape.channels(where.io) == 0:
        return f"{who} has no {IO_WORDS[where.io]} channels"
    if where.code == IO and not query and where.io in (Io.DI, Io.AI):
        return "inputs can only be queried"
    return None


class Commands:
    def __init__(self, network: Network, boots: Boots) -> None:
        self._tracker, self._modules, self._heartbeat = network.tracker, network.modules, network.heartbeat
        self._boots, self._unheard, self._twins = boots, network.unheard, network.twins
        self._zero: Event | None = None
        self._requests = Requests(network.tracker, network.answer_timeout)
        self._pairs, self._channels, self._settings = Pairs(network), Channels(network), Settings(network)

    def unsure(self, module: Module) -> bool:
        """Whether the module's next I/O message matters even if it repeats the last."""
        return self._channels.unsure(module) or self._pairs.awaited(module.node)

    def command(self, module: Module, message: Message) -> None:
        where, frame = message.where, message.frame
        node, query, write = where.node, frame.remote, None
        if query:
            subject = f"Query of node {node}'s {where.words}"
        elif where.code == IO:
            write = contents(module.shape, where.io, message.data, True)
            subject = f"Setting of node {node}'s {where.words} to {write.text}"
        elif where.code in (messages.RESET, messages.RESTORE):
            subject = f"{where.words.capitalize()} of node {node}"
            self._boots.commanded(module)
        else:
            subject = f"Setting of node {node}'s {where.words} to {describe(message)}"
        request = Request(message, subject, query, write.outputs if write else None)
        scan = query and bool(where.function and not where.function.settable)
        self._unheard.addressed(node, frame, driven=bool(write), due=not scan)
        if node == 0 and not scan:
            request.cause = self.node_zero(frame, "The host addresses")
        elif why := _impossible(module.model, module.shape, frame.id, query):
            request.cause = findings.IMPOSSIBLE.instant(
                self._tracker, node=node, frame=frame, fold=where.key, subject=subject, reason=why
            )
        elif write:
            request.peer = self._pairs.writer(module, message)
            request.cause = self._channels.write(module, frame, write)
        elif where.function and not where.function.models:
            request.hint = f"; none of the manual's models supports function {where.code:02X}h"
        elif not module.heard and scan:
            request.severity = "info"  # a host looking for modules
        if module.boot and not request.cause:
            request.cause, request.hint, request.severity = module.boot, " while the module was booting", "info"
        self._requests.open(request)

    def node_zero(self, frame: Frame, what: str) -> Event:
        self._zero = self._zero or findings.NODE_ZERO.begin(self._tracker, node=0, frame=frame, what=what)
        return self._zero

    def _heard(self, module: Module) -> None:
        if not module.heard:
            module.heard_at = self._tracker.now
            self._unheard.heard(module.node)
            self._modules.running(module)
            self._heartbeat.appeared(module)
        self._boots.booted(module)

    def io_data(self, module: Module, message: Message) -> None:
        """An answer of function 10h, or an automatic report."""
        if module.boot or not module.heard:
            self._heard(module)
        if (exchange := self._requests.find(message)) is None:
            first = self._twins.earlier(module.node, message.where.key)
            if first and first.data != message.data and len(message.data) <= 2 and not module.paired:
                self._twins.again(module.node, message.where.key)  # a report would repeat the answer
            self._channels.read(module, message, echo=False)
            self._pairs.reported(module, message)
            if message.earlier:
                summary = f"Report of node {module.node}'s {message.where.words}"
                self._requests.transfer(message, "report", "ok", summary)
            return
        request: Request = exchange.state
        self._twins.answered(module.node, message.where.key, message.frame)
        held = self._channels.read(module, message, echo=not request.query)
        status: Status = "ok"
        summary = request.subject
        if request.query:
            summary += f": {held.text}"
        elif self._channels.refused(module, request.message.frame, request.outputs, held):
            status, summary = "error", f"{summary}: the module answered {held.text}"
        elif request.cause and request.cause.kind == "safe_state":
            summary += ": answered, but the outputs were locked in the safe state"
        self._requests.close(exchange, message, status, summary)

    def answer(self, module: Module, message: Message) -> None:
        """An answer of any function but 07h and 10h."""
        self._heard(module)
        where, value, written = message.where, describe(message), False
        if exchange := self._requests.find(message):
            self._twins.answered(module.node, where.key, message.frame)
        elif not module.paired:
            self._twins.again(module.node, where.key)
        if exchange is None:
            self._requests.stray(message, f"Node {where.node}'s {where.words}: {value or 'done'}")
        elif (request := exchange.state).query:
            self._requests.close(exchange, message, "ok", f"{request.subject}: {value}")
        elif _differs(request.message, message):
            refusal = findings.NOT_ACCEPTED.instant(
                self._tracker, node=where.node, frame=message.frame, subject=request.subject, answer=value
            )
            self._requests.close(exchange, message, "error", refusal.summary)
        else:
            self._requests.close(exchange, message, "ok", request.subject)
            written = True
        self._settings.answered(module, message, written=written)


def _differs(command: Message, answer: Message) -> bool:
    """Only for the functions that the models support does the manual show that the answer repeats the value."""
    function = command.where.function
    return bool(function and function.models) and command.data.rstrip(b"\0") != answer.data.rstrip(b"\0")
