"""Danfoss PLUS+1 CAN I/O modules."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, Evidence, Finding, Frames, Seen, Setup, hex_id
from busscope_plugins.plus1 import classify, findings
from busscope_plugins.plus1.config import N1S, OPTIONS, read_config
from busscope_plugins.plus1.messages import MESSAGES
from busscope_plugins.plus1.subcommands import SUBCOMMANDS
from busscope_plugins.plus1.tracker import Plus1Tracker


class Plus1(Dissector):
    name = "plus1"
    title = "Danfoss PLUS+1 CAN I/O modules"
    node_meaning = "N1, 0 to 15, or the Tx id in fixed addressing"
    layouts = (*(message.layout for message in MESSAGES.values()), *(sub.layout for sub in SUBCOMMANDS.values()))
    findings = Finding.all_in(findings)
    options = OPTIONS
    kinds = {
        "heartbeat_lost": "An output command is overdue",
        "safe_state": "Outputs took their default values because their command timed out",
        "cycle_gap": "A module's cyclic message is overdue",
        "fault": "A multifunction output's status is not zero, or a module went bus-off",
        "power_failure": "The supply voltage is outside the project file's limits, or the sensor supply collapsed",
        "config_changed": "A setting or storage segment was written, the CRC changed, or a module changed its address",
        "rejected": "An ACK with an error",
        "timeout": "A request got no answer, or a module that is commanded never sends",
        "restart": "A module was away and may have lost its temporary set-up",
        "id_conflict": "Two devices use one id, or a module was given an address that is in use",
        "protocol_violation": "A storage segment was written over 10,000 times, or a module does not keep a set rate",
        "malformed": "A short frame, an unknown CMD or SUBCMD, a value out of range, or a message on the wrong id",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._config = read_config(setup.section)
        self._classifier = classify.Classifier(self._config)

    def observe(self, channel: str, frames: Frames) -> None:
        self._classifier.observe(channel, frames)

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        return self._classifier.claim(evidence)

    def hint(self, seen: Seen) -> str | None:
        return classify.hint(seen)

    def track(self, context: Context) -> Plus1Tracker:
        return Plus1Tracker(context, self._config, self._classifier.canopen, self.setup.note)

    def node_name(self, node: int) -> str:
        return f"Module {node if node in N1S else hex_id(node, node > 0x7FF)}"
