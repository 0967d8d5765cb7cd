"""CANopen (CiA 301) with layer setting services (CiA 305)."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, DoubleAnswers, Evidence, Finding, Frames, Seen, Setup, Wear
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.classify import Survey
from busscope_plugins.canopen.config import Config
from busscope_plugins.canopen.messages import LAYOUTS
from busscope_plugins.canopen.tracker import CanopenTracker


class Canopen(Dissector):
    name = "canopen"
    title = "CANopen"
    node_meaning = "the node id, 1 to 127"
    findings = (*Finding.all_in(findings), *DoubleAnswers.FINDINGS, *Wear.FINDINGS[:2])
    layouts = tuple(LAYOUTS.values())
    options = {
        "sdo_timeout_ms": "How long an SDO transfer may wait for its next frame (default 1000)",
        "nodes": "An array of tables, one per node: id, and optionally channel, name, eds and heartbeat_ms",
    }
    kinds = {
        "restart": "A boot-up message: commanded, the node's first, or unexpected",
        "heartbeat_lost": "A heartbeat, a guard request or reply, or the boot-up after a reset is overdue",
        "state_changed": "A node left the operational state, or a drive stopped operating, with no command",
        "not_started": "A node does not start, or a drive does not switch on, when told to",
        "id_conflict": "Two devices answer, or send heartbeats, under one node id",
        "cycle_gap": "SYNC or a cyclic PDO is overdue",
        "fault": "An emergency, until the node sends code 0000 or boots; a drive in Fault",
        "timeout": "An SDO or LSS request got no answer, or a transfer stalled",
        "rejected": "An SDO abort or an LSS error",
        "config_changed": "A setting was written, a PDO was remapped, or LSS changed a device",
        "checksum_error": "A block transfer's data does not match its CRC",
        "protocol_violation": "A wrong toggle bit or size, an SDO frame out of place, or an idle node's PDO",
        "malformed": "A frame too short for its service or mapping, or with an unknown command or state",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._config = Config(setup)
        self._surveys: dict[str, Survey] = {}

    def observe(self, channel: str, frames: Frames) -> None:
        self._survey(channel).observe(frames)

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        return self._survey(evidence.channel.name).claim(evidence)

    def hint(self, seen: Seen) -> str | None:
        return self._survey(seen.channel).hint(seen)

    def track(self, context: Context) -> CanopenTracker:
        return CanopenTracker(context, self._config)

    def _survey(self, channel: str) -> Survey:
        if channel not in self._surveys:
            self._surveys[channel] = Survey(self._config, channel)
        return self._surveys[channel]
