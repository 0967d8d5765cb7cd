"""Axiomatic AX140x00 and AX14032x protocol converters: their settings, and whether they forward what they should."""

from busscope.dissect import Context, Dissector, Finding, Frames, Setup
from busscope_plugins.axiomatic import findings
from busscope_plugins.axiomatic.config import OPTIONS, read_gateway
from busscope_plugins.axiomatic.objects import IDENTITIES, NAME, object_dictionary
from busscope_plugins.axiomatic.registers import COMMANDS, EXCEPTIONS, register_names
from busscope_plugins.axiomatic.tracker import AxiomaticTracker


class Axiomatic(Dissector):
    name = "axiomatic"
    title = "Axiomatic protocol converter (J1939, CANopen, Modbus RTU, J1587)"
    scope = "recording"
    always = True  # it claims no frames, and `--protocol j1939` must not switch off the project file's routes
    options = OPTIONS
    findings = Finding.all_in(findings)
    kinds = {
        "route_dropped": "A frame, value or trouble code did not come out in time",
        "route_leaked": "A frame or trouble code came out although the filters block it",
        "route_mismatch": "What came out differs from what the route should make of its input",
        "restart": "The converter stopped and announced itself anew, or was told to over Modbus",
        "fault": "A trouble code in the converter's DM1 or EMCY registers, or refusals because a CAN bus failed",
        "misconfigured": "Settings that keep a route or a port from working, or that were lost in a restart",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._gateway = gateway = read_gateway(setup)
        self._tracker: AxiomaticTracker | None = None
        nodes = [(port.channel, port.node) for port in gateway.ports if port.protocol == "canopen"]
        device = {"name": NAME, "identities": IDENTITIES, "nodes": nodes, "objects": object_dictionary}
        setup.offer("canopen.devices", device)
        setup.offer("modbus.watched", COMMANDS.keys())
        for port in gateway.ports:
            if port.protocol == "modbus":
                registers = register_names(block for block in gateway.blocks if block.port == port)
                units = [(port.channel, port.node)]
                setup.offer(
                    "modbus.devices", {"name": NAME, "units": units, "registers": registers, "exceptions": EXCEPTIONS}
                )

    def observe(self, channel: str, frames: Frames) -> None:
        if self._tracker:
            self._tracker.look_ahead(channel, frames)

    def track(self, context: Context) -> AxiomaticTracker:
        self._tracker = AxiomaticTracker(context, self._gateway, self.setup.note)
        return self._tracker
