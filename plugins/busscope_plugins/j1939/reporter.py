"""What the parts of a channel's tracker share: the words for its devices and groups."""

from __future__ import annotations

from functools import lru_cache, partial

from busscope.dissect import Context, Frame, Tracker
from busscope_plugins.j1939.config import Config
from busscope_plugins.j1939.findings import MALFORMED
from busscope_plugins.j1939.messages import SOURCE, node_of
from busscope_plugins.j1939.naming import Names


class Reporter(Tracker):
    def __init__(self, context: Context, config: Config, names: Names) -> None:
        super().__init__(context)
        self.config, self.names = config, names
        self.title = lru_cache(1024)(partial(config.title, self.channel))

    def node_name(self, node: int, *, protocol: str | None = None) -> str:
        return self.names.call(node, self.channel)

    def malformed(self, frame: Frame, what: str, count: int = 1) -> None:
        source = SOURCE.of(frame.id)
        sender = self.node_name(source)
        MALFORMED.instant(self, node=node_of(source), frame=frame, count=count, fold=what, sender=sender, what=what)
