"""What serial protocols share: bytes that belong to no message, and layouts that only a handler can choose."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from busscope.batch import Notice
from busscope.dissect.finding import Finding, Role
from busscope.dissect.frames import Frame, Frames
from busscope.dissect.layout import Layout
from busscope.dissect.records import Event
from busscope.dissect.tracker import Tracker

_JUNK = Finding(
    "junk", "malformed", "warning", "{bytes:count byte} belonged to no {noun} {advice}",
    bytes=int, noun=str, advice=str, unlisted="noun advice",
)  # fmt: skip
_BEGAN_INSIDE, _ENDED_INSIDE = (
    Finding(name, "malformed", "info", wording, role=Role.RECORDING, bytes=int, noun=str, unlisted="noun")
    for name, wording in (
        ("began_inside", "{bytes:count byte} before the first {noun}: the log probably began inside one"),
        ("ended_inside", "{bytes:count byte} after the last {noun}: the log probably ended inside one"),
    )
)


class JunkBytes:
    """Reports the bytes of a serial line that belong to no message, as findings of kind `malformed`.

    `noun` is the protocol's word for a message, `longest` its greatest size, and `advice` ends the warning.
    """

    findings = (_JUNK, _BEGAN_INSIDE, _ENDED_INSIDE)
    """For `Dissector.findings`."""

    def __init__(self, tracker: Tracker, *, noun: str, longest: int, advice: str) -> None:
        self._tracker, self._noun, self._longest, self._advice = tracker, noun, longest, advice
        self._heard = False
        self._trailing: Event | None = None  # junk with no message after it yet
        tracker._context.on_finish.append(self._finish)

    def heard(self) -> None:
        """From the handler of each frame."""
        self._heard, self._trailing = True, None

    def notice(self, notice: Notice) -> Event | None:
        """From `Tracker.notice`. Gives the finding, if the notice is of junk on this protocol's line."""
        tracker = self._tracker
        if notice.kind != "junk" or tracker.framing != tracker._context.protocol:
            return None
        if not self._heard and notice.count < self._longest:
            return _BEGAN_INSIDE.instant(tracker, fold=False, bytes=notice.count, noun=self._noun)
        event = self._trailing = _JUNK.instant(tracker, fold="junk", bytes=0, noun=self._noun, advice=self._advice)
        event.update(bytes=event.details["bytes"] + notice.count)
        return event

    def _finish(self) -> None:
        if (event := self._trailing) and event.count == 1 and event.details["bytes"] < self._longest:
            event.become(_ENDED_INSIDE)


class ChosenLayouts:
    """Collects the layout and node that handlers choose for single frames, so that they are decoded as arrays."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._chosen: defaultdict[tuple[Layout, int | None], list[int]] = defaultdict(list)

    def add(self, frame: Frame, layout: Layout, node: int | None) -> None:
        """From a handler. `layout` must be one that is kept for the run."""
        self._chosen[layout, node].append(frame.number)

    def settle(self, frames: Frames) -> None:
        """From `Tracker.settle`."""
        for (layout, node), numbers in self._chosen.items():
            group = frames[frames.number.searchsorted(np.array(numbers))]
            self._tracker.decode(group, layout)
            self._tracker.label(group, node=node)
        self._chosen.clear()
