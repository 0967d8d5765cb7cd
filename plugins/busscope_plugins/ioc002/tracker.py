"""Follows each IOC-002's outputs, inputs, overloads and restarts."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from busscope.dissect import MS, SECOND, Backlog, Context, Event, Exchange, Frame, Frames, Tracker
from busscope_plugins.ioc002 import findings, messages
from busscope_plugins.ioc002.messages import FLOATING, INPUT_NAMES, LAYOUTS, LENGTHS, OUTPUT_NAMES, POLLED

RETRIP = 30 * SECOND
"""A trip this soon after a clear is taken to have the same cause (the manual gives no time; heat builds slowly)."""
_BURST = MS // 2


@dataclass(slots=True)
class Module:
    inputs: bytes | None = None
    overload: Event | None = None
    power_failure: Event | None = None
    cleared_at: int | None = None
    """When an overload was cleared, until the outcome is known."""
    clears: int = 0
    """How many clears have been sent since then."""
    first_trip: Event | None = None
    """The overload that began the current run of clears and trips."""
    retrips: int = 0
    warning: Event | None = None


class Ioc002Tracker(Tracker):
    def __init__(self, context: Context, answer_timeout: int) -> None:
        super().__init__(context)
        self._answer_timeout = answer_timeout
        self._polls = Backlog(self, answer_timeout, burst=_BURST, on_timeout=self._unanswered)
        self._modules: defaultdict[int, Module] = defaultdict(Module)
        self._heard: set[int] = set()
        self._handlers = {
            messages.INPUTS: self._inputs,
            messages.SET_POINT: self._set_point,
            messages.STATUS: self._status,
            messages.CLEAR: self._clear,
            messages.STARTUP: self._startup,
        }

    def scan(self, frames: Frames) -> None:
        self.each(frames, self._frame)

    def _frame(self, frame: Frame) -> None:
        message, node = messages.MESSAGE.of(frame.id), messages.MODULE.of(frame.id)
        name, lengths = LAYOUTS[message].name, LENGTHS[message]
        if frame.remote and message in POLLED:
            self._polls.ask(frame.id, frame, "poll", f"Poll of module {node}'s {name}", node=node, target=name)
        elif frame.remote:
            self._malformed(frame, node, f"remote frame for {name}, which cannot be polled")
        else:
            if len(frame.data) not in lengths:
                expected = "1 to 8" if len(lengths) > 1 else lengths[0]
                self._malformed(frame, node, f"{name} message of length {len(frame.data)} instead of {expected}")
            if poll := self._polls.choose(self._polls.waiting(frame.id)):  # with no poll it is a normal report
                self._polls.close(poll, frame, "ok" if len(frame.data) in lengths else "error", data=frame.data)
            if len(frame.data) >= lengths[0]:
                self._handlers[message](frame, node, self._modules[node])
            if message not in messages.TO_MODULE:
                self._heard.add(node)

    def _unanswered(self, poll: Exchange) -> None:
        self._polls.time_out(poll, cause=self._modules[poll.node or 0].power_failure)

    def _malformed(self, frame: Frame, node: int, what: str) -> None:
        findings.MALFORMED.instant(self, node=node, frame=frame, flaw=what)

    def _inputs(self, frame: Frame, node: int, module: Module) -> None:
        if frame.data != module.inputs and not module.power_failure:
            module.inputs, high = frame.data, messages.INPUT_BITS.names(frame.data)
            for name in INPUT_NAMES:
                self.state(node, name, "high" if name in high else "low")

    def _set_point(self, frame: Frame, node: int, module: Module) -> None:
        for place, fields in enumerate(messages.SET_POINTS[: len(frame.data)]):
            output, level = (field.raw(frame.data) or 0 for field in fields)
            if output not in OUTPUT_NAMES:
                self._malformed(frame, node, f"set-point for output {output}; the outputs are 1 to 8")
                continue
            name, state = OUTPUT_NAMES[output], messages.LEVELS.get(level, FLOATING)
            self.signal(frame, "set_point", name, level, node=node, label=state, span=(place, 1))
            if not module.power_failure:
                self.state(node, name, state)

    def _status(self, frame: Frame, node: int, module: Module) -> None:
        status = {name: value or 0.0 for name, value in LAYOUTS[messages.STATUS].values(frame.data).items()}
        if status["power_failure"] and not module.power_failure:
            self._power_failed(frame, node, module, status["supply_voltage"])
        elif module.power_failure and not status["power_failure"]:
            self._power_back(node, module)
        if status["overload"] and not module.overload:
            self._trip(frame, node, module, status)
        elif module.overload and not status["overload"]:
            module.overload.close()
            module.overload = None
        elif module.overload and module.cleared_at is not None and not module.power_failure:
            self._retrip(frame, node, module)  # still tripped after a clear
        health = "power_failure" if module.power_failure else "overload" if module.overload else "ok"
        self.state(node, "status", health)

    def _power_failed(self, frame: Frame, node: int, module: Module, millivolts: float) -> None:
        module.power_failure = findings.POWER_FAILURE.begin(
            self, node=node, frame=frame, supply_mv=millivolts, volts=millivolts / 1000
        )
        module.inputs = module.cleared_at = None
        for output, input_ in zip(OUTPUT_NAMES.values(), INPUT_NAMES, strict=True):
            self.state(node, output, FLOATING, inferred=True)
            self.state(node, input_, "unknown", inferred=True)

    def _power_back(self, node: int, module: Module) -> None:
        if module.power_failure:
            module.power_failure.close()
            module.power_failure = None
        for name in OUTPUT_NAMES.values():  # the manual does not say whether set-points survive
            self.state(node, name, "unknown", inferred=True)

    def _trip(self, frame: Frame, node: int, module: Module, status: dict[str, float]) -> None:
        sink, source = status["sink_current"], status["source_current"]
        values: dict[str, Any] = {"sink_ma": sink, "source_ma": source, "temperature_c": status["temperature"]}
        if cause := module.power_failure:
            module.overload = findings.OVERLOAD_BY_SUPPLY.begin(self, node=node, frame=frame, cause=cause, **values)
        else:
            values |= {"side": "sink" if sink > source else "source", "amperes": max(sink, source) / 1000}
            module.overload = findings.OVERLOAD.begin(self, node=node, frame=frame, **values)
        again = module.cleared_at is not None and self.now - module.cleared_at <= RETRIP
        if again and module.first_trip and not module.power_failure:
            self._retrip(frame, node, module)
        else:
            module.first_trip, module.retrips, module.warning, module.cleared_at = module.overload, 0, None, None

    def _retrip(self, frame: Frame, node: int, module: Module, clears: int = 1, outcome: str = "tripped again") -> None:
        module.cleared_at = None
        module.retrips += clears
        if module.overload:
            module.overload.update(cause=module.first_trip, clears=module.retrips, outcome=outcome)
        if module.warning:
            module.warning.update(clears=module.retrips)
        elif module.retrips >= 2:
            module.warning = findings.REPEATED_CLEARS.instant(
                self, node=node, frame=frame, cause=module.first_trip, fold=False, clears=module.retrips
            )

    def _clear(self, frame: Frame, node: int, module: Module) -> None:
        if not module.overload or module.power_failure:
            return
        if module.cleared_at is not None and self.now - module.cleared_at >= self._answer_timeout:
            self._retrip(frame, node, module, module.clears, "stayed tripped")  # it would have reported a recovery
        if module.cleared_at is None:
            module.cleared_at, module.clears = self.now, 0
        module.clears += 1

    def _startup(self, frame: Frame, node: int, module: Module) -> None:
        finding = findings.RESTARTED if node in self._heard else findings.STARTED
        finding.instant(self, node=node, frame=frame, cause=module.power_failure, fold=False)
        for condition in (module.overload, module.power_failure):
            if condition:
                condition.close()
        for variable in ("status", *INPUT_NAMES, *OUTPUT_NAMES.values()):
            self.state(node, variable, None)
        self._modules[node] = Module()
