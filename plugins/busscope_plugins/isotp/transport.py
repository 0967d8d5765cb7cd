"""Reassembles the messages of each sending id."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from busscope.dissect import SECOND, Exchange, Exchanges, Finding, Frame, Status, Tracker, hex_id
from busscope_plugins.isotp import findings
from busscope_plugins.isotp.messages import OVERFLOW, Pdu, Type

STALL = SECOND
"""N_Bs and N_Cr of ISO 15765-2."""
_SKIPPED = 8
"""A sequence number up to this far ahead means lost frames; loggers lose them in bursts more often than buses do."""


class Message(NamedTuple):
    """A whole message, or as much of it as came."""

    sender: int
    node: int | None
    data: bytes
    frames: list[int]
    start: int
    end: int
    last: Frame
    status: Status = "ok"
    trouble: str = ""


@dataclass(slots=True)
class _Progress:
    size: int
    last: Frame
    sequence: int = 1


class Transport:
    """Calls `on_begin` with a first frame, and `on_message` when a message ends in any way."""

    def __init__(
        self, tracker: Tracker, on_begin: Callable[[Message], None], on_message: Callable[[Message], None]
    ) -> None:
        self._tracker, self._on_begin, self._on_message = tracker, on_begin, on_message
        self._transfers = Exchanges(tracker, STALL, on_timeout=self._stalled, on_cut=self._cut)
        self._paced: set[int | None] = set()
        self._sides: set[tuple[int | None, bool]] = set()

    def frame(self, frame: Frame, pdu: Pdu, node: int | None) -> None:
        self._sides.add((node, frame.id == node))
        if pdu.type == Type.flow_control:
            self._paced.add(node)
            self._flow_control(frame, pdu, node)
        elif pdu.type == Type.consecutive_frame:
            self._consecutive(frame, pdu)
        else:
            if earlier := self._transfers.get(frame.id):
                self._end(earlier, "aborted" if self._shows_receiver(earlier) else "incomplete", "a new message began")
            message = Message(frame.id, node, pdu.payload, [frame.number], frame.time, frame.time, frame)
            if pdu.type == Type.single_frame:
                self._on_message(message)
                return
            subject = f"Transfer from {hex_id(frame.id, frame.extended)}"
            progress = _Progress(pdu.number, frame)
            self._transfers.open(frame.id, frame, "transfer", subject, node=node, state=progress).data += pdu.payload
            self._on_begin(message)

    def _flow_control(self, frame: Frame, pdu: Pdu, node: int | None) -> None:
        for transfer in self._transfers:
            if transfer.key != frame.id and (node is None or transfer.node in (node, None)):
                self._transfers.add(transfer, frame)
                if pdu.number == OVERFLOW:
                    self._break_off(transfer, findings.OVERFLOW, frame, "aborted", "the receiver had no room for it")
                return

    def _consecutive(self, frame: Frame, pdu: Pdu) -> None:
        transfer = self._transfers.get(frame.id)
        if transfer is None:  # ISO 15765-2 has a receiver ignore it; a log may begin here
            return
        progress: _Progress = transfer.state
        progress.last = frame
        if pdu.number != progress.sequence & 0xF:
            self._transfers.add(transfer, frame)
            if (pdu.number - progress.sequence) % 16 <= _SKIPPED:
                trouble = "frames are missing, perhaps only from the log"
                self._break_off(transfer, findings.FRAMES_MISSING, frame, "incomplete", trouble)
            else:
                self._break_off(transfer, findings.OUT_OF_SEQUENCE, frame, "aborted", "its frames came out of sequence")
            return
        progress.sequence += 1
        transfer.data += pdu.payload[: progress.size - len(transfer.data)]
        self._transfers.add(transfer, frame)
        if len(transfer.data) == progress.size:
            self._end(transfer, "ok", "")

    def _break_off(self, transfer: Exchange, finding: Finding, frame: Frame, status: Status, trouble: str) -> None:
        finding.instant(self._tracker, node=transfer.node, frame=frame, subject=transfer.subject)
        self._end(transfer, status, trouble)

    def _shows_receiver(self, transfer: Exchange) -> bool:
        """Many loggers hide their own frames, which leaves no way to tell whether the rest was asked for."""
        node = transfer.node
        return node in self._paced or (node is not None and (node, transfer.key != node) in self._sides)

    def _stalled(self, transfer: Exchange) -> None:
        if not self._shows_receiver(transfer):
            self._end(transfer, "incomplete", "the log has no flow control for it")
            return
        finding = findings.NO_FLOW_CONTROL if len(transfer.frames) == 1 else findings.STALLED
        values: dict[str, Any] = {"subject": transfer.subject, "done": len(transfer.data), "size": transfer.state.size}
        finding.instant(self._tracker, node=transfer.node, frame=transfer.frames[0], since=transfer.last, **values)
        self._end(transfer, "timeout", "it stalled")

    def _cut(self, transfer: Exchange) -> None:
        self._end(transfer, "incomplete", "the log holds no more of it")

    def _end(self, transfer: Exchange, status: Status, trouble: str) -> None:
        if self._transfers.drop(transfer):
            progress: _Progress = transfer.state
            trouble = trouble and f"{len(transfer.data)} of {progress.size} bytes; {trouble}"
            whole = (bytes(transfer.data), transfer.frames, transfer.start, transfer.last, progress.last)
            self._on_message(Message(progress.last.id, transfer.node, *whole, status, trouble))
