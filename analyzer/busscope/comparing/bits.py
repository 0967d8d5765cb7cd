"""Differences in payloads that no signal describes. Counters, checksums and measurements are none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from busscope.batch import FD_LENGTHS, Array
from busscope.comparing.difference import Difference
from busscope.comparing.ids import is_bunched, title
from busscope.comparing.profile import Bus, Message, Payloads, Sighting
from busscope.findings.wording import percent, some

_FEW = 4
"""A field with more values than this in one recording is a number."""
_MOSTLY, _ALWAYS = 0.6, 0.995
_RESTLESS = 0.85
ENOUGH = 20
_VALUES = np.arange(256)


class _Byte:
    """One byte of one id in one recording, without the bits in `ignored`."""

    def __init__(self, payloads: Payloads, place: int, ignored: int) -> None:
        self.tally, self.changes = payloads.values.part(place), int(payloads.changes[place])
        self.values: set[int] = {value & ~ignored for value in np.flatnonzero(self.tally.counts).tolist()}
        self.frames = int(self.tally.counts.sum())
        self.ones, self.zeros = 0, 0
        for value in self.values:
            self.ones, self.zeros = self.ones | value, self.zeros | ~value & 0xFF

    @property
    def restless(self) -> bool:
        return self.changes >= _RESTLESS * self.frames

    def is_number(self) -> bool:
        """It takes many values, or counts on: through three in a row, or with a carry, as from 4F to 50."""
        values = self.values
        counts_on = any(n + 1 in values and (n + 2 in values or (n & 1 and n > _FEW)) for n in values)
        return len(values) > 4 * _FEW or (counts_on and not self.restless)

    def is_pure(self, mask: int) -> bool:
        """Whether each of its values differs from the others in those bits, so that its changes are theirs."""
        return len(self.of(mask)) == len(self.values)

    def of(self, mask: int) -> set[int]:
        return {value & mask for value in self.values}

    def share(self, which: Array) -> float:
        return float(self.tally.counts[which].sum() / self.frames)

    def first(self, which: Array) -> Sighting:
        return self.tally.first(np.flatnonzero(which & (self.tally.counts > 0)))

    def spelled(self) -> str:
        return some([f"{value:02X}" for value in sorted(self.values)]).replace(" and ", ", ")


class _Odd(NamedTuple):
    """How one byte differs."""

    place: int
    mask: int
    raised: int
    share: float
    weight: float
    firm: bool
    at: Sighting
    good: _Byte
    bad: _Byte


def _runs(mask: int) -> Iterator[int]:
    """Its groups of adjacent bits."""
    while mask:
        rest = mask & mask + (mask & -mask)
        yield mask ^ rest
        mask = rest


def _rolling(good: Payloads, bad: Payloads, place: int) -> int:
    """The bits of a counter, or of a checksum: a half byte that takes nearly every value, a new one each frame."""
    mask = (good.counter | bad.counter) >> 8 * place & 0xFF
    for payloads in (good, bad):
        counts = payloads.values.counts[place].reshape(16, 16)
        if payloads.changes[place] >= _RESTLESS * counts.sum():
            for half, axis in ((0x0F, 0), (0xF0, 1)):
                mask |= half if np.count_nonzero(counts.sum(axis=axis)) >= 14 else 0
    return mask


def _numeric(good: _Byte, bad: _Byte, moving: int, beside_number: bool) -> int:
    """The bits of a number or a short checksum, with those above it that it would reach."""
    low, high = min(good.values | bad.values), max(good.values | bad.values)
    varying = good.ones & good.zeros | bad.ones & bad.zeros
    if good.is_number() or bad.is_number():
        top = 1 << moving.bit_length() >> 1
        return 0xFF & ~top if moving - top < top >> 2 else 0xFF  # one bit well above it is a flag
    if moving.bit_count() > (1 if varying else 2) and high - low <= low // 8:
        return 0xFF
    mask = 0
    restless = good.ones & good.zeros & bad.ones & bad.zeros if good.restless and bad.restless else 0
    for run in _runs(moving):
        if max(len(good.of(run)), len(bad.of(run))) > _FEW:
            mask |= run | (0xFF if run.bit_count() > 4 else run << 2)
        elif run & restless or (run & 1 and beside_number):
            mask |= run
    return mask


def _compare(good: Payloads, bad: Payloads, place: int, beside_number: bool) -> Iterator[tuple[str, _Odd]]:
    rolling = _rolling(good, bad, place)
    ignored = rolling | (good.described | bad.described) >> 8 * place & 0xFF
    before, after = _Byte(good, place, ignored), _Byte(bad, place, ignored)
    moving = (before.ones | after.ones) & (before.zeros | after.zeros)
    flags = moving & ~_numeric(before, after, moving, beside_number)
    raised, dropped = after.ones & ~before.ones & flags, after.zeros & ~before.zeros & flags

    def odd(mask: int, which: Array, weight: float, firm: bool = False) -> _Odd:
        share = after.share(which)
        return _Odd(place, mask, raised, share, weight + 14 * share, firm, after.first(which), before, after)

    if (mask := raised | dropped) and (
        mask.bit_count() <= 2 or not ((raised and dropped) or raised & raised >> 1 or dropped & dropped >> 1)
    ):
        which = (_VALUES & raised != 0) | (~_VALUES & dropped != 0)
        part = 8 if raised and dropped else 16  # a carry sets some bits and clears others
        nudged = len(before.values) == 1 and all(abs(a - b) <= b // part for a in after.values for b in before.values)
        doubtful = nudged or (beside_number and moving < 0x10) or mask.bit_count() > 2 or len(after.of(mask)) > 3
        # A flag that switched within the recording may have been a brake or a door.
        lasting = after.share(which) >= _ALWAYS or (after.changes >= 10 and not rolling and after.is_pure(mask))
        firm = after.share(which) >= _MOSTLY and lasting and min(before.frames, after.frames) >= ENOUGH and not doubtful
        yield "bits", odd(mask, which, 38 - 16 * doubtful + 18 * firm, firm)
    elif 0xFF not in before.values and max(before.values) < 0xF0 and after.share(_VALUES == 0xFF) >= _MOSTLY:
        yield "bytes", odd(0xFF, _VALUES == 0xFF, 36)  # as a sensor that is not available often reads
    elif flags and (unseen := after.of(flags) - before.of(flags)):
        yield "bytes", odd(flags, np.isin(_VALUES & flags, list(unseen)), 14)
    elif flags:
        raised, dropped = before.ones & ~after.ones & flags, before.zeros & ~after.zeros & flags
        share = before.share((_VALUES & raised != 0) | (~_VALUES & dropped != 0))
        if share * after.frames >= ENOUGH and share >= 0.05:
            at = after.first(_VALUES >= 0)
            yield "good_bits", _Odd(place, raised | dropped, raised, share, 14 + 14 * share, False, at, before, after)


def _beside_number(payloads: Payloads, size: int) -> Array:
    """The bytes that may be the upper part of a number: a neighbour takes many values and is no counter.

    One that spans its whole range would carry, so beside a constant byte it is rather a checksum.
    """
    seen = payloads.values.counts[:size] > 0
    values = seen.sum(axis=1)
    counting = np.array([payloads.counter >> 8 * place & 0xFF != 0 for place in range(size)])
    number, whole = (values > _FEW) & ~counting, seen[:, :24].any(axis=1) & seen[:, -24:].any(axis=1) & (values > 24)

    def beside(flags: Array) -> Array:
        return np.asarray(np.append(flags[1:], False) | np.append(False, flags[:-1]))

    return np.asarray(np.where(values > 1, beside(number), beside(number & ~whole)))


def _bits(odds: list[_Odd]) -> str:
    """`byte 2 bit 3 and byte 5 bit 3 are set`."""
    phrases = []
    for word, masks in (("set", [o.raised for o in odds]), ("clear", [o.mask & ~o.raised for o in odds])):
        names = []
        for odd, mask in zip(odds, masks, strict=True):
            runs = [((run & -run).bit_length() - 1, run.bit_length() - 1) for run in _runs(mask)]
            spelled = ", ".join(str(low) if low == high else f"{low}-{high}" for low, high in runs)
            names += [f"byte {odd.place} bit{'s' * (mask.bit_count() > 1)} {spelled}"] if mask else []
        if names:
            phrases.append(f"{some(names, 3)} {'is' if sum(map(int.bit_count, masks)) == 1 else 'are'} {word}")
    return ", and ".join(phrases)


def bits(good: Message, bad: Message, bus: Bus) -> Iterator[Difference]:
    before, after = good.payloads, bad.payloads
    if not (before and after) or (bad.protocol and is_bunched(bad)):
        return
    size = min(FD_LENGTHS[int(np.flatnonzero(message.lengths.counts)[0])] for message in (good, bad))
    unlike = ((before.values.counts[:size] > 0) != (after.values.counts[:size] > 0)).any(axis=1)
    places = [n for n in np.flatnonzero(unlike).tolist() if ~(before.described | after.described) >> 8 * n & 0xFF]
    if not places:
        return
    beside = (_beside_number(before, size) | _beside_number(after, size)).tolist()
    found = [each for place in places for each in _compare(before, after, place, beside[place])]
    for what in ("bits", "bytes", "good_bits"):
        if not (odds := [odd for kind, odd in found if kind == what]):
            continue
        subject, share = title(bad, bus), max(odd.share for odd in odds)
        masks = {odd.place: (odd.mask, odd.raised, odd.mask & ~odd.raised) for odd in odds}
        mask, raised, dropped = (
            bytes(masks[n][k] if n in masks else 0 for n in range(size)).hex().upper() for k in range(3)
        )
        sides = ["; ".join(f"byte {o.place}: {getattr(o, side).spelled()}" for o in odds) for side in ("good", "bad")]
        often = "in every frame" if share == 1 else f"in {percent(share)} of its frames"
        values = "; ".join(f"byte {o.place} is {o.bad.spelled()} (good: {o.good.spelled()})" for o in odds)
        summary = {
            "bits": f"{subject} differs {often}: {_bits(odds)}, as never in the good log",
            "bytes": f"{subject}: {values}",
            "good_bits": f"{subject}: only in the good log, {_bits(odds)} ({often})",
        }[what]
        weight = max(odd.weight for odd in odds) - 2 * max(len(odds) - 2, 0)
        firm, at = any(odd.firm for odd in odds), min((odd.at for odd in odds), key=lambda at: at.frame or 0)
        details = ({"mask": mask} if what == "bytes" else {"set": raised, "clear": dropped}) | {
            "share": round(share, 4)
        }
        yield Difference(
            what, subject, summary, sides[0], sides[1], weight, firm, at, bad.protocol, bad.node, [bad], details
        )
