"""What to say of an SDO transfer that is aborted or gets no answer."""

from __future__ import annotations

from typing import Any

from busscope.dissect import (
    MS,
    SECOND,
    Event,
    Exchange,
    Exchanges,
    Finding,
    Frame,
    Tracker,
)
from busscope_plugins.canopen import findings, messages
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.objects import COMMUNICATION, address
from busscope_plugins.canopen.transfer import Phase, Transfer

_PROBES = (0x1000, 0x1008, 0x1018)
_SEARCH = 4
"""Asking this many absent nodes who they are is a search, not so many faults."""
_STILL_AN_ANSWER = 30 * SECOND


class Requests:
    def __init__(self, tracker: Tracker, timeout: int) -> None:
        self._tracker, self._timeout = tracker, timeout
        self.open = Exchanges(tracker, timeout, on_timeout=self.overdue)
        self._late: dict[int, tuple[Transfer, Event | None]] = {}
        self._absent: dict[int, list[Event]] = {}
        self._search: Event | None = None

    def abort(self, exchange: Exchange | None, node: Node, frame: Frame, key: int, by_client: bool) -> None:
        code = int.from_bytes(frame.data[4:8], "little")
        why: dict[str, Any] = {"abort_code": code, "reason": messages.ABORTS.get(code, "unknown abort code")}
        why["by"] = "client" if by_client else "server"
        transfer: Transfer | None = exchange.state if exchange else None
        if exchange and transfer and transfer.phase is Phase.ORPHAN and key:  # the abort names what the rest did not
            exchange.subject, exchange.target = f"Transfer of {address(key)} with node {node.id}", address(key)
        if not exchange or not transfer or (transfer.phase is Phase.ASKED and key not in (0, transfer.key)):
            if not by_client:  # a client that gives up after we did adds nothing
                event = findings.STRAY_ABORT.instant(
                    self._tracker, node=node.id, frame=frame, object=address(key), **why
                )
                self.open.stray(frame, "sdo_abort", event.summary, node=node.id, target=address(key))
        elif by_client and code == messages.ABORT_TIMEOUT:
            self.overdue(exchange, frame)
        elif by_client:
            self.open.fail(exchange, findings.CLIENT_ABORT, frame, "aborted", object=exchange.target, **why)
        else:
            # Most communication objects are optional, and reading one is how a master finds out.
            probe = not transfer.write and key in COMMUNICATION and code in (messages.NO_OBJECT, messages.NO_SUB_INDEX)
            finding = findings.REFUSED_BOOTING if transfer.reset else findings.REFUSED
            self.open.fail(
                exchange, finding, frame, "error", severity="info" if probe else None, object=exchange.target, **why
            )

    def overdue(self, exchange: Exchange, abort: Frame | None = None) -> None:
        """The wait is over, the client has moved on, or it has said with `abort` that it timed out."""
        transfer: Transfer = exchange.state
        subject, node = exchange.subject, transfer.node
        if transfer.phase is Phase.ORPHAN:
            self.open.close(exchange, abort, "incomplete", summary=f"{subject}: its start is not in the log")
        elif transfer.reset:
            self.open.close(exchange, abort, "aborted", summary=f"{subject} was cut short by a reset")
        elif transfer.suspect and not abort:
            self.open.close(exchange, None, "incomplete", summary=f"{subject}: the logger lost frames meanwhile")
        elif transfer.phase is Phase.SEGMENTS and len(exchange.frames) == 2 and not (abort or transfer.write):
            # Clients read only the announced size, or find that the object is too large for them.
            self.open.close(exchange, None, "aborted", summary=f"{subject} was not continued by the client")
        else:
            done = None if transfer.phase is Phase.ASKED else len(exchange.data)
            values: dict[str, Any] = {"done": done, "stopped": node.state == messages.STOPPED}
            summary = findings.SDO_TIMEOUT.sentence(self._tracker, subject=subject, **values)
            event = self._unanswered(exchange, values)
            self._late[node.id] = transfer, None if abort else event
            self.open.close(exchange, abort, "timeout", summary=f"{summary}; the client gave up" if abort else summary)

    def _unanswered(self, exchange: Exchange, values: dict[str, Any]) -> Event | None:
        node, first = exchange.state.node, exchange.frames[0]
        if node.heard or node.declared or exchange.state.key >> 8 not in _PROBES:
            event = self.report(findings.SDO_TIMEOUT, exchange, first, since=exchange.last, **values)
            node.timeouts.append(event)
            node.blame(event)
            return event
        events = self._absent.setdefault(node.id, [])
        if len(self._absent) < _SEARCH:
            event = self.report(findings.SDO_TIMEOUT, exchange, first, since=exchange.last, **values)
            if event not in events and len(events) < 16:
                events.append(event)
            return event
        if self._search:
            self._search.update(ids=len(self._absent), count=self._search.count + 1)
        else:
            earlier = [event for events in self._absent.values() for event in events]
            count = 1 + sum(event.count for event in earlier)
            self._search = findings.SEARCH.instant(
                self._tracker, frame=first, count=count, fold=False, ids=len(self._absent)
            )
            for event in earlier:
                event.withdraw()
        return None

    def is_late(self, node: Node, key: int) -> bool:
        """Whether the node's latest request to time out was for `key`."""
        return node.id in self._late and self._late[node.id][0].key == key

    def answered_late(self, node: Node, key: int, write: bool) -> Transfer | None:
        """The request, given up on, that this answer belongs to. Its finding is corrected."""
        if node.id not in self._late or not self._late[node.id][0].awaits(key, write):
            return None
        transfer, event = self._late.pop(node.id)
        waited = self._tracker.now - transfer.request.time
        if waited > _STILL_AN_ANSWER:
            return None
        if event and event.count == 1:
            event.update(answer_ms=waited / MS, severity="info" if waited <= self._timeout else None)
        return transfer

    def report(self, finding: Finding, exchange: Exchange, frame: Frame | int, **values: Any) -> Event:
        values |= {"subject": exchange.subject, "object": exchange.target}
        return finding.instant(self._tracker, node=exchange.node, frame=frame, **values)
