"""NMEA 2000. The `j1939` plugin follows its address claims, requests and ISO transport."""

from collections.abc import Iterator
from types import SimpleNamespace

from busscope.dissect import Claim, Context, Dissector, Evidence, Finding, Setup
from busscope_plugins.nmea2000 import classify, findings
from busscope_plugins.nmea2000.messages import NETWORK, pgn_of
from busscope_plugins.nmea2000.naming import Names
from busscope_plugins.nmea2000.tracker import Nmea2000Tracker, title


class Nmea2000(Dissector):
    name = "nmea2000"
    title = "NMEA 2000"
    node_meaning = "the source address"
    needs = ("j1939",)
    findings = Finding.all_in(findings)
    kinds = {
        "fault": "An alert, an engine status flag, a lost position fix, or a fault in a heartbeat",
        "heartbeat_lost": "A device missed two heartbeats",
        "id_conflict": "Two devices report as the same engine, tank, battery or sensor",
        "protocol_violation": "A fast packet lacks frames",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._names = Names(setup.offers("j1939.names"))
        self._described = setup.offers("j1939.layouts")
        setup.offer("j1939.guests", SimpleNamespace(protocol=self.name, title=title, addresses=classify.addresses))

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for claim in classify.claims(evidence):
            seen = claim.seen  # the user's own database overrides canboat's
            if pgn_of(seen.id) in NETWORK or not any(offer(seen.channel, seen.id) for offer in self._described):
                yield claim

    def track(self, context: Context) -> Nmea2000Tracker:
        return Nmea2000Tracker(context, self._names)

    def node_name(self, node: int) -> str:
        return self._names.call(node)
