"""ISO-TP (ISO 15765-2), with the UDS and OBD-II diagnostics that it carries."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, DoubleAnswers, Evidence, Finding, Seen, Setup, hex_id
from busscope_plugins.isotp import classify, findings
from busscope_plugins.isotp.config import Config
from busscope_plugins.isotp.parameters import PIDS
from busscope_plugins.isotp.tracker import IsotpTracker


class Isotp(Dissector):
    name = "isotp"
    title = "ISO-TP with UDS and OBD-II diagnostics"
    node_meaning = "the CAN id on which the ECU answers"
    findings = (*Finding.all_in(findings), *DoubleAnswers.FINDINGS)
    layouts = tuple(layout for _, layout in PIDS.values() if layout.fields)
    options = {
        "answer_timeout_ms": "How long a request may wait for its answer (default 1000)",
        "ecus": "An array of tables with request_id, response_id, and perhaps name and address (extended addressing)",
    }
    kinds = {
        "rejected": "A negative response",
        "timeout": "A request got no answer, or a transfer stalled",
        "fault": "A trouble code, from when it was read until it was cleared or no longer listed",
        "restart": "An ECU accepted a reset",
        "config_changed": "An ECU accepted a written identifier, or cleared its trouble codes",
        "protocol_violation": "A consecutive frame out of sequence, or a transfer that the receiver had no room for",
        "id_conflict": "Each request gets two answers on one id",
        "malformed": "A frame that is not ISO-TP, or unpadded requests that an ECU ignores",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._config = Config(setup.section)

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        return classify.claims(evidence, self._config)

    def hint(self, seen: Seen) -> str | None:
        return "--protocol isotp, if these are diagnostics" if classify.fits(seen) else None

    def track(self, context: Context) -> IsotpTracker:
        return IsotpTracker(context, self._config)

    def node_name(self, node: int) -> str:
        ecu, name = f"ECU {hex_id(node, node > 0x7FF)}", self._config.names.get(node)
        return f"{name} ({ecu})" if name else ecu
