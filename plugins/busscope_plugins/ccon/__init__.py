"""ICP DAS CCON, the protocol of the CAN-2000 I/O modules."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, Evidence, Finding, Setup
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.classify import claims
from busscope_plugins.ccon.config import OPTIONS, read_config
from busscope_plugins.ccon.messages import HOST, LAYOUTS
from busscope_plugins.ccon.tracker import CconTracker


class Ccon(Dissector):
    name = "ccon"
    title = "ICP DAS CCON (CAN-2000 I/O modules)"
    node_meaning = "the node id; the host is 254"
    layouts = LAYOUTS
    findings = Finding.all_in(findings)
    options = OPTIONS
    kinds = {
        "heartbeat_lost": "The host heartbeat is later than a module's timeout allows",
        "safe_state": "A module put its outputs to the safe value, for want of the heartbeat or after an id conflict",
        "cycle_gap": "A module's automatic reports stopped, or the host's steady writes or polls",
        "rejected": "Outputs were written while locked, or a module answered a setting with another value",
        "timeout": "A command got no answer, a module never sends, or a message lacks packages",
        "restart": "A module booted",
        "id_conflict": "Two modules have the same node id",
        "config_changed": "A setting was written, or is written so often that the EEPROM wears",
        "protocol_violation": "A function or I/O type that the module lacks, node id 0, or a heartbeat always late",
        "malformed": "A wrong length or package number, a reserved function or I/O type, or a time below 10 ms",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._config = read_config(setup.section)

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        return claims(evidence, self._config.on(evidence.channel.name))

    def track(self, context: Context) -> CconTracker:
        return CconTracker(context, self._config, self.setup.note)

    def node_name(self, node: int) -> str:
        return "Host" if node == HOST else f"Node {node}"
