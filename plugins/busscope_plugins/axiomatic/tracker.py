"""Recognises converters by what is written to them, and runs the gateway checks if the project file has routes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from busscope.dissect import Context, Event, Frames, Payload, Tracker
from busscope_plugins.axiomatic.config import Gateway
from busscope_plugins.axiomatic.findings import RESET
from busscope_plugins.axiomatic.objects import NAME, PRODUCTS
from busscope_plugins.axiomatic.ports import REBOOT
from busscope_plugins.axiomatic.registers import COMMANDS, words_of
from busscope_plugins.axiomatic.scripts import describe_scripts, is_script

if TYPE_CHECKING:
    from busscope_plugins.axiomatic.verifier import Verifier

_Node = tuple[str, int | None]


class AxiomaticTracker(Tracker):
    def __init__(self, context: Context, gateway: Gateway, note: Callable[[str], None]) -> None:
        super().__init__(context)
        self._gateway, self._note = gateway, note
        self._commands: dict[_Node, tuple[int, Event]] = {}
        self._scripts: dict[_Node, dict[tuple[int, int], int]] = defaultdict(dict)
        self._verifier: Verifier | None = None
        if any(gateway):
            from busscope_plugins.axiomatic import verifier

            self._verifier = verifier.Verifier(self, gateway)
        self.subscribe("modbus.values", self._on_registers)
        self.subscribe("modbus.exception", self._on_exception)
        self.subscribe("event", self._on_event)
        self.subscribe("canopen.device", self._on_identity)
        self.subscribe("canopen.device_sdo", self._on_sdo)

    def scan(self, frames: Frames) -> None:
        if self._verifier:
            self._verifier.scan(frames)

    def _on_registers(self, payload: Payload) -> None:
        details = payload.details
        if payload.key + details["count"] > min(COMMANDS) and details["write"] and details["table"] == "holding":
            for address, word in enumerate(words_of(payload.data), payload.key):
                if address in COMMANDS and word == COMMANDS[address].value:
                    self._on_command(payload, address)

    def _on_command(self, payload: Payload, address: int) -> None:
        command, channel, unit = COMMANDS[address], payload.frame.channel, payload.node
        event = RESET.instant(
            self,
            who=f"The converter at Modbus unit {unit}" if unit else "Every converter on the Modbus line",
            action=command.action,
            consequence=command.consequence,
            node=unit,
            frame=payload.frame,
            channel=channel,
            register=address,
            bootloader=address != max(COMMANDS),
        )
        self._commands[channel, unit] = address, event
        if unit:
            device = self.device(unit, protocol="modbus", channel=channel)
            device.name = device.name or NAME

    def _on_event(self, event: Event) -> None:
        """A converter that restarts does not answer."""
        if event.kind == "timeout" and event.protocol == "modbus" and not event.cause:
            _, restart = self._commands.get((event.channel or "", event.node), (None, None))
            if restart and (event.since or event.time) - (restart.end or restart.time) <= REBOOT:
                event.update(cause=restart)

    def _on_exception(self, payload: Payload) -> None:
        address, event = self._commands.pop((payload.frame.channel, payload.node), (None, None))
        if event and event.count == 1 and address == payload.details.get("address"):
            event.withdraw()  # it was refused, which the Modbus plugin reports

    def _on_identity(self, payload: Payload) -> None:
        if payload.details["device"] == NAME and payload.node is not None and payload.key in PRODUCTS:
            device = self.device(payload.node, protocol="canopen", channel=payload.frame.channel)
            device.details["model"] = PRODUCTS[payload.key]

    def _on_sdo(self, payload: Payload) -> None:
        index, sub = divmod(payload.key, 256)
        if is_script(index) and payload.details["device"] == NAME and payload.node is not None:
            objects = self._scripts[payload.frame.channel, payload.node]
            objects[index, sub] = int.from_bytes(payload.data[:4], "little")
            device = self.device(payload.node, protocol="canopen", channel=payload.frame.channel)
            device.details["master_scripts"] = describe_scripts(objects)

    def interrupt(self) -> None:
        if self._verifier:
            self._verifier.settle(ended=False)

    def finish(self) -> None:
        if self._verifier:
            self._verifier.settle(ended=True)
            self._verifier.doubts(self._note)
            absent = self._verifier.recorded.absent()
            for channel, protocol, node in self._gateway.ports:
                if node is not None and channel not in absent:
                    device = self.device(node, protocol=protocol, channel=channel)
                    device.name = device.name or NAME

    def report(self) -> dict[str, Any]:
        return self._verifier.report() if self._verifier else {}
