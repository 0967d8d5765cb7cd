"""Finds how a log is laid out, by trying each notation, offset and framing on its first lines."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice
from typing import TYPE_CHECKING

from busscope.batch import Flag
from busscope.sources.serial import rp1210
from busscope.sources.serial.framing import SAMPLE, convincing, detect, framings, sole_protocol
from busscope.sources.serial.repeats import Repeats, no_answers
from busscope.sources.serial.rows import Row, clean, rows, unwrapped
from busscope.sources.serial.syntax import NOTATIONS, Notation, Run, label, opener, stem, take_stamp
from busscope.sources.text.decoding import Line

if TYPE_CHECKING:
    from busscope.dissect.framing import Framing

_TRIED = 200
_SURVEYED = 4000
_MOST_SKIPPED = 8
_STRONG = 16
"""The bits of a checksum that tables of numbers do not pass by chance."""
_STRAY = (b"\0", b"\xff")


@dataclass(slots=True)
class Layout:
    framing: Framing
    notations: list[Notation]
    skip: int = 0
    """Numbers before each message that read as bytes: a counter, a length, an adapter's time."""
    stripped: bool = False
    """The messages have no checksum."""
    proven: bool = True
    """False if only the user's word says that this is the protocol."""
    adapter: bool = False
    """The rows are RP1210's."""
    wrap: int = 0
    """The bytes in a full row of a hex dump, which the next row continues."""
    linewise: bool = True
    """Lines mostly hold whole messages, and not pieces as they happened to arrive."""
    labels: set[str] = field(default_factory=set)
    """Those of lines that carry traffic."""
    unchecked: set[str] = field(default_factory=set)
    """Those of lines that leave out the checksum, where others may not."""
    reprints: set[str] = field(default_factory=set)
    """Those of lines on which a program prints what it has read so far."""
    repeats: Repeats = field(default_factory=lambda: Repeats((), (), doubled=False))
    traffic: list[Row] = field(default_factory=list)
    """The surveyed rows that hold messages."""
    beginnings: int = 0
    """In how many of them a message begins."""

    def rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        found = rows(lines, self.notations)
        return unwrapped(found, self.wrap) if self.wrap else found

    def lacks_checksum(self, row: Row) -> bool:
        return self.stripped or row.label in self.unchecked

    def messages(self, row: Row) -> list[bytes]:
        """The valid messages that make up a row."""
        data = row.data[self.skip :]
        if self.lacks_checksum(row):
            return [data] if self.framing.fits_unchecked(data) else []
        return self.framing.split(data)


def survey(texts: list[str], named: Collection[str]) -> Layout | None:
    """The layout of a log that starts with these lines, if it is a serial log."""
    lines = list(islice((Line(n, text[:4096], False) for n, text in enumerate(texts, 1) if text.strip()), _SURVEYED))
    bare = [take_stamp(clean(line.text))[1] for line in lines]
    runs = {_placed(notation, found): found for notation in NOTATIONS for found in [_runs(bare, notation)]}
    tried = sorted(set().union(*runs.values()))[:_TRIED]
    spanned = tried[-1] + 1 if len(tried) == _TRIED else len(lines)
    choices = [
        choice
        for notation, found in runs.items()
        if (sample := [found[n] for n in tried if n in found])
        for choice in _choices(notation, sample, spanned, named)
    ]
    size, layout = max(choices, key=lambda choice: choice[0], default=(0, None))
    own = runs[layout.notations[0]] if layout else {}
    if not layout or size < 0.5 * sum(len(own[n].data[layout.skip :]) for n in tried if n in own):
        # Checksums that hold across lines outweigh lines that only seem to lack one.
        streamed, other = max(_streams(lines, runs, named), key=lambda choice: choice[0], default=(0, None))
        if other and (not layout or not layout.proven or (streamed > size and not layout.skip)):
            layout, own = other, runs[other.notations[0]]
    if not layout:
        return None
    if not layout.stripped and not layout.skip:
        split = type(layout.framing)().split
        left = [n for n in tried if not (n in own and split(own[n].data))]
        for notation, found in runs.items():
            if found is not own and (gained := {n for n in left if n in found and split(found[n].data)}):
                layout.notations.append(notation)
                left = [n for n in left if n not in gained]
    _study(layout, lines)
    return layout


