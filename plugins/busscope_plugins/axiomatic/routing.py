"""Checks low-level routing by finding, for each frame on one CAN channel, its copy on the other."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import partial

from busscope.dissect import MS, SECOND, Flag, Frame, Tracker, hex_id
from busscope_plugins.axiomatic import findings
from busscope_plugins.axiomatic.account import Account
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.filters import Route, Rules, Verdict
from busscope_plugins.axiomatic.offsets import Content, OffsetFinder
from busscope_plugins.axiomatic.ports import ADDRESS_CLAIM, Port, Sample, carries_pgn, remember
from busscope_plugins.axiomatic.recorded import Recorded

_MOST_WAITING = 8192
_SELF_CONFIGURED = 128
"""Lower addresses belong to engines, brakes and the like."""
_SWEEP = 20 * MS
_MEMORY = 2 * SECOND
"""How long a late copy is still known as one, and an id as having a sender of its own on the far side."""
_PGN_BITS = 0x3FFFF00
_OF_EVERY_DEVICE = (0xFECA, ADDRESS_CLAIM)
"""What the converter sends of its own with no set-up: a DM1, even an empty one (section 1.1), and its claim."""


@dataclass(slots=True, eq=False)
class Sighting:
    frame: Frame
    content: Content
    copy_from: str | None = None
    """The channel it was forwarded from, once that is known."""
    forwarded: bool = False

    @property
    def sample(self) -> Sample:
        return Sample(self.frame.time, self.frame.number)


@dataclass(slots=True, eq=False)
class _Item:
    """A frame that reached the converter, and what its copy would look like."""

    seen: Sighting
    copy: Content
    verdict: Verdict
    previous: int | None
    """When its id last came out."""
    done: bool = False


class RouteCheck:
    """One direction."""

    def __init__(self, tracker: Tracker, recorded: Recorded, causes: Causes, route: Route, both_ways: bool) -> None:
        self._tracker, self._recorded, self.route = tracker, recorded, route
        self._limit, self._skew = route.timing
        # With a way back, a frame at the start of a log may itself be the copy of one from just before it.
        self._lead = self._limit if both_ways else 0
        self._name = f"{route.source} to {route.target}"
        self.account = Account(tracker, causes, "forward_frame", self._name, route.target)
        self.rules = Rules(route)
        self.offsets = OffsetFinder()
        self._queue: deque[_Item] = deque()
        self._waiting: dict[Content, list[_Item]] = {}
        self._missed: dict[Content, int] = {}
        self._strays: deque[Sighting] = deque(maxlen=_MOST_WAITING)
        self._native: dict[int, int] = {}
        self._unrelated: dict[int, int] = {}
        self._last_copy: dict[int, int] = {}
        self._causes = causes
        self._passed: set[int] = set()  # the source addresses of which a frame was forwarded
        self.presumed: set[int] = set()
        """The addresses that are taken for the converter's own, where the project file gives none."""
        self._usual = 0.0
        self._sweeping = False

    @property
    def _prompt(self) -> int:
        """The latency within which a frame that should not be there is still taken for the converter's work."""
        return min(self._limit, max(20 * MS, 4 * int(self._usual)))

    def item(self, seen: Sighting) -> _Item:
        copy = can_id, flags, data = seen.content
        if self.route.local_address is not None and flags & Flag.EXTENDED:
            copy = (can_id & ~0xFF | self.route.local_address, flags, data)
        return _Item(seen, copy, self.rules.verdict(seen.frame), self._last_copy.get(copy[0]))

    def expect(self, item: _Item) -> None:
        if len(self._queue) >= _MOST_WAITING:
            self._give_up(self._pop())
        self._queue.append(item)
        self._waiting.setdefault(item.copy, []).append(item)
        if not self._sweeping:
            self._sweep()

    def original(self, seen: Sighting, *, blocked: bool = False) -> _Item | None:
        """The frame that `seen` is a copy of. Among equal frames it is the one with the most usual latency."""
        if not (items := self._waiting.get(seen.content)):
            return None
        now, limit = seen.frame.time, self._limit
        if blocked:  # an equal frame from a device on the far side is no leak
            if now - self._native.get(seen.frame.id, now - _MEMORY) < _MEMORY:
                return None
            limit = self._prompt
        items = [
            item
            for item in items[-32:]
            if (item.verdict is Verdict.BLOCK) == blocked
            and now - item.seen.frame.time <= limit
            and item.seen.copy_from != self.route.target
        ]
        if len(items) > 1:
            return min(items, key=lambda item: abs(now - item.seen.frame.time - self._usual))
        return items[0] if items else None

    def early_copy(self, item: _Item) -> Sighting | None:
        """A copy that was logged before its original, by another recorder's clock."""
        for stray in reversed(self._strays):
            if item.seen.frame.time - stray.frame.time > self._skew:
                break
            if stray.content == item.copy and not stray.copy_from:
                return stray
        return None

    def late_copy(self, seen: Sighting) -> bool:
        sent = self._missed.pop(seen.content, None)
        if sent is None or seen.frame.time - sent > _MEMORY:
            return False
        self.offsets.output(seen.content, seen.frame.time)
        seen.copy_from = self.route.source
        return True

    def stray(self, seen: Sighting) -> None:
        """`seen`, on the far side, is no copy of any frame so far."""
        now, strays = seen.frame.time, self._strays
        while strays and now - strays[0].frame.time > self._limit + self._skew + 2 * _SWEEP:
            if not (old := strays.popleft()).copy_from and old.frame.time - self._tracker.started > self._limit:
                remember(self._unrelated, old.frame.id, old.frame.time)
        strays.append(seen)
        remember(self._native, seen.frame.id, now)
        self.offsets.output(seen.content, now)

    def pair(self, item: _Item, copy: Sighting) -> None:
        self._retire(item)
        copy.copy_from = self.route.source
        frame, seen, sent = item.seen.frame, item.seen.sample, copy.sample
        name = hex_id(frame.id, frame.extended)
        if item.verdict is Verdict.BLOCK:
            self.account.failed(
                findings.FRAME_LEAKED, name, seen, sent, sent.time, data=frame.data, lasting=False, id=frame.id
            )
            return
        item.seen.forwarded = True
        if frame.extended:
            self._passed.add(frame.id & 0xFF)
        remember(self._last_copy, copy.frame.id, sent.time)
        self._usual += (sent.time - seen.time - self._usual) / min(self.account.counts["forwarded"] + 1, 16)
        renamed = "" if copy.frame.id == frame.id else f" as {hex_id(copy.frame.id, True)}"
        self.account.forwarded(name, f"Frame {name} forwarded from {self._name}{renamed}", seen, sent, frame.data)

    def _retire(self, item: _Item) -> None:
        if not item.done and item in (items := self._waiting.get(item.copy, [])):
            items.remove(item)
            if not items:
                del self._waiting[item.copy]
        item.done = True

    def _pop(self) -> _Item | None:
        """Take the oldest item off the queue; returns it if a copy is still owed."""
        item = self._queue.popleft()
        if item.done:
            return None
        self._retire(item)
        owed = item.verdict is Verdict.PASS and item.seen.copy_from != self.route.target
        return item if owed and not self._is_own(item.seen.frame) else None

    def _may_be_own(self, frame: Frame) -> bool:
        return frame.extended and not self.route.port_known and frame.id & 0xFF not in self._passed

    def _is_own(self, frame: Frame) -> bool:
        if not (self._may_be_own(frame) and any(carries_pgn(frame.id, pgn) for pgn in _OF_EVERY_DEVICE)):
            return False
        if (address := frame.id & 0xFF) < _SELF_CONFIGURED:
            return False
        if address not in self.presumed:
            self.presumed.add(address)
            self._causes.presume(Port(self.route.source, "j1939", address))
        return True

    def _sweep(self) -> None:
        queue, now = self._queue, self._tracker.now
        while queue and (queue[0].done or queue[0].seen.frame.time + self._limit <= now):
            if item := self._pop():
                self._overdue(item)
        self._sweeping = bool(queue)
        if queue:
            self._tracker.at(max(queue[0].seen.frame.time + self._limit, now + _SWEEP), self._sweep)

    def _overdue(self, item: _Item) -> None:
        start = item.seen.frame.time
        if altered := self._altered(item):
            altered.copy_from = self.route.source
        else:
            remember(self._missed, item.copy, start)
        self.offsets.input(item.copy, start)
        self._recorded.ask(
            self.route.target, start - self._lead, start + self._limit, partial(self._judge, item, altered)
        )

    def _altered(self, item: _Item) -> Sighting | None:
        """An unexplained frame at the right time with the right id, or with the right PGN and data."""
        (can_id, flags, data), start = item.copy, item.seen.frame.time
        found = []
        for stray in self._strays:
            other, latency = stray.frame, stray.frame.time - start
            if not -self._skew <= latency <= self._limit or stray.content[1] != flags:
                continue
            readdressed = other.extended and other.data == data and not (other.id ^ can_id) & _PGN_BITS
            # Two devices often send the same data, such as an empty DM1.
            readdressed = readdressed and latency <= self._prompt and other.id not in self._unrelated
            if (other.id == can_id or readdressed) and not (stray.copy_from or stray.forwarded):
                found.append(stray)
        return min(found, key=lambda stray: abs(stray.frame.time - start - self._usual), default=None)

    def _judge(self, item: _Item, altered: Sighting | None, recorded: bool) -> None:
        frame, seen = item.seen.frame, item.seen.sample
        name = hex_id(frame.id, frame.extended)
        fail = partial(self.account.failed, data=frame.data, lasting=False, id=frame.id)
        if self._passed and self._may_be_own(frame) and (address := frame.id & 0xFF) in self.presumed:
            fail = partial(fail, doubt=f"but if address {address} is the converter's own, list it under `ports`")
        if not recorded:
            self._give_up(item)
        elif altered is None:
            event = fail(findings.FRAME_DROPPED, name, seen, None, frame.time + self._limit, limit_ms=self._limit / MS)
            if item.previous is not None:
                self._causes.interrupted(self.route.target, item.previous, event)
        else:
            copy = altered.frame
            if copy.id == item.copy[0]:
                change = f"data {_spaced(frame.data)} came out as {_spaced(copy.data)}"
            else:
                change = f"it came out as {hex_id(copy.id, True)} instead of {hex_id(item.copy[0], True)}"
            fail(findings.FRAME_CHANGED, name, seen, altered.sample, copy.time, change=change)

    def _give_up(self, item: _Item | None) -> None:
        if item:
            frame = item.seen.frame
            name = hex_id(frame.id, frame.extended)
            self.account.unjudged(name, f"Frame {name} from {self._name}", item.seen.sample, frame.data)

    def settle(self) -> None:
        """Nothing that is awaited can come any more."""
        self._sweep()
        while self._queue:
            if (item := self._pop()) and (altered := self._altered(item)):
                altered.copy_from = self.route.source
                span = item.seen.frame.time - self._lead, altered.frame.time
                self._recorded.ask(self.route.target, *span, partial(self._judge, item, altered))
            else:
                self._give_up(item)
        self._strays.clear()
        self.rules.forget()
        self._sweeping = False


def _spaced(data: bytes) -> str:
    return data.hex(" ").upper() or "(none)"
