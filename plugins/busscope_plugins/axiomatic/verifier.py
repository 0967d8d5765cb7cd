"""Runs the checks that the project file asks for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from busscope.dissect import SECOND, Frames, Tracker, duration
from busscope_plugins.axiomatic.account import Causes
from busscope_plugins.axiomatic.config import Gateway
from busscope_plugins.axiomatic.diagnostics import CodeCheck, Diagnostics
from busscope_plugins.axiomatic.ports import SERIAL
from busscope_plugins.axiomatic.recorded import Recorded
from busscope_plugins.axiomatic.router import Router
from busscope_plugins.axiomatic.routing import RouteCheck
from busscope_plugins.axiomatic.signals import SignalCheck
from busscope_plugins.axiomatic.values import Values


class Verifier:
    def __init__(self, tracker: Tracker, gateway: Gateway) -> None:
        outputs = [route.target.port for route in gateway.signals] + [route.target for route in gateway.codes]
        inputs = [route.source.port for route in gateway.signals] + [route.source for route in gateway.codes]
        channels = {port.channel for port in (*inputs, *outputs, *gateway.ports)}
        channels |= {channel for route in gateway.routes for channel in (route.source, route.target)}
        self._serial = {port.channel: port.protocol for port in (*inputs, *outputs) if port.protocol in SERIAL}
        self.recorded = Recorded(tracker, channels)
        shared = tracker, self.recorded, Causes(tracker, gateway.ports)
        self._router = Router(*shared, gateway.routes)
        self._values = Values(tracker, [port for port in (*gateway.ports, *outputs) if port.node is not None])
        self._signals = [SignalCheck(*shared, route) for route in gateway.signals]
        for check in self._signals:
            self._values.add(check.route.source, check.received, output=False)
            self._values.add(check.route.target, check.sent, output=True)
        codes = Diagnostics(*shared, gateway).checks if gateway.codes else []
        self._checks: list[RouteCheck | SignalCheck | CodeCheck] = [*self._router.checks, *self._signals, *codes]

    def scan(self, frames: Frames) -> None:
        self.recorded.scan(frames)
        self._router.scan(frames)
        self._values.scan(frames)

    def settle(self, *, ended: bool) -> None:
        for check in self._checks:
            check.settle()
        self.recorded.settle(ended=ended)
        for check in self._checks:
            check.account.settle()

    def doubts(self, note: Callable[[str], None]) -> None:
        """Say what could not be checked, lest the lack of findings be taken for good news."""
        absent = self.recorded.absent()
        for channel in absent:
            usual = self._serial.get(channel, channel)
            hint = "" if usual == channel else f"; the channel of a serial log is called {usual!r}"
            note(f"axiomatic: the recording has no frame on channel {channel!r}, so its routes were not checked{hint}")
        for check in self._router.checks:
            counts, (source, target) = check.account.counts, check.route[:2]
            if (lag := check.offsets.lag()) is not None and check.offsets.twins * 10 >= min(counts["forwarded"], 1000):
                check.account.doubt(
                    f"but equal frames show up {duration(abs(lag))} {'later' if lag > 0 else 'earlier'}: if two "
                    f"recorders made the logs, add {-lag / SECOND:.3f} to `offset` under [channels.{target}]"
                )
            if 10 * counts["unjudged"] > counts.total() > 100 and target not in absent:
                note(
                    f"axiomatic: {counts['unjudged']:,} of {counts.total():,} frames from {source} to {target} were "
                    f"not checked, since the log of {target} does not cover them"
                )
        mapped = {signal.route.source.port for signal in self._signals if signal.route.built_in and signal.inputs}
        for signal in self._signals:
            route = signal.route
            if not route.demanded or {route.source.port.channel, route.target.port.channel} & set(absent):
                continue
            if route.built_in and not signal.usable:
                if route.source.port not in mapped:
                    note(f"axiomatic: the log shows no parameter of the built-in mappings from {route.source.port}")
            elif not (signal.inputs and signal.outputs):
                lacking = route.target if signal.inputs else route.source
                note(f"axiomatic: {route.name} could not be compared, since the log never shows {lacking}")
            elif signal.early and not signal.account.counts.total():
                note(
                    f"axiomatic: {route.name} may be wrong: {signal.early}; but that may stem from an input before "
                    "the log began, so record for longer"
                )
            elif not (route.built_in or signal.account.counts.total()):
                note(f"axiomatic: {route.name} could not be compared, since no output follows a usable input in time")

    def report(self) -> dict[str, Any]:
        return {"routes": [check.account.report() for check in self._checks if check.account.counts.total()]}