def is_modbus_tcp(texts: list[str]) -> bool:
    """Whether these lines hold messages that start with a transaction id, protocol id 0 and their length."""
    bare = [take_stamp(clean(text[:4096]))[1] for text in texts[:_TRIED]]
    for notation in NOTATIONS:
        found = [run.data for run in _runs(bare, notation).values() if len(run.data) > 7]
        headed = sum(int.from_bytes(data[2:6]) == len(data) - 6 and data[7] > 0 for data in found)
        if headed > 0.8 * len(found):
            return True
    return False


def _runs(texts: list[str], notation: Notation) -> dict[int, Run]:
    found = ((n, run) for n, text in enumerate(texts) if (run := notation.find(text)) and len(run.data) >= 3)
    return dict(islice(found, _TRIED))


def _placed(notation: Notation, runs: dict[int, Run]) -> Notation:
    counts = Counter(opener(run.before) for run in runs.values())
    return notation._replace(openers=frozenset(mark for mark, count in counts.items() if count >= len(runs) / 10))


def _choices(notation: Notation, runs: list[Run], lines: int, named: Collection[str]) -> Iterator[tuple[float, Layout]]:
    """The layouts that could explain the runs of bytes on so many lines, each with how many bytes it does."""
    trusted, sample = bool(sole_protocol(named)), [run.data for run in runs]
    # Other columns of numbers belong to some other bus's log, of which the run is only the end.
    plain = trusted or not any(character.isdigit() for run in runs for character in run.before)
    stamped = all("\0" in run.before for run in runs)
    for kind in framings(named):
        strong, unskipped = kind.check_bits >= _STRONG, 0
        for skip in range(_MOST_SKIPPED + 1):
            framing, adapter = kind(), plain and not strong and rp1210.fits(sample, skip, trusted, stamped)
            bodies = [data[skip:] for data in sample if not (adapter and rp1210.is_j1939(data[skip:]))]
            total = sum(map(len, bodies)) or 1
            found = [framing.split(body) or [body] * (not skip and framing.is_near_miss(body)) for body in bodies]
            messages, good = [message for some in found for message in some], sum(map(bool, found))
            if not skip:
                unskipped = good
            elif strong and _are_stray(runs, skip, good, unskipped):
                continue
            if skip and not (adapter or trusted or len(set(messages)) > 1):
                continue  # one of so many offsets fits one line by chance
            if size := sum(map(len, messages)):
                # The log holds nothing but messages, mostly valid ones, however few or alike.
                alone = (adapter or not skip) and 2 * len(bodies) >= lines and (plain or strong)
                alone = (
                    alone
                    and 3 * size >= 2 * total
                    and all(map(any, zip(found, map(framing.resembles, bodies), strict=True)))
                )
                requests = strong and not skip and 3 * good >= len(bodies)  # whatever came back
                bits = framing.evidence(set(messages))
                proven = ((alone or requests) and bits >= kind.check_bits) or convincing(
                    framing, messages, size / total
                )
                if bits and (proven or trusted):
                    yield size / (1 if proven else 4), Layout(framing, [notation], skip, False, proven, adapter)
            elif trusted and not skip and all(map(framing.resembles, bodies)):
                yield 0.1 * total, Layout(framing, [notation], proven=False)  # every checksum is bad
            if (adapter or not skip) and (fitting := list(filter(framing.fits_unchecked, bodies))):
                share = len(fitting) / len(bodies)
                proven = share >= 0.8 if adapter else share >= 0.9 and _varied(fitting)
                if proven or (trusted and share >= 0.5):  # with a strong checksum, each label is judged by itself
                    yield 0.6 * sum(map(len, fitting)), Layout(framing, [notation], skip, not strong, proven, adapter)


def _are_stray(runs: list[Run], skip: int, good: int, unskipped: int) -> bool:
    """Whether what stands before the messages came over the line, and is no column of the log."""
    if 10 * unskipped > good:
        return True
    return skip == 1 and all(run.data[:1] in _STRAY and label(run.before)[1] != Flag.TX for run in runs)


