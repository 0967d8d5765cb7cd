"""Finds how a log is laid out, by trying each notation, offset and framing on its first lines."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice, pairwise
from typing import TYPE_CHECKING

from busscope.sources.serial import rp1210
from busscope.sources.serial.framing import SAMPLE, convincing, detect, framings, sole_protocol
from busscope.sources.serial.rows import WRAP, Row, clean, rows, unwrapped
from busscope.sources.serial.syntax import NOTATIONS, Notation, take_stamp
from busscope.sources.text.decoding import Line

if TYPE_CHECKING:
    from busscope.dissect.framing import Framing

_TRIED = 200
_SURVEYED = 4000
_MOST_SKIPPED = 8


@dataclass(slots=True)
class Layout:
    framing: Framing
    notation: Notation
    skip: int = 0
    """Numbers before each message that read as bytes: a counter, a length, an adapter's time."""
    stripped: bool = False
    """The messages have no checksum."""
    proven: bool = True
    """False if only the user's word says that this is the protocol."""
    adapter: bool = False
    """The rows are RP1210's."""
    wrapped: bool = False
    linewise: bool = True
    """Lines mostly hold whole messages, and not pieces as they happened to arrive."""
    others: list[Notation] = field(default_factory=list)
    labels: set[str] = field(default_factory=set)
    """Those of lines that carry traffic."""
    repeats: set[str] = field(default_factory=set)
    """Those of lines that print a message a second time."""
    traffic: list[Row] = field(default_factory=list)
    """The surveyed rows that hold messages."""

    def rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        found = rows(lines, self.notation)
        return unwrapped(found) if self.wrapped else found

    def messages(self, row: Row) -> list[bytes]:
        """The sound messages that make up a row."""
        data = row.data[self.skip :]
        if self.stripped:
            return [data] if self.framing.fits_unchecked(data) else []
        return self.framing.split(data)


def survey(texts: list[str], named: Collection[str]) -> Layout | None:
    """The layout of a log that starts with these lines, if it is a serial log."""
    lines = list(islice((Line(n, text[:4096], False) for n, text in enumerate(texts, 1) if text.strip()), _SURVEYED))
    bare = [take_stamp(clean(line.text))[1] for line in lines]
    runs = {notation: _runs(bare, notation) for notation in NOTATIONS}
    tried = sorted(set().union(*runs.values()))[:_TRIED]
    spanned = tried[-1] + 1 if len(tried) == _TRIED else len(lines)
    choices = [
        choice
        for notation, found in runs.items()
        if (sample := [found[n] for n in tried if n in found])
        for choice in _choices(notation, sample, spanned, named)
    ]
    size, layout = max(choices, key=lambda choice: choice[0], default=(0, None))
    if not layout or size < 0.5 * sum(len(runs[layout.notation].get(n, b"")[layout.skip :]) for n in tried):
        # Checksums that hold across lines outweigh lines that only seem to lack one.
        streamed, other = max(_streams(lines, named), key=lambda choice: choice[0], default=(0, None))
        if other and (not layout or not layout.proven or (streamed > size and not layout.skip)):
            layout = other
    if not layout:
        return None
    _study(layout, lines)
    if not layout.stripped and not layout.skip:
        known = {row.line.number for row in layout.traffic}
        left = [n for n in tried if lines[n].number not in known]
        layout.others = [
            notation
            for notation, found in runs.items()
            if notation is not layout.notation and any(n in found and layout.framing.split(found[n]) for n in left)
        ]
        layout.linewise |= bool(layout.others) and len(layout.traffic) < 3
    return layout


def is_modbus_tcp(texts: list[str]) -> bool:
    """Whether these lines hold messages that start with a transaction id, protocol id 0 and their length."""
    bare = [take_stamp(clean(text[:4096]))[1] for text in texts[:_TRIED]]
    for notation in NOTATIONS:
        found = [data for data in _runs(bare, notation).values() if len(data) > 7]
        headed = sum(int.from_bytes(data[2:6]) == len(data) - 6 and data[7] > 0 for data in found)
        if headed > 0.8 * len(found):
            return True
    return False


def _runs(texts: list[str], notation: Notation) -> dict[int, bytes]:
    found = ((n, run.data) for n, text in enumerate(texts) if (run := notation.find(text)) and len(run.data) >= 3)
    return dict(islice(found, _TRIED))


