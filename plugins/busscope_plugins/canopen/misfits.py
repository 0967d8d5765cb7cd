"""PDOs that do not fit their mapping, and mappings that no PDO can have."""

from __future__ import annotations

from typing import Any

from busscope.dissect import Event, Frame, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.mapping import Pdo, id_words
from busscope_plugins.canopen.messages import PDO_LENGTH_ERRORS
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.objects import address


class Misfits:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._reported: dict[tuple[int, int, bool], tuple[object, Event]] = {}

    def check(self, node: Node, pdo: Pdo, frame: Frame) -> None:
        """A receiver may ignore bytes that it does not need, so a long PDO matters only if it complains."""
        complaints = [node.faults[code] for code in PDO_LENGTH_ERRORS if code in node.faults and not pdo.transmit]
        if pdo.bad_entry or len(frame.data) < pdo.length or (complaints and 0 < pdo.length < len(frame.data)):
            event = self.report(pdo, frame)
            for complaint in complaints:
                complaint.update(cause=complaint.cause or event, advice=None)

    def report(self, pdo: Pdo, frame: Frame) -> Event:
        """One finding for each way in which a PDO is wrong."""
        place, how = (pdo.node, pdo.number, pdo.transmit), pdo.bad_entry or (pdo.objects, len(frame.data))
        if place not in self._reported or self._reported[place][0] != how:
            values: dict[str, Any] = {"can_id": id_words(pdo.id), "length": len(frame.data), "needed": pdo.length}
            finding = findings.SHORT_PDO if len(frame.data) < pdo.length else findings.LONG_PDO
            if pdo.bad_entry:
                finding, values = findings.BAD_MAPPING, {"entry": pdo.bad_entry, "object": address(pdo.bad_entry >> 8)}
            event = finding.instant(self._tracker, node=pdo.node, frame=frame, pdo=pdo.name, **values)
            self._reported[place] = how, event
        return self._reported[place][1]
