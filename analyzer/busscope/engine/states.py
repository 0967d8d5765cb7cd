"""Turns changes of state into spans. A change that rests on a finding is undone if that finding is withdrawn."""

from __future__ import annotations

from collections import deque
from collections.abc import Container, Iterable
from typing import NamedTuple

from busscope.dissect.host import Where
from busscope.dissect.records import Event

_MOST_HELD = 256
"""How many later changes of its variable such a change waits for, before it is final."""
_Key = tuple[Where, str]


class StateRow(NamedTuple):
    channel: str | None
    protocol: str
    node: int | None
    variable: str
    state: str
    start: int
    end: int | None
    inferred: bool


class _Change(NamedTuple):
    state: str | None
    inferred: bool
    time: int
    rests_on: Event | None

    @property
    def stands(self) -> bool:
        return not (self.rests_on and self.rests_on.withdrawn)


def _apply(
    key: _Key, span: StateRow | None, state: str | None, inferred: bool, time: int, ended: list[StateRow]
) -> StateRow | None:
    """The open span after a change."""
    if span and (span.state, span.inferred) == (state, inferred):
        return span
    if span:
        ended.append(StateRow(*span[:6], max(time, span.start), span.inferred))
    return None if state is None else StateRow(*key[0], key[1], state, time, None, inferred)


class States:
    """Each method adds the spans that have become final to `ended`."""

    def __init__(self) -> None:
        self._open: dict[_Key, StateRow] = {}
        self._held: dict[_Key, deque[_Change]] = {}

    def enter(
        self, key: _Key, state: str | None, inferred: bool, time: int, rests_on: Event | None, ended: list[StateRow]
    ) -> str | None:
        """Returns the state before."""
        span = self._open.get(key)
        if rests_on is None and key not in self._held:
            self._commit(key, state, inferred, time, ended)
            return span.state if span else None
        held = self._held.setdefault(key, deque())
        last = next((change for change in reversed(held) if change.stands), None)
        if last is None or (last.state, last.inferred, last.rests_on) != (state, inferred, rests_on):
            held.append(_Change(state, inferred, time, rests_on))
        if len(held) > _MOST_HELD:
            self._release(key, ended)
        return last.state if last else span.state if span else None

    def release(self, pending: Container[int], ended: list[StateRow]) -> None:
        """Only the findings numbered in `pending` can still be withdrawn."""
        for key, held in list(self._held.items()):
            while held and not (held[0].rests_on and held[0].rests_on.number in pending):
                self._release(key, ended)

    def unfinished(self) -> list[StateRow]:
        """The spans that are open or may yet change, as they stand."""
        rows = [span for key, span in self._open.items() if key not in self._held]
        for key, held in self._held.items():
            rows += _spans(key, self._open.get(key), held)
        return rows

    def _release(self, key: _Key, ended: list[StateRow]) -> None:
        """Make the first held change final, with those after it that rest on nothing."""
        held = self._held[key]
        while True:
            if (change := held.popleft()).stands:
                self._commit(key, change.state, change.inferred, change.time, ended)
            if not held:
                del self._held[key]
            if not held or held[0].rests_on:
                return

    def _commit(self, key: _Key, state: str | None, inferred: bool, time: int, ended: list[StateRow]) -> None:
        if span := _apply(key, self._open.get(key), state, inferred, time, ended):
            self._open[key] = span
        else:
            self._open.pop(key, None)


def _spans(key: _Key, span: StateRow | None, changes: Iterable[_Change]) -> list[StateRow]:
    rows: list[StateRow] = []
    for change in changes:
        if change.stands:
            span = _apply(key, span, change.state, change.inferred, change.time, rows)
    return [*rows, span] if span else rows
