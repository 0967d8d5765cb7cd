"""Follows each IOC-002's outputs, inputs, polls and restarts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from busscope.dissect import (
    MS,
    SECOND,
    Backlog,
    Context,
    DoubleAnswers,
    Exchange,
    Frame,
    Frames,
    Learning,
    Subject,
    Tracker,
    Unheard,
    Watchdog,
    Watchdogs,
)
from busscope_plugins.ioc002 import findings, messages
from busscope_plugins.ioc002.diagnostics import Health
from busscope_plugins.ioc002.messages import (
    FLOATING,
    INPUT_NAMES,
    LAYOUTS,
    LENGTHS,
    MESSAGE,
    MODULE,
    OUTPUT_NAMES,
    POLLED,
    status_of,
)

_BURST = MS // 2
_TOGETHER = 20 * MS
"""Two startup messages this close together are taken to come from two modules."""
_OTHER_BOARD = 3
"""Temperatures this far apart, in °C, within one poll are those of two modules."""


@dataclass(slots=True)
class Module:
    health: Health
    started: int | None = None
    inputs: bytes | None = None
    input_pair: set[bytes] = field(default_factory=set)
    """The two messages that followed the poll before."""
    high: set[int] = field(default_factory=set)
    """The outputs that were last set high."""
    cleared: int | None = None


class Ioc002Tracker(Tracker):
    def __init__(self, context: Context, answer_timeout: int, note: Callable[[str], None]) -> None:
        super().__init__(context)
        self._answer_timeout, self._note = answer_timeout, note
        self._polls = Backlog(self, answer_timeout, burst=_BURST, on_timeout=self._unanswered)
        self._unheard = Unheard(self, SECOND, lambda _: "its supply, its wiring and its module number")
        self._twins = DoubleAnswers(self, "give one of them another module number")
        self._cycles = Watchdogs(self, "cycle_gap", self._subject, learning=Learning(), on_late=self._late)
        self._poll_cycles = Watchdogs(self, "cycle_gap", self._poll_subject, learning=Learning())
        self._modules: dict[int, Module] = {}
        self._polled: set[int] = set()
        self._driven: set[int] = set()
        self._has_status: set[int] = set()
        self._handlers = {
            messages.INPUTS: self._inputs,
            messages.SET_POINT: self._set_point,
            messages.STATUS: self._status,
            messages.CLEAR: self._clear,
            messages.STARTUP: self._startup,
        }

    def _module(self, node: int) -> Module:
        if node not in self._modules:
            self._modules[node] = Module(Health(self, node, self._answer_timeout))
        return self._modules[node]

    def scan(self, frames: Frames) -> None:
        self.each(frames, self._frame)
        polls, data = frames[frames.remote], frames[~frames.remote]
        self._poll_cycles.feed(polls, polls.key)
        self._cycles.feed(data, data.key)
        statuses = data[MESSAGE.of(data.id) == messages.STATUS]
        self.decode(statuses[messages.is_hot(statuses.raw(messages.HOT_TEMPERATURE))], messages.HOT_STATUS)

    def _frame(self, frame: Frame) -> None:
        message, node = MESSAGE.of(frame.id), MODULE.of(frame.id)
        name, lengths = LAYOUTS[message].name, LENGTHS[message]
        if frame.remote and message in POLLED:
            self._polled.add(frame.id)
            self._unheard.addressed(node, frame, due=bool(self._driven or self._has_status))  # else timeouts say all
            self._polls.ask(frame.id, frame, "poll", f"Poll of module {node}'s {name}", node=node, target=name)
        elif frame.remote:
            self._malformed(frame, node, f"remote frame for {name}, which cannot be polled")
        else:
            if len(frame.data) not in lengths:
                expected = "1 to 8" if len(lengths) > 1 else lengths[0]
                self._malformed(frame, node, f"{name} message of length {len(frame.data)} instead of {expected}")
            if poll := self._polls.choose(self._polls.waiting(frame.id)):  # with no poll it is a normal report
                self._polls.close(poll, frame, "ok" if len(frame.data) in lengths else "error", data=frame.data)
                self._twins.answered(node, message, frame)
            elif first := self._twins.earlier(node, message):
                self._second_answer(first, frame, node, self._module(node))
            if len(frame.data) >= lengths[0]:
                self._handlers[message](frame, node, self._module(node))
            if message in messages.TO_MODULE:
                self._unheard.addressed(node, frame, driven=True, due=False)  # it speaks only of changes
            else:
                self._unheard.heard(node)

    def _unanswered(self, poll: Exchange) -> None:
        self._polls.time_out(poll, cause=self._module(poll.node or 0).health.power_failure)

    def _malformed(self, frame: Frame, node: int, what: str) -> None:
        findings.MALFORMED.instant(self, node=node, frame=frame, flaw=what)

    def _second_answer(self, first: Frame, frame: Frame, node: int, module: Module) -> None:
        """One module may follow its answer with news, but not with the same news after every poll."""
        message, evidence = MESSAGE.of(frame.id), None
        if message == messages.INPUTS:
            pair, module.input_pair = module.input_pair, {first.data, frame.data}
            if pair != module.input_pair and first.data != frame.data:
                return
        elif len(first.data) == len(frame.data) == LENGTHS[message][0]:
            one, two = status_of(first.data).temperature, status_of(frame.data).temperature
            if abs(one - two) >= _OTHER_BOARD:
                evidence = f"at {one:.0f} and {two:.0f} °C"
            elif module.cleared is not None and frame.time - module.cleared <= self._answer_timeout:
                return  # it reports that it recovered, or tripped again
        if conflict := self._twins.again(node, message, evidence):
            module.health.take_back(conflict.time)

    def _inputs(self, frame: Frame, node: int, module: Module) -> None:
        if frame.data != module.inputs and not module.health.power_failure:
            module.inputs, high = frame.data, messages.INPUT_BITS.names(frame.data)
            for name in INPUT_NAMES:
                self.state(node, name, "high" if name in high else "low")

    def _set_point(self, frame: Frame, node: int, module: Module) -> None:
        self._driven.add(node)
        for place, (output, level) in enumerate(messages.set_points(frame.data)):
            if output not in OUTPUT_NAMES:
                self._malformed(frame, node, f"set-point for output {output}; the outputs are 1 to 8")
                continue
            name, state = OUTPUT_NAMES[output], messages.LEVELS.get(level, FLOATING)
            self.signal(frame, "set_point", name, level, node=node, label=state, span=(place, 1))
            (module.high.add if state == "high" else module.high.discard)(output)
            if not module.health.power_failure:
                self.state(node, name, state)

    def _status(self, frame: Frame, node: int, module: Module) -> None:
        self._has_status.add(node)
        module.health.status(frame, status_of(frame.data), shared=bool(self._twins.get(node)))
        if module.health.power_failure:
            module.inputs = None
            module.high.clear()

    def _clear(self, frame: Frame, node: int, module: Module) -> None:
        module.cleared = frame.time
        module.health.clear(frame)

    def _startup(self, frame: Frame, node: int, module: Module) -> None:
        if self.timed and module.started is not None and frame.time - module.started <= _TOGETHER:
            apart = (frame.time - module.started) / MS
            findings.STARTED_TWICE.instant(self, node=node, frame=frame, fold=node, apart_ms=apart, inferred=True)
            return
        finding = findings.STARTED if node in self._unheard else findings.RESTARTED
        finding.instant(self, node=node, frame=frame, cause=module.health.power_failure, fold=False)
        module.health.end()
        for variable in ("status", *INPUT_NAMES, *OUTPUT_NAMES.values()):
            self.state(node, variable, None)
        self._modules[node] = Module(Health(self, node, self._answer_timeout), started=frame.time)

    def _poll_subject(self, key: int) -> Subject:
        can_id = self.seen(key).id
        node, name = MODULE.of(can_id), LAYOUTS[MESSAGE.of(can_id)].name
        return Subject(f"The controller's poll of module {node}'s {name}", node, from_node=False)

    def _subject(self, key: int) -> Subject | None:
        """No message has a rate of its own, so what is watched is the controller's habits."""
        can_id = self.seen(key).id
        message, node = MESSAGE.of(can_id), MODULE.of(can_id)
        if message in messages.TO_MODULE:
            return Subject(
                f"{'Set-point' if message == messages.SET_POINT else 'Clear'} message to module {node}",
                node,
                from_node=False,
                key=key,
            )
        if can_id in self._polled or message != messages.STATUS:
            return None  # a missing answer is a timeout, and inputs may come to rest
        return Subject(f"Status message of module {node}", node, key=key)

    def _late(self, dog: Watchdog) -> None:
        can_id = self.seen(dog.key).id
        gap, module = dog.event, self._module(MODULE.of(can_id))
        if gap is None or gap.cause:
            return
        if trouble := module.health.trouble_since(dog.since):
            gap.update(cause=trouble, severity="info")  # the controller has reacted to it
        elif module.high and MESSAGE.of(can_id) == messages.SET_POINT:
            gap.become(findings.SET_POINTS_STOPPED, high=sorted(module.high))

    def finish(self) -> None:
        for node in sorted(self._driven - self._has_status):
            if not self._unheard.get(node):
                self._note(
                    f"IOC-002 module {node} sent no status, so an overload or power failure from before the log "
                    "cannot be told; poll its status to see"
                )
