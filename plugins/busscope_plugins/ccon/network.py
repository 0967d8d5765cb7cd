"""The parts that every handler of a channel works with."""

from __future__ import annotations

from collections.abc import Callable

from busscope.dissect import Tracker
from busscope_plugins.ccon.config import Config
from busscope_plugins.ccon.heartbeat import Heartbeat
from busscope_plugins.ccon.module import Modules
from busscope_plugins.ccon.reports import Reports
from busscope_plugins.ccon.safe_state import Locks


class Network:
    """`recheck(node)` has the node's next I/O message handled even if it says nothing new."""

    def __init__(self, tracker: Tracker, config: Config, recheck: Callable[[int], object]) -> None:
        self.tracker = tracker
        self.answer_timeout = config.answer_timeout
        self.recheck = recheck
        self.modules = Modules(tracker, config.on(tracker.channel))
        self.locks = Locks(tracker, self.modules, recheck)
        self.reports = Reports(tracker, self._unreported)
        self.heartbeat = Heartbeat(tracker, self.modules, self.reports, self.locks)

    def _unreported(self, node: int) -> None:
        self.locks.remark(self.modules[node], "its reports stopped too, so it may have been off")