def _choices(
    notation: Notation, sample: list[bytes], lines: int, named: Collection[str]
) -> Iterator[tuple[float, Layout]]:
    """The layouts that could explain the runs of bytes on so many lines, each with how many bytes it does."""
    trusted = bool(sole_protocol(named))
    for kind in framings(named):
        for skip in range(_MOST_SKIPPED + 1):
            framing, adapter = kind(), rp1210.fits(sample, skip, trusted)
            bodies = [data[skip:] for data in sample if not (adapter and rp1210.is_j1939(data[skip:]))]
            total = sum(map(len, bodies)) or 1
            messages = [message for body in bodies for message in framing.split(body)]
            if size := sum(map(len, messages)):
                # The log holds nothing but messages, mostly sound ones, however few or alike.
                alone = (adapter or not skip) and 3 * size >= 2 * total and 2 * len(bodies) >= lines
                alone = alone and all(framing.resembles(body) or framing.split(body) for body in bodies)
                proven = alone or convincing(framing, messages, size / total)
                if framing.evidence(set(messages)) and (proven or trusted):
                    yield size / (1 if proven else 4), Layout(framing, notation, skip, False, proven, adapter)
            elif trusted and not skip and all(map(framing.resembles, bodies)):
                yield 0.1 * total, Layout(framing, notation, proven=False)  # every checksum is bad
            fitting = [body for body in bodies if framing.fits_unchecked(body)]
            if fitting and (adapter or not skip):
                share = len(fitting) / len(bodies)
                proven = share >= 0.8 if adapter else share >= 0.9 and _varied(fitting)
                if proven or (trusted and share >= 0.5):
                    yield 0.6 * sum(map(len, fitting)), Layout(framing, notation, skip, True, proven, adapter)


def _varied(messages: list[bytes]) -> bool:
    """A few senders with messages of several lengths, which columns of numbers do not give."""
    senders = {message[0] for message in messages}
    return len(set(messages)) >= 6 and len(set(map(len, messages))) >= 3 and len(senders) <= len(messages) / 3


def _streams(lines: list[Line], named: Collection[str]) -> Iterator[tuple[float, Layout]]:
    """The layouts in which lines hold any pieces of the traffic."""
    for notation in NOTATIONS:
        data = b"".join(row.data for row in rows(lines[: 3 * _TRIED], notation))[:SAMPLE]
        kind, share = detect(data, named)
        if kind and share >= 0.3:
            yield share * len(data), Layout(kind(), notation)


def _study(layout: Layout, lines: list[Line]) -> None:
    """Learn which lines carry the traffic, and how."""
    found = [row for row in layout.rows(lines) if row.data]
    if not (layout.stripped or layout.skip) and max((len(row.data) for row in found), default=0) == WRAP:
        layout.wrapped = True
        joined = [row for row in layout.rows(lines) if row.data]
        layout.wrapped = _whole_bytes(layout, joined) > _whole_bytes(layout, found)
        found = joined if layout.wrapped else found
    whole = {n for n, row in enumerate(found) if layout.messages(row)}
    carrying = set(whole)
    if not layout.stripped:
        bodies = [row.data[layout.skip :] for row in found]
        starts, data = list(accumulate(map(len, bodies), initial=0)), b"".join(bodies)
        spans = list(type(layout.framing)().find(data, len(data), 0))
        for start, end in spans:
            carrying.update(range(bisect_right(starts, start) - 1, bisect_right(starts, end - 1)))
        edges = set(starts)
        layout.linewise = (
            sum(start in edges for start, _ in spans) <= 3 * len(whole) and len(whole) >= len(carrying) / 5
        )
    layout.traffic = [found[n] for n in sorted(carrying)] or [r for r in found if layout.framing.resembles(r.data)]
    counts, sound = Counter(row.label for row in found), Counter(row.label for row in layout.traffic)
    layout.labels = {name for name, count in sound.items() if count >= counts[name] / 10}
    layout.repeats = _repeats([found[n] for n in sorted(whole)], sound)


def _whole_bytes(layout: Layout, found: list[Row]) -> int:
    return sum(len(row.data) for row in found if layout.messages(row))


def _repeats(whole: list[Row], counts: Counter[str]) -> set[str]:
    """Some answers equal their requests, but those go the other way or are all of one length."""
    again: defaultdict[str, list[Row]] = defaultdict(list)
    for before, row in pairwise(whole):
        if row.data == before.data and row.label != before.label and row.flags in (0, before.flags):
            again[row.label].append(row)
    return {
        name
        for name, found in again.items()
        if len(found) >= max(2, 0.9 * counts[name]) and (found[0].flags or len({len(row.data) for row in found}) > 1)
    }
