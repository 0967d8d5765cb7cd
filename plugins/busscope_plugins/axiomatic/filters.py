"""Low-level routes and their filters (section 1.14 and Table 2)."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from busscope.dissect import SECOND, Frame, Section
from busscope_plugins.axiomatic.ports import Port, Timing, carries_pgn, read_timing

_HIGHEST = {"pgn": 0x3FFFF, "source": 0xFF, "priority": 7, "id": 0x1FFFFFFF, "priority_or": 0x1FFFFFFF}
_KINDS = (*_HIGHEST, "frames")
_MOST_FILTERS = 20
_TP_CONTROL, _TP_DATA, _ANNOUNCEMENTS = 0xEC00, 0xEB00, (16, 32)
# The manual does not say for how long a "Priority OR" frame counts as being on the bus.
_SURELY_PRESENT, _SURELY_GONE = SECOND // 4, 5 * SECOND


class Verdict(Enum):
    PASS = "pass"
    BLOCK = "block"
    EITHER = "either"


class Filter(NamedTuple):
    kind: str
    value: int

    def matches(self, can_id: int, extended: bool) -> bool:
        if self.kind == "frames":
            return extended == self.value
        if self.kind in ("id", "priority_or"):
            return can_id == self.value and extended == (self.value > 0x7FF)
        if self.kind == "pgn":
            return extended and bool(carries_pgn(can_id, self.value))
        return extended and (can_id & 0xFF if self.kind == "source" else can_id >> 26) == self.value


class Route(NamedTuple):
    source: str
    target: str
    route_all: bool
    filters: Sequence[Filter]
    ignore: Sequence[Filter]
    local_address: int | None
    timing: Timing
    one_clock: bool
    """Whether the order of two frames on the two channels can be trusted."""
    port_known: bool
    """Whether the converter's own address on the source channel is given."""


def read_routes(shared: Section, ports: Sequence[Port], shifted: set[str]) -> list[Route]:
    """`shifted` names the channels that have a clock offset."""
    routes: list[Route] = []
    for entry in shared.tables("routes"):
        entry.require("from", "to")
        source, target = entry.text("from", ""), entry.text("to", "")
        if source == target:
            entry.fail("to", f"must be another channel than {source!r}")
        if any((route.source, route.target) == (source, target) for route in routes):
            entry.fail("to", f"there is a route from {source} to {target} already; put all its filters into one")
        filters, ignore = _read_filters(entry, "filters"), _read_filters(entry, "ignore")
        if len(filters) > _MOST_FILTERS:
            entry.fail("filters", f"the converter holds {_MOST_FILTERS} filters each way, not {len(filters)}")
        # The converter does not route what it sends itself.
        own = [port.node for port in ports if port[:2] == (source, "j1939") and port.node is not None]
        ignore += [Filter("source", node) for node in own]
        one_clock = not (shifted & {source, target} or any("clock_tolerance_ms" in s for s in (shared, entry)))
        route_all, address = entry.flag("route_all", False), entry.integer("local_address", None, high=253)
        timing = read_timing(entry, shared, 100, 5)
        routes.append(Route(source, target, route_all, filters, ignore, address, timing, one_clock, bool(own)))
    return routes


def _read_filters(entry: Section, key: str) -> list[Filter]:
    filters = []
    for number, table in enumerate(entry.tables(key), 1):
        if len(names := table.names()) != 1 or names[0] not in _KINDS:
            found = ", ".join(names) or "nothing"
            entry.fail(f"{key}[{number}]", f"must have exactly one of {', '.join(_KINDS)}; it has {found}")
        kind = names[0]
        if kind == "frames":
            filters.append(Filter(kind, table.text(kind, "", choices=("extended", "standard")) == "extended"))
        else:
            filters.append(Filter(kind, table.integer(kind, 0, high=_HIGHEST[kind])))
    return filters


class Rules:
    """Tells what one route should do with each frame, given the frames before it."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._pgns = {rule.value for rule in route.filters if rule.kind == "pgn"}
        self._rivals = sorted(rule.value for rule in route.filters if rule.kind == "priority_or")
        self._verdicts: dict[tuple[int, bool], Verdict] = {}
        self._transfers: dict[int, int] = {}
        self._last_seen: dict[int, int] = {}
        self._started: int | None = None

    def verdict(self, frame: Frame) -> Verdict:
        if self._started is None:
            self._started = frame.time
        key = frame.id, frame.extended
        verdict = self._verdicts.get(key)
        if verdict is None:
            if len(self._verdicts) > 1 << 14:
                self._verdicts.clear()
            verdict = self._verdicts[key] = self._by_id(*key)
        if verdict is Verdict.EITHER or (frame.remote and verdict is Verdict.PASS):
            return Verdict.EITHER
        if frame.id in self._rivals and verdict is Verdict.PASS:
            return self._contest(frame, self._started)
        if self._pgns and key[1] and frame.id >> 8 & 0x3FF00 in (_TP_CONTROL, _TP_DATA):
            return self._transport(frame, verdict)
        return verdict

    def _by_id(self, can_id: int, extended: bool) -> Verdict:
        if any(rule.matches(can_id, extended) for rule in self._route.ignore):
            return Verdict.EITHER
        matched = any(rule.matches(can_id, extended) for rule in self._route.filters)
        return Verdict.BLOCK if matched == self._route.route_all else Verdict.PASS

    def _contest(self, frame: Frame, started: int) -> Verdict:
        self._last_seen[frame.id] = frame.time
        betters = self._rivals[: self._rivals.index(frame.id)]
        seen = [self._last_seen[rival] for rival in betters if rival in self._last_seen]
        if seen and frame.time - max(seen) <= _SURELY_PRESENT:
            return Verdict.BLOCK
        return Verdict.PASS if not betters or frame.time - max([started, *seen]) > _SURELY_GONE else Verdict.EITHER

    def _transport(self, frame: Frame, verdict: Verdict) -> Verdict:
        """A PGN filter also passes the transport frames that carry its PGN (section 1.9)."""
        addresses = frame.id & 0xFFFF
        if frame.id >> 8 & 0x3FF00 == _TP_DATA:
            pgn = self._transfers.get(addresses)
        elif len(frame.data) == 8 and frame.data[0] in _ANNOUNCEMENTS:
            pgn = self._transfers[addresses] = int.from_bytes(frame.data[5:], "little")
        else:
            pgn = None  # flow control: "the necessary set of frames" may or may not include it
        if self._route.route_all:
            return verdict if verdict is Verdict.BLOCK or not (pgn is None or pgn in self._pgns) else Verdict.EITHER
        if verdict is Verdict.PASS or pgn in self._pgns:
            return Verdict.PASS
        return Verdict.EITHER if pgn is None else Verdict.BLOCK

    def forget(self) -> None:
        """Frames are missing, so a transfer may have been announced unseen."""
        self._transfers.clear()
        self._started = None
