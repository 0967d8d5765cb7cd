"""A live session in the timeline app."""

from __future__ import annotations

from busscope.analysis import read_filter
from busscope.live.session import Session
from busscope.tui.run import run
from busscope.tui.store.loader import Loader
from busscope.tui.store.store import Store

KEPT_BYTES = 256 << 20
"""The temporary disk for frames and transactions to scroll back through: some seven million frames."""


class LiveLoader(Loader):
    """Iterates a session to its end. The screen closes with it, unless a replay has merely run out."""

    live = True

    def __init__(self, session: Session, keep_bytes: int = KEPT_BYTES) -> None:
        super().__init__([log["name"] for log in session.source.describe()], Store(keep_bytes))
        self._session = session
        self.notes = session.source.doubts()
        session.source.on_hint = self.notes.append

    def stop(self) -> None:
        super().stop()
        self._session.stop()

    def status(self) -> str:
        session = self._session
        if self.done:
            return f"{session.dropped:,} dropped"
        if unheard := ", ".join(session.source.hints):
            return f"nothing heard on {unheard}: check bit rate and wiring (?)"
        return session.status() + " · may not be silent (?)" * bool(session.source.doubts())

    def _fill(self) -> None:
        session = self._session
        parts = iter(session)
        try:
            self._take(parts, session.engine)
        except BaseException:
            self.stop()
            for _ in parts:  # if only the screen's store failed, the recording and the tables still end in order
                pass
            raise
        self.summary = session.summary
        if session.source.stopping:
            self.stop()


def show(session: Session, filter_text: str | None) -> None:
    """Run `session` on screen until the user quits or it is stopped, and wait for it to end."""
    run(LiveLoader(session), read_filter(filter_text))
