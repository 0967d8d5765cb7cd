"""Findings linked by cause make an incident, led by the one that matters most."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from busscope.dissect.records import SEVERITIES, Severity

LATE = ("cycle_gap", "heartbeat_lost", "timeout")
_SYMPTOMS = (*LATE, "route_dropped", "rejected")
REPORTED = ("fault", "overload", "power_failure")
"""The kinds in which a device itself says what is wrong."""


class Linked(Protocol):
    """What is needed of a row of `events`."""

    @property
    def event(self) -> int: ...
    @property
    def time(self) -> int: ...
    @property
    def kind(self) -> str: ...
    @property
    def severity(self) -> Severity: ...
    @property
    def cause(self) -> int | None: ...


def leaders(rows: Iterable[Linked]) -> dict[int, int]:
    """For each event, the one that leads its incident.

    Something late, dropped or refused that has a cause is a symptom and never leads. Of the most severe among the
    rest, a safe state does, else the first fault that a device reports, else the furthest consequence.
    """
    by_number = {row.event: row for row in rows}
    trees: defaultdict[int, list[tuple[tuple[int, ...], int]]] = defaultdict(list)
    for row in by_number.values():
        root, link, depth = row, row, 0
        while link.cause in by_number:
            link, depth = by_number[link.cause], depth + 1
            if link.severity != "info":  # something ordinary that caused several worse things does not merge them
                root = link
        if root.severity == "info":  # all is ordinary, such as the gaps of a bus that sleeps: the first cause tells it
            root = link
        symptom = row.kind in _SYMPTOMS and root is not row
        reported = row.kind in REPORTED
        telling = row.kind == "safe_state", reported, -depth if reported or row.severity == "info" else depth
        weight = not symptom, SEVERITIES.index(row.severity), *telling, -row.time, -row.event
        trees[root.event].append((weight, row.event))
    return {event: lead for tree in trees.values() for lead in [max(tree)[1]] for _, event in tree}
