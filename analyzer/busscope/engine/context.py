"""A tracker's link to the engine, and the wall that keeps its failure from the rest."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from busscope.dissect import Device, Dissector, Event, Frame, Frames, Seen, Tracker, host
from busscope.dissect.host import Hook, Tie, Where
from busscope.dissect.pairing import Describe, Matches, Whole
from busscope.engine.routines import Walk
from busscope.engine.scheduler import ARRIVAL, Timer

if TYPE_CHECKING:
    from busscope.engine.bus import Bus
    from busscope.engine.core import Engine


class Context:
    """The host interface of the SDK, for one tracker."""

    tracker: Tracker

    def __init__(self, engine: Engine, bus: Bus, dissector: Dissector | None, name: str = "") -> None:
        self.engine = engine
        self.scheduler = engine.scheduler
        self.bus = bus
        self.channel, self.strict = bus.channel, engine.strict
        self.clock: host.Clock = bus.clock
        self.results: host.Results = engine.results
        self.labels: host.Labels = engine.labels
        self.dissector = dissector
        self.protocol = dissector.name if dissector else name
        # The whole-recording bus has no name, and runs last so that it sees what the channels made of a frame.
        self.rank = f"{'0' if bus.channel.name else '1'}{bus.channel.name}\0{self.protocol}"
        self.failed = False
        self.turns = 0
        """Grows whenever the tracker runs, and so may change its state."""
        self.on_scanned: list[Hook] = []
        self.on_settled: list[Hook] = []
        self.on_interrupt: list[Hook] = []
        self.on_finish: list[Hook] = []

    @property
    def upcoming(self) -> int:
        return self.scheduler.upcoming

    @property
    def horizon(self) -> int:
        return self.bus.horizon

    @property
    def breaks(self) -> list[int]:
        return self.bus.breaks

    def start_of(self, channel: str) -> int | None:
        return self.engine.start_of(channel)

    def end_of(self, channel: str) -> int | None:
        return self.engine.ends.get(channel)

    def seen(self, key: int) -> Seen:
        return self.engine.claims.seen[key]

    def device(self, where: Where) -> Device:
        return self.engine.counts.device(where)

    def node_name(self, protocol: str, node: int) -> str:
        return self.engine.node_name(protocol, node)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        if not self.failed:
            self.turns += 1
            try:
                function(*arguments)
            except Exception as error:
                self.fail(error)

    def fail(self, error: Exception) -> None:
        if self.dissector is None:
            raise error
        self.failed = True
        self.engine.plugin_failed(self.protocol, error, self.bus)

    def at(self, deadline: int, handler: Hook, tie: Tie = (0, 0)) -> Timer:
        # A watchdog plans ahead of the clock; only a handler's own deadline can lie in its past.
        now = deadline if tie[0] else max(deadline, self.bus.clock.now)
        timer = self.scheduler.timer(self, handler, now, tie, self.bus.epoch)
        self.bus.schedule(timer)
        return timer

    def on_arrival(self, number: int, time: int, handler: Hook, tie: Tie) -> Timer:
        timer = self.scheduler.timer(self, handler, time, tie)
        self.scheduler.add(number, ARRIVAL, timer)
        return timer

    def each(self, frames: Frames, handler: Callable[[Frame], object]) -> None:
        self.scheduler.add_frames(self, iter(frames), handler)

    def pair(
        self, matches: Matches, handler: Callable[[Frame], object], describe: Describe
    ) -> Callable[[Frame], Whole | None]:
        self.scheduler.add_walk(self, walk := Walk(self, matches, handler, describe))
        return walk.take

    def where(self, channel: str | None, protocol: str | None, node: int | None) -> Where:
        return channel or self.bus.channel.name or None, protocol or self.protocol, node

    def report(self, event: Event, storm: Hashable = None) -> Event:
        """Enter a new event, or count it into the `storm` that it repeats."""
        if self.dissector and event.kind not in self.dissector.kinds:
            raise ValueError(f"event kind {event.kind!r} is not declared in {type(self.dissector).__name__}.kinds")
        entered = self.engine.results.add(event, storm)
        if entered is not event:
            self.revised(entered)
        elif self.protocol:
            if self.bus.judge:
                self.bus.judge.observe(event)
            self.publish("event", event)
        return entered

    def revised(self, event: Event) -> None:
        if self.bus.judge:
            self.bus.judge.revised(event)

    def subscribe(self, topic: str, handler: Callable[[Any], object]) -> None:
        self.bus.subscribers.setdefault(topic, []).append((self, handler))

    def subscribed(self, topic: str) -> bool:
        return topic in self.bus.subscribers or topic in self.engine.whole.subscribers

    def publish(self, topic: str, thing: object) -> None:
        for context, handler in self.bus.subscribers.get(topic, ()):
            context.call(handler, thing)
        whole = self.engine.whole
        if self.bus is not whole:
            for context, handler in whole.subscribers.get(topic, ()):
                whole.clock.now = self.bus.clock.now - self.bus.clock.shift + whole.clock.shift
                context.call(handler, thing)


def describe_failure(error: Exception) -> str:
    """The exception and the line that raised it, for a bug report."""
    places = traceback.extract_tb(error.__traceback__)
    place = f" at {Path(places[-1].filename).name}:{places[-1].lineno}" if places else ""
    return f"{type(error).__name__}: {error}{place}"
