"""A converter can be set to answer Modbus reads with an exception while a CAN bus has an error (section 1.1)."""

from __future__ import annotations

from collections.abc import Collection

from busscope.dissect import MS, Event, Payload, Tracker
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.findings import CAN_SIDE_LOST
from busscope_plugins.axiomatic.ports import Port
from busscope_plugins.axiomatic.recorded import Recorded

_READS = (1, 2, 3, 4)
_DEVICE_FAILURE = 4


class Refusals:
    def __init__(self, tracker: Tracker, recorded: Recorded, causes: Causes, buses: Collection[str]) -> None:
        self._tracker, self._recorded, self._causes, self._buses = tracker, recorded, causes, buses
        self._answering: set[tuple[Port, int]] = set()
        self._open: dict[Port, Event] = {}
        tracker.subscribe("event", self._on_event)
        tracker.subscribe("modbus.values", self._on_values)

    def _on_values(self, payload: Payload) -> None:
        port = Port(payload.frame.channel, "modbus", payload.node)
        if port in self._causes.ports and not payload.details["write"]:
            self._answering.add((port, payload.key))
            if event := self._open.pop(port, None):
                event.close()

    def _on_event(self, event: Event) -> None:
        """The manual names no code, so any counts for a read that was answered before."""
        port, details = Port(event.channel or "", event.protocol or "", event.node), event.details
        if event.code != "modbus.exception" or port not in self._causes.ports or details["function"] not in _READS:
            return
        if details["code"] != _DEVICE_FAILURE and (port, details["address"]) not in self._answering:
            return
        for bus in () if port in self._open else self._buses:
            trouble, since = self._causes.find(bus, event.time), self._recorded.silent_since(bus)
            trouble = trouble if trouble and trouble.channel == bus else None
            if trouble or since is not None:
                self._open[port] = CAN_SIDE_LOST.begin(
                    self._tracker,
                    node=port.node,
                    channel=port.channel,
                    frame=event.frame,
                    cause=trouble,
                    bus=bus,
                    silent_ms=None if since is None else (event.time - since) / MS,
                    inferred=True,
                )
                break
        event.update(cause=self._open.get(port))