def _varied(messages: list[bytes]) -> bool:
    """A few senders with messages of several kinds and lengths, which columns of numbers do not give."""
    senders, kinds = {message[0] for message in messages}, {message[:2] for message in messages}
    several = len(set(messages)) >= 6 and len(kinds) >= 3 and len(set(map(len, messages))) >= 3
    return several and len(senders) <= len(messages) / 3


def _streams(
    lines: list[Line], notations: Iterable[Notation], named: Collection[str]
) -> Iterator[tuple[float, Layout]]:
    """The layouts in which lines hold any pieces of the traffic."""
    for notation in notations:
        data = b"".join(row.data for row in rows(lines[: 3 * _TRIED], [notation]))[:SAMPLE]
        kind, share = detect(data, named)
        if kind and share >= 0.3:
            yield share * len(data), Layout(kind(), [notation])


def _study(layout: Layout, lines: list[Line]) -> None:
    """Learn which lines carry the traffic, and how."""
    found = [row for row in layout.rows(lines) if row.data]
    width = max((len(row.data) for row in found), default=0)
    if not (layout.stripped or layout.skip) and width >= 8 and any(row.bare for row in found):
        layout.wrap = width
        joined = [row for row in layout.rows(lines) if row.data]
        if _whole_bytes(layout, joined) > _whole_bytes(layout, found):
            found = joined
        else:
            layout.wrap = 0
    labelled: dict[str, list[Row]] = {}
    for row in found:
        labelled.setdefault(row.label, []).append(row)
    directed = b"".join(row.data for row in found if row.flags)[:SAMPLE]
    for name, own in labelled.items():
        sample = [row.data for row in own[:_TRIED]]
        if name and not own[0].flags and no_answers(own) and _mostly(data in directed for data in sample):
            layout.reprints.add(name)
        elif layout.framing.check_bits >= _STRONG and _mostly(map(layout.framing.fits_unchecked, sample)):
            layout.unchecked.add(name)
    found = [row for row in found if row.label not in layout.reprints]
    layout.traffic = _carrying(layout, found) or [row for row in found if layout.framing.resembles(row.data)]
    valid = Counter(row.label for row in layout.traffic)
    layout.labels = {name for name, count in valid.items() if count >= len(labelled[name]) / 10}
    # What comes back under the opposite label is traffic, however garbled.
    sides = {(stem(name), labelled[name][0].flags) for name in layout.labels}
    opposite = {(name, Flag.RX if side == Flag.TX else Flag.TX) for name, side in sides if side} - sides
    layout.labels |= {name for name, own in labelled.items() if (stem(name), own[0].flags) in opposite}
    layout.repeats = Repeats.learn([row for row in found if row.label in layout.labels], layout.unchecked)


def _carrying(layout: Layout, found: list[Row]) -> list[Row]:
    """The rows that hold a message or a part of one."""
    near_miss = layout.framing.is_near_miss
    whole = {n for n, row in enumerate(found) if layout.messages(row) or near_miss(row.data[layout.skip :])}
    carrying, beginning = set(whole), set(whole)
    if not layout.stripped:
        bodies = [row.data[layout.skip :] for row in found]
        starts, data = list(accumulate(map(len, bodies), initial=0)), b"".join(bodies)
        spans = list(type(layout.framing)().find(data, len(data), 0))
        for start, end in spans:
            beginning.add(bisect_right(starts, start) - 1)
            carrying.update(range(bisect_right(starts, start) - 1, bisect_right(starts, end - 1)))
        edges = set(starts)
        few_split = sum(start in edges for start, _ in spans) <= 3 * len(whole) and len(whole) >= len(carrying) / 5
        few_split = (
            few_split
            and 4 * sum(bisect_right(starts, a) < bisect_right(starts, b - 1) for a, b in spans) <= len(spans) + 8
        )
        layout.linewise = few_split or bool(layout.unchecked)
    layout.beginnings = len(beginning)
    return [found[n] for n in sorted(carrying)]


def _mostly(tests: Iterable[bool]) -> bool:
    results = list(tests)
    return sum(results) >= 0.9 * len(results)


def _whole_bytes(layout: Layout, found: list[Row]) -> int:
    return sum(len(row.data) for row in found if layout.messages(row))
