"""Pairs requests with the data or acknowledgements that answer them (J1939-21)."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from busscope.dissect import SECOND, Array, Exchange, Exchanges, Frame, Frames, Status
from busscope_plugins.j1939 import findings, messages
from busscope_plugins.j1939.addresses import Addresses
from busscope_plugins.j1939.diagnostics import gist
from busscope_plugins.j1939.messages import GLOBAL, NULL, PAGE, node_of
from busscope_plugins.j1939.reporter import Reporter

_CLEARS = {messages.DM3: "previously active", messages.DM11: "active"}
_REFUSALS = {1: "not supported", 2: "access denied", 3: "busy, ask again later"}
_LONGEST_TRANSFER = 300 * SECOND
_MAX_REMEMBERED = 1 << 16


@dataclass(slots=True)
class _Request:
    pgn: int
    requester: int
    destination: int
    replies: int = 0
    answered: set[int] = field(default_factory=set)
    sending: set[int] = field(default_factory=set)
    """Who has begun a transfer in answer."""


class Requests:
    def __init__(self, tracker: Reporter, addresses: Addresses) -> None:
        self._tracker, self._addresses, self._timeout = tracker, addresses, tracker.config.answer_timeout
        self._exchanges = Exchanges(tracker, self._timeout, on_timeout=self._overdue, on_cut=self._cut)
        self._served: Counter[tuple[int, int]] = Counter()
        self._latest: dict[int, int] = {}  # `scan`'s own: when each PGN was last requested

    def possible_answers(self, frames: Frames, pgns: Array) -> Array:
        """From `scan`: the rows of the first frame of each id after a request for its PGN."""
        asking = (pgns == messages.REQUEST) & (frames.length >= 3)
        if not self._latest and not asking.any():
            return np.zeros(0, np.intp)
        requests = frames[asking]
        asked = np.concatenate(
            (np.array(list(self._latest), np.int64), messages.groups_of(requests.raw(messages.REQUESTED)))
        )
        times = np.concatenate((np.array(list(self._latest.values()), np.int64), requests.time))
        places = asked << 32 | np.concatenate((np.zeros(len(self._latest), np.int64), np.flatnonzero(asking) + 1))
        recent = times >= frames.time[-1] - self._timeout - _LONGEST_TRANSFER
        self._latest = dict(zip(asked[recent].tolist(), times[recent].tolist(), strict=True))

        rows = np.flatnonzero(np.isin(pgns, asked, kind="table"))
        places.sort()
        requests_before = places.searchsorted(pgns[rows].astype(np.int64) << 32 | rows, "right")
        return np.asarray(rows[np.unique(requests_before << 32 | frames.id[rows], return_index=True)[1]])

    def request(self, frame: Frame, requester: int, destination: int, pgn: int) -> None:
        tracker, key = self._tracker, (pgn, requester, destination)
        if earlier := self._exchanges.get(key):
            if destination != GLOBAL and tracker.timed and len(earlier.frames) < 1000:
                earlier.frames.append(frame.number)  # a retry; the first deadline stands
                return
            self._exchanges.cut(earlier, "another followed")
        who, whom = tracker.node_name(requester), tracker.node_name(destination)
        self._exchanges.open(
            key,
            frame,
            "request",
            f"{who} asked {whom} for {tracker.title(pgn, destination)}",
            node=node_of(destination),
            peer=requester,
            target=str(pgn),
            state=_Request(pgn, requester, destination),
            awaits=pgn,
            protocol=tracker.protocol_of(destination, requester),
        )
        if pgn in _CLEARS and destination == GLOBAL:  # nobody acknowledges a global request
            findings.ALL_CLEARED.instant(tracker, frame=frame, pgn=pgn, requester=who, which=_CLEARS[pgn])

    def awaits(self, pgn: int) -> bool:
        return pgn in self._exchanges.awaited

    def _waiting(self, pgn: int, source: int, destination: int) -> list[Exchange]:
        """The requests that a message from `source` to `destination` would answer."""
        if pgn not in self._exchanges.awaited:
            return []
        return [
            exchange
            for exchange in self._exchanges.waiting(pgn)
            if exchange.state.destination in (source, GLOBAL)
            and destination in (exchange.state.requester, GLOBAL)
            and source not in exchange.state.answered
        ]

    def answer(self, frame: Frame, pgn: int, source: int, destination: int, data: bytes | None) -> None:
        """`data` is None for a guest's own group, which may go on in further frames."""
        for exchange in self._waiting(pgn, source, destination):
            if len(self._served) < _MAX_REMEMBERED:
                self._served[source, pgn] += 1
            self._end(exchange, frame, source, "ok", "answered" if data is None else gist(pgn, data), data)

    def transfer_began(self, frame: Frame, pgn: int, source: int, destination: int) -> None:
        for exchange in self._waiting(pgn, source, destination):
            exchange.state.sending.add(source)
            exchange.timeout = self._timeout + _LONGEST_TRANSFER

    def transfer_failed(self, frame: Frame | None, pgn: int, source: int, destination: int, status: Status) -> None:
        """The transfer's own finding says why, so the request gets none."""
        for exchange in self._waiting(pgn, source, destination):
            if source in exchange.state.sending:
                self._end(exchange, frame, source, status, "the transfer of the answer was not completed", None)

    def acknowledge(self, frame: Frame, source: int, destination: int) -> None:
        tracker = self._tracker
        control, address, pgn = frame.data[0], frame.data[4], messages.pgn_at(frame.data, 5)
        if control not in messages.ACKNOWLEDGEMENTS:
            return
        # Before 2006 the address byte was reserved, and some devices put their own address in it.
        waiting = self._waiting(pgn, source, address if destination == GLOBAL else destination)
        waiting = waiting or (self._waiting(pgn, source, GLOBAL) if destination == GLOBAL else [])
        words = f"refused ({_REFUSALS[control]})" if control else "acknowledged"
        name, title = tracker.node_name(source), tracker.title(pgn, source)
        requester = waiting[0].state.requester if waiting else None
        for exchange in waiting:
            self._end(exchange, frame, source, "error" if control else "ok", words, None)
        if not waiting:
            peer = next((known for known in (destination, address) if known < NULL), None)
            self._exchanges.stray(
                frame, "request", f"{name} {words} {title}", **tracker.about(source), peer=peer, target=str(pgn)
            )
        if control:
            to_all = bool(waiting) and waiting[0].state.destination == GLOBAL
            finding = findings.NOT_SUPPORTED if control == 1 and pgn not in _CLEARS else findings.REFUSED
            finding.instant(
                tracker,
                **tracker.about(source),
                frame=frame,
                severity="info" if to_all or control == 3 else None,
                operation="request",
                target=str(pgn),
                pgn=pgn,
                control=control,
                what=f"the request for {title}" if waiting else title,
                why=_REFUSALS[control],
            )
        elif pgn in _CLEARS:
            who = None if requester is None else tracker.node_name(requester)
            findings.CLEARED.instant(
                tracker, **tracker.about(source), frame=frame, pgn=pgn, which=_CLEARS[pgn], requester=who
            )

    def was_polled(self, source: int, pgn: int) -> bool:
        """Whether `source` has answered requests for the group again and again."""
        return self._served[source, pgn] > 2

    def _end(
        self, exchange: Exchange, frame: Frame | None, source: int, status: Status, outcome: str, data: bytes | None
    ) -> None:
        tracker, request = self._tracker, exchange.state
        if request.destination != GLOBAL:
            self._exchanges.close(exchange, frame, status, summary=f"{exchange.subject}: {outcome}", data=data)
            return
        if source != NULL or request.pgn != messages.ADDRESS_CLAIM:  # several devices may lack an address
            request.answered.add(source)
        request.sending.discard(source)
        tracker.transaction(
            "request",
            status,
            f"{exchange.subject}; {tracker.node_name(source)}: {outcome}",
            [*exchange.frames, frame.number] if frame else exchange.frames,
            start=exchange.start,
            end=tracker.now,
            **tracker.about(source),
            peer=request.requester,
            target=exchange.target,
            data=data,
        )
        request.replies += 1
        if not request.sending and exchange.timeout != self._timeout:
            exchange.timeout = self._timeout
            tracker.at(exchange.start + self._timeout, lambda: self._expire(exchange))

    def _expire(self, exchange: Exchange) -> None:
        if self._exchanges.get(exchange.key) is exchange and not exchange.state.sending:
            self._overdue(exchange)

    def _cut(self, exchange: Exchange) -> None:
        if exchange.state.destination == GLOBAL:
            self._close_global(exchange)

    def _close_global(self, exchange: Exchange) -> None:
        if exchange.state.replies:
            self._exchanges.drop(exchange)
        else:
            self._exchanges.close(exchange, summary=f"{exchange.subject}: none answered, which is allowed")

    def _overdue(self, exchange: Exchange) -> None:
        request = exchange.state
        pgn, node = request.pgn, request.destination
        protocol = self._tracker.protocol_of(node, request.requester)
        if node == GLOBAL:
            self._close_global(exchange)
        elif pgn >= PAGE and (node, pgn) not in self._served and not protocol:  # the answer's id may be unclaimed
            self._exchanges.close(exchange, None, "incomplete", summary=f"{exchange.subject}: no answer recognised")
        else:
            present = self._addresses.is_present(node)
            doubt = None if present else "nothing had been heard from that address"
            severity = None if present else "info"
            self._exchanges.fail(exchange, findings.NO_ANSWER, severity=severity, pgn=pgn, doubt=doubt)
