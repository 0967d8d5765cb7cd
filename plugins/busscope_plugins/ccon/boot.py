"""Booting and the id conflict check (manual 3.4)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from busscope.dissect import MS, SECOND, Event, Exchange, Exchanges, Frame, Timer
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.module import Module
from busscope_plugins.ccon.network import Network
from busscope_plugins.ccon.safe_state import safe_words

_BOOT = 2 * SECOND
_SECOND_CHECK = 1500 * MS
_COMMANDED = 5 * SECOND
_TOGETHER = 100 * MS
"""No module starts again this soon. It is also how exactly the second check follows a second after the first."""


@dataclass(slots=True, eq=False)
class _Boot:
    restart: Event
    checks: list[Frame]
    begun: bool = False
    """The first check went unanswered, so it was this id's own module that started."""
    answered_at: int | None = None
    timer: Timer | None = None


class Boots:
    def __init__(self, network: Network) -> None:
        self._tracker, self._modules, self._locks = network.tracker, network.modules, network.locks
        self._heartbeat, self._reports, self._recheck = network.heartbeat, network.reports, network.recheck
        self._unheard = network.unheard
        self._timeout = network.answer_timeout
        self._checks = Exchanges(self._tracker, self._timeout, on_timeout=self._unanswered)
        self._boots: dict[int, _Boot] = {}
        self._commanded: dict[int, int] = {}

    def commanded(self, module: Module) -> None:
        self._commanded[module.node] = self._tracker.now

    def check(self, module: Module, frame: Frame) -> None:
        node = module.node
        subject = f"Id check for node {node}"
        exchange = self._checks.open(node, frame, "id_check", subject, node=node, target="id_check")
        exchange.data += frame.data
        boot = self._boots.get(node)
        self._unheard.heard(node)
        if boot and (self._overlaps(module, boot, frame) or self._second_check(boot, frame)):
            boot.checks.append(frame)
            return
        if boot and boot.timer:
            boot.timer.cancel()
        if frame.time - self._commanded.pop(node, frame.time - 2 * _COMMANDED) <= _COMMANDED:
            finding = findings.RESET
        else:
            finding = findings.RESTARTED if module.heard or boot else findings.STARTED
        self._boots[node] = _Boot(
            finding.instant(self._tracker, node=node, frame=frame, fold=False, serial=frame.data), [frame]
        )
        module.has_booted = True

    @staticmethod
    def _second_check(boot: _Boot, frame: Frame) -> bool:
        return len(boot.checks) == 1 and frame.time - boot.restart.time <= _SECOND_CHECK

    def _overlaps(self, module: Module, boot: _Boot, frame: Frame) -> bool:
        """Whether two modules are booting. A check may hold a random value, so different data alone shows nothing."""
        first, latest = boot.checks[0], boot.checks[-1]
        elapsed = frame.time - first.time
        if not self._tracker.timed or boot.answered_at is not None or elapsed > _BOOT + _TOGETHER:
            return False
        if module.conflict and module.conflict.time >= first.time:
            return len(boot.checks) < 4
        at_once = elapsed <= _TOGETHER and frame.data != first.data
        in_between = abs(elapsed - SECOND) <= _TOGETHER and latest.data not in (first.data, frame.data)
        if (at_once or in_between) and not module.paired:
            other = frame if at_once else latest
            if module.conflict:
                module.conflict.close()
            module.conflict = findings.BOOTED_TOGETHER.begin(
                self._tracker, node=module.node, frame=other, serial=first.data, other_serial=other.data, inferred=True
            )
        return at_once or in_between

    def _unanswered(self, exchange: Exchange) -> None:
        self._checks.close(exchange, summary=f"{exchange.subject}: no other module has this id")
        module = self._modules[exchange.node or 0]
        boot = self._boots[module.node]
        if boot.begun or boot.answered_at is not None:
            return
        boot.begun, module.boot = True, boot.restart
        self._modules.note(module, serial=exchange.data.hex().upper())
        time = self._tracker.now if module.node in self._locks.held else exchange.start
        self._locks.remark(module, "it then booted, so it may have been off")
        self._locks.release(module)
        self._locks.settle(module)
        self._reports.pause(module, boot.restart)
        for event in filter(None, (module.halted, module.conflict)):
            event.close(time=time)
        module.conflict = module.halted = module.written = None
        self._tracker.state(module.node, "mode", "booting", time=time)
        self._modules.show(module, module.inputs, None, 0, time=time)
        self._modules.infer_outputs(module, module.power_on_value, time)
        self._recheck(module.node)
        boot.timer = self._tracker.at(boot.restart.time + _BOOT, partial(self.booted, module))

    def booted(self, module: Module) -> None:
        """Its two seconds are over, or it has begun to talk."""
        if module.boot:
            module.boot = None
            self._modules.running(module)
            self._heartbeat.review(module, restart=True)

    def conflict(self, module: Module, frame: Frame) -> None:
        node, boot = module.node, self._boots.get(module.node)
        if boot and frame.time - boot.restart.time > _BOOT + self._timeout:
            boot = None
        asked = self._checks.get(node)
        self._unheard.heard(node)
        if asked:
            self._checks.close(asked, frame, "error", summary=f"{asked.subject}: another module has this id")
        if module.paired:
            return
        if boot:
            boot.restart.become(findings.SECOND_STARTED)
        if not module.conflict:
            finding, cause = (findings.CANNOT_BOOT, boot.restart) if boot else (findings.ID_CONFLICT, None)
            module.conflict = finding.begin(self._tracker, node=node, frame=frame, cause=cause, serial=frame.data)
        # The module that answers keeps running. Only one that hears such an answer after booting gives up its outputs.
        second = boot and not asked and boot.answered_at is not None and frame.time - boot.answered_at <= self._timeout
        if second or (not boot and module.heard):
            self._halt(module, frame)
        if boot:
            boot.answered_at = frame.time
            self.booted(module)

    def _halt(self, module: Module, frame: Frame) -> None:
        if module.halted or module.has_outputs is False:
            return
        safe = module.safe_value
        self._locks.release(module)
        module.written = None
        module.halted = findings.HALTED.begin(
            self._tracker,
            outcome=safe_words(module, safe),
            node=module.node,
            frame=frame,
            cause=module.conflict,
            safe_value=safe,
            inferred=True,
        )
        self._tracker.state(module.node, "mode", "safe", inferred=True)
        self._modules.infer_outputs(module, safe)
        self._recheck(module.node)

    def interrupt(self) -> None:
        for module in self._modules:
            self.booted(module)
