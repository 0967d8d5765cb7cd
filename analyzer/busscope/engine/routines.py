"""Walks the frames of a `Pairing` in log order: past the routine exchanges, and into the handler with all else."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from busscope.dissect.frames import Frame
from busscope.dissect.pairing import Describe, Matches, Routine, Whole
from busscope.engine.transactions import Columns

if TYPE_CHECKING:
    from busscope.engine.context import Context


class Walk:
    """Takes the place in the scheduler that the frames would have. It counts transactions as it passes their ends, so
    those that handlers write in between get the numbers that they would have had anyway.
    """

    def __init__(
        self, context: Context, matches: Matches, handler: Callable[[Frame], object], describe: Describe
    ) -> None:
        self._context, self._matches, self._handler, self._describe = context, matches, handler, describe
        self._results = context.engine.results
        frames = matches.frames
        handled, ends = np.ones(len(frames), bool), np.zeros(len(frames), bool)
        handled[matches.rows()], ends[matches.last] = False, True
        self._unmatched = iter(frames[handled])
        # By row. Not arrays, whose every call costs as much as passing a hundred frames this way.
        self._handled, self._ends, self._matched = bytearray(handled), bytearray(ends), bytearray(~handled)
        self._numbers, self._firsts, self._kinds = frames.number.data, matches.first.data, matches.kind.data
        self._order, self._starts, self._stops = matches.order.data, matches.start.data, matches.stop.data
        self._shares = matches.payload_start.data, matches.payload_stop.data
        self._columns = [getattr(frames, name).data for name in ("time", "id", "kind", "flags", "dlc", "length")]
        self._width, self._data = frames.data.shape[1], frames.data.tobytes()
        self._row = 0
        self._routines: dict[tuple[Routine, int], int] = {}
        """Each with the clock's shift at its time. They are numbered from 1."""
        self._chosen: list[int] = []
        """For each match that has begun, its routine or 0."""
        self._known: dict[int, int] = {}
        self._turns = 0
        self._answers: list[tuple[int, int, Routine]] = []
        """A heap of the rows at which each routine first ends."""

    @property
    def number(self) -> int:
        """That of the frame it has come to."""
        return int(self._numbers[self._row])

    def run(self, agenda: list[tuple[Any, ...]]) -> bool:
        """Go on until something on the `agenda` is due. False once all frames are done."""
        context, numbers, handled = self._context, self._numbers, self._handled
        scheduler, clock, count = context.scheduler, context.bus.clock, len(numbers)
        while not context.failed:
            if handled[row := self._row]:
                frame = self._frame(row) if self._matched[row] else next(self._unmatched)
                scheduler.upcoming, clock.now = frame.number + 1, frame.time
                context.turns += 1
                self._handler(frame)
                row = self._row = row + 1
            else:
                self._pass(bisect_left(numbers, agenda[0][0], row + 1) if agenda else count)
                row = self._row
            if row == count or (agenda and agenda[0][0] <= numbers[row]):
                return row < count
        return False

    def _pass(self, stop: int) -> None:
        """Move on to row `stop`, or to the first frame before it that needs the handler."""
        if (found := self._handled.find(1, self._row, stop)) >= 0:
            stop = found
        if self._turns != self._context.turns:
            self._turns, self._known = self._context.turns, {}
        chosen, limit = self._chosen, bisect_left(self._firsts, stop)
        while (match := len(chosen)) < limit:
            if (kind := self._kinds[match]) in self._known:
                chosen.extend(takewhile(bool, map(self._known.get, self._kinds[match:limit])))  # type: ignore[arg-type]
                continue
            rows = self._order[self._starts[match] : self._stops[match]]
            chosen.append(0 if kind < 0 else self._ask(kind, rows))
            if not chosen[-1]:
                for row in rows:
                    self._handled[row] = 1
                stop = rows[0]
                break
        self._results.transaction_count += self._ends.count(1, self._row, stop)
        self._row = stop
        while self._answers and self._answers[0][0] < stop:
            routine = heappop(self._answers)[2]
            where = self._context.where(None, routine.protocol, routine.node)
            self._results.note_answer((*where, routine.operation, routine.target))

    def take(self, frame: Frame) -> Whole | None:
        match = len(self._chosen) - 1
        if match < 0 or self._numbers[self._firsts[match]] != frame.number:
            return None
        rows = self._order[self._starts[match] : self._stops[match]]
        if len(rows) == 2:
            return None
        for row in rows[1:-1]:
            self._handled[row] = 0
        return Whole([self._numbers[row] for row in rows], self._columns[0][rows[-1]], self._payload(rows))

    def _ask(self, kind: int, rows: Sequence[int]) -> int:
        """Have the plugin describe a match. Gives the number of its routine, or 0."""
        context, first, payload = self._context, self._frame(rows[0]), self._payload(rows)
        context.scheduler.upcoming, context.bus.clock.now = first.number + 1, first.time
        if context.subscribed("transaction") or not (routine := self._describe(first, self._frame(rows[-1]), payload)):
            return 0
        if (code := self._routines.get(key := (routine, context.bus.clock.shift))) is None:
            if callable(routine.summary):
                routine.summary(payload[: routine.size])  # if it fails, then here, where that stops only its plugin
            code = self._routines[key] = len(self._routines) + 1
            heappush(self._answers, (rows[-1], code, routine))
        self._known[kind] = code
        return code

    def _frame(self, row: int) -> Frame:
        time, can_id, kind, flags, dlc, length = self._columns
        data = self._data[(start := row * self._width) : start + length[row]]
        channel = self._context.channel.name
        return Frame(self._numbers[row], time[row], can_id[row], kind[row], flags[row], dlc[row], data, channel)

    def _payload(self, rows: Sequence[int]) -> bytes:
        (start, stop), data, width = self._shares, self._data, self._width
        return b"".join([data[row * width + start[row] : row * width + stop[row]] for row in rows])

    def finish(self) -> None:
        """Hand over the transactions and signals of the exchanges that were passed."""
        context, chosen, last = self._context, np.array(self._chosen, np.intp), self._matches.last
        passed = np.flatnonzero((chosen > 0) & (last[: len(chosen)] < self._row))
        if not len(passed):
            return
        passed = passed[last[passed].argsort(kind="stable")]
        routines = [routine._replace(protocol=routine.protocol or context.protocol) for routine, _ in self._routines]
        shifts = np.array([shift for _, shift in self._routines], np.int64)
        columns = Columns(context.channel, self._matches.only(passed), routines, shifts, chosen[passed] - 1)
        self._results.columns.append(columns)
        matches, which, labels = columns.matches, columns.which, context.engine.labels
        numbers = matches.frames.number
        if any(routine.layouts for routine in routines):
            for side, rows in enumerate((matches.first, matches.last)):
                choices = [(routine.layouts and routine.layouts[side], routine.node) for routine in routines]
                labels.choose(context.protocol, numbers.take(rows), choices, which)
        if any(routine.signals for routine in routines):
            choices = [(routine.signals, routine.node) for routine in routines]
            labels.decode_payloads(
                context.protocol, numbers.take(matches.last), lambda: columns.payloads, choices, which
            )
