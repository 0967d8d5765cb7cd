"""Each ECU's diagnostic session, which falls back to the default when the tester goes quiet."""

from __future__ import annotations

from functools import partial

from busscope.dissect import SECOND, Tracker
from busscope_plugins.isotp.messages import SESSIONS

_DEFAULT = SESSIONS[1]
_S3 = 5 * SECOND
"""How long a session outlasts the last diagnostic message (ISO 14229-2)."""


class Sessions:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._active: dict[int | None, int] = {}
        self._entered: dict[int, object] = {}
        self.lapsed: set[int] = set()
        """The ECUs whose session has run out."""

    def keep_alive(self, node: int | None) -> None:
        """A frame to or from `node`; None for one to all ECUs."""
        self._active[node] = self._tracker.now

    def enter(self, node: int, session: str, *, tester_seen: bool) -> None:
        """A log without the tester's frames does not show whether it keeps the session alive."""
        self._tracker.state(node, "session", session)
        self.lapsed.discard(node)
        visit = self._entered[node] = object()
        if tester_seen and session != _DEFAULT:
            self._check(node, visit)

    def reset(self, node: int) -> None:
        self._entered.pop(node, None)
        self._tracker.state(node, "session", _DEFAULT, inferred=True)

    def _check(self, node: int, visit: object) -> None:
        tracker = self._tracker
        if self._entered.get(node) is visit:
            deadline = _S3 + max(self._active.get(key, tracker.started) for key in (node, None))
            if deadline > tracker.now:
                tracker.at(deadline, partial(self._check, node, visit))
            else:
                self.reset(node)
                self.lapsed.add(node)
