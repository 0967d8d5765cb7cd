"""Modbus over a serial line, in RTU or ASCII framing."""

from collections.abc import Iterator

from busscope.dissect import (
    Claim,
    Context,
    Dissector,
    DoubleAnswers,
    Evidence,
    Finding,
    JunkBytes,
    Setup,
    Strength,
    Tracker,
)
from busscope_plugins.modbus import findings
from busscope_plugins.modbus.config import OPTIONS, Config
from busscope_plugins.modbus.messages import LAYOUTS


class Modbus(Dissector):
    name = "modbus"
    title = "Modbus RTU and ASCII"
    serial = True
    node_meaning = "the server's unit id, on requests too"
    layouts = LAYOUTS
    options = OPTIONS
    findings = (*Finding.all_in(findings), *JunkBytes.FINDINGS, *DoubleAnswers.FINDINGS)
    kinds = {
        "timeout": "A request got no answer; misses in a row are one finding",
        "rejected": "An exception answer",
        "checksum_error": "A frame fails its CRC or LRC, with the likely reason",
        "malformed": "Bytes that belong to no frame, or a frame whose length or counts do not fit its function",
        "id_conflict": "Two devices answer at one address",
        "protocol_violation": "An answer from another unit, or one that does not fit its request",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._config = Config(setup.section)

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for seen in evidence.unclaimed:
            if seen.serial:
                yield Claim(seen, Strength.CERTAIN, "a serial line read with Modbus framing")

    def track(self, context: Context) -> Tracker:
        from busscope_plugins.modbus.tracker import ModbusTracker

        watched = {address for offer in self.setup.offers("modbus.watched") for address in offer}
        return ModbusTracker(context, self._config, self.setup.offers("modbus.devices"), watched)

    def node_name(self, node: int) -> str:
        return f"Unit {node}"
