"""Answers "when was this id last heard?" and "tell me when it is heard again" from a batch's arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from busscope.dissect import Array, Frame, Frames, Tracker

Keys = frozenset[int] | None
"""Values of `Frames.key`; None stands for any frame."""
Device = tuple[str, int]

_NEVER = np.iinfo(np.int64).min


@dataclass(slots=True, eq=False)
class _Wait:
    keys: Callable[[], Keys]
    after: int
    handler: Callable[[], object]


class Presence:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._last: Array = np.full(1, _NEVER)
        self._first: dict[int, int] = {}
        self._latest = _NEVER
        self._traffic: Frames | None = None
        self._selections: dict[Keys, Frames] = {}
        self._senders: dict[Device | None, frozenset[int]] | None = None
        self._waits: list[_Wait] = []

    def scan(self, traffic: Frames) -> None:
        """Take the batch's data and remote frames."""
        self._senders = None
        if len(traffic):
            self._traffic = traffic
            if (missing := int(traffic.key.max()) + 1 - len(self._last)) > 0:
                self._last = np.append(self._last, np.full(missing, _NEVER))
            fresh = traffic[(self._last == _NEVER).take(traffic.key) & ~traffic.remote]
            keys, rows = np.unique(fresh.key, return_index=True)
            self._first.update(zip(keys.tolist(), fresh.time[rows].tolist(), strict=True))
            for wait in self._waits:
                self._arm(wait)

    def settle(self) -> None:
        if self._traffic is not None:
            sent = self._traffic[~self._traffic.remote]
            np.maximum.at(self._last, sent.key, sent.time)
            self._latest = int(self._traffic.time[-1])
        self._traffic = None
        self._selections.clear()

    def senders(self) -> dict[Device | None, frozenset[int]]:
        """The keys that each device sends; under None, those of no known device."""
        if self._senders is None:
            known = self._last > _NEVER
            if self._traffic is not None:
                known[self._traffic.key] = True
            keys: dict[Device | None, set[int]] = {}
            for key in np.flatnonzero(known).tolist():
                seen = self._tracker.seen(key)
                if seen.protocol and seen.claim and seen.claim.node is not None and seen.claim.from_node:
                    keys.setdefault((seen.protocol, seen.claim.node), set()).add(key)
                else:
                    keys.setdefault(None, set()).add(key)
            self._senders = {device: frozenset(members) for device, members in keys.items()}
        return self._senders

    def cyclic_starts(self, device: Device) -> list[int]:
        """When each of the device's ids that are meant to be cyclic was first heard, up to now."""
        keys = self.senders().get(device, ())
        starts = (self._first.get(key) for key in keys if (claim := self._tracker.seen(key).claim) and claim.cyclic)
        return [start for start in starts if start is not None and start <= self._tracker.now]

    def newcomers(self, start: int, stop: int) -> list[int]:
        """When each device began its cyclic traffic, for those where that lies between `start` and `stop`."""
        firsts = (min(self.cyclic_starts(device), default=_NEVER) for device in self.senders() if device)
        return sorted(time for time in firsts if start <= time <= stop)

    def last_heard(self, keys: Keys = None) -> int | None:
        if self._traffic is not None:
            times = self._select(self._traffic, keys).time
            if row := times.searchsorted(self._tracker.now, "right"):
                return int(times[row - 1])
        last = self._latest if keys is None else int(self._last[list(keys)].max(initial=_NEVER))
        return None if last == _NEVER else last

    def when_heard(self, handler: Callable[[], object], keys: Callable[[], Keys] = lambda: None) -> None:
        """Call `handler` at the first frame of `keys` that is later than now."""
        self._waits.append(_Wait(keys, self._tracker.now, handler))
        self._arm(self._waits[-1])

    def _arm(self, wait: _Wait) -> None:
        def heard(_: Frame) -> None:
            self._waits.remove(wait)
            wait.handler()

        if self._traffic is not None:
            frames = self._select(self._traffic, wait.keys())
            if (row := frames.time.searchsorted(wait.after, "right")) < len(frames):
                self._tracker.each(frames[np.array([row])], heard)

    def _select(self, traffic: Frames, keys: Keys) -> Frames:
        if keys is None:
            return traffic
        if keys not in self._selections:
            wanted = np.zeros(len(self._last), bool)
            wanted[list(keys)] = True
            self._selections[keys] = traffic[wanted.take(traffic.key) & ~traffic.remote]
        return self._selections[keys]
