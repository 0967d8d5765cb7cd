"""Holds frames back while new ids are decided, within a bounded look-ahead.

A new id opens a round. The round is tried at each of `STAGES` after that frame and closes at the first that is
conclusive; its claims hold from the opening frame on. Ids left unclaimed are offered again at doubling intervals, with
no wait. All of these points are fixed by the log alone, so the outcome does not depend on the batches.

Offering an id again is rationed by the length of the log, or ever new ids would take quadratic time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Batch
from busscope.dissect.evidence import Claim, Strength
from busscope.engine.claims import Claims, Winners
from busscope.engine.clock import Clock
from busscope.engine.keys import Keys
from busscope.words import MS, SECOND

STAGES = (50 * MS, SECOND, 3 * SECOND, 10 * SECOND)
MAX_HELD = 100_000
_BUSY = 500
"""With this many frames in hand, the third stage closes a round even if ids stay unclaimed."""
_FIRST_RETRY = 5 * SECOND
_FEW = 512
_SPARE_OFFERS = 20_000
"""Unclaimed ids may be offered again this many times in all, and once more for each frame."""


class Piece(NamedTuple):
    """Frames that are ready for the trackers, under the claims in force when it is yielded."""

    batch: Batch
    first: int
    keys: Array


class Lookahead:
    def __init__(self, claims: Claims, on_claim: Callable[[int, str, Claim], None]) -> None:
        self.seen = claims.seen
        self.keys = Keys()
        self._claims = claims
        self._on_claim = on_claim
        self._clock = Clock()
        self._held = Batch.zeros()
        self._keys: Array = np.zeros(0, np.uint16)
        self._times: Array = np.zeros(0, np.int64)
        self._first = 0  # the number of the first frame held
        self._heard = 0
        self._fresh: dict[int, int] = {}  # undecided key -> the number of its first frame
        self._stage = self._offers = 0
        self._retry_at = 0
        self._retry_after = _FIRST_RETRY

    @property
    def held(self) -> int:
        return len(self._held)

    def feed(self, batch: Batch) -> Iterator[Piece]:
        if len(batch):
            keys, new_rows = self.keys.of(batch)
            times = self._clock.run(batch.time).clock
            self._fresh.update({int(keys[row]): self._first + self.held + row for row in new_rows})
            self._keys = np.concatenate((self._keys, keys)) if self.held else keys
            self._times = np.concatenate((self._times, times)) if self.held else times
        self._held = Batch.concat([self._held, batch]) if self.held or self._held.notices else batch
        yield from self._drain(False)

    def advance(self, time: int) -> Iterator[Piece]:
        self._clock.advance(time)
        yield from self._drain(False)

    def finish(self) -> Iterator[Piece]:
        yield from self._drain(True)

    def _drain(self, final: bool) -> Iterator[Piece]:
        while True:
            opening = next(iter(self._fresh.values()), self._first + self.held) - self._first
            retry = max(int(self._times.searchsorted(self._retry_at, "right")), self._heard - self._first)
            if retry < opening and self._claims.unclaimed:
                self._hear(retry)
                self._retry_after *= 2
                self._retry_at = int(self._times[retry]) + self._retry_after
                if self._may_offer(len(self._claims.unclaimed)):
                    yield from self._settle(retry, self._claims.weigh(list(self._claims.unclaimed)))
            elif self._fresh and (winners := self._round(opening, final)) is not None:
                yield from self._settle(opening, winners)
            else:
                self._hear(opening)
                yield from self._release(opening)
                return

    def _round(self, opening: int, final: bool) -> Winners | None:
        """The claims that the round ends with, or None while it needs more frames."""
        began = int(self._times[opening])
        while True:
            until = began + STAGES[self._stage]
            stop = min(int(self._times.searchsorted(until, "right")), opening + MAX_HELD)
            full = stop == opening + MAX_HELD
            ended = not full and stop == self.held and (self._clock.latest or 0) <= until
            if ended and not final:
                return None
            last = full or ended or self._stage == len(STAGES) - 1
            self._hear(stop)
            # An id that came in the second half of the window has had too little look-ahead to be given up on.
            middle = self._first + int(self._times.searchsorted(began + STAGES[self._stage] // 2, "right"))
            limit = self._first + stop if ended else min(middle, self._first + stop)
            due, fresh, unclaimed = self._fresh_before(limit), self._fresh_before(self._heard), self._claims.unclaimed
            everything = len(unclaimed) <= _FEW and self._may_offer(len(unclaimed) - len(fresh))
            winners = self._claims.weigh(list(unclaimed) if everything else fresh)
            sure = {key for key, (_, claim) in winners.items() if claim.strength >= Strength.CERTAIN}
            patient = self._stage == 2 and (stop - opening >= _BUSY or all(key in winners for key in due))
            if last or patient or sure.issuperset(due):
                for key in sure.union(due):
                    self._fresh.pop(key, None)
                self._stage = 0
                self._retry_after = _FIRST_RETRY
                self._retry_at = until + _FIRST_RETRY
                return {key: winner for key, winner in winners.items() if key not in self._fresh}
            self._stage += 1

    def _fresh_before(self, number: int) -> list[int]:
        return list(takewhile(lambda key: self._fresh[key] < number, self._fresh))

    def _may_offer(self, count: int) -> bool:
        allowed = self._offers + count <= _SPARE_OFFERS + self._heard
        self._offers += count * allowed
        return allowed

    def _hear(self, stop: int) -> None:
        rows = slice(self._heard - self._first, stop)
        if rows.start < stop:
            self._claims.hear(self._held.take(rows), self._heard, self._keys[rows])
            self._heard = self._first + stop

    def _settle(self, row: int, winners: Winners) -> Iterator[Piece]:
        # Each piece costs every tracker a pass, so cut only where frames came before their claim.
        if row and any(self.seen[key].samples[0].number < self._first + row for key in winners):
            yield from self._release(row)
        for key, (protocol, claim) in winners.items():
            self._claims.settle(key, protocol, claim)
            self._on_claim(key, protocol, claim)

    def _release(self, stop: int) -> Iterator[Piece]:
        if stop == self.held:
            ready, self._held = self._held, Batch.zeros(channels=self._held.channels)
        else:
            ready, self._held = self._held.split(stop)
        piece = Piece(ready, self._first, self._keys[:stop])
        self._keys, self._times = self._keys[stop:], self._times[stop:]
        self._first += stop
        if stop or ready.notices:
            yield piece
