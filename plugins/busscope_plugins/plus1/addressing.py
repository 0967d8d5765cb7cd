"""Follows a module to a new address. The manual does not say whether that happens at once or at the next power-up."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy

from busscope.dissect import MS, SECOND, Tracker
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.settings import Module
from busscope_plugins.plus1.timing import Timing

_AT_ONCE = SECOND
_STILL_THERE = 40 * MS
"""Less than any gap that is reported."""
_KEPT = ("identity", "addressing", "io", "output_defaults", "pwm_frequency_hz", "recovery_ms", "kwp2000_net", "storage")


class Moves:
    def __init__(self, tracker: Tracker, module: Callable[[int], Module], timing: Timing) -> None:
        self._tracker, self._module, self._timing = tracker, module, timing
        self._ordered: dict[int, tuple[int, int]] = {}
        """Per node: where it is to go, and when it agreed."""
        self._left: dict[int, int] = {}

    def order(self, module: Module) -> None:
        """The module accepted a change to its addressing."""
        self._ordered.pop(module.node, None)
        target, now = module.destination(), self._tracker.now
        if target is None or target == module.node:
            return
        self._ordered[module.node] = target, now
        heard = self._timing.last_heard(target)
        if self._tracker.timed and heard is not None and now - heard < _AT_ONCE and self._left.get(target, -1) < heard:
            other = self._module(target).called
            findings.ADDRESS_IN_USE.instant(
                self._tracker, node=module.node, module=module.name, other=other, address=target
            )

    def appeared(self, node: int) -> None:
        """A node has sent its first frame."""
        for old, (target, _) in list(self._ordered.items()):
            if target == node:
                self._complete(old)

    def has_left(self, node: int) -> bool:
        """Whether the node's messages are overdue because the module has left this address."""
        if node not in self._ordered and node not in self._left:
            return False
        heard = self._timing.last_heard(node) or 0
        if node in self._ordered:
            _, agreed = self._ordered[node]
            if heard - agreed >= _AT_ONCE or self._tracker.now - heard < _STILL_THERE:
                return False
            self._complete(node)
            return True
        return heard <= self._left[node]

    def _complete(self, node: int) -> None:
        target, _ = self._ordered.pop(node)
        old, new = self._module(node), self._module(target)
        for section in _KEPT:
            if section in old.details:
                new.details[section] = deepcopy(old.details[section])
        new.details["moved_from"], old.details["moved_to"] = node, target
        new.details.pop("moved_to", None)
        new.rheostats, new.storage_writes = old.rheostats, old.storage_writes.copy()
        old.writes_at_crc.clear()  # the next module here has a CRC of its own
        self._left[node] = self._tracker.now
        self._timing.forget(node)
        findings.MOVED.instant(self._tracker, node=node, module=old.name, other=new.called, moved_to=target)
