"""Two devices on one address, shown by requests that are answered twice or by reports that take turns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from busscope.batch import Array
from busscope.dissect.finding import Finding
from busscope.dissect.frames import Frame
from busscope.dissect.records import Event
from busscope.dissect.tracker import Tracker
from busscope.words import MS

_IN_A_ROW = 3
_TOGETHER = 20 * MS
"""Both devices hear the request at once, so their answers are at most this far apart."""


def take_turns(times: Array, period: int) -> Array:
    """For each row of arrival times: whether two timers of this period sent them. One twice as fast would be even."""
    jitter = period // 20
    steady = np.abs(times[:, 2:] - times[:, :-2] - period) <= jitter
    return np.asarray((steady & (np.abs(np.diff(times, 2)) > 2 * jitter)).all(axis=1))


@dataclass(slots=True)
class _Node:
    lone: dict[Hashable, Frame] = field(default_factory=dict)
    """By question, the answer that has had no second yet."""
    first: Frame | None = None
    doubles: int = 0
    singles: int = 0
    event: Event | None = None


class DoubleAnswers:
    """An `id_conflict` from the third request in a row that gets two answers, until three in a row get one.

    Use it from handlers. `advice` says how to part the devices. Add `FINDINGS` to the dissector's. The second
    answer must come `within` this time of the first; give None if devices never speak unasked.
    """

    FINDINGS = (
        Finding(
            "double_answers",
            "id_conflict",
            "error",
            "{device} answers each request twice[ ({evidence})], so two devices share its address (inferred); {advice}",
            unlisted="evidence advice",
            evidence=str,
            advice=str,
            inferred=bool,
        ),
    )

    def __init__(self, tracker: Tracker, advice: str, *, within: int | None = _TOGETHER) -> None:
        self._tracker, self._advice, self._within = tracker, advice, within
        self._nodes: defaultdict[int, _Node] = defaultdict(_Node)

    def get(self, node: int) -> Event | None:
        """The finding, while it holds."""
        return self._nodes[node].event

    def doubts(self, node: int) -> bool:
        """Whether `answered` has anything to learn from the node's next answer."""
        state = self._nodes[node]
        return bool(state.event or state.doubles)

    def answered(self, node: int, question: Hashable, frame: Frame) -> None:
        """`frame` answers a request. `question` is the same for all requests that take the same kind of answer."""
        state = self._nodes[node]
        if question in state.lone:
            state.doubles, state.singles = 0, state.singles + 1
            if state.event and state.singles >= _IN_A_ROW:
                state.event.close()
                state.event = None
        state.lone[question] = frame

    def earlier(self, node: int, question: Hashable) -> Frame | None:
        """For a frame that no request waits for: the answer that it follows closely, if there is one."""
        answer = self._nodes[node].lone.get(question)
        if answer is None or self._within is None:
            return answer
        return answer if self._tracker.timed and self._tracker.now - answer.time <= self._within else None

    def again(self, node: int, question: Hashable, evidence: str | None = None) -> Event | None:
        """That frame is a second answer, and no report of the device's own. Returns the finding if it begins now."""
        if (answer := self.earlier(node, question)) is None:
            return None
        state = self._nodes[node]
        del state.lone[question]
        first = state.first = state.first if state.first and state.doubles else answer
        state.doubles, state.singles = state.doubles + 1, 0
        if state.event or state.doubles < _IN_A_ROW:
            return None
        state.event = self.FINDINGS[0].begin(
            self._tracker,
            node=node,
            frame=first,
            time=first.time,
            evidence=evidence,
            advice=self._advice,
            inferred=True,
        )
        return state.event
