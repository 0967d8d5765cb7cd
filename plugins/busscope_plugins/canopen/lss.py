"""Layer setting services (CiA 305): a master gives one device its node id and bit rate."""

from __future__ import annotations

from collections.abc import Callable

from busscope.dissect import SECOND, Exchange, Exchanges, Frame, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.messages import LSS_COMMANDS, LSS_REQUESTS

NODE_ID, BIT_TIMING, STORE = 0x11, 0x13, 0x17
_SETTINGS = (NODE_ID, BIT_TIMING, STORE)
_INQUIRIES = range(0x5A, 0x5F)
_ANSWERS = {0x43: 0x44, 0x4B: 0x4F, 0x4C: 0x50, 0x51: 0x4F} | {code: code for code in (*_SETTINGS, *_INQUIRIES)}
_BIT_RATES = {0: 1000, 1: 800, 2: 500, 3: 250, 4: 125, 6: 50, 7: 20, 8: 10}
_REFUSALS = {
    (NODE_ID, 1): "node id out of range",
    (BIT_TIMING, 1): "bit rate not supported",
    (STORE, 1): "storing is not supported",
    (STORE, 2): "storage access failed",
}


class Lss:
    """`on_configured` is told of each accepted setting, with the node id if that was set."""

    def __init__(self, tracker: Tracker, on_configured: Callable[[int | None], None]) -> None:
        self._tracker, self._on_configured = tracker, on_configured
        self._open = Exchanges(tracker, SECOND, on_timeout=self._overdue)

    def frame(self, frame: Frame) -> None:
        data = frame.data
        if len(data) < 8 or data[0] not in LSS_COMMANDS:
            findings.BAD_LSS.instant(self._tracker, frame=frame)
        elif frame.id == LSS_REQUESTS and data[0] in _ANSWERS:
            operation = f"lss_{LSS_COMMANDS[data[0]]}"
            self._open.open(0, frame, operation, f"LSS request to {_request_words(data)}", node=None, state=data)
        elif frame.id != LSS_REQUESTS and (exchange := self._open.get(0)) and _ANSWERS[exchange.state[0]] == data[0]:
            self._answer(exchange, frame)

    def _answer(self, exchange: Exchange, frame: Frame) -> None:
        command, error = frame.data[:2]
        if command in _INQUIRIES:
            data = frame.data[1 : 2 if command == _INQUIRIES[-1] else 5]
            summary = f"{exchange.subject}: 0x{int.from_bytes(data, 'little'):X}"
            self._open.close(exchange, frame, summary=summary, data=data)
        elif command not in _SETTINGS:
            self._open.close(exchange, frame, summary=f"{exchange.subject}: a device matches")
        elif error:
            reason = _REFUSALS.get((command, error), f"error {error}")
            self._open.fail(exchange, findings.LSS_REFUSED, frame, "error", reason=reason)
        else:
            self._open.fail(exchange, findings.LSS_ACCEPTED, frame, "ok")
            self._on_configured(exchange.state[1] if command == NODE_ID else None)

    def _overdue(self, exchange: Exchange) -> None:
        if exchange.state[0] in (*_SETTINGS, *_INQUIRIES):
            self._open.time_out(exchange)
        else:  # in a search, silence is an answer
            self._open.close(exchange, summary=f"{exchange.subject}: no device matches")


def _request_words(data: bytes) -> str:
    if data[0] == NODE_ID:
        return f"set the node id to {data[1]}"
    if data[0] == BIT_TIMING and data[1] == 0 and data[2] in _BIT_RATES:
        return f"set the bit rate to {_BIT_RATES[data[2]]} kbit/s"
    return LSS_COMMANDS[data[0]].replace("_", " ")
