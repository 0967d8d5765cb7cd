"""Outputs that fall to their safe values when a watchdog is late: inferred, unless the device's reports show it."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from busscope.batch import LOSSES
from busscope.dissect.finding import Finding
from busscope.dissect.records import Event, draft
from busscope.dissect.tracker import Tracker
from busscope.dissect.watchdog import Watchdog
from busscope.words import MS, duration

_REMEMBERED = 64


def _safe_state(
    outcome: str,
    awaited: str,
    timeout_ms: float,
    safe_ms: float | None,
    missing_ms: float | None,
    to_the_end: bool | None,
    unlogged: bool | None,
    remark: str | None,
) -> str:
    """Outputs went to their safe values because a watchdog expired."""
    timeout, safe, missing = (duration(round((ms or 0) * MS)) for ms in (timeout_ms, safe_ms, missing_ms))
    if unlogged:
        outcome += " (unless only the log lost frames)"
    if safe_ms is not None:
        outcome += f" for the last {safe} of the log" if to_the_end else f" for {safe}"
    how_long = "" if missing_ms is None else f" for {missing}"
    return f"{outcome}: {awaited} missing{how_long} (timeout {timeout})" + (f"; {remark}" if remark else "")


SAFE_STATE = Finding(
    "safe_state",
    "safe_state",
    "error",
    _safe_state,
    unlisted="outcome awaited to_the_end unlogged remark",
    inferred=bool,
)


@dataclass(slots=True)
class _Fall:
    event: Event
    since: int
    variables: tuple[str, ...]
    by_default: bool
    attached: list[Event] = field(default_factory=list)


class Failsafe:
    """The `safe_state` spans of a tracker, one per late watchdog. Use it from handlers.

    Call `enter` from the watchdogs' `on_late` and `leave` from their `on_back`. The finding then reads "Node 10 outputs
    went to safe value 0xE0 for 350 ms: host heartbeat missing for 450 ms (timeout 100 ms)".
    """

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._falls: dict[Watchdog, _Fall] = {}
        self._past: defaultdict[int, deque[_Fall]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        tracker._context.on_finish.append(self._finish)

    def get(self, dog: Watchdog) -> Event | None:
        """The finding, while the outputs that `dog` guards are in their safe state."""
        return fall.event if (fall := self._falls.get(dog)) else None

    def enter(
        self,
        dog: Watchdog,
        outcome: str,
        awaited: str,
        *,
        node: int,
        states: Mapping[str, str],
        cause: Event | None = None,
        by_default: bool = False,
        seen_at: int | None = None,
        **details: Any,
    ) -> Event:
        """The outputs fall now, because `dog` is late.

        `outcome` is what happened (`Node 10 outputs went to safe value 0xE0`) and `awaited` what did not come (`host
        heartbeat`). `states` gives each variable its inferred state. `cause` defaults to the watchdog's own finding.
        `by_default` says that the timeout is the manual's default, which `take_back` may yet refute.
        `seen_at` is when the device reported the fall, where its timeout is not known.
        """
        self.leave(dog)
        cause, inferred = cause or dog.event, seen_at is None
        timeout = (dog.timeout or 0) if seen_at is None else seen_at - dog.since
        unlogged = inferred and bool(cause and cause.cause and cause.cause.kind in LOSSES)
        if cause and unlogged and cause.severity == "error":
            cause.update(severity="warning")
        details |= {
            "outcome": outcome,
            "awaited": awaited,
            "timeout_ms": timeout / MS,
            "inferred": inferred,
            "unlogged": unlogged,
        }
        context, frame = self._tracker._context, cause.frame if cause else None
        place = context.where(None, None, node), frame, cause, seen_at, None
        event = draft(context, SAFE_STATE, "safe_state", "warning" if unlogged else "error", *place, details)
        context.report(event)
        self._falls[dog] = _Fall(event, dog.since, tuple(states), by_default)
        self._past[dog.key].append(self._falls[dog])
        for variable, state in states.items():
            self._tracker.state(node, variable, state, inferred=inferred, time=seen_at, rests_on=event)
        return event

    def confirm(self, dog: Watchdog) -> None:
        """The device's own report bears out the present safe state, whatever the log or the timeout."""
        if fall := self._falls.get(dog):
            fall.by_default = False
            fall.event.update(severity="error", inferred=False, unlogged=False)

    def refute(self, dog: Watchdog) -> None:
        """The device's own report shows its outputs still driven. What was attached to the safe state stands."""
        if fall := self._falls.pop(dog, None):
            fall.event.withdraw()
            self._past[dog.key] = deque((past for past in self._past[dog.key] if past is not fall), _REMEMBERED)

    def remark(self, dog: Watchdog, text: str, **details: Any) -> None:
        """End the sentence with `; text`, in place of an earlier remark. Does nothing outside the safe state."""
        if fall := self._falls.get(dog):
            fall.event.update(remark=text, **details)

    def leave(self, dog: Watchdog, state: str | None = None) -> Event | None:
        """End the safe state, if there is one, and return its finding. Its variables take `state`, or just end."""
        if (fall := self._falls.pop(dog, None)) is None:
            return None
        self._measure(fall)
        fall.event.close()
        for variable in fall.variables:
            self._tracker.state(fall.event.node, variable, state, inferred=True, rests_on=None if state else fall.event)
        return fall.event

    def attach(self, dog: Watchdog, event: Event) -> None:
        """`event` is true only if the present safe state is, and is taken back with it."""
        if fall := self._falls.get(dog):
            fall.attached.append(event)

    def take_back(self, key: int, outlasted: int | None = None) -> None:
        """Withdraw the latest safe states of the watchdogs with `key`. One that still holds needs its `leave` too.

        Given a wait that the device is now known to have `outlasted`, only those entered `by_default` in a gap no
        longer than that.
        """
        past = self._past[key]
        for fall in list(past):
            gap = (self._tracker.now if fall.event.end is None else fall.event.end) - fall.since
            if outlasted is None or (fall.by_default and gap <= outlasted):
                past.remove(fall)
                for event in (*fall.attached, fall.event):
                    event.withdraw()

    def settle(self, key: int) -> None:
        """The device's setup has changed, so nothing learned from now on takes back a safe state so far."""
        self._past.pop(key, None)

    def _measure(self, fall: _Fall, **more: Any) -> None:
        now = self._tracker.now
        fall.event.update(safe_ms=(now - fall.event.time) / MS, missing_ms=(now - fall.since) / MS, **more)

    def _finish(self) -> None:
        for fall in self._falls.values():
            self._measure(fall, to_the_end=True)
