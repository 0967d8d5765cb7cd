"""EETS IOC-002 digital I/O module."""

from collections.abc import Iterator

from busscope.dissect import MS, Claim, Context, Dissector, Evidence, Finding, Setup, Strength
from busscope_plugins.ioc002 import findings
from busscope_plugins.ioc002.messages import LAYOUTS, MESSAGE, MODULE, TO_MODULE, is_ioc002
from busscope_plugins.ioc002.tracker import Ioc002Tracker


class Ioc002(Dissector):
    name = "ioc002"
    title = "EETS IOC-002 digital I/O module"
    node_meaning = "the module number, 0 to 7"
    layouts = tuple(LAYOUTS.values())
    findings = Finding.all_in(findings)
    options = {"answer_timeout_ms": "How long a poll may wait for its answer (default 100; the manual sets no limit)"}
    kinds = {
        "overload": "Status bit 0: too much current or heat, or a power failure",
        "power_failure": "Status bit 1: the supply is out of range",
        "protocol_violation": "An overload was cleared repeatedly without removing its cause",
        "restart": "The startup message",
        "timeout": "A poll got no answer, or a module that is polled never sends",
        "cycle_gap": "Set-points or polls that came at a steady rate stopped",
        "id_conflict": "Two modules have the same number",
        "malformed": "A wrong length, an output other than 1 to 8, or a remote frame where none is supported",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._answer_timeout = setup.section.integer("answer_timeout_ms", 100, low=1, high=3_600_000) * MS

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for seen in evidence.unclaimed:
            if seen.extended and is_ioc002(seen.id):
                message = MESSAGE.of(seen.id)
                yield Claim(
                    seen,
                    Strength.CERTAIN,
                    "ids of the form 0x1F?#FFFF, which no other protocol uses",
                    node=MODULE.of(seen.id),
                    layout=LAYOUTS[message],
                    from_node=message not in TO_MODULE,
                )

    def track(self, context: Context) -> Ioc002Tracker:
        return Ioc002Tracker(context, self._answer_timeout, self.setup.note)

    def node_name(self, node: int) -> str:
        return f"Module {node}"
