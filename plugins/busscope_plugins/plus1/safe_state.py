"""The safe state that follows a late command. What the module measures overrides what is inferred."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from busscope.dissect import MS, SECOND, Event, Failsafe, Timer, Tracker, Watchdog
from busscope_plugins.plus1.feedback import SETTLED, Feedback
from busscope_plugins.plus1.messages import PINS, Stream, pin_words
from busscope_plugins.plus1.settings import Module

_SOONEST, _LATEST = 100 * MS, SECOND
"""How often the currents are looked at while a gap lasts."""


def outputs_of(stream: Stream) -> tuple[str, str]:
    """The outputs that a command drives: as a state variable, and in words."""
    pins = stream.pins
    if len(pins) == 1:
        return pins[0], pin_words(pins[0])
    if len(pins) > 3:
        return "digital_pvg_out", "digital and PVG outputs"
    first, last = (pin.rpartition("_")[2] for pin in (pins[0], pins[-1]))
    return f"multi_out_{first}_{last}", f"{PINS['multi_out']}s {first} to {last}"


def _safe_values(values: Mapping[str, int]) -> str:
    if len(distinct := set(values.values())) == 1:
        return f"safe value {distinct.pop()}"
    if len(values) <= 3:
        return "safe values " + ", ".join(map(str, values.values()))
    return "safe value 0 (but " + ", ".join(f"{pin_words(pin)} to {n}" for pin, n in values.items() if n) + ")"


@dataclass(slots=True, eq=False)
class _Gap:
    dog: Watchdog
    module: Module
    stream: Stream
    driven: dict[str, float]
    """The currents that can show a fall; empty once one has."""
    timer: Timer | None = None


class SafeStates:
    """Keys are those of the commands' watchdogs."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.failsafe, self.feedback = Failsafe(tracker), Feedback(tracker)
        self._gaps: dict[int, _Gap] = {}
        self.outlasted: set[int] = set()
        """The commands whose outputs stayed on past the timeout in use."""
        self.proven: set[int] = set()
        """The commands whose outputs fell at the timeout in use."""

    def late(self, dog: Watchdog, module: Module, stream: Stream, *, known: bool, assumed: bool, silent: bool) -> None:
        """`known`: the watchdog has the module's timeout, which is `assumed` if it is the factory's."""
        driven = self.feedback.driven(module.node, stream, dog.since, module.known("output_defaults") or {})
        gap = self._gaps[dog.key] = _Gap(dog, module, stream, driven)
        if known and dog.key not in self.outlasted:
            self._infer(gap, assumed, silent)
        elif known:
            self._say_outlasted(dog)
        self._look(gap, again=True)

    def back(self, dog: Watchdog, state: str | None) -> Event | None:
        """The gap is over. Returns its `safe_state`, if that was only inferred."""
        if gap := self._gaps.pop(dog.key, None):
            if gap.timer:
                gap.timer.cancel()
            self._look(gap)
        event = self.failsafe.leave(dog, state)
        return event if event and event.details["inferred"] else None

    def finish(self) -> None:
        for gap in self._gaps.values():
            self._look(gap)

    def _enter(self, gap: _Gap, *, by_default: bool = False, seen_at: int | None = None) -> tuple[list[str], bool]:
        """Returns what is assumed, and whether that is only some of the values."""
        module, defaults = gap.module, gap.module.known("output_defaults") or {}
        values = {pin: defaults.get(pin, 0) for pin in gap.stream.pins}
        variable, outputs = outputs_of(gap.stream)
        unseen = {"timeout": by_default, "value": not all(pin in defaults for pin in values)}
        assumed = [what for what, so in unseen.items() if so]
        self.failsafe.enter(
            gap.dog,
            f"{module.name} {outputs} went to {_safe_values(values)}",
            f"command {gap.stream.name}",
            node=module.node,
            states={variable: "safe"},
            by_default=by_default,
            seen_at=seen_at,
            values=values,
            assumed=assumed,
        )
        return assumed, unseen["value"] and any(pin in defaults for pin in values)

    def _infer(self, gap: _Gap, by_default: bool, silent: bool) -> None:
        assumed, partly = self._enter(gap, by_default=by_default)
        if gap.dog.event:
            self.failsafe.attach(gap.dog, gap.dog.event)
        assumed = assumed[:-1] if partly else assumed
        remarks = {
            f"factory {' and '.join(assumed)} assumed": assumed,
            "0 assumed where no default was seen": partly,
            "it fell silent too, so it may have been off": silent,
        }
        if text := "; ".join(remark for remark, applies in remarks.items() if applies):
            self.failsafe.remark(gap.dog, text)

    def _look(self, gap: _Gap, again: bool = False) -> None:
        if not gap.driven:
            return
        dog, now = gap.dog, self._tracker.now
        currents = self.feedback.since(gap.module.node, gap.stream, dog.since, gap.driven)
        inferred = self.failsafe.get(dog)
        if inferred and currents.held_until > inferred.time + SETTLED:
            self.failsafe.refute(dog)
            self.failsafe.take_back(dog.key, currents.held_until - dog.since)
            self.outlasted.add(dog.key)
            self._say_outlasted(dog)
            inferred = None
        if currents.fell_at is not None:
            gap.driven = {}
            fell = f"the measured current fell from {currents.before_ma:.0f} mA to {currents.after_ma:.0f} mA"
            if inferred:
                self.proven.add(dog.key)
                self.failsafe.confirm(dog)
            else:
                self._enter(gap, seen_at=currents.fell_at)
                fell += "; the timeout is taken from that"
            self.failsafe.remark(dog, f"{fell}; check the controller", before_ma=currents.before_ma)
        elif again:
            wait = min(max((now - dog.since) // 4, _SOONEST), _LATEST)
            gap.timer = self._tracker.at(now + wait, partial(self._look, gap, True))

    @staticmethod
    def _say_outlasted(dog: Watchdog) -> None:
        if dog.event:
            dog.event.update(expected="the outputs' current outlasts the timeout in use, so a longer one was set")
