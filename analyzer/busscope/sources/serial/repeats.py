"""Messages that a log prints more than once: by a second logger, as a program works on them, or on a doubled line."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection

from busscope.sources.serial.rows import Row
from busscope.words import MS, SECOND

_AT_ONCE = 5 * MS


class Repeats:
    """`labels` are those of lines that print the message before again; `unchecked` those that leave out checksums."""

    def __init__(self, labels: Collection[str], unchecked: Collection[str], *, doubled: bool) -> None:
        self._labels, self._unchecked, self._doubled = labels, unchecked, doubled
        self._first: Row | None = None
        self._printed: dict[str, int] = {}
        self.count = 0

    @classmethod
    def learn(cls, traffic: list[Row], unchecked: Collection[str]) -> Repeats:
        counts = Counter(row.label for row in traffic)
        trial = cls(counts, unchecked, doubled=False)
        again: defaultdict[str, list[Row]] = defaultdict(list)
        for row in filter(trial.take, traffic):
            again[row.label].append(row)
        labels = {name for name, rows in again.items() if len(rows) >= 0.9 * counts[name] and no_answers(rows)}
        trial = cls((), (), doubled=True)
        twins = list(filter(trial.take, traffic))
        # One request over and over, with no fine times, is a client that gets no answer.
        told = len({row.data for row in twins}) > 1 or any(r.stamp and r.stamp.nanoseconds % SECOND for r in twins)
        return cls(labels, unchecked, doubled=told and len(twins) >= 0.45 * len(traffic) and no_answers(twins))

    def take(self, row: Row) -> bool:
        """Whether a row of traffic only repeats the message before."""
        if not (self._labels or self._doubled):
            return False
        first, printed = self._first, self._printed.get(row.label, 0)
        if first and row.flags in (0, first.flags) and self._same(first, row):
            at_once = not (row.stamp and first.stamp) or row.stamp.nanoseconds - first.stamp.nanoseconds <= _AT_ONCE
            if (not printed and row.label in self._labels) or (printed == 1 and self._doubled and at_once):
                self._printed[row.label] = printed + 1
                self.count += 1
                return True
        self._first, self._printed = row, {row.label: 1}
        return False

    def _same(self, one: Row, other: Row) -> bool:
        if len(one.data) > len(other.data):
            one, other = other, one
        return one.data == other.data or (one.label in self._unchecked and other.data.startswith(one.data))


def no_answers(rows: list[Row]) -> bool:
    """Some answers equal their requests, but those go the other way or are all of one length."""
    return bool(rows) and (bool(rows[0].flags) or len({len(row.data) for row in rows}) > 1)
