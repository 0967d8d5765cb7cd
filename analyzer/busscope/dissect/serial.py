"""What serial protocols share: bytes that belong to no message, and layouts that only a handler can choose."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from busscope.batch import Notice
from busscope.dissect.finding import Finding, Role
from busscope.dissect.frames import Frame, Frames
from busscope.dissect.layout import Layout
from busscope.dissect.records import Event
from busscope.dissect.tracker import Tracker

_JUNK = Finding(
    "junk", "malformed", "warning",
    "{bytes:count byte}[ (the first at offset {offset:,} of the file)] belonged to no {noun} {advice}",
    bytes=int, offset=int, noun=str, advice=str, unlisted="noun advice",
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

    FINDINGS = (_JUNK, _BEGAN_INSIDE, _ENDED_INSIDE)
    """For `Dissector.findings`."""

    def __init__(self, tracker: Tracker, *, noun: str, longest: int, advice: str) -> None:
        self._tracker, self._noun, self._longest, self._advice = tracker, noun, longest, advice
        self._latest: int | None = None
        self._leading: Event | None = None
        self._trailing: Event | None = None  # junk with no message after it yet

    def heard(self, frame: Frame) -> None:
        """From the handler of each frame."""
        if self._latest is None and self._leading:
            self._leading.frame = frame.number
            self._leading.update()
        self._latest, self._trailing = frame.number, None

    def notice(self, notice: Notice) -> Event | None:
        """From `Tracker.notice`. Gives the finding, at the frame before the junk, if it is on this protocol's line."""
        tracker = self._tracker
        if notice.kind != "junk" or tracker.framing != tracker._context.protocol:
            return None
        if self._latest is None and notice.count < self._longest:
            event = _BEGAN_INSIDE.instant(tracker, fold=False, bytes=notice.count, noun=self._noun)
        else:
            values: dict[str, Any] = {"bytes": 0, "noun": self._noun, "advice": self._advice}
            if "offset" in notice.details:
                values["offset"] = notice.details["offset"]
            event = self._trailing = _JUNK.instant(tracker, frame=self._latest, fold="junk", **values)
            event.update(bytes=event.details["bytes"] + notice.count)
        self._leading = self._leading or event
        return event

    def finish(self) -> None:
        """From `Tracker.finish`."""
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
