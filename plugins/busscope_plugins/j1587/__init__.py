"""SAE J1587 over J1708."""

from collections.abc import Iterator

from busscope.dissect import MS, Claim, Context, Dissector, Evidence, Finding, JunkBytes, Setup, Strength, Tracker
from busscope_plugins.j1587 import findings
from busscope_plugins.j1587.messages import LAYOUTS
from busscope_plugins.j1587.names import mid_name


class J1587(Dissector):
    name = "j1587"
    title = "SAE J1587 over J1708"
    serial = True
    node_meaning = "the MID"
    layouts = LAYOUTS
    findings = (*Finding.all_in(findings), *JunkBytes.FINDINGS)
    options = {
        "answer_timeout_ms": "How long a request may wait for its answer (default 1000)",
        "transfer_timeout_ms": "The longest pause within a multisection parameter or a connection (default 5000)",
    }
    kinds = {
        "fault": "An active diagnostic code in PID 194",
        "cycle_gap": "A device that was broadcasting steadily has been silent for 5 s",
        "timeout": "A request to one device got no answer, or a transfer stalled",
        "rejected": "A connection was aborted",
        "config_changed": "A device cleared its fault counts",
        "checksum_error": "A message fails its checksum",
        "malformed": "Bytes that belong to no message, or a parameter that is cut short",
        "protocol_violation": "A segment that its connection did not announce",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._answer_timeout = setup.section.integer("answer_timeout_ms", 1000, low=1, high=3_600_000) * MS
        self._transfer_timeout = setup.section.integer("transfer_timeout_ms", 5000, low=1, high=3_600_000) * MS

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for seen in evidence.unclaimed:
            if seen.serial:
                yield Claim(seen, Strength.CERTAIN, "a serial line read with J1708 framing")

    def track(self, context: Context) -> Tracker:
        from busscope_plugins.j1587.tracker import J1587Tracker

        return J1587Tracker(context, self._answer_timeout, self._transfer_timeout)

    def node_name(self, node: int) -> str:
        return mid_name(node)
