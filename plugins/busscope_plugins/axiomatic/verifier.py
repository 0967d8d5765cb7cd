"""Runs the checks that the project file asks for, and those for routes that the log shows being set up."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from busscope.dissect import SECOND, Frames, Tracker, duration
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.codes import CodeRoute
from busscope_plugins.axiomatic.config import Gateway
from busscope_plugins.axiomatic.diagnostics import CodeCheck, Diagnostics
from busscope_plugins.axiomatic.endpoints import SignalRoute
from busscope_plugins.axiomatic.ports import ADDRESS_CLAIM, SERIAL, Port, carries_pgn
from busscope_plugins.axiomatic.raw import RawCheck
from busscope_plugins.axiomatic.recorded import Recorded
from busscope_plugins.axiomatic.refusals import Refusals
from busscope_plugins.axiomatic.router import Router
from busscope_plugins.axiomatic.routing import RouteCheck
from busscope_plugins.axiomatic.signals import ConstantCheck, SignalCheck
from busscope_plugins.axiomatic.values import Values

_MOST_LEARNED = 1024
_LEARNED = "the route is inferred from settings seen over SDO, with factory values for the rest"


class Verifier:
    def __init__(self, tracker: Tracker, gateway: Gateway, causes: Causes) -> None:
        self._tracker, self._causes = tracker, causes
        outputs = [route.target.port for route in gateway.signals] + [route.target for route in gateway.codes]
        inputs = [route.source.port for route in gateway.signals] + [route.source for route in gateway.codes]
        ports = (*inputs, *outputs, *gateway.ports)
        self._serial = {port.channel: port.protocol for port in ports if port.protocol in SERIAL}
        self._serial |= {route.target if route.to_serial else route.source: "raw" for route in gateway.raw}
        self._channels = {port.channel for port in ports}
        for routes in (gateway.routes, gateway.raw):
            self._channels.update(*((route.source, route.target) for route in routes))
        self._buses = sorted(self._channels - self._serial.keys())
        self.recorded = Recorded(tracker, self._channels)
        self._shared = shared = tracker, self.recorded, self._causes
        Refusals(*shared, self._buses)
        self._router = Router(*shared, gateway.routes)
        self._values = Values(tracker, [port for port in (*gateway.ports, *outputs) if port.node is not None])
        self._signals = [self._signal(route) for route in gateway.signals]
        self._diagnostics = Diagnostics(*shared)
        copies: deque[int] = deque(maxlen=4096)
        self._raw = [RawCheck(*shared, route, copies) for route in gateway.raw]
        self._checks: list[RouteCheck | SignalCheck | CodeCheck | RawCheck] = [
            *self._router.checks,
            *self._signals,
            *self._diagnostics.add(gateway.codes),
            *self._raw,
        ]
        self._given = {route.target[:2] for route in gateway.signals} | {route.target for route in gateway.codes}
        self._learned: dict[tuple[Port, str], SignalCheck | CodeCheck] = {}

    def _signal(self, route: SignalRoute) -> SignalCheck:
        check = (SignalCheck if route.constant is None else ConstantCheck)(*self._shared, route)
        if route.constant is None:
            self._values.add(route.source, check.received, output=False)
        self._values.add(route.target, check.sent, output=True)
        return check

    def expect_learning(self, channels: Iterable[str]) -> None:
        """Ahead of the `scan` of the frames in which routes between these channels may be set up."""
        self.recorded.add(channels)
        self._values.listen("canopen")
        self._values.listen("modbus")

    def learn(self, converter: Port, routes: Iterable[SignalRoute | CodeRoute]) -> None:
        """These are all the routes that a converter's settings describe now. The project file overrides them."""
        wanted = {(converter, repr(route)): route for route in routes}
        for key in [key for key in self._learned if key[0] == converter and key not in wanted]:
            old = self._learned.pop(key)
            old.settle()
            if isinstance(old, SignalCheck):
                self._values.remove(old.received, old.sent)
            else:
                self._diagnostics.remove(old)
        for key, route in wanted.items():
            given = (route.target[:2] if isinstance(route, SignalRoute) else route.target) in self._given
            if not (given or key in self._learned) and len(self._checks) < _MOST_LEARNED:
                check = self._signal(route) if isinstance(route, SignalRoute) else self._diagnostics.add([route])[0]
                check.account.assumed = _LEARNED
                self._learned[key] = check
                self._checks.append(check)

    def scan(self, frames: Frames) -> None:
        self.recorded.scan(frames)
        for bus in self._buses:
            some = frames.on(bus)
            self._tracker.each(some[some.extended & carries_pgn(some.id, ADDRESS_CLAIM)], self._causes.claimed)
        self._router.scan(frames)
        self._values.scan(frames)
        for check in self._raw:
            check.scan(frames)

    def settle(self, *, ended: bool) -> None:
        for check in self._checks:
            check.settle()
        self.recorded.settle(ended=ended)
        for check in self._checks:
            check.account.settle()

    def doubts(self, note: Callable[[str], None]) -> None:
        """Say what could not be checked, lest the lack of findings be taken for good news."""
        absent = [channel for channel in self.recorded.absent() if channel in self._channels]
        for channel in absent:
            usual = self._serial.get(channel, channel)
            hint = "" if usual == channel else f"; the channel of a serial log is called {usual!r}"
            note(f"axiomatic: the recording has no frame on channel {channel!r}, so its routes were not checked{hint}")
        for check in self._router.checks:
            counts, (source, target) = check.account.counts, check.route[:2]
            for address in sorted(check.presumed):
                note(
                    f"axiomatic: address {address} on {source} is taken for the converter's own, since nothing that it "
                    "sends is forwarded; if so, list it under [[axiomatic.ports]]"
                )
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
