"""Differences in which ids are sent, how often and how long."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from busscope.batch import FD_LENGTHS
from busscope.comparing.difference import Difference
from busscope.comparing.profile import STEPS_PER_OCTAVE, Bus, Device, Message, Sighting
from busscope.findings.wording import some
from busscope.words import MS, SECOND, counted, duration

_SLACK = 100 * MS
_OTHER_RATE, _FAR_OTHER_RATE = 1.2, 1.4
_NEAR = 2
"""In steps of `Message.intervals`: a fifth either way."""


def title(message: Message, bus: Bus) -> str:
    """`Id 0x123`, or `Engine: EEC1 (0x0CF00400)`."""
    device = bus.names.get((message.protocol or "", -1 if message.node is None else message.node))
    if message.serial:
        return device or f"Node {message.name}"
    own = f"{message.title} ({message.name})" if message.title else f"{'id' if device else 'Id'} {message.name}"
    return f"{device}: {own}" if device else own


def _usual(message: Message) -> int:
    """The step that holds its median interval."""
    return int(np.cumsum(message.intervals).searchsorted(message.intervals.sum() / 2))


def _share_near(message: Message, step: int) -> float:
    return float(message.intervals[max(step - _NEAR, 0) : step + _NEAR + 1].sum() / max(message.intervals.sum(), 1))


def _is_regular(message: Message) -> bool:
    return _share_near(message, _usual(message)) >= 0.8


def is_bunched(message: Message) -> bool:
    """It comes in bursts, as the frames of one long message do."""
    return bool(2 ** (_usual(message) / STEPS_PER_OCTAVE) < message.period / 3)


def _is_cyclic(message: Message) -> bool:
    """With few frames, or in a dialogue, only a kept rhythm shows that."""
    return _is_regular(message) or (message.frames >= 20 and (message.serial or not message.dialogue))


def _is_constant(message: Message, bus: Bus, parts: int = 4) -> bool:
    """Sent from the start of its recording to the end, or for all but one of so many `parts` of it."""
    paced = bus.awake / message.frames
    return message.frames >= 3 and (
        message.absence <= 1.6 * paced or (message.frames >= 20 and message.absence <= bus.awake / parts)
    )


def _length_for(bus: Bus, other: Bus) -> float:
    """How long `other` is, in the terms of `bus`."""
    return other.awake if bus.timed == other.timed else bus.awake * other.frames / max(bus.frames, 1)


def sent(message: Message, bus: Bus) -> str:
    if bus.timed and _is_constant(message, bus):
        return f"every {duration(message.period)}"
    return counted(message.frames, "frame")


def missing(good: Bus, bad: Bus) -> Iterator[Difference]:
    """An id is missing only if the bad recording is long enough to have shown it."""
    length, found = _length_for(good, bad), []
    for key, message in good.messages.items():
        if key not in bad.messages and not message.optional:
            if _is_constant(message, good) and length > 2 * message.absence + _SLACK:
                found.append((message, _is_cyclic(message)))
            elif length > message.absence + _SLACK and message.frames * min(length / max(good.awake, 1), 1) >= 3:
                found.append((message, False))
    return _by_sender("missing", found, good, bad)


def new(good: Bus, bad: Bus) -> Iterator[Difference]:
    length, found = _length_for(bad, good), []
    for key, message in bad.messages.items():
        if key not in good.messages:
            lately = message.tail <= 2 * message.gap and bad.awake - message.lead > 2 * length  # as on a live bus
            if message.frames >= 3 and length > 2 * message.gap + _SLACK:
                constant = _is_constant(message, bad) and length > 2 * message.absence
                found.append((message, (constant or lately) and _is_cyclic(message)))
            elif length >= bad.awake * 0.9:
                found.append((message, False))
    return _by_sender("new", found, bad, good)


def _by_sender(what: str, found: list[tuple[Message, bool]], has: Bus, lacks: Bus) -> Iterator[Difference]:
    """Constant ids that no protocol assigns, and that are absent together, probably share a sender."""
    groups: defaultdict[Hashable, list[tuple[Message, bool]]] = defaultdict(list)
    gone = any(firm and not message.device for message, firm in found)
    for message, firm in sorted(found, key=lambda entry: (entry[0].extended, entry[0].id)):
        joins = firm or (gone and _is_constant(message, has))
        groups[message.device or joins].append((message, firm))
    heard = {message.device for message in lacks.messages.values()}
    for identity, group in groups.items():
        messages, firm = [message for message, _ in group], any(firm for _, firm in group)
        first, several = messages[0], len(group) > 1
        if len(group) < 3 and has.awake < 2 * lacks.awake:  # one id that joins late is a change of mode
            firm &= any(_is_constant(message, has, 10) for message in messages)
        whole = first.device is not None and first.device not in heard
        firm &= whole or any(not message.dialogue or message.frames >= 20 for message in messages)
        subject, summary = _absence(what, messages, has, whole=whole, firm=firm)
        frames = sum(message.frames for message in messages)
        traffic = f"{len(group):,} ids, {frames:,} frames" if several else sent(first, has)
        sides = (traffic, "absent") if what == "missing" else ("absent", traffic)
        weight = (90 if what == "missing" else 74) + whole + min(len(group), 40) / 10 if firm else 38 + 20 * whole
        start = Sighting(lacks.first.time, None) if lacks.timed else lacks.first
        at = start if what == "missing" else min((m.first for m in messages), key=lambda at: at.frame or 0)
        place = first.device or ((None, None) if several else (first.protocol, first.node))
        details = {"inferred": True} if firm and several and not first.device else {}
        yield Difference(what, subject, summary, *sides, weight, firm, at, *place, messages, details, (identity,))


def _absence(what: str, messages: list[Message], has: Bus, *, whole: bool, firm: bool) -> tuple[str, str]:
    """The subject and the sentence."""
    first, names = messages[0], some([message.name for message in messages], 16)
    device = first.device and has.names.get(first.device, f"Node {first.node}")
    if device and whole:
        return device, f"{device} is {what}" + ("" if first.serial else f" ({names})")
    if len(messages) == 1:
        where = " in the good log" * (what == "missing")
        return title(first, has), f"{title(first, has)} is {what} ({sent(first, has)}{where})"
    if device:
        return device, f"{device}: {len(messages):,} ids are {what}: {names}"
    guess = "probably those of one device" if firm else "none of them sent all the time"
    return f"Ids {names}", f"{len(messages):,} ids are {what}, {guess}: {names}"


def brief(pairs: list[tuple[Message, Message]], good: Bus, bad: Bus) -> Iterator[Difference]:
    """Ids that stopped before their period could be learned, so that no gap is reported for them."""
    groups: defaultdict[Device | None, list[Message]] = defaultdict(list)
    for before, after in pairs:
        short = after.frames <= 9 or after.elapsed <= SECOND
        gone = after.tail > max(10 * before.absence, 2 * SECOND, 0.75 * bad.awake)
        if short and gone and not before.optional and _is_constant(before, good, 10) and _is_cyclic(before):
            groups[after.device].append(after)
    for device, messages in groups.items():
        first, names = messages[0], some([message.name for message in messages], 8)
        subject = title(first, bad) if len(messages) == 1 else f"Ids {names}"
        frames = counted(sum(message.frames for message in messages), "frame")
        words = subject, f"{subject} stopped after {frames}; the good log has no such pause", "throughout", frames
        at, node = first.first._replace(time=first.first.time + first.elapsed), device[1] if device else None
        yield Difference("stopped", *words, 89, True, at, device[0] if device else None, node, messages, {}, (device,))


def _other_rate(good: Message, bad: Message, bus: Bus) -> bool | None:
    """None unless both the mean and the median differ, as a pause moves the one and bunched times the other.

    True if it keeps a rate that the good recording never has.
    """
    least, ratio = min(good.frames, bad.frames), bad.period / (good.period or 1)
    if least < 6 or good.serial or not (good.period and ratio) or 1 / _OTHER_RATE < ratio < _OTHER_RATE:
        return None
    usual, now = _usual(good), _usual(bad)
    if not _is_regular(good) or (now - usual) * np.sign(ratio - 1) < _NEAR:
        return None
    kept = (_is_regular(bad) or ratio < 0.55) and _is_constant(bad, bus) and least >= 10
    return kept and max(ratio, 1 / ratio) >= _FAR_OTHER_RATE and _share_near(good, now) < 0.02


def rates(pairs: list[tuple[Message, Message]], bus: Bus) -> Iterator[Difference]:
    """Three or more ids that change by the same factor are one difference."""
    groups: defaultdict[int, list[Difference]] = defaultdict(list)
    for good, bad in pairs:
        if (firm := _other_rate(good, bad, bus)) is not None:
            subject, (before, after) = title(bad, bus), (f"every {duration(each.period)}" for each in (good, bad))
            words = subject, f"{subject} is sent {after}, not {before}", before, after
            details = {"good_ms": good.period / MS, "bad_ms": bad.period / MS, "ratio": bad.period / good.period}
            each = Difference("rate", *words, 40 + 36 * firm, firm, bad.first, bad.protocol, bad.node, [bad], details)
            groups[round(2 * np.log2(details["ratio"]))].append(each)
    for step, group in groups.items():
        yield from group if len(group) < 3 else [_together(group, step)]


def _together(group: list[Difference], step: int) -> Difference:
    messages, first = [each.messages[0] for each in group], max(group, key=lambda each: each.weight)
    ratio = float(np.median([each.details["ratio"] for each in group]))
    pace = f"{round(ratio, 1):g} times slower" if ratio > 1 else f"{round(1 / ratio, 1):g} times faster"
    names = some([message.name for message in messages], 8)
    words = (
        f"Ids {names}",
        f"{len(group):,} ids are sent {pace}: {names}",
        f"{first.messages[0].name} {first.good}",
        pace,
    )
    return Difference(
        "rate", *words, first.weight + 2, first.firm, first.at, None, None, messages, {"ratio": ratio}, (step,)
    )


def lengths(good: Message, bad: Message, bus: Bus) -> Iterator[Difference]:
    before, after = (np.flatnonzero(message.lengths.counts) for message in (good, bad))
    if good.dialogue or len(before) > 2 or not len(odd := after[good.lengths.counts[after] == 0]):
        return
    usual, now = ([FD_LENGTHS[place] for place in places] for places in (before, after))
    words = [" or ".join(map(str, sizes)) + (" byte" if sizes == [1] else " bytes") for sizes in (usual, now)]
    firm, subject = len(odd) == len(after) and min(good.frames, bad.frames) >= 3, title(bad, bus)
    summary = f"{subject} has {words[1]}, not {'' if len(odd) == len(after) else 'always '}{words[0]}"
    details, at = {"good_lengths": usual, "bad_lengths": now}, bad.lengths.first(odd)
    yield Difference(
        "length", subject, summary, words[0], words[1], 50 + 30 * firm, firm, at, bad.protocol, bad.node, [bad], details
    )
