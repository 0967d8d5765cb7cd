"""Reassembles what is too long for one message: multisection parameters (PID 192) and connections (197 and 198)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from busscope.dissect import SECOND, Exchange, Exchanges, Frame, Tracker, counted
from busscope_plugins.j1587 import findings
from busscope_plugins.j1587.names import mid_name
from busscope_plugins.j1587.parameters import pid_name

_REQUEST_TO_SEND, _CLEAR_TO_SEND, _END_OF_MESSAGE, _ABORT = 1, 2, 3, 255
_SIZES = {_REQUEST_TO_SEND: 5, _CLEAR_TO_SEND: 4}
_HOLD = 60 * SECOND
"""How long a receiver may hold a connection by clearing no segments."""


@dataclass(slots=True)
class _Transfer:
    count: int
    size: int | None
    """None if the log lacks the start."""
    pieces: dict[int, bytes] = field(default_factory=dict)
    payload: bytes | None = None


class _Reassembly:
    def __init__(self, tracker: Tracker, timeout: int) -> None:
        self._tracker = tracker
        self._timeout = timeout
        self._open = Exchanges(tracker, timeout, on_timeout=self._stalled, on_cut=self._end_if_whole)

    def lost(self) -> None:
        for exchange in self._open:
            self._open.cut(exchange, "the log lost frames")

    def _join(self, frame: Frame, exchange: Exchange) -> bytes | None:
        """The payload of a transfer that has all its pieces, or None if they are too short."""
        transfer: _Transfer = exchange.state
        payload, size = b"".join(piece for _, piece in sorted(transfer.pieces.items())), transfer.size or 0
        if len(payload) != size:
            summary = findings.WRONG_SIZE.instant(
                self._tracker, node=exchange.node, frame=frame, subject=exchange.subject, size=size, got=len(payload)
            ).summary
            if len(payload) < size:
                self._open.close(exchange, frame, "incomplete", summary=summary, data=payload)
                return None
        transfer.payload = payload[:size]
        return transfer.payload

    def _end_if_whole(self, exchange: Exchange) -> bool:
        transfer: _Transfer = exchange.state
        if transfer.payload is not None:
            self._open.close(exchange, data=transfer.payload)
        return transfer.payload is not None

    def _incomplete(self, exchange: Exchange) -> None:
        transfer: _Transfer = exchange.state
        lacks = "its start" if transfer.size is None else f"{transfer.count - len(transfer.pieces)} of its parts"
        self._open.close(exchange, None, "incomplete", summary=f"{exchange.subject}: the log lacks {lacks}")

    def _stalled(self, exchange: Exchange) -> None:
        transfer: _Transfer = exchange.state
        if transfer.size is None:
            self._incomplete(exchange)
        elif not self._end_if_whole(exchange):
            self._open.fail(exchange, findings.STALLED, got=len(transfer.pieces), parts=transfer.count)

    def _make_way(self, key: tuple[int, int]) -> None:
        """A new transfer begins where one may be open."""
        if (earlier := self._open.get(key)) and not self._end_if_whole(earlier):
            if earlier.state.size is None:
                self._incomplete(earlier)
            else:
                progress = f"{len(earlier.state.pieces)} of {counted(earlier.state.count, 'part')}"
                self._open.close(
                    earlier, None, "aborted", summary=f"{earlier.subject} was started again after {progress}"
                )


class Sections(_Reassembly):
    def add(self, frame: Frame, mid: int, pid: int, data: bytes) -> bytes | None:
        """Take what follows the PID in a section; the parameter's data once it is whole.

        That is the last and the present section number in one byte, then in section 0 the total size, then data.
        """
        last, number, key = data[0] >> 4, data[0] & 0xF, (mid, pid)
        if number > last or (number == 0 and len(data) < 2):
            what = f"an impossible section header for {pid_name(pid)}"
            findings.MALFORMED.instant(self._tracker, node=mid, frame=frame, what=what)
            return None
        exchange = self._open.get(key)
        if exchange and number and exchange.state.count == last + 1 and number >= max(exchange.state.pieces):
            self._open.add(exchange, frame)
        else:
            self._make_way(key)
            subject, transfer = (
                f"{pid_name(pid)} from {mid_name(mid)}",
                _Transfer(last + 1, None if number else data[1]),
            )
            exchange = self._open.open(
                key, frame, "multisection", subject, node=mid, target=f"PID {pid}", state=transfer
            )
        exchange.state.pieces[number] = data[1 if number else 2 :]
        if number < last:
            return None
        if len(exchange.state.pieces) <= last:
            self._incomplete(exchange)
            return None
        payload = self._join(frame, exchange)
        self._end_if_whole(exchange)
        return payload


class Connections(_Reassembly):
    def __init__(self, tracker: Tracker, timeout: int, deliver: Callable[[Frame, int, bytes], None]) -> None:
        super().__init__(tracker, timeout)
        self._deliver = deliver

    def manage(self, frame: Frame, mid: int, data: bytes) -> None:
        """PID 197: the other MID, a command, and its figures. Ends and aborts are often sent three times."""
        other, command = data[:2]
        if len(data) < _SIZES.get(command, 0):
            what = f"connection command {command} without all its figures"
            findings.MALFORMED.instant(self._tracker, node=mid, frame=frame, what=what)
        elif command == _REQUEST_TO_SEND:
            self._make_way((mid, other))
            self._begin(frame, mid, other, _Transfer(data[2], int.from_bytes(data[3:5], "little")))
        elif command == _ABORT:
            if exchange := self._open.get((mid, other)) or self._open.get((other, mid)):
                self._abort(frame, mid, exchange)
        elif command in (_CLEAR_TO_SEND, _END_OF_MESSAGE) and (exchange := self._open.get((other, mid))):
            held = command == _CLEAR_TO_SEND and data[2] == 0
            self._open.add(exchange, frame, timeout=max(_HOLD * held, self._timeout))
            if command == _END_OF_MESSAGE and not self._end_if_whole(exchange):
                self._incomplete(exchange)

    def segment(self, frame: Frame, mid: int, data: bytes) -> None:
        """PID 198: the receiver's MID, the segment's number from 1, and data."""
        receiver, number = data[:2]
        if exchange := self._open.get((mid, receiver)):
            self._open.add(exchange, frame, timeout=self._timeout)
        else:
            exchange = self._begin(frame, mid, receiver, _Transfer(0, None))
        transfer: _Transfer = exchange.state
        if transfer.size is None or transfer.payload is not None:
            return
        if not 1 <= number <= transfer.count:
            findings.WRONG_SEGMENT.instant(
                self._tracker, node=mid, frame=frame, subject=exchange.subject, number=number, parts=transfer.count
            )
            return
        transfer.pieces[number] = data[2:]
        if len(transfer.pieces) == transfer.count and (payload := self._join(frame, exchange)):
            self._deliver(frame, mid, payload)

    def _begin(self, frame: Frame, mid: int, receiver: int, transfer: _Transfer) -> Exchange:
        subject = f"Transfer from {mid_name(mid)} to {mid_name(receiver)}"
        return self._open.open((mid, receiver), frame, "transport", subject, node=mid, peer=receiver, state=transfer)

    def _abort(self, frame: Frame, mid: int, exchange: Exchange) -> None:
        self._open.add(exchange, frame)
        if not self._end_if_whole(exchange):
            transfer: _Transfer = exchange.state
            side = "sender" if mid == exchange.node else "receiver"
            got = None if transfer.size is None else len(transfer.pieces)
            self._open.fail(exchange, findings.ABORTED, frame, "aborted", side=side, got=got, parts=transfer.count)
