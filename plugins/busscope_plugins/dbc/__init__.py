"""Messages and signals from the user's DBC, KCD, SYM and ARXML databases."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, Evidence, Finding, Setup, Strength
from busscope_plugins.dbc import findings
from busscope_plugins.dbc.config import Databases
from busscope_plugins.dbc.tracker import DbcTracker

# Network management and diagnostics: a database says less about these ids than a protocol that recognises them.
_SERVICE_IDS = (range(0x101), range(0x580, 0x680), range(0x700, 0x800))
_NOT_J1939 = 1 << 25


class Dbc(Dissector):
    name = "dbc"
    title = "Signals from DBC, KCD, SYM and ARXML databases"
    always = True
    options = {"channels.NAME.dbc": "Databases for that channel alone; they come before those of --dbc"}
    kinds = {
        "cycle_gap": "A message is overdue by its declared cycle time, or by a learned one",
        "malformed": "A frame is too short for its message, or has a multiplexer value that is not described",
    }
    findings = Finding.all_in(findings)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._databases = Databases(setup)
        if self._databases:
            setup.offer("message_ids", self._databases.ids_by_name())
            setup.offer("j1939.layouts", lambda channel, can_id: self._databases.find(channel, can_id, True))

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for seen in evidence.unclaimed if self._databases else ():
            if seen.serial:
                continue
            self._databases.heard(seen.id, seen.extended)
            if message := self._databases.find(seen.channel, seen.id, seen.extended):
                shared = not seen.id & _NOT_J1939 if seen.extended else any(seen.id in ids for ids in _SERVICE_IDS)
                yield Claim(
                    seen,
                    Strength.FALLBACK if shared and not evidence.trusted else Strength.DECLARED,
                    f"described in {message.database}",
                    node=seen.id & 0xFF if message.j1939 else None,
                    layout=message.layout,
                    cyclic=message.period is None and not message.conditional,
                    process_data=message.period is not None,
                    counter=message.counter,
                )

    def track(self, context: Context) -> DbcTracker | None:
        return DbcTracker(context, self._databases) if self._databases else None

    def node_name(self, node: int) -> str:
        return f"Address {node}"
