"""Recognises converters by what is written to them, and runs the gateway checks if the project file has routes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from busscope.dissect import Context, Event, Frames, Payload, Tracker
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.config import Gateway
from busscope_plugins.axiomatic.findings import RESET
from busscope_plugins.axiomatic.objects import NAME, PRODUCTS
from busscope_plugins.axiomatic.ports import REBOOT, Port
from busscope_plugins.axiomatic.registers import COMMANDS, words_of
from busscope_plugins.axiomatic.scripts import describe_scripts, is_script
from busscope_plugins.axiomatic.settings import NODE_ID, Settings

if TYPE_CHECKING:
    from busscope_plugins.axiomatic.verifier import Verifier

_Node = tuple[str, int | None]
_ROUTING_PAGES = (0x2A, 0x40)
"""The high bytes of the indexes that switch a route on."""


class AxiomaticTracker(Tracker):
    def __init__(self, context: Context, gateway: Gateway, note: Callable[[str], None]) -> None:
        super().__init__(context)
        self._gateway, self._note = gateway, note
        self._commands: dict[_Node, tuple[int, Event]] = {}
        self._converters: dict[_Node, Settings] = {}
        self._units: dict[Port, None] = {}
        self._channels: set[str] = set()
        self._learning = False
        self._causes = Causes(self, gateway.ports, routes_frames=bool(gateway.routes))
        self._verifier = self._make_verifier() if any(gateway) else None
        self.subscribe("modbus.unit", self._on_unit)
        self.subscribe("modbus.write", self._on_write)
        self.subscribe("modbus.exception", self._on_exception)
        self.subscribe("event", self._on_event)
        self.subscribe("canopen.device", self._on_identity)
        self.subscribe("canopen.device_sdo", self._on_sdo)
        self.subscribe("canopen.device_boot", self._on_boot)

    def _make_verifier(self) -> Verifier:
        from busscope_plugins.axiomatic.verifier import Verifier

        return Verifier(self, self._gateway, self._causes)

    def look_ahead(self, channel: str, frames: Frames) -> None:
        """Following PDOs costs time, so it begins only where an SDO answer may switch on a route."""
        self._channels.add(channel)
        if not self._learning:
            answers = frames[frames.id >> 7 == 0x580 >> 7]
            if not any((answers.data[:, 2] == page).any() for page in _ROUTING_PAGES):
                return
            self._learning = True
            self.subscribe("canopen.object", self._on_pdo)
        self._verifier = self._verifier or self._make_verifier()
        self._verifier.expect_learning(self._channels)

    def scan(self, frames: Frames) -> None:
        if self._verifier:
            self._verifier.scan(frames)

    def _on_unit(self, payload: Payload) -> None:
        unit = Port(payload.frame.channel, "modbus", payload.node)
        if len(self._units) < 2 and unit.node and unit not in self._units:
            self._units[unit] = None
            for settings in self._converters.values():
                self._learn(settings)

    def _on_write(self, payload: Payload) -> None:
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
        if event.kind == "heartbeat_lost" and (settings := self._converters.get((event.channel or "", event.node))):
            settings.fell_silent(event)
        # A converter that restarts does not answer.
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
            for (channel, node), settings in list(self._converters.items()):
                if channel == payload.frame.channel and node != payload.node == settings.values.get(NODE_ID):
                    self._learn(settings, gone=True)
                    settings.port = settings.port._replace(node=payload.node)
                    self._converters[channel, payload.node] = self._converters.pop((channel, node))
                    self._learn(settings)

    def _on_sdo(self, payload: Payload) -> None:
        if payload.details["device"] != NAME or payload.node is None:
            return
        place, key = (payload.frame.channel, payload.node), divmod(payload.key, 256)
        if place not in self._converters:
            self._converters[place] = Settings(self, Port(place[0], "canopen", payload.node))
        settings, value = self._converters[place], int.from_bytes(payload.data[:4], "little")
        if not settings.take(payload.frame, key, value, write=payload.details["write"]):
            return
        if is_script(key[0]):
            device = self.device(payload.node, protocol="canopen", channel=place[0])
            device.details["master_scripts"] = describe_scripts(settings.values)
        else:
            self._learn(settings)

    def _on_pdo(self, payload: Payload) -> None:
        if settings := self._converters.get((payload.frame.channel, payload.node)):
            settings.used(divmod(payload.key, 256))

    def _on_boot(self, payload: Payload) -> None:
        if settings := self._converters.get((payload.frame.channel, payload.node)):
            settings.booted(payload.frame)
            self._learn(settings)

    def _modbus_port(self) -> Port | None:
        """No object holds the converter's unit id. Unless that is given, it must be the only unit in the log."""
        ports = [port for port in self._gateway.ports if port.protocol == "modbus"] or list(self._units)
        return ports[0] if len(ports) == 1 else None

    def _learn(self, settings: Settings, *, gone: bool = False) -> None:
        if self._verifier and self._learning:
            from busscope_plugins.axiomatic.learned import code_routes, signal_routes

            port = None if gone else self._modbus_port()
            self._verifier.learn(
                settings.port, [*signal_routes(settings, port), *code_routes(settings, port)] if port else []
            )

    def interrupt(self) -> None:
        if self._verifier:
            self._verifier.settle(ended=False)

    def finish(self) -> None:
        for settings in self._converters.values():
            if slots := settings.unknown_scaling():
                self._note(
                    f"axiomatic: {slots[0]} of {settings.port} goes by Modbus, but the log does not show its Modbus "
                    "maximum and resolution; with the factory's 0.0 in either, nothing is routed"
                )
            if len(self._units) > 1 and not self._modbus_port() and any(map(settings.uses_modbus, settings.slots())):
                self._note(
                    f"axiomatic: to check the routes of {settings.port}, give its unit id under [[axiomatic.ports]]"
                )
        if self._verifier:
            self._verifier.settle(ended=True)
            self._verifier.doubts(self._note)
            absent = self._verifier.recorded.absent()
            for channel, protocol, node in self._gateway.ports:
                if node is not None and channel not in absent:
                    device = self.device(node, protocol=protocol, channel=channel)
                    device.name = NAME if protocol == "j1939" else device.name or NAME  # a J1939 NAME says less
            for channel, protocol, node in self._causes.ports[len(self._gateway.ports) :]:
                self.device(node or 0, protocol=protocol, channel=channel).name = f"{NAME} (inferred)"

    def report(self) -> dict[str, Any]:
        return self._verifier.report() if self._verifier and (any(self._gateway) or self._converters) else {}
