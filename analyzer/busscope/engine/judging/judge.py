"""The judge of one channel: it sees every frame and every finding there."""

from __future__ import annotations

from busscope.dissect import Context, Frames, Kind, Tracker
from busscope.engine.judging.causes import Causes
from busscope.engine.judging.ordinary import Ordinary
from busscope.engine.judging.presence import Presence


class Judge(Tracker):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._presence = Presence(self)
        self._causes = Causes(self, self._presence)
        self.subscribe("judge.back", Ordinary(self, self._presence).back)

    def scan(self, frames: Frames) -> None:
        self._presence.scan(frames[frames.kind <= Kind.REMOTE])

    def settle(self, frames: Frames) -> None:
        self._presence.settle()

    def interrupt(self) -> None:
        self._causes.interrupt()

    def finish(self) -> None:
        self._causes.finish()
