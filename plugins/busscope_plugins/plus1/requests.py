"""Pairs configuration requests with their answers, and passes on what the module accepted or reported."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from busscope.dissect import MS, Backlog, DoubleAnswers, Event, Exchange, Finding, Frame, Tracker, Wear
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.config import N0, N1S
from busscope_plugins.plus1.conflicts import Conflicts
from busscope_plugins.plus1.settings import Module, Setting, asked_for, setting_of
from busscope_plugins.plus1.subcommands import (
    ADDRESSING,
    ERRORS,
    READ_ANSWERS,
    STORED,
    SUBCOMMANDS,
    Sub,
    Subcommand,
    out_of_range,
)

WRITE_LIMIT = 10_000
"""Of one storage segment, in the module's life (SUBCMD 22)."""
_BURST = 50 * MS
"""An ACK names only the SUBCMD. Requests this close together are taken to be answered in order."""

Applied = Callable[[Module, Subcommand, dict[str, int], bool], None]
"""Told the module, the message, its values and whether it was written rather than read."""


@dataclass(frozen=True, slots=True)
class _Request:
    number: int
    data: bytes
    answer: int
    """The SUBCMD of a positive answer."""
    setting: Setting | None = None
    flaw: Event | None = None


class Requests:
    def __init__(
        self, tracker: Tracker, timeout: int, module: Callable[[int], Module], applied: Applied, conflicts: Conflicts
    ) -> None:
        self._conflicts = conflicts
        self._twins = DoubleAnswers(tracker, "check their shield voltages or stored addresses")
        self._segments, self._parameters = Wear(tracker, WRITE_LIMIT, reported_from=1), Wear(tracker)
        self._tracker, self._module, self._applied = tracker, module, applied
        self._open = Backlog(tracker, timeout, burst=_BURST, on_timeout=self._unanswered)

    def request(self, frame: Frame, module: Module) -> None:
        number, sub, flaw = frame.data[1], SUBCOMMANDS.get(frame.data[1]), self._check(frame, module, True)
        operation, answer, setting = "write", int(Sub.ACK), None
        if sub and not sub.travels(True):
            return
        if not sub or flaw:
            target = sub.layout.name if sub else f"SUBCMD {number}"
            operation, subject = "read" if number == Sub.READ else "write", f"{target} to {module.called}"
        elif number in (Sub.ASK_VERSION, Sub.READ):
            answer = Sub.VERSION if number == Sub.ASK_VERSION else READ_ANSWERS[frame.data[2]]
            target = asked_for(SUBCOMMANDS[answer], sub.values(frame.data).get("channel"))
            operation, subject = "read", f"Read of {module.called}'s {target}"
        else:
            setting = setting_of(sub, sub.values(frame.data))
            target, subject = setting.what, f"Setting {module.called}'s {setting.what} to {setting.text}"
        state = _Request(number, frame.data, answer, setting, flaw)
        peer = N0.of(frame.id) if module.node in N1S else None
        self._open.ask(number, frame, operation, subject, node=module.node, peer=peer, target=target, state=state)

    def answer(self, frame: Frame, module: Module) -> None:
        sub = SUBCOMMANDS.get(frame.data[1])
        flaw = self._check(frame, module, False)
        if sub and sub.number == Sub.ACK and len(frame.data) >= sub.length:
            self._acknowledged(frame, module, *frame.data[2:5])
        elif sub and not flaw:
            self._reported(frame, module, sub)

    def _check(self, frame: Frame, module: Module, to_module: bool) -> Event | None:
        sub, size = SUBCOMMANDS.get(frame.data[1]), len(frame.data)
        if not sub:
            flaw = f"unknown SUBCMD {frame.data[1]}"
        elif not sub.travels(to_module):
            flaw = f"{sub.layout.name}, which only a {'module' if to_module else 'controller'} sends"
        elif size < sub.length:
            flaw = f"{sub.layout.name} of length {size} instead of {sub.length}"
        elif value := out_of_range(sub, sub.values(frame.data)):
            flaw = f"{sub.layout.name} with {value}, which is out of range"
        else:
            return None
        return self.malformed(frame, module, to_module, flaw)

    def malformed(self, frame: Frame, module: Module, to_module: bool, flaw: str, count: int = 1) -> Event:
        verb = "was sent" if to_module else "sent"
        report = partial(
            findings.MALFORMED.instant,
            self._tracker,
            node=module.node,
            frame=frame,
            count=count,
            module=module.name,
            verb=verb,
            flaw=flaw,
        )
        return self._conflicts.flawed(frame, module, report)

    def _acknowledged(self, frame: Frame, module: Module, error: int, number: int, n0: int) -> None:
        asked = self._open.waiting(number)
        waiting = [exchange for exchange in asked if exchange.node == module.node]
        if not waiting and number in ADDRESSING:  # the module may answer from its new address already
            waiting = [exchange for exchange in asked if self._leads_to(exchange) == module.node]
        exchange = self._open.choose([exchange for exchange in waiting if exchange.peer == n0] or waiting)
        self._count_answer(frame, module, exchange, (Sub.ACK, number))
        reason = ERRORS.get(error, f"error {error}")
        if exchange is None:
            target = SUBCOMMANDS[number].layout.name if number in SUBCOMMANDS else f"SUBCMD {number}"
            subject = f"ACK of {target} from {module.called}: {reason}"
            self._open.stray(frame, "write", subject, node=module.node, peer=n0, target=target)
            if error:
                what = f"{module.name} rejected {target}"
                findings.REJECTED.instant(
                    self._tracker, node=module.node, frame=frame, what=what, reason=reason, error=error
                )
            return
        request: _Request = exchange.state
        if error:
            exchange.data += request.data[2:]
            what = f"{exchange.subject} was rejected"
            self._open.fail(
                exchange, findings.REJECTED, frame, "error", cause=request.flaw, what=what, reason=reason, error=error
            )
        elif request.answer != Sub.ACK:
            self._open.add(exchange, frame)
        else:
            self._open.close(exchange, frame, data=request.data[2:])
            if request.setting and exchange.node is not None:
                self._written(frame, self._module(exchange.node), request, request.setting)

    def _count_answer(self, frame: Frame, module: Module, exchange: Exchange | None, question: tuple[int, ...]) -> None:
        if exchange:
            self._twins.answered(module.node, question, frame)
        elif not module.conflict:
            self._twins.again(module.node, question)

    def _leads_to(self, exchange: Exchange) -> int | None:
        if exchange.node is None or not exchange.state.setting:
            return None
        module = self._module(exchange.node)
        frozen = exchange.state.number == Sub.FREEZE_N1
        return module.shield_n1 if frozen else module.destination(exchange.state.setting.value)

    def _written(self, frame: Frame, module: Module, request: _Request, setting: Setting) -> None:
        module.store(setting)
        if request.number == Sub.STORAGE:
            module.storage_writes[setting.item] += 1
            module.known("storage", setting.item)["writes"] = module.storage_writes[setting.item]
            self._segments.written(module.node, setting.what, frame)
        else:
            module.writes += 1
            self._changed(findings.SETTING_WRITTEN, frame, module, setting)
        if request.number in STORED:
            self._parameters.written(module.node, f"{setting.what} (SUBCMD {request.number})", frame)
        sub = SUBCOMMANDS[request.number]
        self._applied(module, sub, sub.values(request.data), True)

    def _changed(self, finding: Finding, frame: Frame, module: Module, setting: Setting, **more: Any) -> None:
        more |= {"module": module.name, "setting": setting.what, "value": setting.value, "text": setting.text}
        finding.instant(self._tracker, node=module.node, frame=frame, **more)

    def _reported(self, frame: Frame, module: Module, sub: Subcommand) -> None:
        values = sub.values(frame.data)
        setting = setting_of(sub, values)
        reads = self._open.waiting(Sub.ASK_VERSION if sub.number == Sub.VERSION else Sub.READ)
        waiting = [asked for asked in reads if asked.node == module.node and asked.state.answer == sub.number]
        channel = values.get("channel", values.get("group", values.get("segment")))
        same = [asked for asked in waiting if channel is not None and asked.state.data[3:4] == bytes([channel])]
        summary, data = f"{module.name} reports {setting.what}: {setting.text}", frame.data[2:]
        exchange = self._open.choose(same if sub.pin else same or waiting)
        self._count_answer(frame, module, exchange, (sub.number, channel or 0))
        if exchange:
            self._open.close(exchange, frame, summary=summary, data=data)
        else:
            self._open.stray(frame, "read", summary, node=module.node, target=setting.what, data=data)
        if module.differs(setting):
            self._differs(frame, module, sub, setting)
        if sub.number == Sub.CRC:
            module.writes_at_crc[setting.item] = module.writes
        module.store(setting)
        self._applied(module, sub, values, False)

    def _differs(self, frame: Frame, module: Module, sub: Subcommand, setting: Setting) -> None:
        if sub.number == Sub.CRC:
            more = {"old": module.known(setting.section, setting.item)}
            if module.writes == module.writes_at_crc.get(setting.item):
                more |= {"severity": "warning", "oddity": "the log shows no setting written"}
            self._changed(findings.CRC_CHANGED, frame, module, setting, **more)
        else:
            self._changed(findings.SETTING_DIFFERS, frame, module, setting)

    def _unanswered(self, exchange: Exchange) -> None:
        mask = self._module(exchange.node or 0).known("addressing", "mask")
        shut_out = mask is not None and (exchange.peer or 0) & ~mask
        self._open.fail(exchange, findings.NO_ANSWER, mask=mask if shut_out else None, n0=exchange.peer)
