"""Modules that lock their outputs at the safe value, and the evidence that bears that out or refutes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from busscope.dissect import MS, Event, Failsafe, Frame, Tracker, Watchdog
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.module import Module, Modules

_SETTLING = 20 * MS
"""A message this soon after the deadline may have been queued before it."""


@dataclass(slots=True, eq=False)
class Lock:
    dog: Watchdog
    event: Event
    before: int | None
    """The outputs before they fell."""
    assumed: bool
    """The timeout is the default, not one that was seen."""
    confirmed: bool = False
    witnessed: bool = False
    """It began with the module's own report."""
    ignored: Event | None = None


def safe_words(module: Module, value: int | None) -> str:
    outputs = "outputs" if module.has_outputs else "outputs, if it has any,"
    safe = "their safe value" if value is None else f"safe value {module.spell(value)}"
    return f"Node {module.node} {outputs} went to {safe}"


class Locks:
    """The safe states that come of a late heartbeat."""

    def __init__(self, tracker: Tracker, modules: Modules, recheck: Callable[[int], object]) -> None:
        self._tracker, self._modules, self._recheck = tracker, modules, recheck
        self._failsafe = Failsafe(tracker)
        self.held: dict[int, Lock] = {}

    def _enter(
        self, module: Module, since: int, timeout: int, cause: Event | None, value: int | None, *, assumed: bool = False
    ) -> Lock:
        dog = Watchdog(module.node, timeout, since=since)
        event = self._failsafe.enter(
            dog,
            safe_words(module, value),
            "host heartbeat",
            node=module.node,
            states={"mode": "safe"},
            cause=cause,
            by_default=assumed,
            safe_value=value,
        )
        lock = self.held[module.node] = Lock(dog, event, module.outputs.value, assumed)
        return lock

    def infer(self, module: Module, since: int, timeout: int, cause: Event | None) -> None:
        """The module's timeout has passed."""
        lock = self._enter(module, since, timeout, cause, module.safe_value, assumed=module.timeout is None)
        lock.event.update(timeout_assumed=lock.assumed)
        self.remark(module, "the safe value is not in the log (0 by default)" if module.safe_value is None else "")
        self._modules.infer_outputs(module, module.safe_value, rests_on=lock.event)
        self._recheck(module.node)

    def witness(self, module: Module, since: int, cause: Event | None, value: int) -> None:
        """A module whose timeout is unknown has reported that its outputs fell."""
        lock = self._enter(module, since, self._tracker.now - since, cause, value)
        lock.confirmed = lock.witnessed = True
        self._failsafe.confirm(lock.dog)
        self.remark(module, "the timeout is not in the log and may be shorter")

    def remark(self, module: Module, text: str, **details: object) -> None:
        if lock := self.held.get(module.node):
            assumption = "the default timeout is assumed" if lock.assumed else ""
            if remark := "; ".join(filter(None, (assumption, text))):
                self._failsafe.remark(lock.dog, remark, **details)

    def release(self, module: Module) -> None:
        if lock := self.held.pop(module.node, None):
            self._failsafe.leave(lock.dog)
            if lock.ignored:
                lock.ignored.close()
            self._modules.running(module)
            self._recheck(module.node)

    def take_back(self, module: Module, outlasted: int | None = None) -> None:
        """Withdraw its safe states, or those that assumed a timeout for a gap no longer than `outlasted`."""
        self._failsafe.take_back(module.node, outlasted)
        if (lock := self.held.get(module.node)) and lock.event.withdrawn:
            self.release(module)

    def settle(self, module: Module) -> None:
        """The module's setup has changed, so what is learned of it from now on says nothing of the past."""
        self._failsafe.settle(module.node)

    def write(self, module: Module, frame: Frame, value: str) -> Event | None:
        """Outputs are being written. Returns the `safe_state` that makes it futile."""
        if (lock := self.held.get(module.node)) is None:
            return None
        if lock.ignored:
            lock.ignored.update(count=lock.ignored.count + 1, writes=lock.ignored.count + 1, written=value)
        else:
            lock.ignored = findings.WRITES_IGNORED.begin(
                self._tracker, node=module.node, frame=frame, cause=lock.event, writes=1, written=value, inferred=True
            )
            self._failsafe.attach(lock.dog, lock.ignored)
        if lock.assumed:
            lock.confirmed = False
            self._recheck(module.node)
        return lock.event

    def outputs_seen(self, module: Module, value: int) -> bool:
        """A locked module has reported its outputs. False if the report may be older than the lock."""
        lock, safe, now = self.held[module.node], module.safe_value, self._tracker.now
        if now - lock.event.time < _SETTLING and value == lock.before:
            return False
        driven = value in (lock.before, module.written) and value != (safe or 0)
        if driven and (lock.assumed or safe is not None):
            module.outlasts_default |= lock.assumed
            for event in filter(None, (lock.ignored, lock.event)):
                event.withdraw()
            self.take_back(module, now - lock.dog.since)
        else:
            lock.confirmed = True
            if value != lock.before and lock.before is not None:
                self._failsafe.confirm(lock.dog)
            if value != safe and not lock.witnessed:
                self.remark(module, f"the module reported outputs {module.spell(value)}", reported=value)
        return True
