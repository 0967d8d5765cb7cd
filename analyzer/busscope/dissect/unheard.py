"""Devices that are addressed and never speak: dead since before the log began, or not there at all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from busscope.dissect.finding import Finding
from busscope.dissect.frames import Frame
from busscope.dissect.records import Event, Severity
from busscope.dissect.tracker import Tracker
from busscope.words import MS, SECOND, duration

_INSISTED = 3
_STARTING = 5 * SECOND
"""A device may be switched on this long after its controller."""
_MOST_LINKED = 64


def _never_heard(device: str, driven: bool, others_heard: bool, check: str) -> str:
    """A device is commanded or polled, and the log has no frame from it."""
    company = ", while others are heard" if others_heard else " (nor does any other, so the log may hold one direction)"
    return f"{device} is {'commanded' if driven else 'polled'} but never sends{company}; check {check}"


def _heard_late(device: str, driven: bool, lasted_ms: float, check: str) -> str:
    """A device was commanded or polled for some time before its first frame."""
    wait = f"{'commanded' if driven else 'polled'} for {duration(lasted_ms * MS)}"
    return f"{device} was {wait} before it first sent; unless it was just starting, check {check}"


@dataclass(slots=True)
class _Wait:
    frame: Frame
    count: int = 0
    driven: bool = False
    event: Event | None = None
    timeouts: list[Event] = field(default_factory=list)


class Unheard:
    """Reports a node that is still being addressed `patience` after the first time, and has sent nothing.

    Use it from handlers. The finding becomes the cause of the node's `timeout`s, and its entry in `nodes` has
    `heard: false` until it speaks. `check` gives for a node what to look at: `its supply and wiring`. Add `FINDINGS`
    to the dissector's, and `timeout` to its kinds.
    """

    FINDINGS = (
        Finding("never_heard", "timeout", "warning", _never_heard, unlisted="check"),
        Finding("heard_late", "timeout", "warning", _heard_late, unlisted="check"),
    )

    def __init__(self, tracker: Tracker, patience: int, check: Callable[[int], str]) -> None:
        self._tracker, self._patience, self._check = tracker, patience, check
        self._heard: set[int] = set()
        self._waits: dict[int, _Wait] = {}
        tracker.subscribe("event", self._link)
        tracker._context.on_interrupt.append(self._interrupt)

    def __contains__(self, node: int) -> bool:
        """Whether the node has sent nothing so far."""
        return node not in self._heard

    def get(self, node: int) -> Event | None:
        """The finding, while the node has not spoken."""
        return wait.event if (wait := self._waits.get(node)) else None

    def addressed(self, node: int, frame: Frame, *, driven: bool = False, due: bool = True) -> None:
        """`frame` goes to the node. `driven`: it sets outputs. `due`: a working node would be heard by now or soon."""
        if node in self._heard:
            return
        if node not in self._waits:
            self._tracker.device(node).details["heard"] = False
        wait = self._waits.setdefault(node, _Wait(frame))
        wait.driven |= driven
        if due:
            wait.frame = wait.frame if wait.count else frame
            wait.count += 1
        if wait.event:
            self._reword(wait, wait.event)
        elif due and wait.count >= _INSISTED and frame.time - wait.frame.time >= self._patience:
            wait.event = self.FINDINGS[0].begin(
                self._tracker, node=node, frame=wait.frame, time=wait.frame.time, check=self._check(node)
            )
            self._reword(wait, wait.event)
            for timeout in wait.timeouts:
                timeout.update(cause=wait.event)

    def heard(self, node: int) -> None:
        """The node has sent a frame."""
        if node in self._heard:
            return
        self._heard.add(node)
        if wait := self._waits.pop(node, None):
            self._tracker.device(node).details.pop("heard", None)
            if event := wait.event:
                lasted = self._tracker.now - event.time
                event.become(self.FINDINGS[1], lasted_ms=lasted / MS)
                event.update(severity="info" if lasted <= _STARTING else None)
                event.close()
        for other in self._waits.values():
            if other.event:
                self._reword(other, other.event)

    def _reword(self, wait: _Wait, event: Event) -> None:
        values = {"driven": wait.driven, "others_heard": bool(self._heard)}
        if not values.items() <= event.details.items():
            severity: Severity = "error" if all(values.values()) else "warning"
            event.update(severity=severity, driven=wait.driven, others_heard=bool(self._heard))

    def _link(self, event: Event) -> None:
        ours = event.kind == "timeout" and event._context is self._tracker._context and not event.cause
        if ours and event.node in self._waits and event.finding not in self.FINDINGS:
            wait = self._waits[event.node]
            if wait.event:
                event.update(cause=wait.event)
            elif len(wait.timeouts) < _MOST_LINKED:
                wait.timeouts.append(event)

    def _interrupt(self) -> None:
        for wait in self._waits.values():
            wait.count = 0
