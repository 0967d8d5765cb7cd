"""SAE J1939: the network layer, diagnostics and the commonly published parameters."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, Evidence, Finding, Frames, Seen, Setup
from busscope_plugins.j1939 import charging, classify, findings
from busscope_plugins.j1939.config import OPTIONS, Config
from busscope_plugins.j1939.messages import LAYOUTS
from busscope_plugins.j1939.naming import Names
from busscope_plugins.j1939.tracker import J1939Tracker


class J1939(Dissector):
    name = "j1939"
    title = "SAE J1939"
    node_meaning = "the source address"
    layouts = (*LAYOUTS.values(), *(message.layout for message in charging.MESSAGES.values()))
    scope = "channel"
    options = OPTIONS
    findings = Finding.all_in(findings)
    kinds = {
        "fault": "A code in DM1, for as long as it is active; an error if the red stop lamp is on; a charge broken off",
        "id_conflict": "Two devices claimed or use one address, or a device could not claim any",
        "restart": "A running device claimed its address unasked",
        "timeout": "A request to one device got no answer, or a transfer stalled",
        "rejected": "A negative acknowledgement, or an aborted transfer",
        "config_changed": "Faults were cleared (DM3, DM11), or an address was commanded",
        "cycle_gap": "A steady DM1 stopped, or a parameter group is overdue by the cycle time in a database",
        "protocol_violation": "A transfer broke the rules, or a remote frame was sent",
        "state_changed": "A GB/T 27930 charge was stopped",
        "malformed": "A network or diagnostic message that is too short or contradicts itself",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._config = Config(setup)
        self._classifier = classify.Classifier(self._config)
        self._names = Names(self._config)

    def observe(self, channel: str, frames: Frames) -> None:
        self._classifier.observe(channel, frames)

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        return self._classifier.claim(evidence)

    def hint(self, seen: Seen) -> str | None:
        return classify.hint(seen)

    def track(self, context: Context) -> J1939Tracker:
        return J1939Tracker(context, self._config, self._names)

    def node_name(self, node: int) -> str:
        return self._names.call(node)
