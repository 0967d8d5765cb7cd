"""Sorts the frames of routed CAN channels into originals and copies."""

from collections.abc import Sequence

from busscope.dissect import Event, Flag, Frame, Frames, Kind, Tracker
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.filters import Route, Verdict
from busscope_plugins.axiomatic.recorded import Recorded
from busscope_plugins.axiomatic.routing import RouteCheck, Sighting


class Router:
    """Decides for each frame whether it is an original or a copy, since both directions share the two buses."""

    def __init__(self, tracker: Tracker, recorded: Recorded, causes: Causes, routes: Sequence[Route]) -> None:
        self._tracker = tracker
        ways = {route[:2] for route in routes}
        self.checks = [RouteCheck(tracker, recorded, causes, r, (r.target, r.source) in ways) for r in routes]
        channels = sorted({channel for way in ways for channel in way})
        self._into = {name: [check for check in self.checks if check.route.target == name] for name in channels}
        self._out_of = {name: [check for check in self.checks if check.route.source == name] for name in channels}
        tracker.subscribe("loss", self._on_loss)

    def _on_loss(self, _: Event) -> None:
        for check in self.checks:
            check.rules.forget()

    def scan(self, frames: Frames) -> None:
        classic = frames[(frames.kind <= Kind.REMOTE) & (frames.flags & Flag.FD == 0)]  # the ports are CAN 2.0B
        for channel in self._into:
            self._tracker.each(classic.on(channel), self._on_frame)

    def _on_frame(self, frame: Frame) -> None:
        seen = Sighting(frame, (frame.id, frame.flags & Flag.EXTENDED | frame.kind << 1, frame.data))
        into = self._into[frame.channel]
        for check in into:
            if not seen.copy_from and (original := check.original(seen)):
                check.pair(original, seen)
        leaks = [] if seen.copy_from else [(c, item) for c in into if (item := c.original(seen, blocked=True))]
        for check in self._out_of[frame.channel]:
            target = check.route.target
            if seen.copy_from == target:
                continue
            item = check.item(seen)
            # A frame just after its twin is a leak towards this side, unless the clocks may have the order wrong.
            ordered = check.route.one_clock and (check.account.counts["forwarded"] or item.verdict is Verdict.BLOCK)
            if not (leaks and ordered) and (copy := check.early_copy(item)):
                leaks = []
                if item.verdict is Verdict.BLOCK:
                    seen.copy_from = target
                else:
                    check.pair(item, copy)
            else:
                check.expect(item)
        for check, item in leaks[:1]:
            check.pair(item, seen)
        if not seen.copy_from and not any(check.late_copy(seen) for check in into):
            for check in into:
                check.stray(seen)
