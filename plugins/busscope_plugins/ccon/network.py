"""The parts that every handler of a channel works with."""

from __future__ import annotations

from collections.abc import Callable

from busscope.dissect import SECOND, DoubleAnswers, Frame, Tracker, Unheard
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.config import Config
from busscope_plugins.ccon.heartbeat import Heartbeat
from busscope_plugins.ccon.messages import HIGHEST_NODE
from busscope_plugins.ccon.module import Modules
from busscope_plugins.ccon.reports import Reports
from busscope_plugins.ccon.safe_state import Locks


def _what_to_check(node: int) -> str:
    if node > HIGHEST_NODE:
        return f"the host's list of nodes, since the rotary switches go up to {HIGHEST_NODE}"
    return "its supply, its wiring, and its node id and baud rate switches"


class Network:
    """`recheck(node)` has the node's next I/O message handled even if it says nothing new."""

    def __init__(self, tracker: Tracker, config: Config, recheck: Callable[[int], object]) -> None:
        self.tracker = tracker
        self.answer_timeout = config.answer_timeout
        self.recheck = recheck
        self.modules = Modules(tracker, config.on(tracker.channel))
        self.locks = Locks(tracker, self.modules, recheck)
        self.reports = Reports(tracker, self._unreported, self._two_senders)
        self.heartbeat = Heartbeat(tracker, self.modules, self.reports, self.locks)
        self.unheard = Unheard(tracker, 3 * SECOND, _what_to_check)  # it takes two seconds to boot
        self.twins = DoubleAnswers(tracker, "set the rotary switches of one to a free id")

    def _two_senders(self, node: int, frame: Frame) -> None:
        module = self.modules[node]
        # In a log without the host's frames, the second report may be the answer to a poll.
        if self.heartbeat.heard and not (module.paired or module.conflict or self.twins.get(node)):
            module.conflict = findings.REPORTS_IN_TURNS.begin(self.tracker, node=node, frame=frame, inferred=True)

    def _unreported(self, node: int) -> None:
        self.locks.remark(self.modules[node], "its reports stopped too, so it may have been off")
