"""Requests for a parameter (PIDs 0 and 128) and for diagnostic data (195), paired with their answers."""

from __future__ import annotations

from busscope.dissect import Exchange, Exchanges, Frame, Tracker
from busscope_plugins.j1587 import findings
from busscope_plugins.j1587.diagnostics import Code
from busscope_plugins.j1587.names import mid_name
from busscope_plugins.j1587.parameters import DIAGNOSTIC_ANSWER, pid_name

_DESCRIBE, _CLEAR_ONE, _CLEAR_ALL, _MAKER_DATA = range(4)
"""The top two bits of the code byte in PIDs 195 and 196."""
_MEANWHILE = 10
"""In a log without times, so many messages between a request and its repeat show that there was time to answer."""


class Requests:
    def __init__(self, tracker: Tracker, timeout: int, transfer_timeout: int) -> None:
        self._tracker = tracker
        self._transfer_timeout = transfer_timeout
        self._exchanges = Exchanges(tracker, timeout, on_timeout=self._unanswered)
        self._answered: set[tuple[int, int]] = set()
        self.wanted = self._exchanges.awaited
        """The PIDs that open requests wait for."""

    def asked(self, frame: Frame, asker: int, pid: int, mid: int | None) -> None:
        """`mid` is None where anyone may answer."""
        subject = f"Request to {'all' if mid is None else mid_name(mid)} for {pid_name(pid)}"
        self._open(frame, asker, pid, mid, "request", subject, f"PID {pid}")

    def asked_about_code(self, frame: Frame, asker: int, data: bytes) -> None:
        mid, number, flags = data[:3]
        action, code = flags >> 6, Code.of(number, flags)
        if action == _CLEAR_ALL:
            operation, wish = "clear_counts", "to clear all fault counts"
        elif action == _CLEAR_ONE:
            operation, wish = "clear_counts", f"to clear the count of {code.words(mid)}"
        else:
            operation, wish = "diagnostic_data", f"for details of {code.words(mid)}"
        target = None if action == _CLEAR_ALL else f"{'SID' if code.is_sid else 'PID'} {code.number}"
        self._open(frame, asker, DIAGNOSTIC_ANSWER, mid, operation, f"Request to {mid_name(mid)} {wish}", target)

    def told_about_code(self, frame: Frame, mid: int, data: bytes) -> None:
        action = data[1] >> 6
        if action in (_CLEAR_ONE, _CLEAR_ALL):
            what = "all fault counts" if action == _CLEAR_ALL else f"the count of {Code.of(*data[:2]).words(mid)}"
            findings.CLEARED.instant(self._tracker, node=mid, frame=frame, what=what)

    def answering(self, frame: Frame, mid: int, pid: int) -> None:
        """`frame` is a section of a long answer, which needs more time."""
        for exchange in self._waiting(mid, pid):
            self._exchanges.add(exchange, frame, timeout=self._transfer_timeout)

    def answered(self, frame: Frame, mid: int, pid: int, data: bytes) -> None:
        for exchange in self._waiting(mid, pid):
            self._answered.add((mid, pid))
            exchange.node = mid
            self._exchanges.close(exchange, frame, data=data)

    def lost(self) -> None:
        for exchange in self._exchanges:
            self._exchanges.cut(exchange, "the log lost frames")

    def _open(
        self, frame: Frame, asker: int, pid: int, mid: int | None, operation: str, subject: str, target: str | None
    ) -> None:
        earlier = self._exchanges.get((pid, asker, mid))
        if earlier and not self._tracker.timed and frame.number - earlier.frames[0] > _MEANWHILE:
            self._unanswered(earlier)
        self._exchanges.open(
            (pid, asker, mid), frame, operation, subject, node=mid, peer=asker, target=target, state=pid, awaits=pid
        )

    def _waiting(self, mid: int, pid: int) -> list[Exchange]:
        """The open requests that `mid` can answer with `pid`."""
        return [e for e in self._exchanges.waiting(pid) if e.node == mid or (e.node is None and e.peer != mid)]

    def _unanswered(self, exchange: Exchange) -> None:
        """J1587 has no refusal: a device ignores what it does not support, and tools ask for everything."""
        mid, pid = exchange.node, exchange.state
        self._exchanges.close(exchange, None, "timeout", summary=f"{exchange.subject} got no answer")
        if mid is not None and len(exchange.frames) == 1:  # a stalled answer is reported with its transfer
            finding = findings.NO_ANSWER if (mid, pid) in self._answered else findings.IGNORED
            finding.instant(
                self._tracker,
                node=mid,
                frame=exchange.frames[0],
                since=exchange.start,
                subject=exchange.subject,
                pid=pid,
            )
