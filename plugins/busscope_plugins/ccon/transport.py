"""Joins packages into messages (manual 3.1) and pairs commands with their answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from busscope.dissect import MS, Backlog, Event, Exchange, Exchanges, Frame, Severity, Status, Tracker
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.messages import HOST, PACKAGE, Address, address

_BURST = 2 * MS
"""Commands this close together were sent without waiting, and are answered in order."""


@dataclass(slots=True)
class Message:
    """A whole command, answer or report."""

    where: Address
    data: bytes
    frame: Frame
    """Its last package."""
    earlier: tuple[Frame, ...] = ()


@dataclass(slots=True)
class Request:
    """A command that waits for its answer."""

    message: Message
    subject: str
    query: bool
    outputs: int | None
    """The DO value that it writes."""
    peer: int = HOST
    cause: Event | None = None
    """What would explain a missing answer."""
    severity: Severity = "warning"
    hint: str = ""


class Packages:
    """Messages of two to four packages, which may come in any order."""

    def __init__(self, tracker: Tracker, timeout: int, deliver: Callable[[Message], object]) -> None:
        self._tracker, self._timeout, self._deliver = tracker, timeout, deliver
        self._open = Exchanges(tracker, timeout, on_timeout=self._broken)

    def add(self, frame: Frame) -> None:
        where, key = address(frame.id), PACKAGE.put(0, frame.id)
        transfer = self._open.get(key)
        if transfer and where.place and where.place not in transfer.state:
            self._open.add(transfer, frame)
        elif transfer and where.place not in transfer.state and frame.time - transfer.last <= _BURST:
            self._open.add(transfer, frame)  # a first package that was overtaken
        else:
            subject = f"{where.message} message {'from' if where.ack else 'to'} node {where.node}"
            transfer = self._open.open(key, frame, "transfer", subject, node=where.node, target=where.target, state={})
        packages: dict[int, Frame] = transfer.state
        packages[where.place] = frame
        if len(packages) == where.packages:
            self._open.drop(transfer)
            data = b"".join(packages[place].data for place in range(where.packages))
            self._deliver(Message(where, data, frame, tuple(packages.values())[:-1]))

    def _broken(self, transfer: Exchange) -> None:
        packages: dict[int, Frame] = transfer.state
        where = address(next(iter(packages.values())).id)
        missing = [str(place + 1) for place in range(where.packages) if place not in packages]
        lacks = f"package{'s' if len(missing) > 1 else ''} {', '.join(missing)} of {where.packages}"
        if 0 in packages or transfer.start - self._tracker.started >= self._timeout:
            self._open.fail(transfer, findings.PACKAGES_MISSING, status="incomplete", missing=lacks)
        else:
            summary = findings.PACKAGES_MISSING.sentence(self._tracker, subject=transfer.subject, missing=lacks)
            self._open.close(transfer, None, "incomplete", summary=summary)


class Requests:
    """The commands in flight. A set and a query have the same answer id, so several may wait for one id."""

    def __init__(self, tracker: Tracker, timeout: int) -> None:
        self._tracker = tracker
        self._exchanges = Backlog(tracker, timeout, burst=_BURST, on_timeout=self._unanswered)

    def open(self, request: Request) -> None:
        message = request.message
        where = message.where
        first = message.earlier[0] if message.earlier else message.frame
        exchange = self._exchanges.ask(
            where.key,
            first,
            "query" if request.query else "set",
            request.subject,
            node=where.node,
            peer=request.peer,
            target=where.target,
            state=request,
        )
        if message.earlier:
            for frame in (*message.earlier[1:], message.frame):
                self._exchanges.add(exchange, frame)

    def find(self, answer: Message) -> Exchange | None:
        """The command that `answer` is for: the latest, or the first of a burst. Its `state` is the `Request`."""
        waiting = self._exchanges.waiting(answer.where.key)
        if len(waiting) > 1:
            waiting = [exchange for exchange in waiting if exchange.state.message.data == answer.data] or waiting
        return self._exchanges.choose(waiting)

    def close(self, exchange: Exchange, answer: Message, status: Status, summary: str) -> None:
        for frame in answer.earlier:
            self._exchanges.add(exchange, frame)
        self._exchanges.close(exchange, answer.frame, status, summary=summary, data=answer.data)

    def stray(self, answer: Message, subject: str) -> None:
        where = answer.where
        if answer.earlier:
            self.transfer(answer, "answer", "unsolicited", f"{subject} (no request seen)")
        else:
            self._exchanges.stray(
                answer.frame, "answer", subject, node=where.node, peer=HOST, target=where.target, data=answer.data
            )

    def transfer(self, message: Message, operation: str, status: Status, summary: str) -> None:
        """Record a message of several packages that answers nothing."""
        where, frames = message.where, (*message.earlier, message.frame)
        self._tracker.transaction(
            operation,
            status,
            summary,
            [frame.number for frame in frames],
            start=frames[0].time,
            end=message.frame.time,
            node=where.node,
            peer=HOST,
            target=where.target,
            data=message.data,
        )

    def _unanswered(self, exchange: Exchange) -> None:
        request: Request = exchange.state
        exchange.data += request.message.data
        fold = request.message.where.key, request.query
        self._exchanges.fail(
            exchange, findings.NO_ANSWER, severity=request.severity, cause=request.cause, fold=fold, hint=request.hint
        )
