"""Decides from arrival times whether a message is truly cyclic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from busscope.batch import Array
from busscope.words import MS, SECOND


class Cadence(NamedTuple):
    """A learned period, and how long a wait is too long."""

    period: int
    timeout: int


@dataclass(frozen=True, slots=True)
class Learning:
    """How a watchdog learns a period that nobody stated.

    It judges a run of at least `intervals` intervals that lasts at least `span`, which keeps a burst from passing for a
    cycle, and gives up after `attempts` unsteady runs. A message is late after `factor` periods and at least `slack`
    more than one; the slack covers the timestamp jitter of USB adapters. With `irregular`, a message that
    is frequent but never steady is late after six times the longest wait of those runs, and at least a second.
    """

    intervals: int = 8
    span: int = SECOND
    attempts: int = 4
    factor: float = 3.5
    slack: int = 40 * MS
    irregular: bool = False

    def patience(self, period: float) -> float:
        """How long a message with this period may take before it is late."""
        return max(self.factor * period, period + self.slack)

    def judge(self, intervals: Array, longest_normal: int) -> Cadence | None:
        """The cadence of a steady run, else None. No wait of `longest_normal` or a little more will count as late."""
        ordered = np.sort(intervals)  # np.median takes five times as long on so few, and loads numpy.ma
        period = (int(ordered[len(ordered) // 2]) + int(ordered[(len(ordered) - 1) // 2])) / 2
        near = np.abs(intervals - period) <= max(0.25 * period, min(0.75 * period, 8 * MS))
        longest = int(ordered[-1])
        usual = self.patience(period)
        if period <= 0 or np.count_nonzero(near) / len(near) < 0.8 or longest > usual:
            return None
        timeout = max(usual, 1.5 * max(longest, longest_normal))
        return Cadence(round(intervals[near].mean()), round(timeout))


@dataclass(slots=True)
class Spread:
    """Running sums of intervals, for their mean and standard deviation."""

    count: int = 0
    total: int = 0
    squares: float = 0.0

    def add(self, count: int, total: int, squares: float) -> None:
        self.count += count
        self.total += total
        self.squares += squares

    def add_one(self, interval: int, sign: int = 1) -> None:
        self.add(sign, sign * interval, sign * float(interval) ** 2)

    def result(self) -> tuple[float, float] | None:
        if self.count < 1:
            return None
        mean = self.total / self.count
        return mean, max(self.squares / self.count - mean**2, 0.0) ** 0.5
